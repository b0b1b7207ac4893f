//! Sieve (RFC 5228), the language of mail rules. It does no I/O, and any input gives an answer.
//!
//! [`Script::compile`] parses (`syntax`) and checks (`compile`) a text. [`Script::run`] looks at a
//! [`Message`] and says which [`Actions`] the script wants; the caller carries them out. A run that
//! fails wants none, and the caller must then keep the message (§2.10.6).
//!
//! The language has no loops, nesting is bounded, and all work on a message is charged to a
//! `budget`. So no script and no message can take much time or memory.
//!
//! This crate is internal to Ringbox, and may change in any way between releases.

mod address;
mod arguments;
mod budget;
mod compile;
mod date;
mod flags;
mod matching;
mod message;
mod program;
mod run;
mod syntax;
#[cfg(test)]
mod tests;
mod text;

use jiff::Timestamp;
pub use message::Message;
pub use ringbox_proto::limits::rules as limits;

/// What a script may `require`.
pub const EXTENSIONS: [&str; 15] = [
    "body",
    "comparator-i;ascii-numeric",
    "copy",
    "date",
    "encoded-character",
    "envelope",
    "ereject",
    "fileinto",
    "imap4flags",
    "mailbox",
    "reject",
    "relational",
    "subaddress",
    "vacation",
    "variables",
];

pub const INBOX: &str = "INBOX";
/// How much of a user's word an error repeats.
const QUOTED_BYTES: usize = 60;

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What is wrong with a script, or why it failed on a message. The message is one short line.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("line {line}: {message}")]
pub struct Error {
    /// The first is 1.
    pub line: u32,
    pub message: String,
}

impl Error {
    pub fn at(line: u32, message: impl Into<String>) -> Self {
        Self { line, message: message.into() }
    }

    /// For naming what a user wrote.
    pub fn quote(text: &str) -> String {
        let start = &text[..text.floor_char_boundary(QUOTED_BYTES)];
        format!("{start:?}{}", if start.len() < text.len() { "..." } else { "" })
    }
}

#[derive(Debug)]
pub struct Script {
    commands: program::Block,
    variables: usize,
    asks_for_mailboxes: bool,
}

/// What a script can learn besides the message.
pub struct Surroundings<'a> {
    pub now: Timestamp,
    /// The account's. Needed only if [`Script::asks_for_mailboxes`].
    pub mailboxes: &'a [String],
}

/// What a script wants done. No mailbox and no address is named twice.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Actions {
    /// From `fileinto`, and from `keep`, which names [`INBOX`].
    pub filings: Vec<Filing>,
    /// If nothing has cancelled the implicit keep (§2.10.2): the flags of that copy.
    pub implicit_keep: Option<Vec<String>>,
    pub redirects: Vec<Redirect>,
    /// The reason. With it, there is no other action.
    pub reject: Option<String>,
    pub vacation: Option<Vacation>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Filing {
    pub mailbox: String,
    pub create: bool,
    pub flags: Vec<String>,
    pub line: u32,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Redirect {
    pub address: String,
    pub line: u32,
}

/// The caller decides whether this sender may be answered (RFC 5230 §4.5, §4.6).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Vacation {
    pub days: u64,
    /// One line.
    pub subject: Option<String>,
    /// An address, perhaps with a name.
    pub from: Option<String>,
    /// The user's other addresses.
    pub addresses: Vec<String>,
    /// The text is a MIME part with its header.
    pub is_mime: bool,
    /// Replies with the same handle count as one.
    pub handle: String,
    pub text: String,
}

impl Script {
    pub fn compile(text: &str) -> Result<Self> {
        if text.len() > limits::SCRIPT_BYTES {
            let why = format!("a script has at most {} bytes", limits::SCRIPT_BYTES);
            return Err(Error::at(line_at(text.as_bytes(), limits::SCRIPT_BYTES), why));
        } else if let Some(at) = text.find('\0') {
            return Err(Error::at(line_at(text.as_bytes(), at), "a script cannot hold a NUL"));
        }
        // In a file with such line ends, the first comment would hide all the rest.
        let mut returns = text.match_indices('\r').map(|(at, _)| at);
        if let Some(at) = returns.find(|at| !text[at + 1..].starts_with('\n')) {
            let why = "a line ends in CR alone; save the script with LF or CRLF line ends";
            return Err(Error::at(line_at(text.as_bytes(), at), why));
        }
        compile::compile(syntax::parse(text)?)
    }

    pub fn asks_for_mailboxes(&self) -> bool {
        self.asks_for_mailboxes
    }

    pub fn run(&self, message: &Message, around: &Surroundings) -> Result<Actions> {
        run::run(self, message, around)
    }
}

/// The text of a script's file, which is in UTF-8, or in UTF-16 with a byte order mark.
pub fn text_of(file: &[u8]) -> Result<String> {
    let not_text = |line| Error::at(line, "this is not UTF-8; save the script in that encoding");
    let unit = match file {
        [0xff, 0xfe, ..] => u16::from_le_bytes,
        [0xfe, 0xff, ..] => u16::from_be_bytes,
        _ => {
            let text = str::from_utf8(file).map(str::to_owned);
            return text.map_err(|error| not_text(line_at(file, error.valid_up_to())));
        }
    };
    let (pairs, odd) = file[2..].as_chunks();
    let text = String::from_utf16(&Vec::from_iter(pairs.iter().copied().map(unit))).ok();
    text.filter(|_| odd.is_empty()).ok_or_else(|| not_text(1))
}

fn line_at(text: &[u8], at: usize) -> u32 {
    text[..at].split(|byte| *byte == b'\n').count().try_into().unwrap_or(u32::MAX)
}
