//! The part of a message's text that shows why a search found it.

use futures_util::{StreamExt, TryStreamExt, stream};
use ringbox_message::Letter;
use ringbox_store::folded;

use super::{MailSpace, MailboxId, Result, Uid, limits, work};

/// How many characters may stand before the match.
const LEAD_CHARS: usize = 30;
/// The messages of a page that get a snippet.
const SNIPPETS: usize = 100;

impl MailSpace {
    /// For the first messages, in order, the text round the first of `words`. A message that cannot
    /// be read now has none, since it is listed all the same.
    pub async fn snippets(
        &self,
        places: &[(MailboxId, Uid)],
        words: &[String],
    ) -> Vec<Option<String>> {
        let places = Vec::from_iter(places.iter().copied().take(SNIPPETS));
        let snippets = stream::iter(places).map(|(mailbox, uid)| async move {
            self.snippet(mailbox, uid, words.to_vec()).await.ok().flatten()
        });
        snippets.buffered(limits::LOADS_AT_ONCE).collect().await
    }

    async fn snippet(
        &self,
        mailbox: MailboxId,
        uid: Uid,
        words: Vec<String>,
    ) -> Result<Option<String>> {
        let (_, body) = self.body(mailbox, uid).await?;
        let start = self.stream(&body, 0..limits::OPENING_BYTES as u64).await?;
        let raw = start.try_collect::<Vec<_>>().await?.concat();
        work(raw.len(), move || {
            excerpt(&Letter::parse(raw.into()).searched_text(limits::OPENING_BYTES), &words)
        })
        .await
    }
}

/// The text's folded words, each after one space, and for each byte of that where it came from.
fn searchable(text: &str) -> (String, Vec<usize>) {
    let (mut plain, mut origins) = (String::from(" "), vec![0]);
    for (at, character) in text.char_indices() {
        let mut push = |c: char| match c.is_alphanumeric() {
            true => plain.push(c),
            false if !plain.ends_with(' ') => plain.push(' '),
            false => {}
        };
        match character.is_ascii() {
            true => push(character.to_ascii_lowercase()),
            false => folded(character.encode_utf8(&mut [0; 4])).chars().for_each(push),
        }
        origins.resize(plain.len(), at);
    }
    (plain, origins)
}

fn excerpt(text: &str, words: &[String]) -> Option<String> {
    let (plain, origins) = searchable(text);
    let place = |word: &String| {
        let (word, _) = searchable(word);
        let bare = Some(word.trim()).filter(|bare| !bare.is_empty())?;
        // Some scripts have no spaces, so a word of theirs may begin anywhere.
        let anywhere = || plain.find(bare).filter(|_| !bare.is_ascii());
        plain.find(word.trim_end()).map(|space| space + 1).or_else(anywhere)
    };
    let at = *origins.get(words.iter().filter_map(place).min()?)?;
    let lead = text[..at].char_indices().rev().nth(LEAD_CHARS).map(|(start, _)| start);
    let start = lead.map_or(0, |it| it + text[it..at].find(char::is_whitespace).unwrap_or(0));
    let spaced = text[start..].split_whitespace().flat_map(|word| [" ", word]).skip(1);
    let shown = spaced.flat_map(str::chars).filter(|c| !c.is_control());
    Some(lead.map(|_| '…').into_iter().chain(shown).take(limits::PREVIEW_CHARS).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_excerpt_begins_shortly_before_the_first_match() {
        let text =
            format!("{}We meet in\r\nŁódź, by the old mill. 明日の会議です", "Filler. ".repeat(40));
        let of = |word: &str| excerpt(&text, &["absent".to_owned(), word.to_owned()]);
        assert!(of("LODZ by").unwrap().starts_with("…Filler. Filler. We meet in Łódź, by"));
        assert!(of("会議").unwrap().ends_with("old mill. 明日の会議です"));
        assert!(of("fill").unwrap().starts_with("Filler."));
        assert_eq!((of("ill"), of("*")), (None, None));
    }
}
