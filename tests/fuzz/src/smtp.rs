//! SMTP's lines, commands and message data, and SASL PLAIN.

#[path = "../../../node/doors/smtp/src/command.rs"]
pub mod command;
#[path = "../../../node/doors/smtp/src/data.rs"]
mod data;
#[path = "../../../node/doors/smtp/src/reply.rs"]
pub mod reply;
#[path = "../../../node/doors/base/src/listen/sasl.rs"]
mod sasl;
#[path = "../../../node/doors/smtp/src/wire.rs"]
pub mod wire;

use crate::Property;
use crate::input::{piece_bytes, text};
use crate::limits::smtp as limits;
use crate::listen::MailStream;
use command::Command;
use data::Decoder;

pub const LINES: Property = Property {
    name: "lines are the same however they are cut, and the end of a long one is no command",
    seeds: &["EHLO a\r\nNOOP\nQUIT\r\n"],
    words: "\r\n|\n|\r| |RSET|xxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxx",
    check: |input| {
        let ended = input.split_inclusive(|byte| *byte == b'\n').filter(|it| it.ends_with(b"\n"));
        let fitting =
            |line: &[u8]| (line.len() <= limits::LINE_BYTES).then(|| line.trim_ascii().to_vec());
        let expected = Vec::from_iter(ended.map(fitting));
        for piece_bytes in [usize::MAX, piece_bytes(input) * (1 + input.len() / 256)] {
            let lines = MailStream::play(input, piece_bytes, async |stream| {
                let (mut wire, mut lines) = (wire::Wire::new(stream), Vec::new());
                while let Ok(line) = wire.line().await {
                    lines.push(line);
                }
                lines
            });
            assert_eq!(lines, expected);
        }
        !expected.is_empty()
    },
};

pub const COMMAND: Property = Property {
    name: "a command means the same in any letter case, and a refusal is one clean line",
    seeds: &[
        "MAIL FROM:<ann@a.test> SIZE=12 BODY=8BITMIME SMTPUTF8",
        "mail from: Ann <@r.test:\"a b\"@a.test> AUTH=<>",
        "RCPT TO:<bob@b.test> NOTIFY=NEVER",
        "AUTH PLAIN AGEAYg==",
        "EHLO [127.0.0.1]",
    ],
    words: "<|>|\"|\\|@|:|=| |\t|\r|é|9|+2B| SIZE=| RET=HDRS| ENVID=| BY=1;R| MT-PRIORITY=-| HOLDFOR=\
            | HOLDUNTIL=| SOLICIT=| MTRK=a:| TRANSID=<|BDAT |BURL |VRFY |ETRN |ATRN |HELP|NOOP|DATA",
    check: |input| {
        let line = input.split(|byte| *byte == b'\n').next().unwrap_or_default().trim_ascii();
        let parsed = command::parse(line);
        let verb = line.iter().take_while(|byte| byte.is_ascii_alphabetic()).count();
        let lower = [&line[..verb].to_ascii_lowercase(), &line[verb..]].concat();
        assert_eq!(command::parse(&lower), parsed);
        match &parsed {
            Ok(Command::Mail { sender, .. }) => {
                assert!(text(line).contains(sender) && !sender.contains(char::is_control));
                assert!(sender.len() <= crate::outbox::limits::ADDRESS_BYTES);
            }
            Ok(Command::Recipient(address)) => {
                assert!(text(line).contains(address) && !address.is_empty());
            }
            Ok(_) => {}
            Err(reply) => {
                let reply = reply.to_string();
                let words = reply.strip_suffix("\r\n").unwrap();
                assert!(reply.starts_with(['4', '5']) && reply.len() <= 512, "{reply}");
                assert!(words.bytes().all(|byte| matches!(byte, b' '..=b'~')), "{reply}");
            }
        }
        parsed.is_ok()
    },
};

pub const DATA: Property = Property {
    name: "only CRLF, dot, CRLF ends a message, which is the same however it is cut",
    seeds: &["A: 1\r\n\r\n..dot\r\nbare\n.\nend\r\n.\r\nQUIT\r\n"],
    words: "\r\n|\n|\r|.|..|\r\n.|.\r\n|a",
    check: |input| {
        let decode = |sent: &[u8], piece_bytes| {
            let (mut decoder, mut message) = (Decoder::START, Vec::new());
            let pieces = sent.chunks(piece_bytes);
            let used: usize = pieces.map(|piece| decoder.feed(piece, &mut message)).sum();
            decoder.has_ended().then_some((used, message))
        };
        let expected = line_by_line(input);
        for piece_bytes in [usize::MAX, 1, piece_bytes(input)] {
            assert_eq!(decode(input, piece_bytes), expected);
        }
        let Some((_, message)) = expected else { return false };
        // What is stored survives being sent on.
        let mut sent = Vec::new();
        for line in message.split_inclusive(|byte| *byte == b'\n') {
            sent.extend(line.starts_with(b".").then_some(b'.').iter().chain(line));
        }
        sent.extend(b".\r\n");
        assert_eq!(decode(&sent, usize::MAX), Some((sent.len(), message)));
        true
    },
};

/// The bytes up to the end of the message, and the message.
fn line_by_line(input: &[u8]) -> Option<(usize, Vec<u8>)> {
    let (mut used, mut message, mut after_crlf) = (0, Vec::new(), true);
    for line in input.split_inclusive(|byte| *byte == b'\n') {
        used += line.len();
        if after_crlf && line == b".\r\n" {
            return Some((used, message));
        }
        let was_stuffed = line.starts_with(b"..") || (after_crlf && line != b".\n");
        let kept = line.strip_prefix(b".").filter(|_| was_stuffed).unwrap_or(line);
        after_crlf = line.ends_with(b"\r\n");
        message.extend(kept.strip_suffix(b"\r\n").or(kept.strip_suffix(b"\n"))?);
        message.extend(b"\r\n");
    }
    None
}

pub const SASL: Property = Property {
    name: "PLAIN is three texts, and signs in only as oneself",
    seeds: &["\0ann\0pass word", "Ann\0ann\0é"],
    words: "\0|ann|ANN|é| ",
    check: |input| {
        let expected = match Vec::from_iter(str::from_utf8(input).unwrap_or("").split('\0'))[..] {
            [_, "", _] => None,
            [other, name, _] if !other.is_empty() && !other.eq_ignore_ascii_case(name) => None,
            [_, name, password] => Some((name.to_owned(), password.to_owned())),
            _ => None,
        };
        assert_eq!(sasl::plain(input).map(|given| (given.username, given.password)), expected);
        expected.is_some()
    },
};
