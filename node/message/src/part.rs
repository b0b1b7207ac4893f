//! The MIME tree: where each part of a message lies (RFC 2046 §5).

use std::ops::Range;

use bytes::Bytes;
use ringbox_proto::limits::{imap, mail};

use crate::header::lines;
use crate::transfer::Transfer;
use crate::{ContentType, Header, charset, is_media_type};

/// What is made of a broken message. Of a sound one, both readings give the same parts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reading {
    /// By the grammar, for IMAP. Programs do their own guessing, and put a message together from
    /// sections fetched at different times and on different nodes. So the same bytes must give the
    /// same parts in every release.
    Exact,
    /// As the sender meant it, for a person. It guesses, so that no text is hidden, and drops parts
    /// with nothing in them. It leaves an attached message closed, since that may be encoded: its
    /// decoded bytes can be parsed in their turn.
    Mended,
}

/// A message or one of its parts. An exact one holds offsets alone, so it is cheap to keep.
#[derive(Debug, PartialEq, Eq)]
pub struct Part {
    pub header: Range<usize>,
    pub body: Range<usize>,
    pub inside: Inside,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Inside {
    Bytes,
    /// Parts or a message that lie past the limits, or that cannot be made out.
    Unopened,
    /// At least one.
    Parts(Vec<Part>),
    Message(Box<Part>),
    /// When mended: the decoded body of an encoded multipart, and its parts as offsets into that.
    Decoded(Bytes, Vec<Part>),
}

impl Part {
    pub fn parse(message: &[u8], reading: Reading) -> Self {
        let (levels, parts_left) = match reading {
            Reading::Exact => (imap::MIME_DEPTH, imap::MIME_PARTS),
            Reading::Mended => (mail::MIME_DEPTH, mail::MIME_PARTS),
        };
        let mut parser = Parser { reading, parts_left, decodable_bytes: 2 * message.len() };
        parser.part(message, 0..message.len(), false, levels)
    }

    /// A message of `size` bytes of which only the header is known.
    pub fn outline(header: Header, size: usize) -> Self {
        let end = header.raw().len();
        Self { header: 0..end, body: end..size, inside: Inside::Unopened }
    }

    pub fn header<'a>(&self, message: &'a [u8]) -> Header<'a> {
        Header::new(&message[self.header.clone()])
    }

    pub fn body<'a>(&self, message: &'a [u8]) -> &'a [u8] {
        &message[self.body.clone()]
    }

    /// The type that the header gives, or that the part has for want of one.
    pub fn content_type(&self, message: &[u8]) -> ContentType {
        match (&self.inside, self.header(message).content_type()) {
            (Inside::Unopened, _) => ContentType::plain("application", "octet-stream"),
            (_, Some(given)) => given,
            (Inside::Message(_), None) => ContentType::plain("message", "rfc822"),
            (_, None) => ContentType::plain("text", "plain"),
        }
    }

    /// Gives `take` each text of the body, decoded: the text parts, and the headers of attached
    /// messages. A long text comes in pieces, and a NUL follows each text.
    pub fn each_text(&self, message: &Bytes, take: &mut dyn FnMut(&str)) {
        match &self.inside {
            Inside::Parts(parts) => parts.iter().for_each(|part| part.each_text(message, take)),
            Inside::Decoded(body, parts) => {
                parts.iter().for_each(|part| part.each_text(body, take));
            }
            Inside::Message(inner) => {
                let fields = inner.header(message).texts(None);
                fields.for_each(|(name, value)| take(&format!("{name}: {value}\0")));
                inner.each_text(message, take);
            }
            Inside::Bytes | Inside::Unopened => {
                let kind = self.content_type(message);
                if kind.is("text") || kind.is("message") {
                    let encoding = self.header(message).transfer_encoding();
                    let transfer = Transfer::named(&String::from_utf8_lossy(&encoding));
                    let bytes = transfer.decode_text(&message.slice(self.body.clone()));
                    let label = kind.parameters.get("charset").map(String::from_utf8_lossy);
                    charset::decode_in_pieces(&bytes, label.as_deref(), take);
                    take("\0");
                }
            }
        }
    }
}

/// Its `levels` are how many more may be opened below a part.
struct Parser {
    reading: Reading,
    parts_left: usize,
    /// Each encoded multipart is held as a copy, so nested ones would multiply the message.
    decodable_bytes: usize,
}

impl Parser {
    fn part(&mut self, raw: &[u8], whole: Range<usize>, in_digest: bool, levels: usize) -> Part {
        let header = match self.reading {
            Reading::Exact => Header::exact(&raw[whole.clone()]),
            Reading::Mended => Header::mended(&raw[whole.clone()]),
        };
        let body = whole.start + header.raw().len()..whole.end;
        let below = levels.checked_sub(1).filter(|_| self.parts_left > 0);
        let inside = match self.reading {
            Reading::Exact => self.open(raw, header, body.clone(), in_digest, below),
            Reading::Mended => self.mend(raw, header, body.clone(), below),
        };
        let inside = inside.unwrap_or(Inside::Unopened);
        Part { header: whole.start..body.start, body, inside }
    }

    fn open(
        &mut self,
        raw: &[u8],
        header: Header,
        body: Range<usize>,
        in_digest: bool,
        levels: Option<usize>,
    ) -> Option<Inside> {
        let given = header.content_type();
        if given.as_ref().map_or(in_digest, |given| given.is_exactly("message", "rfc822")) {
            return Some(Inside::Message(Box::new(self.part(raw, body, false, levels?))));
        }
        let Some(kind) = given.filter(|given| given.is("multipart")) else {
            return Some(Inside::Bytes);
        };
        let (levels, is_digest) = (levels?, kind.is_exactly("multipart", "digest"));
        let boundary = kind.parameters.get("boundary");
        let parts = boundary.and_then(|own| self.parts(raw, body.clone(), own, is_digest, levels));
        // IMAP has no way to describe a multipart without parts.
        let empty = || vec![self.part(raw, body.end..body.end, is_digest, levels)];
        Some(Inside::Parts(parts.unwrap_or_else(empty)))
    }

    /// A multipart may not be encoded, and its boundary must be the one named. Some senders break
    /// either rule.
    fn mend(
        &mut self,
        raw: &[u8],
        header: Header,
        body: Range<usize>,
        levels: Option<usize>,
    ) -> Option<Inside> {
        let kind = header.mended_parameters("Content-Type");
        if !(is_media_type(&kind.value) && kind.value.starts_with("multipart/")) {
            return Some(Inside::Bytes);
        }
        let (levels, boundary) = (levels?, kind.raw("boundary").unwrap_or_default());
        let boundary = boundary.trim_end().as_bytes();
        if let Some(parts) = self.parts(raw, body.clone(), boundary, false, levels) {
            return Some(Inside::Parts(parts));
        }
        let transfer = header.mended_transfer();
        if transfer != Transfer::Plain && body.len() <= self.decodable_bytes {
            self.decodable_bytes -= body.len();
            let decoded = transfer.decoded(&raw[body.clone()]);
            if let Some(parts) = self.parts(&decoded, 0..decoded.len(), boundary, false, levels) {
                return Some(Inside::Decoded(decoded.into(), parts));
            }
        }
        let boundary = likely_boundary(&raw[body.clone()])?;
        self.parts(raw, body, boundary, false, levels).map(Inside::Parts)
    }

    /// The parts between the delimiter lines, if there are any. With no closing delimiter, or at the
    /// limit on parts, the last runs to the end.
    fn parts(
        &mut self,
        raw: &[u8],
        body: Range<usize>,
        boundary: &[u8],
        is_digest: bool,
        levels: usize,
    ) -> Option<Vec<Part>> {
        let mut ranges = Vec::new();
        let (mut open, mut at) = (None, body.start);
        for line in lines(&raw[body.clone()]) {
            let line_start = at;
            at += line.len();
            let closes = match self.after_boundary(line, boundary) {
                Some(b"") if self.parts_left > 0 => false,
                Some(b"--") => true,
                _ => continue,
            };
            ranges.extend(open.take().map(|start| self.before_delimiter(raw, start..line_start)));
            if closes {
                break;
            }
            open = Some(at);
            self.parts_left -= 1;
        }
        ranges.extend(open.map(|start| start..body.end));
        ranges.retain(|range| self.reading == Reading::Exact || !range.is_empty());
        let parts = ranges.into_iter().map(|range| self.part(raw, range, is_digest, levels));
        Some(Vec::from_iter(parts)).filter(|parts| !parts.is_empty())
    }

    /// The rest of a line that starts as a delimiter does. All of the line must match, since an
    /// inner boundary often starts with the outer one.
    fn after_boundary<'a>(&self, line: &'a [u8], boundary: &[u8]) -> Option<&'a [u8]> {
        let rest = line.strip_prefix(b"--")?.strip_prefix(boundary)?;
        match self.reading {
            Reading::Exact => Some(rest.trim_ascii_end()),
            Reading::Mended => (!boundary.is_empty()).then(|| rest.trim_ascii()),
        }
    }

    /// The line end before a delimiter belongs to the delimiter, unless it ends an exact header.
    fn before_delimiter(&self, raw: &[u8], part: Range<usize>) -> Range<usize> {
        let bytes = &raw[part.clone()];
        let kept = match self.reading {
            Reading::Exact => Header::exact(bytes).raw().len(),
            Reading::Mended => 0,
        };
        let rest = &bytes[kept..];
        let rest = rest.strip_suffix(b"\r\n").or_else(|| rest.strip_suffix(b"\n")).unwrap_or(rest);
        part.start..part.start + kept + rest.len()
    }
}

/// The first line that looks like a delimiter, in that a part's header follows it.
fn likely_boundary(body: &[u8]) -> Option<&[u8]> {
    let lines = || body.split(|byte| *byte == b'\n');
    lines().zip(lines().skip(1)).find_map(|(line, next)| {
        next.get(..8).filter(|start| start.eq_ignore_ascii_case(b"content-"))?;
        line.trim_ascii_end().strip_prefix(b"--")
    })
}
