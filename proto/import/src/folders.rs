//! The source's folders, and the mailbox that each goes to.

use std::collections::BTreeSet;

use bytes::Bytes;
use ringbox_proto::limits::importing::FOLDERS;
use ringbox_proto::limits::mail::MAILBOX_DEPTH;

use crate::connection::{Connection, fatal};
use crate::names::{self, Meaning};
use crate::response::{Response, Value};
use crate::{Error, Result};

/// RFC 6154 §2 and RFC 8457 §3, in lower case.
const SPECIAL_USES: [(&str, Meaning); 8] = [
    ("\\trash", Meaning::Trash),
    ("\\junk", Meaning::Junk),
    ("\\drafts", Meaning::Drafts),
    ("\\sent", Meaning::Sent),
    ("\\archive", Meaning::Archive),
    ("\\flagged", Meaning::Starred),
    ("\\important", Meaning::Important),
    ("\\all", Meaning::All),
];

/// Further folders with the use of a standard mailbox keep their own names.
const STANDARD_FOLDERS: usize = 64;

pub(crate) struct Folder {
    /// As the server spells it.
    pub name: Bytes,
    pub mailbox: String,
    /// Whether other folders may show the very same messages, as Gmail's labels do.
    pub is_view: bool,
}

/// One line of a LIST.
struct Listed {
    name: Bytes,
    /// Without the prefix of the user's own folders.
    levels: Vec<String>,
    declared: Option<Meaning>,
}

/// In the order to import them in: a view comes after the folders whose messages it shows.
pub(crate) async fn list(connection: &mut Connection) -> Result<Vec<Folder>> {
    let mut prefix = String::new();
    if connection.can("NAMESPACE") {
        let own = |it: &Response| {
            let first = it.values.first().filter(|_| it.kind == "NAMESPACE")?.items().first()?;
            first.items().first()?.text()
        };
        let found = connection.find(("NAMESPACE", &[], ""), own).await;
        prefix = found.map_err(|it| fatal(it, "NAMESPACE failed"))?.unwrap_or_default();
    }
    let is_extended = connection.can("SPECIAL-USE") && connection.can("LIST-EXTENDED");
    let options = if is_extended { " RETURN (SPECIAL-USE)" } else { "" };
    connection.send("LIST \"\" \"*\"", &[], options).await?;
    let mut all = Vec::new();
    while let Some(response) = connection.next().await.map_err(|it| fatal(it, "LIST failed"))? {
        all.extend(Listed::read(&response, &prefix));
        if all.len() > FOLDERS {
            return Err(Error::Source(format!("the account has more than {FOLDERS} folders")));
        }
    }
    Ok(arrange(all, connection.can("X-GM-EXT-1")))
}

impl Listed {
    /// `None` for a name that holds no messages.
    fn read(response: &Response, prefix: &str) -> Option<Self> {
        const LONGEST_NAME_BYTES: usize = 4096;
        let [attributes, separator, name, ..] = &response.values[..] else { return None };
        let attributes = Vec::from_iter(attributes.texts().map(|it| it.to_ascii_lowercase()));
        let has = |wanted: &str| attributes.iter().any(|own| own == wanted);
        if response.kind != "LIST" || has("\\noselect") || has("\\nonexistent") {
            return None;
        }
        let name = match name {
            Value::Nil => Bytes::from_static(b"NIL"),
            // Cut short, it is a folder that the server refuses, and is named as such.
            name => name.bytes()?.iter().copied().take(LONGEST_NAME_BYTES).collect(),
        };
        let text = String::from_utf8_lossy(&name);
        let text = text.strip_prefix(prefix).filter(|rest| !rest.is_empty()).unwrap_or(&text);
        let separator = separator.text().and_then(|it| it.chars().next());
        let levels = text.split(|letter| Some(letter) == separator);
        // One level too many is enough for the ring to refuse the name.
        let levels = levels.take(MAILBOX_DEPTH + 1);
        let levels = levels.map(|level| names::level(&names::from_utf7(level))).collect();
        let declared = SPECIAL_USES.iter().find(|(name, _)| has(name)).map(|(_, it)| *it);
        let declared = name.eq_ignore_ascii_case(b"INBOX").then_some(Meaning::Inbox).or(declared);
        Some(Self { name, levels, declared })
    }
}

fn arrange(mut all: Vec<Listed>, says_gmail: bool) -> Vec<Folder> {
    all.sort_by(|a, b| a.name.cmp(&b.name));
    all.dedup_by(|a, b| a.name == b.name);
    let is_gmail = says_gmail || all.iter().any(|it| names::is_gmail_level(&it.levels[0]));
    let declared = BTreeSet::from_iter(all.iter().filter_map(|it| it.declared));
    // A name counts only where the server has not said which folder has that use.
    let meaning_of = |folder: &Listed| {
        let named = match &folder.levels[..] {
            [top, name] if names::is_gmail_level(top) => Meaning::of(name),
            [name] => Meaning::of(name).filter(|it| it.mailbox().is_some()),
            _ => None,
        };
        folder.declared.or(named.filter(|it| !declared.contains(it)))
    };
    let standard =
        Vec::from_iter(all.iter().filter_map(|it| Some((&it.levels, meaning_of(it)?.mailbox()?))));
    let standard = &standard[..standard.len().min(STANDARD_FOLDERS)];
    let place = |folder: &Listed| {
        let meaning = meaning_of(folder);
        let parent = standard.iter().filter(|(levels, _)| folder.levels.starts_with(levels));
        let is_view = meaning.is_some_and(Meaning::is_view);
        let mailbox = match parent.max_by_key(|(levels, _)| levels.len()) {
            _ if is_view => "Archive".to_owned(),
            Some((levels, ours)) => {
                [&[(*ours).to_owned()], &folder.levels[levels.len()..]].concat().join("/")
            }
            None => folder.levels.join("/"),
        };
        let depth = std::cmp::Reverse(if is_gmail { folder.levels.len() } else { 0 });
        let rank = (is_view, meaning.is_none(), meaning, depth);
        (rank, Folder { name: folder.name.clone(), mailbox, is_view: is_view || is_gmail })
    };
    let mut placed = Vec::from_iter(all.iter().map(place));
    placed.sort_by_key(|(rank, _)| *rank);
    placed.into_iter().map(|(_, folder)| folder).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    async fn mailboxes(prefix: &str, lines: &[&str]) -> Vec<String> {
        let mut all = Vec::new();
        for line in lines {
            let line = format!("* LIST {line}\r\n");
            let response = Response::read(&mut line.as_bytes(), 100).await.unwrap();
            all.extend(Listed::read(&response, prefix));
        }
        let mark = |it: Folder| it.mailbox + if it.is_view { "*" } else { "" };
        arrange(all, false).into_iter().map(mark).collect()
    }

    #[tokio::test]
    async fn folders_go_by_their_use_or_name_whatever_the_separator() {
        let lines = [
            r#"() "." INBOX"#,
            r#"() "." "INBOX.Sent Items""#,
            r#"() "." "INBOX.Sent Items.2019""#,
            r#"(\Trash) "." INBOX.Weg"#,
            r#"() "." INBOX.Bin"#,
            r#"(\Noselect) "." INBOX.B&APw-ro"#,
            r#"() "." "INBOX.B&APw-ro.a/b""#,
            r#"() "." INBOX.Important"#,
        ];
        let expected = ["Trash", "INBOX", "Sent", "Büro/a-b", "Bin", "Important", "Sent/2019"];
        assert_eq!(mailboxes("INBOX.", &lines).await, expected);
    }

    #[tokio::test]
    async fn gmails_own_views_come_after_its_labels() {
        let lines = [
            r#"(\All) "/" "[Gmail]/Alle Nachrichten""#,
            r#"(\Noselect) "/" [Gmail]"#,
            r#"() "/" [Gmail]/Starred"#,
            r#"(\Junk) "/" [Gmail]/Spam"#,
            r#"() "/" Work"#,
            r#"() "/" Work/Tax"#,
            r#"() "/" INBOX"#,
        ];
        let expected = ["Junk*", "INBOX*", "Work/Tax*", "Work*", "Archive*", "Archive*"];
        assert_eq!(mailboxes("", &lines).await, expected);
    }
}
