//! A message on its way to or from a file, and its line ends.
//!
//! The ring keeps mail with CRLF, as it travels; files keep it with LF. The two conversions undo
//! each other, and a message that they would damage is left as it is by both.

use std::borrow::Cow;

use jiff::Timestamp;

pub const BYTE_ORDER_MARK: &[u8] = b"\xEF\xBB\xBF";
pub const CR_ALONE: &str = "its lines end with CR alone; change that to LF first";
/// How gzip, zip, zstd, xz and bzip2 files start. Dovecot can keep a Maildir's messages compressed.
const COMPRESSED: [&[u8]; 5] =
    [b"\x1F\x8B", b"PK\x03\x04", b"\x28\xB5\x2F\xFD", b"\xFD7zXZ", b"BZh"];

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Message {
    /// As the ring keeps it.
    pub raw: Vec<u8>,
    /// As IMAP spells them.
    pub flags: Vec<String>,
    pub received: Option<Timestamp>,
}

impl Message {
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

/// Whether IMAP could spell it. Another keyword would have the ring refuse its message.
pub fn is_keyword(text: &str) -> bool {
    let is_allowed = |byte: u8| byte.is_ascii_graphic() && !b"(){%*\"\\]".contains(&byte);
    (1..=100).contains(&text.len()) && text.bytes().all(is_allowed)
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

/// What to do about a file that starts with these bytes, if they show that it is not plain mail.
pub fn foreign_form(start: &[u8]) -> Option<&'static str> {
    let first = lines(start).next()?;
    if first.starts_with(b"\xFF\xFE") || first.starts_with(b"\xFE\xFF") {
        Some("it is in UTF-16, as no mail program writes it; save it as UTF-8")
    } else if COMPRESSED.iter().any(|mark| first.starts_with(mark)) {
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
