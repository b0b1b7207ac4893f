//! A message on its way to or from a file, and its line ends.
//!
//! The ring keeps mail with CRLF, as it travels; files keep it with LF. The two conversions undo
//! each other, and a message that they would damage is left as it is by both.

use std::borrow::Cow;
use std::fs::File;
use std::io::{self, BufRead, BufReader};
use std::path::Path;

use flate2::bufread::MultiGzDecoder;
use jiff::Timestamp;

pub use super::names::is_keyword;

pub const BYTE_ORDER_MARK: &[u8] = b"\xEF\xBB\xBF";
pub const CR_ALONE: &str = "its lines end with CR alone; change that to LF first";
const GZIP: &[u8] = b"\x1F\x8B";
/// How gzip, zip, zstd, xz and bzip2 files start, and Dovecot's own form of LZ4.
const COMPRESSED: [&[u8]; 6] =
    [GZIP, b"PK\x03\x04", b"\x28\xB5\x2F\xFD", b"\xFD7zXZ", b"BZh", b"Dovecot-LZ4"];
/// How the files start that people take for mail, or that lie beside it. Letter case does not count.
const OTHER_KINDS: [(&[u8], &str); 7] = [
    (b"BEGIN:VCARD", "it is a vCard file of contacts, not mail"),
    (b"BEGIN:VCALENDAR", "it is an iCalendar file, a calendar and not mail"),
    (b"%PDF-", "it is a PDF, not mail"),
    (b"{\"", "it is JSON, not mail"),
    (b"<!DOCTYPE html", "it is a web page, not mail"),
    (b"!BDN", "it is an Outlook .pst file; convert it with readpst, or import from the server"),
    (b"\xD0\xCF\x11\xE0", "it is an Outlook .msg or an Office file; save the message as .eml"),
];
/// Where a tar file says that it is one.
const TAR_MARK: (usize, &[u8]) = (257, b"ustar");
/// A message has at least one of these.
const MAIL_FIELDS: &str = "from to cc subject date message-id received return-path mime-version";

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Message {
    /// As the ring keeps it.
    pub raw: Vec<u8>,
    /// As IMAP spells them.
    pub flags: Vec<String>,
    pub received: Option<Timestamp>,
    /// Its labels, if it comes straight from a Google Takeout.
    pub labels: Option<Vec<String>>,
    /// Thunderbird leaves a deleted message in its file until it compacts the folder.
    pub is_deleted: bool,
}

impl Message {
    pub fn new(raw: Vec<u8>, flags: Vec<String>, received: Option<Timestamp>) -> Self {
        Self { raw, flags, received, ..Self::default() }
    }

    pub fn has(&self, flag: &str) -> bool {
        self.flags.iter().any(|own| own == flag)
    }

    pub fn keywords(&self) -> impl Iterator<Item = &str> {
        self.flags.iter().map(String::as_str).filter(|flag| !flag.starts_with('\\'))
    }

    /// The letters, of those in `table`, for the flags that it has.
    pub fn letters(&self, table: &[(char, &str)]) -> String {
        table.iter().filter(|(_, flag)| self.has(flag)).map(|(letter, _)| letter).collect()
    }
}

/// The flags that `letters` stand for in `table`.
pub fn flags_of(letters: &str, table: &[(char, &str)]) -> Vec<String> {
    let given = table.iter().filter(|(letter, _)| letters.contains(*letter));
    given.map(|(_, flag)| (*flag).to_owned()).collect()
}

/// Opens a file, and unpacks it if it is gzipped.
pub fn open(path: &Path) -> io::Result<Box<dyn BufRead + Send>> {
    let mut file = BufReader::new(File::open(path)?);
    Ok(match file.fill_buf()?.starts_with(GZIP) {
        true => Box::new(BufReader::new(MultiGzDecoder::new(file))),
        false => Box::new(file),
    })
}

pub fn lines(bytes: &[u8]) -> impl Iterator<Item = &[u8]> {
    bytes.split_inclusive(|byte| *byte == b'\n')
}

pub fn is_blank(line: &[u8]) -> bool {
    matches!(line, b"\n" | b"\r\n")
}

/// The name and the value, if the line starts a header field.
pub fn field(line: &[u8]) -> Option<(&[u8], &[u8])> {
    let (name, value) = line.split_at(line.iter().position(|byte| *byte == b':')?);
    (!name.is_empty() && name.iter().all(u8::is_ascii_graphic))
        .then(|| (name, value[1..].trim_ascii()))
}

/// Whether it starts as a message does, and not just as any text with a colon.
pub fn has_mail_header(raw: &[u8]) -> bool {
    let is_known =
        |name: &[u8]| MAIL_FIELDS.split(' ').any(|own| name.eq_ignore_ascii_case(own.as_bytes()));
    lines(raw).take_while(|line| !is_blank(line)).filter_map(field).any(|(name, _)| is_known(name))
}

/// What to do about a file that starts with these bytes, if they show that it is not plain mail.
pub fn foreign_form(start: &[u8]) -> Option<&'static str> {
    let first = lines(start).next()?;
    let starts =
        |mark: &[u8]| first.get(..mark.len()).is_some_and(|it| it.eq_ignore_ascii_case(mark));
    let is_tar =
        first.contains(&0) && first.get(TAR_MARK.0..).is_some_and(|it| it.starts_with(TAR_MARK.1));
    if let Some((_, what)) = OTHER_KINDS.iter().find(|(mark, _)| starts(mark)) {
        Some(what)
    } else if first.starts_with(b"\xFF\xFE") || first.starts_with(b"\xFE\xFF") {
        Some("it is in UTF-16, as no mail program writes it; save it as UTF-8")
    } else if is_tar || COMPRESSED.iter().any(|mark| first.starts_with(mark)) {
        Some("it is compressed; unpack it first")
    } else if !first.ends_with(b"\n") && first.trim_ascii_end().contains(&b'\r') {
        Some(CR_ALONE)
    } else {
        None
    }
}

/// Gives a message whose first line ends with a bare LF its CRLFs.
pub fn from_file(bytes: Vec<u8>) -> Vec<u8> {
    if lines(&bytes).next().is_none_or(|line| line.ends_with(b"\r\n")) {
        return bytes;
    }
    let mut raw = Vec::with_capacity(bytes.len() + bytes.len() / 16);
    for line in lines(&bytes) {
        match line.strip_suffix(b"\n").filter(|text| !text.ends_with(b"\r")) {
            Some(text) => raw.extend(text.iter().chain(b"\r\n")),
            None => raw.extend_from_slice(line),
        }
    }
    raw
}

pub fn for_file(raw: &[u8]) -> Cow<'_, [u8]> {
    let is_plain = |line: &[u8]| {
        !line.ends_with(b"\n") || (line.ends_with(b"\r\n") && !line.ends_with(b"\r\r\n"))
    };
    if !lines(raw).all(is_plain) {
        return raw.into();
    }
    let pieces = lines(raw).flat_map(|line| match line.strip_suffix(b"\r\n") {
        Some(text) => [text, b"\n"],
        None => [line, b""],
    });
    Vec::from_iter(pieces).concat().into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn line_ends_survive_a_file() {
        assert_eq!(&*for_file(b"A: 1\r\n\r\nb\rc"), b"A: 1\n\nb\rc");
        for raw in ["A: 1\r\n\r\nb\rc", "A: 1\r\n\r\nbare\nLF", "A: 1\r\n\r\ntwo\r\r\n", ""] {
            assert_eq!(from_file(for_file(raw.as_bytes()).into_owned()), raw.as_bytes());
        }
    }
}
