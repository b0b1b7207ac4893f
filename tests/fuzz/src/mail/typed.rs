//! What a user types: a mailbox's name, a recipient, flags and a search.

use unicode_normalization::UnicodeNormalization;

use super::compose::recipient;
use super::flags::Flags;
use super::limits;
use super::mailbox::MailboxName;
use super::query::Query;
use crate::Property;
use crate::input::text;
use crate::mail_files::{is_keyword, read_back_from_export};

pub const MAILBOX: Property = Property {
    name: "a mailbox's name has one spelling, and an export keeps it",
    seeds: &["inbox/Lists/Cafe\u{301}/", "50%: <a>.mbox/cur"],
    words: "/|.|..| |%|%41|\\|.mbox|.sbd|.eml|.msf|mbox|new|INBOX|&|é|\u{301}|\n",
    check: |input| {
        let Ok(name) = MailboxName::parse(&text(input)) else { return false };
        for spelling in [name.to_string(), name.as_str().nfd().collect(), format!("{name}/")] {
            assert_eq!(MailboxName::parse(&spelling).unwrap(), name);
        }
        if let Some(parent) = name.parent() {
            assert!(name.is_inside(&parent));
            assert_eq!(MailboxName::parse(parent.as_str()).unwrap(), parent);
        }
        if let Some(imported) = read_back_from_export(name.as_str()) {
            assert_eq!(imported, [name.as_str()]);
        }
        true
    },
};

pub const RECIPIENT: Property = Property {
    name: "a typed recipient is one address, and reads back from its quoted form",
    seeds: &["Lee, Ann <ann@a.test>", "\"A \\\"<x>\\\"\" <a@a.test>", " bob@b.test "],
    words: "<|>|\"|\\|\\\\|\\\"|,| |@|\r\n|é",
    check: |input| {
        let Ok(person) = recipient(&text(input)) else { return false };
        assert!(!person.address.contains(|c: char| c.is_control() || matches!(c, '<' | '>')));
        let name = person.name.replace('\\', r"\\").replace('"', "\\\"");
        if name.len() + 2 <= limits::PERSON_NAME_BYTES {
            assert_eq!(recipient(&format!("\"{name}\" <{}>", person.address)).unwrap(), person);
        }
        true
    },
};

pub const FLAGS: Property = Property {
    name: "flags read back in any letter case, and the client knows which keywords a ring takes",
    seeds: &["\\seen $Work a,b $WORK"],
    words: " | a| \\Draft|\\|(|]|%|é",
    check: |input| {
        let text = text(input);
        for keyword in text.split(' ').filter(|name| !name.starts_with('\\')) {
            assert_eq!(is_keyword(keyword), Flags::parse([keyword]).is_ok());
        }
        let Ok(flags) = Flags::parse(text.split(' ')) else { return false };
        assert_eq!(Flags::parse(flags.names().map(str::to_uppercase)).unwrap(), flags);
        assert!(text.split(' ').all(|it| flags.names().any(|name| name.eq_ignore_ascii_case(it))));
        true
    },
};

pub const QUERY: Property = Property {
    name: "a mail search keeps every word, and reads back as it is written",
    seeds: &["From:ann \"blue moon\" * subject:\"tax 20"],
    words: " |\"|:|from:|TO:|body:|a|é|\u{a0}|*",
    check: |input| {
        let text = text(input);
        let Ok(query) = Query::parse(&text) else { return false };
        assert!(query.0.len() <= limits::SEARCH_TERMS);
        let written = String::from_iter(query.0.iter().map(|term| {
            let field = ["", "subject:", "from:", "to:", "body:"][term.field as usize];
            let quote = if term.prefix { "" } else { "\"" };
            format!("{field}{quote}{}{quote} ", term.phrase)
        }));
        assert_eq!(Query::parse(&written).unwrap(), query);
        // No field's name has a digit, or a letter outside ASCII.
        let kept = |text: &str| {
            text.replace(|c: char| c.is_ascii_alphabetic() || !c.is_alphanumeric(), "")
        };
        assert_eq!(kept(&written), kept(&text));
        !query.0.is_empty()
    },
};
