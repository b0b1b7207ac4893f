//! What a user types: a mailbox's name, a recipient, flags and a search.

use jiff::Timestamp;
use jiff::tz::Offset;
use ringbox_message::Header;
use unicode_normalization::UnicodeNormalization;

use super::compose::recipient;
use super::flags::Flags;
use super::limits;
use super::mailbox::MailboxName;
use super::query::{Condition, Setting};
use super::{folding::folded, list_fields};
use crate::Property;
use crate::input::text;
use crate::limits::finding::{QUERY_BYTES, UNSUBSCRIBE_URL_BYTES};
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
    name: "a mail search is bounded, is made of what was typed, and takes anything in quotes",
    seeds: &[
        "From:ann \"blue moon\" * subject:\"tax 20",
        "-(a OR to:{b c}) is:unread before:2025-01-31 larger:1.5M newer_than:7d",
    ],
    words: " |\"|“|:|from:|TO:|body:|in:|on:|9999|-|(|)|{|}| OR |NOT |a|é|\u{a0}|*",
    check: |input| {
        let text = text(input);
        let setting = Setting { mailboxes: &[], now: Timestamp::UNIX_EPOCH, offset: Offset::MAX };
        let bare = text.replace(['"', '“', '”', '„', '«', '»'], "");
        if bare.contains(char::is_alphanumeric) && bare.len() + 2 <= QUERY_BYTES {
            let quoted = Condition::parse(&format!("\"{bare}\""), setting).unwrap();
            assert!(matches!(quoted, Condition::Words(term) if term.phrase == bare));
        }
        let Ok(search) = Condition::parse(&text, setting) else { return false };
        let (whole, mut terms) = ([search.clone(), search.negated()], 0);
        for condition in whole.iter().flat_map(Condition::wanted) {
            if let Condition::Words(term) = condition {
                assert!(text.contains(&term.phrase) && term.phrase.contains(char::is_alphanumeric));
                terms += 1;
            }
        }
        assert!(terms <= limits::SEARCH_TERMS);
        assert_eq!(folded(&text), folded(&String::from_iter(text.nfd())));
        terms > 0
    },
};

pub const LIST_FIELDS: Property = Property {
    name: "a list's addresses are bounded and on one line, and count as signed only after a pass",
    seeds: &["List-Unsubscribe: <mailto:a@l.test>,\r\n <https://l.test/u>\r\n\
         List-Unsubscribe-Post: List-Unsubscribe=One-Click\r\n\
         Authentication-Results: a.test; dkim=pass header.b=AAAA\r\n\
         DKIM-Signature: h=list-unsubscribe:list-unsubscribe-post; b=AAAABB\r\n"],
    words: "<|>|,|;|:| |\r\n|\r\n |h=|b=|é|List-Unsubscribe: <x>\r\n",
    check: |input| {
        let header = Header::leading(input);
        let addresses = list_fields::addresses(header);
        for address in &addresses {
            assert!(address.len() <= UNSUBSCRIBE_URL_BYTES && !address.contains(char::is_control));
        }
        assert!(!list_fields::are_signed(header) || text(input).contains("dkim=pass"));
        assert!(!list_fields::offers_one_click(header) || header.has("List-Unsubscribe"));
        !addresses.is_empty()
    },
};
