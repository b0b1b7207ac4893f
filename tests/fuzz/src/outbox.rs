//! The addresses that mail is sent to, and the header that a submitted message is given.

#[path = "../../../node/services/src/outbox/address.rs"]
mod address;
#[path = "../../../node/services/src/delivery/header.rs"]
pub mod header;
#[path = "../../../node/services/src/delivery/srs.rs"]
pub mod srs;

use ringbox_message::{Header, to_seven_bit, without_bare_cr, written_date};

use crate::Property;
use crate::input::text;
pub use crate::limits::outbox as limits;
use crate::smtp::command::{self, Command};
pub use address::Address;

#[derive(Debug)]
pub enum Error {
    BadAddress(String),
}

type Result<T> = std::result::Result<T, Error>;

pub const ADDRESS: Property = Property {
    name: "an accepted address is read back whole from an SMTP command",
    seeds: &["Ann+x@Example.TEST.", "\"a \\\"b\\\"@c\"@a.test", "jörg@Bücher.test"],
    words: "@|.|\"|\\|<|>|:|=| |\r\n|é|ß|。|\u{ad}|\u{a0}|xn--|-|a",
    check: |input| {
        let Ok(address) = Address::parse(&text(input)) else { return false };
        let written = address.to_string();
        assert_eq!(Address::parse(&written).unwrap(), address);
        assert!(address.domain.is_ascii() && !written.contains(char::is_control));
        let read = |line: String| command::parse(line.as_bytes()).unwrap();
        let mail = Command::Mail { sender: written.clone(), size: 1, utf8: false };
        assert_eq!(read(format!("MAIL FROM:<{written}> SIZE=1")), mail);
        assert_eq!(read(format!("RCPT TO:<{written}>")), Command::Recipient(written));
        true
    },
};

pub const SUBMISSION: Property = Property {
    name: "no reader of a sent message finds a blind copy, or an author who was not checked",
    seeds: &["From: Ann <a@a.test>\r\nBcc: b@b.test,\r\n c@c.test\r\nTo: d@d.test\r\n\r\nHi\r\n"],
    words: "\r\n|\n|\r| |\t|:|From |From: x@x.test\r\n|from :|Bcc: y@y.test\r\n|text\r\n|=?ab?Q?x |--|\x0c|\"|\\|,|<|>|(",
    check: |input| {
        let given = Header::leading(input);
        let checked = given.named("From").count();
        let checked = if given.has("From") { checked } else { 1 };
        let defaults = [("From", "<own@a.test>".to_owned()), ("Date", written_date(0))];
        let sent = header::complete(input.to_vec().into(), "Received: x\r\n".into(), &defaults);
        assert!(sent.ends_with(&input[given.raw().len()..]));
        let is_refused = header::authors(given).any(|author| author.is_empty());
        for sent in [without_bare_cr(sent.clone()), sent] {
            if given.has("From") && !is_refused {
                assert!(header::authors(Header::leading(&sent)).eq(header::authors(given)));
            }
            for (name, expected) in [("From", checked), ("Bcc", 0)] {
                assert_eq!(Header::mended(&sent).texts(Some(name)).count(), expected, "{name}");
                assert_eq!(Header::exact(&sent).named(name).count(), expected, "{name}");
            }
        }
        given.has("From")
    },
};

pub const NEW_AUTHOR: Property = Property {
    name: "a From field that is replaced names the new author alone",
    seeds: &[
        "From: root (Cron Daemon)\r\n\r\n",
        "Resent-From: a@a.test\r\nFrom: \"B\" <b@b.test>\r\n\r\n",
    ],
    words: "\r\n|\r| |From: x@x.test\r\n|=?utf-8?Q?=0D=0AFrom:?=|é|\"|\\|,|<|>|(|)|@|.lan",
    check: |input| {
        let given = header::Authorship::of(Header::leading(input));
        assert!(given.resenders.len() <= limits::AUTHORS + 1);
        assert!(given.has_from || !given.is_machines_own);
        let sent = header::with_author(input.to_vec().into(), "own@a.test");
        let authors = header::Authorship::of(Header::leading(&sent)).authors;
        assert_eq!(authors, ["own@a.test"]);
        given.has_from
    },
};

pub const REWRITING: Property = Property {
    name: "a rewritten sender leads back, and no other address leads anywhere",
    seeds: &["a=b+c@far.test", "SRS0=hh=tt=far.test=ann@one.test", "SRS1=hh=one.test==x@two.test"],
    words: "@|.|=|==|SRS0=|srs1+|SRS1=|SRS0-|\"|é|a",
    check: |input| {
        let Ok(sender) = Address::parse(&text(input)) else { return false };
        let ours = srs::Srs { key: [1; 32], today: 20_000 };
        assert_eq!(ours.reverse(&sender), None);
        let Some(rewritten) = ours.rewrite(&sender, "ours.test") else { return false };
        let back = ours.reverse(&rewritten);
        assert!(srs::looks_rewritten(&rewritten));
        assert!(srs::looks_rewritten(&sender) || back == Some(sender));
        true
    },
};

pub const SEVEN_BITS: Property = Property {
    name: "a message in seven bits names the same authors",
    seeds: &[
        "From: Jörg <j@bücher.test>\r\nSubject: Grüße\r\n\r\nSchön\r\n",
        "From: a@a.test\r\nContent-Type: multipart/mixed; boundary=b\r\n\r\n--b\r\n\r\né\r\n\
         --b\r\nContent-Type: image/png; name=é.png\r\n\r\n\0é\r\n--b--\r\n",
    ],
    words: "\r\n| |é|\0|\"|\\|,|;|:|<|>|(|)|@|=|--b|--|=?utf-8?Q?|?=|From: |Content-Type: message/rfc822\r\n",
    check: |input| {
        let given = header::complete(input.to_vec().into(), String::new(), &[]);
        let given = without_bare_cr(given);
        let sent = to_seven_bit(given.clone());
        let authors = |raw: &[u8]| {
            let authors = header::authors(Header::leading(raw));
            authors.map(|it| Address::parse(&it).ok()).collect::<Option<Vec<_>>>()
        };
        if let Some(checked) = authors(&given) {
            assert_eq!(authors(&sent), Some(checked));
        }
        sent != given
    },
};

pub use crate::stand_ins::OutboxSettings;
