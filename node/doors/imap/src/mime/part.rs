//! Finds where each MIME part of a message lies (RFC 2046, section 5).

use std::ops::Range;

use ringbox_proto::limits::imap as limits;

use super::header::{Header, lines};
use super::parameters::ContentType;

/// A message or one of its parts. It holds offsets alone, so it is cheap to keep.
#[derive(Debug)]
pub struct Part {
    pub header: Range<usize>,
    pub body: Range<usize>,
    pub inside: Inside,
}

#[derive(Debug)]
pub enum Inside {
    Bytes,
    /// Parts or a message that lie past the limits, and are shown as plain bytes.
    Unopened,
    /// At least one.
    Parts(Vec<Part>),
    Message(Box<Part>),
}

impl Part {
    pub fn parse(message: &[u8]) -> Self {
        Parser { message, parts_left: limits::MIME_PARTS }.part(0..message.len(), false, 0)
    }

    /// A message of `size` bytes of which only the header is known.
    pub fn outline(header: Header, size: usize) -> Self {
        Self { header: 0..header.0.len(), body: header.0.len()..size, inside: Inside::Unopened }
    }

    pub fn header<'a>(&self, message: &'a [u8]) -> Header<'a> {
        Header(&message[self.header.clone()])
    }

    pub fn body<'a>(&self, message: &'a [u8]) -> &'a [u8] {
        &message[self.body.clone()]
    }

    pub(super) fn content_type(&self, message: &[u8]) -> ContentType {
        match (&self.inside, ContentType::of(self.header(message))) {
            (Inside::Unopened, _) => ContentType::plain("application", "octet-stream"),
            (_, Some(given)) => given,
            (Inside::Message(_), None) => ContentType::plain("message", "rfc822"),
            (_, None) => ContentType::plain("text", "plain"),
        }
    }
}

struct Parser<'a> {
    message: &'a [u8],
    parts_left: usize,
}

impl Parser<'_> {
    fn part(&mut self, whole: Range<usize>, in_digest: bool, depth: usize) -> Part {
        let header = Header::of(&self.message[whole.clone()]);
        let body = whole.start + header.0.len()..whole.end;
        let given = ContentType::of(header);
        let is_message = given.as_ref().map_or(in_digest, |t| t.is_exactly("message", "rfc822"));
        let multipart = given.filter(|given| given.is("multipart"));
        let inside = match multipart {
            None if !is_message => Inside::Bytes,
            _ if depth >= limits::MIME_DEPTH || self.parts_left == 0 => Inside::Unopened,
            None => Inside::Message(Box::new(self.part(body.clone(), false, depth + 1))),
            Some(multipart) => {
                let is_digest = multipart.is_exactly("multipart", "digest");
                let ranges = self.split(body.clone(), multipart.parameters.get("boundary"));
                let parts = ranges.into_iter().map(|part| self.part(part, is_digest, depth + 1));
                Inside::Parts(parts.collect())
            }
        };
        Part { header: whole.start..body.start, body, inside }
    }

    /// The parts between the delimiter lines. One that is never closed runs to the end.
    fn split(&mut self, body: Range<usize>, boundary: Option<&[u8]>) -> Vec<Range<usize>> {
        let mut parts = Vec::new();
        let mut open = None;
        let mut at = body.start;
        for line in lines(&self.message[body.clone()]) {
            let line_start = at;
            at += line.len();
            let Some(closes) = boundary.and_then(|boundary| delimiter(line, boundary)) else {
                continue;
            };
            if !closes && self.parts_left == 0 {
                continue;
            }
            parts.extend(open.take().map(|start| self.before_delimiter(start..line_start)));
            if closes {
                break;
            }
            open = Some(at);
            self.parts_left -= 1;
        }
        parts.extend(open.map(|start| start..body.end));
        if parts.is_empty() {
            // IMAP has no way to describe a multipart without parts.
            parts.push(body.end..body.end);
        }
        parts
    }

    /// The line end before a delimiter belongs to the delimiter, unless it ends the header.
    fn before_delimiter(&self, part: Range<usize>) -> Range<usize> {
        let bytes = &self.message[part.clone()];
        let header = Header::of(bytes).0.len();
        let body = &bytes[header..];
        let body = body.strip_suffix(b"\r\n").or_else(|| body.strip_suffix(b"\n")).unwrap_or(body);
        part.start..part.start + header + body.len()
    }
}

/// If `line` is a delimiter, whether it is the closing one. The whole line must match, since an
/// inner boundary often starts with the outer one.
fn delimiter(line: &[u8], boundary: &[u8]) -> Option<bool> {
    match line.strip_prefix(b"--")?.strip_prefix(boundary)?.trim_ascii_end() {
        b"" => Some(false),
        b"--" => Some(true),
        _ => None,
    }
}
