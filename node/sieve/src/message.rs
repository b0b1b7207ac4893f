//! The message that rules look at, and its body as the `body` test sees it (RFC 5173).

use std::cell::OnceCell;

use bytes::Bytes;
use ringbox_message::{Header, Inside, Letter, Part, Reading};

use crate::limits;

/// The start of a message, with its envelope. It owns its bytes, so it can go to another thread,
/// and it parses nothing before it is asked.
pub struct Message {
    start: Bytes,
    size: u64,
    sender: String,
    recipient: String,
    header_bytes: OnceCell<usize>,
    contents: OnceCell<Vec<Content>>,
    texts: OnceCell<Vec<String>>,
}

/// What one MIME part has of its own, decoded.
pub(crate) struct Content {
    /// `type/subtype`, in lower case.
    pub media_type: String,
    pub text: String,
}

impl Message {
    /// The sender is empty for a bounce.
    pub fn new(raw: &[u8], sender: &str, recipient: &str) -> Self {
        Self {
            start: Bytes::copy_from_slice(&raw[..raw.len().min(limits::EXAMINED_BYTES)]),
            size: raw.len() as u64,
            sender: sender.to_owned(),
            recipient: recipient.to_owned(),
            header_bytes: OnceCell::new(),
            contents: OnceCell::new(),
            texts: OnceCell::new(),
        }
    }

    /// Of the whole message.
    pub fn size(&self) -> u64 {
        self.size
    }

    pub fn sender(&self) -> &str {
        &self.sender
    }

    pub fn recipient(&self) -> &str {
        &self.recipient
    }

    pub fn header(&self) -> Header<'_> {
        Header::new(&self.start[..self.header_bytes().min(limits::EXAMINED_HEADER_BYTES)])
    }

    /// The text of each text part, with HTML turned into its words.
    pub fn texts(&self) -> &[String] {
        self.texts.get_or_init(|| {
            let parts = self.contents().iter().filter(|it| it.media_type.starts_with("text/"));
            let text = |part: &Content| match part.media_type.as_str() {
                "text/html" => {
                    let head = "Content-Type: text/html; charset=utf-8\r\n\r\n";
                    Letter::parse([head, &part.text].concat().into()).text
                }
                _ => part.text.clone(),
            };
            parts.map(text).collect()
        })
    }

    /// `None` if no blank line follows the header.
    pub(crate) fn raw_body(&self) -> Option<&[u8]> {
        let (header, body) = self.start.split_at(self.header_bytes());
        Header::new(header).is_closed().then_some(body)
    }

    pub(crate) fn contents(&self) -> &[Content] {
        self.contents.get_or_init(|| {
            let mut all = Vec::new();
            if self.raw_body().is_some() {
                gather(&self.start, &Part::parse(&self.start, Reading::Exact), &mut all);
            }
            all
        })
    }

    fn header_bytes(&self) -> usize {
        *self.header_bytes.get_or_init(|| Header::exact(&self.start).raw().len())
    }
}

impl Content {
    /// `wanted` is a type, a type with its subtype, or empty for any.
    pub fn is(&self, wanted: &str) -> bool {
        let major = self.media_type.split('/').next().unwrap_or_default();
        ["", major, &self.media_type].iter().any(|own| own.eq_ignore_ascii_case(wanted))
    }
}

/// A multipart's own content is what stands before its first part and after its last, and that of
/// an attached message is its header (RFC 5173 §5.2).
fn gather(raw: &Bytes, part: &Part, all: &mut Vec<Content>) {
    let kind = part.content_type(raw);
    let media_type = lossy(&[&kind.major[..], &kind.minor].join(&b'/')).to_ascii_lowercase();
    let mut add = |text| all.push(Content { media_type: media_type.clone(), text });
    match &part.inside {
        Inside::Parts(parts) => {
            if let (Some(first), Some(last)) = (parts.first(), parts.last()) {
                let before = lossy(&raw[part.body.start..first.header.start]);
                add(before.trim_end().rsplit_once('\n').map_or("", |(text, _)| text).to_owned());
                let after = lossy(&raw[last.body.end..part.body.end]);
                add(after.trim_start().split_once('\n').map_or("", |(_, text)| text).to_owned());
            }
            parts.iter().for_each(|inner| gather(raw, inner, all));
        }
        Inside::Message(inner) => {
            add(lossy(inner.header(raw).raw()));
            gather(raw, inner, all);
        }
        _ if kind.is("text") => add(decoded(raw, part)),
        _ => {
            // Only text is decoded for us, so any other part is read as if it had no type.
            let encoding = part.header(raw).transfer_encoding();
            let untyped: [&[u8]; 4] =
                [b"Content-Transfer-Encoding: ", &encoding, b"\r\n\r\n", part.body(raw)];
            let untyped = Bytes::from(untyped.concat());
            add(decoded(&untyped, &Part::parse(&untyped, Reading::Exact)));
        }
    }
}

fn decoded(raw: &Bytes, part: &Part) -> String {
    let mut text = String::new();
    part.each_text(raw, &mut |piece| text.push_str(piece));
    // The NUL that follows each text.
    text.pop();
    text
}

fn lossy(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).into_owned()
}
