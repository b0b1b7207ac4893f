//! Outlook's `winmail.dat` (MS-OXTNEF): a list of attributes, some of which are lists of MAPI
//! properties. It holds the attachments, and the body with its formatting.

use bytes::Bytes;
use ringbox_proto::limits::reading::{UNWRAPPED_FILES, WRAPPINGS};

use super::{Contents, Cursor, File, rtf};
use crate::charset;
use crate::pictures::bare_id;
use crate::shown::Shown;

const SIGNATURE: usize = 0x223e_9f78;

// Attributes.
const SUBJECT: usize = 0x8004;
const BODY: usize = 0x800c;
const FILE_DATA: usize = 0x800f;
const FILE_TITLE: usize = 0x8010;
const FILE_START: usize = 0x9002;
const MESSAGE_PROPERTIES: usize = 0x9003;
const FILE_PROPERTIES: usize = 0x9005;
const CODE_PAGE: usize = 0x9007;

// Properties.
const PLAIN_BODY: usize = 0x1000;
const RTF_BODY: usize = 0x1009;
const HTML_BODY: usize = 0x1013;
const DISPLAY_NAME: usize = 0x3001;
const CONTENT: usize = 0x3701;
const LONG_NAME: usize = 0x3707;
const CONTENT_ID: usize = 0x3712;
const HTML_CODE_PAGE: usize = 0x3fde;
/// Properties from here on have a name as well as a number.
const NAMED: usize = 0x8000;

// Types of properties.
const OBJECT: usize = 0x000d;
const STRING: usize = 0x001e;
const UNICODE: usize = 0x001f;
const BINARY: usize = 0x0102;
const SEVERAL: usize = 0x1000;
const GUID_BYTES: usize = 16;

pub fn open(bytes: &Bytes, room: &mut usize) -> Option<Contents> {
    let mut files = Vec::new();
    let stream = Stream::read(bytes, &mut files, room, 0)?;
    let Stream { body, is_whole, .. } = stream;
    Some(Contents { files, body, replaces_wrapper: is_whole, ..Contents::default() })
}

/// What is known of one message.
struct Stream {
    subject: String,
    body: Shown,
    charset: String,
    is_whole: bool,
}

struct Property<'a> {
    id: usize,
    kind: usize,
    /// The first, if it has several.
    value: &'a [u8],
}

impl Stream {
    /// Adds the message's attachments to `files`. An attached message becomes its body and its files.
    fn read(bytes: &Bytes, files: &mut Vec<File>, room: &mut usize, depth: usize) -> Option<Self> {
        let mut rest = Cursor(bytes);
        rest.little(4).filter(|signature| *signature == SIGNATURE && depth < WRAPPINGS)?;
        rest.take(2)?;
        let (subject, body, charset) = Default::default();
        let mut stream = Self { subject, body, charset, is_whole: true };
        let mut own: Vec<File> = Vec::new();
        // Some gateways leave a line end after the last attribute.
        while !rest.0.trim_ascii_start().is_empty() {
            let has_room = own.len() + files.len() < UNWRAPPED_FILES;
            let Some((id, value)) = attribute(&mut rest).filter(|_| has_room) else {
                stream.is_whole = false;
                break;
            };
            match (id, own.last_mut()) {
                (CODE_PAGE, _) => stream.charset = code_page(value),
                (SUBJECT, _) => stream.subject = stream.text(STRING, value),
                (BODY, _) => stream.body.text = Some(stream.text(STRING, value)),
                (MESSAGE_PROPERTIES, _) => stream.message_properties(value, room),
                (FILE_START, _) => own.push(File::default()),
                (FILE_TITLE, Some(file)) => file.name = stream.text(STRING, value),
                (FILE_DATA, Some(file)) => file.bytes = bytes.slice_ref(value),
                (FILE_PROPERTIES, Some(file)) => stream.file_properties(bytes, value, file),
                _ => {}
            }
        }
        for file in own.into_iter().filter(|file| !file.bytes.is_empty()) {
            match Self::read(&file.bytes, files, room, depth + 1) {
                Some(inner) => {
                    stream.is_whole &= inner.is_whole;
                    files.extend(inner.into_file(&file.name));
                }
                None => files.push(file),
            }
        }
        Some(stream)
    }

    fn into_file(self, name: &str) -> Option<File> {
        let name = if self.subject.is_empty() { name } else { &self.subject };
        let html = self.body.html.map(|html| (html, "html"));
        let (body, extension) = html.or(self.body.text.map(|text| (text, "txt")))?;
        let name = format!("{}.{extension}", name.replace(['/', '\\'], "-"));
        // The mark overrules any charset that the HTML names.
        Some(File { name, content_id: None, bytes: format!("\u{feff}{body}").into() })
    }

    fn message_properties(&mut self, list: &[u8], room: &mut usize) {
        let (mut html, mut html_charset, mut formatted) = (None, None, Shown::default());
        self.each_property(list, |stream, Property { id, kind, value }| match id {
            PLAIN_BODY => stream.body.text = Some(stream.text(kind, value)),
            HTML_BODY if kind == BINARY => html = Some(value),
            HTML_BODY => stream.body.html = Some(stream.text(kind, value)),
            HTML_CODE_PAGE => html_charset = Some(code_page(value)),
            RTF_BODY => match rtf::read(value, room) {
                Some(body) => formatted = body,
                None => stream.is_whole = false,
            },
            _ => {}
        });
        if let Some(html) = html {
            let label = html_charset.or_else(|| charset::named_in_html(html));
            self.body.html = Some(charset::decode(html, label.as_deref()));
        }
        self.body = std::mem::take(&mut self.body).or(formatted);
    }

    fn file_properties(&mut self, whole: &Bytes, list: &[u8], file: &mut File) {
        self.each_property(list, |stream, Property { id, kind, value }| match id {
            LONG_NAME if value.len() > 2 => file.name = stream.text(kind, value),
            DISPLAY_NAME if file.name.is_empty() => file.name = stream.text(kind, value),
            CONTENT_ID => file.content_id = Some(bare_id(&stream.text(kind, value)).to_owned()),
            CONTENT => {
                let start = if kind == OBJECT { GUID_BYTES } else { 0 };
                file.bytes = whole.slice_ref(value.get(start..).unwrap_or_default());
            }
            _ => {}
        });
    }

    fn each_property<'a>(&mut self, list: &'a [u8], mut take: impl FnMut(&mut Self, Property<'a>)) {
        let mut rest = Cursor(list);
        for _ in 0..rest.little(4).unwrap_or_default() {
            let Some(property) = property(&mut rest) else {
                self.is_whole = false;
                return;
            };
            take(self, property);
        }
    }

    fn text(&self, kind: usize, value: &[u8]) -> String {
        let label = if kind == UNICODE { "utf-16le" } else { &self.charset };
        charset::decode(value, Some(label)).trim_end_matches('\0').to_owned()
    }
}

fn code_page(value: &[u8]) -> String {
    format!("cp{}", Cursor(value).little(4).unwrap_or_default())
}

/// A level, an id, a type, a length, the value and a checksum.
fn attribute<'a>(rest: &mut Cursor<'a>) -> Option<(usize, &'a [u8])> {
    let (_, id, _, length) = (rest.byte()?, rest.little(2)?, rest.take(2)?, rest.little(4)?);
    let value = rest.take(length)?;
    rest.take(2)?;
    Some((id, value))
}

fn property<'a>(rest: &mut Cursor<'a>) -> Option<Property<'a>> {
    let (given, id) = (rest.little(2)?, rest.little(2)?);
    if id >= NAMED {
        rest.take(GUID_BYTES)?;
        match rest.little(4)? {
            0 => rest.take(4)?,
            _ => padded(rest)?,
        };
    }
    let kind = given & !SEVERAL;
    let fixed = match kind {
        OBJECT | STRING | UNICODE | BINARY => None,
        0x01..=0x04 | 0x0a | 0x0b => Some(4),
        0x05..=0x07 | 0x14 | 0x40 => Some(8),
        0x48 => Some(GUID_BYTES),
        _ => return None,
    };
    let count = if fixed.is_some() && given == kind { 1 } else { rest.little(4)? };
    let mut first = None;
    for _ in 0..count {
        first = first.or(Some(match fixed {
            Some(length) => rest.take(length)?,
            None => padded(rest)?,
        }));
    }
    Some(Property { id, kind, value: first.unwrap_or_default() })
}

/// A length, and a value that is filled up to a multiple of four bytes.
fn padded<'a>(rest: &mut Cursor<'a>) -> Option<&'a [u8]> {
    let length = rest.little(4)?;
    let value = rest.take(length)?;
    rest.take((length.wrapping_neg() % 4).min(rest.0.len()))?;
    Some(value)
}
