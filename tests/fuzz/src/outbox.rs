//! The addresses that mail is sent to, and the header that a submitted message is given.

#[path = "../../../node/services/src/outbox/address.rs"]
mod address;
#[path = "../../../node/services/src/delivery/header.rs"]
pub mod header;

use ringbox_message::{Header, without_bare_cr, written_date};

use crate::Property;
use crate::input::text;
pub use crate::limits::outbox as limits;
use crate::smtp::command::{self, Command};
use address::Address;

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

pub use crate::stand_ins::OutboxSettings;
