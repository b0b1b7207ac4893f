//! What an import reads: mbox files, Maildirs, Takeout's labels, and another server's responses.

#[path = "../../../client/src/cli/mail/layout.rs"]
pub mod layout;
#[path = "../../../client/src/cli/mail/maildir.rs"]
pub mod maildir;
#[path = "../../../client/src/cli/mail/mbox.rs"]
mod mbox;
#[path = "../../../client/src/cli/mail/message.rs"]
pub mod message;
#[path = "../../../proto/import/src/names.rs"]
pub mod names;
#[path = "../../../proto/import/src/response.rs"]
pub mod response;
#[path = "../../../client/src/cli/mail/takeout.rs"]
mod takeout;

use std::fs;
use std::io::{self, BufReader, ErrorKind};

use jiff::Timestamp;

use crate::Property;
use crate::input::{number, piece_bytes, text, values};
use message::Message;
pub use message::is_keyword;

const INBOX: &str = "INBOX";
const MOST_BYTES: u64 = 1 << 30;
const WORDS: &str = "\n|\r\n|\r|\n\n|From |>From |>|\nFrom a Mon Feb  3 04:05:06 2020\n|A: 1\n|Status: RO\n\
    |X-Status: F\n|X-Keywords: a,b\n|X-Mozilla-Status: 000f\n|X-Gmail-Labels: Opened\n| +0100|-|@|0|9\
    |,| |\\Seen |\u{feff}|é";

fn read(file: &[u8], piece_bytes: usize) -> io::Result<Vec<Message>> {
    let mut reader = mbox::Reader::new(BufReader::with_capacity(piece_bytes, file), MOST_BYTES)?;
    let messages = std::iter::from_fn(|| reader.next_message().transpose()).collect();
    assert_eq!(reader.bytes_read, file.len() as u64);
    messages
}

pub const MBOX_IMPORT: Property = Property {
    name: "an import is the same however the file is read, and loses no line of any message",
    seeds: &[
        "From a@a.test Mon Feb  3 04:05:06 2020\nA: 1\nStatus: R\n\n>From me\nFrom you\n\n\
         From - \nB: 2\n\ntext\n",
        "Subject: one\r\n\r\ntext",
    ],
    words: WORDS,
    check: |input| {
        let Ok(messages) = read(input, 8192) else { return false };
        assert_eq!(read(input, piece_bytes(input)).unwrap(), messages);
        let own_lines = |bytes: &[u8]| {
            let lines = bytes.split(|byte| *byte == b'\n').map(|line| text(line.trim_ascii()));
            let lines = lines.map(|line| {
                line.trim_start_matches(['>', '\u{feff}', ' ', '\t', '\r', '\x0c']).to_owned()
            });
            let of_the_file = ["From", "Status:", "X-Status:", "X-Keywords:"];
            let is_own = |line: &String| !of_the_file.iter().any(|start| line.starts_with(start));
            Vec::from_iter(lines.filter(|line| !line.is_empty()).filter(is_own))
        };
        let imported = messages.iter().flat_map(|message| own_lines(&message.raw));
        assert_eq!(Vec::from_iter(imported), own_lines(input));
        for flag in messages.iter().flat_map(|message| &message.flags) {
            crate::mail::flags::Flags::parse([flag]).unwrap();
        }
        !messages.is_empty()
    },
};

const EXPORTS: &[&str] = &["63747921906\x1f\\Seen $Work\x1fA: 1\r\n\r\nFrom me\r\n>From you\r\n"];

/// Any message that a ring can hold: a time, flags, and bytes.
fn stored(input: &[u8]) -> Option<Message> {
    let [second, flags, raw] = values(input);
    // Counts from a day before the year 0, the earliest that an APPEND can name.
    let second = number(second).cast_signed().checked_sub(62_167_305_600)?;
    let flags = crate::mail::flags::Flags::parse(text(flags).split_whitespace()).ok()?;
    Some(Message::new(
        Some(raw.to_vec()).filter(|raw| !raw.is_empty())?,
        flags.names().map(str::to_owned).collect(),
        Some(Timestamp::from_second(second).ok()?),
    ))
}

/// A message whose lines are as SMTP sends them comes back to the byte, and any other but for CRs.
fn assert_same(read: &Message, stored: &Message) {
    let sorted = |message: &Message| std::collections::BTreeSet::from_iter(message.flags.clone());
    assert_eq!(sorted(read), sorted(stored));
    let plain = |raw: &[u8]| text(raw).replace('\r', "").trim_end_matches('\n').to_owned();
    assert_eq!(plain(&read.raw), plain(&stored.raw));
    if message::lines(&stored.raw).all(|line| line.ends_with(b"\r\n")) {
        assert_eq!(read.raw, stored.raw);
    }
}

pub const MBOX_EXPORT: Property = Property {
    name: "an exported mbox is imported with each message, flag and time",
    seeds: EXPORTS,
    words: WORDS,
    check: |input| {
        let Some(message) = stored(input) else { return false };
        let mut file = Vec::new();
        (0..2).for_each(|_| mbox::write(&mut file, &message).unwrap());
        let messages = read(&file, 8192).unwrap();
        assert_eq!(messages.len(), 2);
        for read in &messages {
            assert_same(read, &message);
            // The format has no year before 0.
            let has_year = !message.received.unwrap().to_string().starts_with('-');
            assert!(!has_year || read.received == message.received, "{:?}", read.received);
        }
        true
    },
};

pub const MAILDIR: Property = Property {
    name: "an exported Maildir is imported with each message, flag and time",
    seeds: EXPORTS,
    words: WORDS,
    check: |input| {
        let Some(message) = stored(input) else { return false };
        let folder = tempfile::tempdir().unwrap();
        let mut writer = maildir::Writer::create(folder.path()).unwrap();
        writer.add(1, &message).unwrap();
        let left_out = writer.finish().unwrap();
        let [listed] = &maildir::list(folder.path()).unwrap()[..] else { panic!("not one file") };
        let Ok(mut read) = listed.read(MOST_BYTES) else {
            let text = message.raw.strip_prefix(message::BYTE_ORDER_MARK).unwrap_or(&message.raw);
            assert!(message::foreign_form(text).is_some());
            return false;
        };
        read.flags.extend(left_out);
        // An editor's mark is taken off.
        if !message.raw.starts_with(message::BYTE_ORDER_MARK) {
            assert_same(&read, &message);
        }
        // Not every file system keeps other times.
        let is_kept = i32::try_from(message.received.unwrap().as_second()).is_ok();
        assert!(!is_kept || read.received == message.received);
        true
    },
};

pub const LABELS: Property = Property {
    name: "any labels give a mailbox with no empty level, and flags that the ring takes",
    seeds: &["Inbox,Unread", "=?UTF-8?Q?Ge=C3=B6ffnet,=22a,_b=22?=,Work/Tax,Category Updates"],
    words: ",|\"|\\|/|..|=?UTF-8?Q?|=?utf-8?b?|?=|=C3|_| |\n |Spam|Starred|é|(|\0",
    check: |input| {
        let labels = takeout::labels(&[b"X-Gmail-Labels: ", input].concat()).unwrap();
        let (mailbox, flags) = names::of_labels(&labels);
        assert!(mailbox.split('/').all(|level| !matches!(level.trim(), "" | "." | "..")));
        assert!(!mailbox.contains(char::is_control));
        crate::mail::flags::Flags::parse(flags).unwrap();
        !labels.is_empty()
    },
};

pub const RESPONSES: Property = Property {
    name: "a server's responses are the same however they arrive",
    seeds: &[
        "* 1 FETCH (UID 7 FLAGS (\\Seen) BODY[] {3}\r\nabc)\r\nr OK done\r\n",
        "* LIST (\\Sent) \".\" \"a \\\"b\"\r\n* OK [UIDVALIDITY 1] x\r\n",
    ],
    words: "\r\n|\n|* |(|)|\"|\\|{0}\r\n|{9}\r\n|{99999999999999999999}\r\n|NIL| |OK|+",
    check: |input| {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap();
        let read = |piece_bytes| {
            let mut input = tokio::io::BufReader::with_capacity(piece_bytes, input);
            let next = || runtime.block_on(response::Response::read(&mut input, 8)).ok();
            Vec::from_iter(std::iter::from_fn(next))
        };
        let responses = read(8192);
        assert_eq!(read(piece_bytes(input)), responses);
        !responses.is_empty()
    },
};

/// The mailboxes that an import finds in an export of this one. `None` if the file system refuses
/// so long a name.
pub fn read_back_from_export(mailbox: &str) -> Option<Vec<String>> {
    let top = tempfile::tempdir().unwrap();
    let mut file = top.path().join(layout::path_of(mailbox)).into_os_string();
    file.push(layout::MBOX_ENDING);
    let file = std::path::PathBuf::from(file);
    match fs::create_dir_all(file.parent()?).and_then(|()| fs::write(&file, "")) {
        Err(error) if error.kind() == ErrorKind::InvalidFilename => return None,
        written => written.unwrap(),
    }
    let sources = layout::sources(top.path()).unwrap();
    assert!(sources.iter().all(|source| source.path == file));
    Some(sources.iter().map(|source| source.mailbox(None)).collect())
}
