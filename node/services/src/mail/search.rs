//! Full-text search: what the index is given of each message, and what it can be asked.
//!
//! The body cell is the indexed one, so a change of flags indexes nothing again.

use futures_util::TryStreamExt;
use futures_util::future::BoxFuture;
use ringbox_store::{Cell, Ctx, Document, Error, Field, Scan, Store, Term, TextSource};
use tokio::sync::Semaphore;

use super::columns::{self, Family};
use super::mime::{Header, Letter};
use super::{Body, MailError, MailboxId, Result, Uid, UserMail, limits};

/// Words that must all be found.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Query(Vec<Term>);

impl Query {
    /// Reads what a user typed: words, which may go on, and `"exact phrases"`, each perhaps after
    /// `from:`, `to:`, `subject:` or `body:`. Nothing else has a meaning.
    pub fn parse(mut text: &str) -> Result<Self> {
        const FIELDS: [(&str, Field); 4] = [
            ("from:", Field::From),
            ("to:", Field::To),
            ("subject:", Field::Title),
            ("body:", Field::Body),
        ];
        let mut terms = Vec::new();
        while let Some(start) = text.find(|c: char| !c.is_whitespace()) {
            text = &text[start..];
            let named = FIELDS.iter().find(|(name, _)| {
                text.get(..name.len()).is_some_and(|start| start.eq_ignore_ascii_case(name))
            });
            let (name, field) = named.copied().unwrap_or(("", Field::Any));
            text = &text[name.len()..];
            let quoted = text.strip_prefix('"');
            let (phrase, rest) = match quoted {
                Some(inside) => inside.split_once('"').unwrap_or((inside, "")),
                None => text.split_once(char::is_whitespace).unwrap_or((text, "")),
            };
            if phrase.contains(char::is_alphanumeric) {
                let prefix = quoted.is_none();
                terms.push(Term { field: field.into(), phrase: phrase.to_owned(), prefix });
            }
            text = rest;
        }
        if terms.len() > limits::SEARCH_TERMS {
            let most = limits::SEARCH_TERMS;
            return Err(MailError::Invalid(format!("a search has at most {most} words")));
        }
        Ok(Self(terms))
    }

    /// Words that stand together in one field, the last of which may go on.
    pub fn beginning(field: Field, phrase: &str) -> Self {
        let term = Term { field: field.into(), phrase: phrase.to_owned(), prefix: true };
        Self(phrase.contains(char::is_alphanumeric).then_some(term).into_iter().collect())
    }
}

impl UserMail {
    /// The UIDs of up to `most` messages that match, newest first. A query with no word in it
    /// matches nothing.
    pub async fn search(
        &self,
        ctx: &Ctx,
        mailbox: MailboxId,
        query: &Query,
        most: usize,
    ) -> Result<Vec<Uid>> {
        let mut uids = Vec::new();
        let mut range = Family::Body.under([mailbox.0]);
        while uids.len() < most && !query.0.is_empty() {
            let limit = u32::try_from(most - uids.len()).unwrap_or(u32::MAX);
            let scan = Scan::new(range.clone(), limit).reverse().columns_only();
            let page = self.store().search(ctx, &self.row, query.0.clone(), scan).await?;
            for cell in &page.cells {
                uids.push(columns::uid_of(&cell.column)?);
            }
            match page.cells.last() {
                Some(last) if page.more => range = range.before(&last.column),
                _ => break,
            }
        }
        Ok(uids)
    }
}

pub(super) struct MessageText {
    large: Semaphore,
}

impl MessageText {
    pub fn new() -> Self {
        Self { large: Semaphore::new(limits::INDEXED_AT_ONCE) }
    }
}

impl TextSource for MessageText {
    fn text<'a>(
        &'a self,
        store: &'a Store,
        row: &'a str,
        cell: &'a Cell,
    ) -> BoxFuture<'a, Result<Document, Error>> {
        Box::pin(async move {
            let invalid = |error: MailError| Error::Invalid(error.to_string());
            let body = Body::decode(cell.value.clone()).map_err(invalid)?;
            let _turn = match body.size() > limits::SMALL_MESSAGE_BYTES {
                true => self.large.acquire().await.ok(),
                false => None,
            };
            let range = 0..limits::INDEXED_BYTES;
            let mut download = store.download(&Ctx::strict(), row, &body.0, range).await?;
            let mut raw = Vec::new();
            while let Some(bytes) = download.try_next().await? {
                raw.extend_from_slice(&bytes);
            }
            super::work(raw.len(), move || document(Letter::parse(raw.into())))
                .await
                .map_err(invalid)
        })
    }
}

fn document(letter: Letter) -> Document {
    let Letter { header, mut text, attachments, .. } = letter;
    text.truncate(text.floor_char_boundary(limits::INDEXED_TEXT_BYTES));
    for attachment in &attachments {
        text.extend(["\n", &attachment.name]);
    }
    Document {
        title: header.subject(),
        from: people(&header, &["From", "Sender"]),
        to: people(&header, &["To", "Cc", "Bcc"]),
        body: text,
    }
}

fn people(header: &Header, fields: &[&str]) -> String {
    let people = fields.iter().flat_map(|field| header.people(field));
    people.map(|person| format!("{} {}\n", person.name, person.address)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_query_is_words_phrases_and_fields() {
        let Query(terms) = Query::parse(r#" From:ann "blue moon" OR * subject:"tax 20"#).unwrap();
        let terms: Vec<_> =
            terms.iter().map(|t| (t.field(), t.phrase.as_str(), t.prefix)).collect();
        let expected = [
            (Field::From, "ann", true),
            (Field::Any, "blue moon", false),
            (Field::Any, "OR", true),
            (Field::Title, "tax 20", false),
        ];
        assert_eq!(terms, expected);
    }
}
