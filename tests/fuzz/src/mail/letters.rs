//! MIME as webmail reads it: any bytes, what was encoded, and what was composed here.

use base64::prelude::{BASE64_STANDARD, Engine};
use bytes::Bytes;
use jiff::Timestamp;
use ringbox_message::{Inside, Letter, Part, Person, Reading, Transfer, one_line};

use super::compose::{Draft, Enclosure};
use super::limits;
use crate::Property;
use crate::input::{piece_bytes, text, values};

pub const MESSAGES: &[&str] = &[
    "From: \"Lee, Ann\" <a@a.test>\r\nTo: Team: b@b.test (Bob);\r\nSubject: =?utf-8?Q?caf=C3=A9?=\r\n\
     Date: Mon, 3 Feb 2020 10:00:00 +0100\r\nReferences: <1@a> <2@a>\r\n\
     Content-Type: multipart/mixed; boundary=b\r\n\r\n\
     --b\r\nContent-Type: text/plain; charset=utf-7; format=flowed\r\n\r\n> a \r\n> +AOk-\r\n\
     --b\r\nContent-Disposition: attachment; filename*0*=utf-8''%C3; filename*1*=%A9\r\n\
     Content-Transfer-Encoding: base64\r\n\r\naGk=\r\n--b--\r\n",
    "Content-Type: multipart/digest; boundary=\"b\"\n\n--b\n\nSubject: in\n\
     Content-Type: multipart/alternative; boundary=c\n\n--c\n\nplain\n--c--\n\
     --b\nContent-Type: text/html\nContent-Transfer-Encoding: quoted-printable\n\n\
     <p>a&amp;=\nb<img src=3D\"cid:i\">\n--b\nContent-Type: image/png\nContent-ID: <i>\n\npng",
];

pub const MESSAGE_WORDS: &str = "\r\n|\n|\r\n\r\n|\r\n |\r\n--b\r\n|\r\n--b--\r\n|--c\n|Content-Type: \
    |Content-Type: message/rfc822\r\n\r\n|Content-Type: multipart/mixed; boundary=c\n\n--c\n\
    |Content-Transfer-Encoding: base64\r\n|Content-Language: en, (a) de\r\n|; name=|; charset=\
    |; delsp=yes|*0*=|*=|''|%2F|utf-16|iso-2022-jp|cp850|gbk|\x1b$B|=?|?=|=?ab?Q?x |?B?|=?utf-7?q?+2D0?=|=0A\
    |Date: |From: |\nbegin 644 a\n#0V%T\nend\n|Content-Disposition: inline\r\n|text/enriched|hz|iso-2022-kr|~{|pm|2020-02-03T10:00:00Z|GMT|9|-|\"|\\|(|)|<|>|@|:|;|,|[|]|=|/|..|&#x|&#1114112;|é|\0";

pub const LETTER: Property = Property {
    name: "any bytes are a letter of bounded size, with one-line fields and plain file names",
    seeds: MESSAGES,
    words: MESSAGE_WORDS,
    check: |input| {
        let letter = Letter::parse(Bytes::copy_from_slice(input));
        let header = letter.header();
        assert!(input.starts_with(header.raw()));
        let people = ["From", "To"].into_iter().flat_map(|name| header.people(name));
        let lines = people.flat_map(|person| [person.name, person.address]);
        let lines = lines.chain(header.texts(None).map(|(_, value)| value));
        for line in lines.chain(header.ids("References")).chain([header.subject()]) {
            assert!(!line.contains(char::is_control), "{line:?}");
        }
        assert!(header.date().is_none() || header.texts(Some("Date")).next().is_some());
        assert!(letter.text.len() <= 4 * input.len());
        assert!(letter.attachments.len() <= limits::MIME_PARTS);
        check_files(&letter);
        !letter.attachments.is_empty()
    },
};

fn check_files(letter: &Letter) {
    for (index, file) in letter.clone().into_indexed().iter().enumerate() {
        assert!(!matches!(&*file.name, "" | "." | ".."));
        assert!(!file.name.contains(|c: char| c.is_control() || matches!(c, '/' | '\\')));
        assert_eq!((file.index, file.size()), (index, file.bytes().len() as u64));
        assert_eq!(letter.attachment(index).unwrap().name, file.name);
    }
}

/// The seeds are quoted-printable, since a seed is text.
pub const WRAPPINGS: Property = Property {
    name: "any bytes in a wrapping keep their index, and what comes out is numbered after them",
    seeds: &[
        "x=9F>\"\x01\0\x02\x02=90\x06\0\0\0\0\0\0\0\x02\x0f=80\x06\0\x01\0\0\0a\0\0\
         \x02\x05=90\x06\0\x14\0\0\0\x01\0\0\0\x1e\0\x077\x01\0\0\0\x04\0\0\0a.b\0\0\0",
        "x=9F>\"\x01\0\x01\x03=90\x06\0=30\0\0\0\x01\0\0\0\x02\x01\t\x10\x01\0\0\0 \0\0\0\
         ........MELA....{\\u8?\\'e9\\par a}\0\0",
        "x=9F>\"\x01\0\x01\x03=90\x06\0,\0\0\0\x01\0\0\0\x02\x01\t\x10\x01\0\0\0\x1c\0\0\0\
         ........LZFu....=A1\0\x04 tra=0Dr}=0D=E0\0\0",
        "0=80\x06\t*=86H=86=F7=0D\x01\x07\x02=A0=800=80\x02\x01\x011\x000=80\x06\0=A0=80$=80\x04\x01a\0\0",
        "\0\x05\x16\0....................\0\x01\0\0\0\x01\0\0\0&\0\0\0\x04data",
        "(This file must be converted with BinHex 4.0)\n:\"@%ZG(Kd!&4&@&4dG(Kd!!!!!!!(!!!!!!!!C''3\"C!!!!!:",
        "begin 644 a.eml\n'03H@8@H*8P``\n`\nend\n",
    ],
    words: "\0|\x01|\x04|=FF|=80|=90|=FF=FF=FF=7F|x=9F>\"|{|}|\\|\\*|\\htmltag|\\bin9|\\uc|\\fromhtml|\n|M|:|/",
    check: |input| {
        let open = |name: &&str| {
            let head = format!(
                "Content-Type: {name}\r\nContent-Disposition: attachment\r\n\
                 Content-Transfer-Encoding: quoted-printable\r\n\r\n"
            );
            let letter = Letter::parse([head.as_bytes(), input].concat().into());
            check_files(&letter);
            assert_eq!(
                letter.attachment(0).unwrap().bytes(),
                Transfer::QuotedPrintable.decoded(input)
            );
            assert!(letter.text.len() <= 30 * input.len());
            letter.attachment(1).is_some() || !letter.text.is_empty()
        };
        WRAPPING_TYPES.iter().filter(|name| open(name)).count() > 0
    },
};

const WRAPPING_TYPES: [&str; 6] = [
    "application/ms-tnef",
    "application/pkcs7-mime",
    "application/applefile",
    "application/mac-binhex40",
    "application/x-uuencode",
    "message/rfc822",
];

pub const ENCODINGS: Property = Property {
    name: "what is encoded comes back, wherever its lines, words and sections are cut",
    seeds: &["Grüße aus 東京 = 100%.txt"],
    words: "\r\n|\n| |\t|=|_|?|%|'|é|😀|--|.",
    check: |input| {
        let escaped = |bytes: &[u8], mark: char| {
            String::from_iter(bytes.iter().map(|byte| match byte.is_ascii_alphanumeric() {
                true => char::from(*byte).to_string(),
                false => format!("{mark}{byte:02X}"),
            }))
        };
        let value = text(input);
        let each = |write: &dyn Fn(usize, &[u8]) -> String| {
            let pieces = value.as_bytes().chunks(piece_bytes(input)).enumerate();
            String::from_iter(pieces.map(|(number, piece)| write(number, piece)))
        };
        let subject = each(&|number, piece| match number % 2 {
            0 => format!("\r\n =?utf-8?B?{}?=", BASE64_STANDARD.encode(piece)),
            _ => format!("\r\n =?UTF-8?q?{}?=", escaped(piece, '=')),
        });
        let name = each(&|number, piece| {
            let label = if number == 0 { "utf-8'en'" } else { "" };
            format!(";\r\n filename*{number}*={label}{}", escaped(piece, '%'))
        });
        // A mark or an escape at the start names another charset, and that is believed.
        let is_plain = value.len() < 2000 && !value.contains(['\u{feff}', '\x1b']);
        for (encoding, body) in [
            ("base64", each(&|_, piece| BASE64_STANDARD.encode(piece) + "\r\n")),
            ("quoted-printable", each(&|_, piece| escaped(piece, '=') + "=\r\n")),
        ] {
            let raw = format!(
                "Subject:{subject}\r\nContent-Disposition: attachment{name}\r\n\
                 Content-Transfer-Encoding: {encoding}\r\n\r\n{body}"
            );
            let letter = Letter::parse(raw.into());
            assert_eq!(letter.attachments[0].bytes(), value.as_bytes());
            assert!(!is_plain || letter.header().subject() == one_line(&value));
            assert!(!is_file_name(&value) || letter.attachments[0].name == value);
        }
        is_plain
    },
};

/// Whether a reader has no cause to change it. Encoded words are decoded in any file name.
fn is_file_name(name: &str) -> bool {
    (1..=200).contains(&name.len())
        && name == one_line(name)
        && !name.contains(['/', '\\', '\u{feff}'])
        && !name.contains("=?")
        && !matches!(name, "." | "..")
}

/// The header and the body of each part that holds no others.
fn leaves(raw: &[u8], reading: Reading) -> Vec<(&[u8], &[u8])> {
    let (mut open, mut leaves) = (vec![Part::parse(raw, reading)], Vec::new());
    while let Some(part) = open.pop() {
        match part.inside {
            Inside::Parts(parts) => open.extend(parts),
            _ => leaves.push((part.header(raw).raw().trim_ascii_end(), part.body(raw))),
        }
    }
    leaves
}

pub const DRAFT: Property = Property {
    name: "a composed message is read back as it was typed, and has the same parts in IMAP",
    seeds: &["Lee, Zoë\x1fTea at five?\x1fnotes 1.txt\x1fHello,\n\nFrom me.\x1fa\r\n\0b"],
    words: " |  |\n|\r\n|\t|Bcc: x|\"|\\|<|(|,|;|=?utf-8?Q?a?=|=|_|%41|'|é|😀|.|--|aaaaaaaaaaaaaaaa",
    check: |input| {
        let [name, subject, file_name, body, file] = values(input);
        let [name, subject, file_name, body] = [name, subject, file_name, body]
            .map(|value| text(value).replace(['\u{feff}', '\x1b'], ""));
        // Readers decode encoded words in a name even where it is quoted.
        if name.len() > limits::PERSON_NAME_BYTES || name.contains("=?") {
            return false;
        }
        let person = Person { name: name.clone(), address: "ann@a.test".into() };
        let bytes = Bytes::copy_from_slice(file);
        let draft = Draft {
            from: person.clone(),
            to: vec![person; 2],
            subject: subject.clone(),
            text: body.clone(),
            enclosures: vec![Enclosure::new(file_name.clone(), None, bytes)],
            ..Draft::default()
        };
        let Ok(raw) = draft.write(Timestamp::UNIX_EPOCH) else { return false };
        assert!(raw.is_ascii() && raw.split(|byte| *byte == b'\n').all(|line| line.len() < 1000));
        // An attached message is the one sound part that only the exact reading opens.
        if !raw.windows(14).any(|bytes| bytes == b"message/rfc822") {
            assert_eq!(leaves(&raw, Reading::Exact), leaves(&raw, Reading::Mended));
        }
        let letter = Letter::parse(raw.into());
        let words = |text: &str| Vec::from_iter(one_line(text).split_whitespace()).join(" ");
        assert_eq!(words(&letter.header().subject()), words(&subject));
        let people = letter.header().people("To");
        assert_eq!(people.len(), 2);
        for person in people {
            assert_eq!((words(&person.name), &*person.address), (words(&name), "ann@a.test"));
        }
        assert_eq!(letter.text, body.replace("\r\n", "\n").replace('\r', "\n").replace('\0', ""));
        assert_eq!(letter.attachments[0].bytes(), file);
        if is_file_name(&file_name) {
            assert_eq!(letter.attachments[0].name, file_name);
        }
        true
    },
};
