//! A whole message as a reader sees it: its text, its HTML, its attachments and the messages in it.
//!
//! Every attachment has an index, which names the same bytes in every release. The message's own
//! parts are numbered first. What was found inside them follows, however deep it lay.

use bytes::Bytes;

use crate::Header;
use crate::transfer::Transfer;

pub const MESSAGE_TYPE: &str = "message/rfc822";
pub(crate) const UNKNOWN_TYPE: &str = "application/octet-stream";
const NAME_CHARS: usize = 200;

#[derive(Clone, Debug, Default)]
pub struct Letter {
    pub(crate) header: Bytes,
    pub(crate) charset: String,
    /// With `\n` line ends; made from the HTML if there is no other.
    pub text: String,
    /// As the sender wrote it: not safe to show.
    pub html: Option<String>,
    /// Those to offer a reader. A wrapping such as `winmail.dat` is replaced by what it holds, so
    /// a position here is no index.
    pub attachments: Vec<Attachment>,
    /// The wrappings that were replaced.
    pub(crate) wrappers: Vec<Attachment>,
    pub messages: Vec<Attached>,
}

/// An attachment that is a message, opened.
#[derive(Clone, Debug)]
pub struct Attached {
    pub index: usize,
    pub letter: Letter,
}

#[derive(Clone, Debug)]
pub struct Attachment {
    pub index: usize,
    /// Never empty, and with no folder in it.
    pub name: String,
    /// `type/subtype`, in lower case.
    pub media_type: String,
    /// One that is embedded always has one.
    pub content_id: Option<String>,
    /// The HTML shows it in place.
    pub embedded: bool,
    /// It is a picture between the parts of the text, which the sender's own HTML does not name.
    pub(crate) is_placed: bool,
    pub(crate) location: Option<String>,
    pub(crate) encoded: Bytes,
    pub(crate) transfer: Transfer,
}

impl Attachment {
    pub fn size(&self) -> u64 {
        self.transfer.decoded_len(&self.encoded) as u64
    }

    pub fn bytes(&self) -> Bytes {
        self.transfer.decode(&self.encoded)
    }

    /// Its type, or the one that its name suggests if the sender gave none.
    pub(crate) fn likely_type(&self) -> &str {
        match self.media_type.as_str() {
            UNKNOWN_TYPE => type_by_name(&self.name),
            given => given,
        }
    }
}

impl Letter {
    /// The attachments are slices of `raw`, and only wrappings are decoded before they are asked for.
    pub fn parse(raw: Bytes) -> Self {
        crate::walk::read(raw)
    }

    pub fn header(&self) -> Header<'_> {
        Header::new(&self.header).with_charset(&self.charset)
    }

    /// The first charset other than Unicode that one of its texts names, or else empty.
    pub fn charset(&self) -> &str {
        &self.charset
    }

    /// Whether it has attachments besides the pictures that are part of its design.
    pub fn has_files(&self) -> bool {
        self.attachments.iter().any(|file| !file.embedded || file.is_placed)
    }

    /// Also finds a wrapping, and an attachment of an attached message.
    pub fn attachment(&self, index: usize) -> Option<&Attachment> {
        let own = self.attachments.iter().chain(&self.wrappers).find(|file| file.index == index);
        own.or_else(|| self.messages.iter().find_map(|inner| inner.letter.attachment(index)))
    }

    /// All that [`attachment`](Self::attachment) finds, each at the position of its index.
    pub fn into_indexed(self) -> Vec<Attachment> {
        let inner = self.messages.into_iter().flat_map(|inner| inner.letter.into_indexed());
        let mut all: Vec<_> = inner.chain(self.attachments).chain(self.wrappers).collect();
        all.sort_by_key(|file| file.index);
        all
    }

    /// The attached message with this index, at any depth.
    pub fn attached(&self, index: usize) -> Option<&Self> {
        self.messages.iter().find_map(|inner| match inner.index == index {
            true => Some(&inner.letter),
            false => inner.letter.attached(index),
        })
    }

    /// What a search looks at besides the header: up to `most_bytes` of text, the names of files,
    /// and the same of each attached message with its subject and its people.
    pub fn searched_text(&self, most_bytes: usize) -> String {
        let mut text = self.text[..self.text.floor_char_boundary(most_bytes)].to_owned();
        let mut room = most_bytes - text.len();
        for file in &self.attachments {
            text.extend(["\n", &file.name]);
        }
        for Attached { letter, .. } in &self.messages {
            let header = letter.header();
            let mut inner = header.subject();
            for person in ["From", "To", "Cc"].into_iter().flat_map(|name| header.people(name)) {
                inner.extend(["\n", &person.name, " ", &person.address]);
            }
            inner.extend(["\n", &letter.searched_text(room)]);
            let kept = &inner[..inner.floor_char_boundary(room)];
            room -= kept.len();
            text.extend(["\n", kept]);
        }
        text
    }
}

pub(crate) fn type_by_name(name: &str) -> &'static str {
    mime_guess::from_path(name).first_raw().unwrap_or(UNKNOWN_TYPE)
}

/// `number` counts from 0, and tells apart the files that have no name.
pub(crate) fn file_name(
    given: Option<&str>,
    media_type: &str,
    body: &[u8],
    number: usize,
) -> String {
    let given = given.and_then(|path| path.rsplit(['/', '\\']).next());
    if let Some(name) = given.map(str::trim).filter(|name| !matches!(*name, "" | "." | "..")) {
        // The end is kept, for the extension.
        return name.chars().skip(name.chars().count().saturating_sub(NAME_CHARS)).collect();
    }
    let extension = match media_type {
        MESSAGE_TYPE => return message_file_name(body),
        "text/calendar" => "ics",
        "image/jpeg" => "jpg",
        "text/html" => "html",
        UNKNOWN_TYPE => "bin",
        text if text.starts_with("text/") => "txt",
        other => {
            mime_guess::get_mime_extensions_str(other).and_then(<[_]>::first).unwrap_or(&"bin")
        }
    };
    format!("attachment-{}.{extension}", number + 1)
}

pub fn message_file_name(raw: &[u8]) -> String {
    let subject = Header::mended(raw).subject().replace(['/', '\\'], "-");
    let subject: String = subject.chars().take(NAME_CHARS).collect();
    format!("{}.eml", if subject.is_empty() { "message" } else { &subject })
}
