//! Writes the strings and lists of IMAP responses (RFC 3501, section 4).
//!
//! Bytes that came from a user or a message go through [`Text::string`] and its kin, which pick a
//! form that cannot end the response early.

use std::fmt::Display;
use std::io::Write;

/// Longer strings are sent as literals, since some programs bound a line's length.
const QUOTED_BYTES: usize = 1024;

/// Responses, or a part of one, being put together.
#[derive(Debug, Default)]
pub struct Text(Vec<u8>);

impl Text {
    /// Adds protocol syntax or a number, as it stands.
    pub fn put(&mut self, syntax: impl Display) -> &mut Self {
        // Writing to a vector cannot fail.
        let _ = write!(self.0, "{syntax}");
        self
    }

    pub fn append(&mut self, other: &Self) -> &mut Self {
        self.0.extend_from_slice(&other.0);
        self
    }

    pub fn string(&mut self, value: &[u8]) -> &mut Self {
        if value.len() > QUOTED_BYTES || !value.iter().all(|byte| matches!(byte, b' '..=b'~')) {
            return self.literal(value);
        }
        self.0.push(b'"');
        for &byte in value {
            if matches!(byte, b'"' | b'\\') {
                self.0.push(b'\\');
            }
            self.0.push(byte);
        }
        self.0.push(b'"');
        self
    }

    pub fn nstring(&mut self, value: Option<&[u8]>) -> &mut Self {
        match value {
            Some(value) => self.string(value),
            None => self.put("NIL"),
        }
    }

    /// A plain word as it stands, and anything else as a string.
    pub fn astring(&mut self, value: &[u8]) -> &mut Self {
        let plain = |byte: &u8| byte.is_ascii_alphanumeric() || b"-_./".contains(byte);
        if value.is_empty() || !value.iter().all(plain) || value.eq_ignore_ascii_case(b"NIL") {
            return self.string(value);
        }
        self.0.extend_from_slice(value);
        self
    }

    pub fn literal(&mut self, value: &[u8]) -> &mut Self {
        self.put(format_args!("{{{}}}\r\n", value.len())).literal_data(value)
    }

    /// Bytes of a literal whose length has been announced. A literal cannot hold NUL, so 0x80
    /// stands in for it, which keeps every size and offset.
    pub fn literal_data(&mut self, data: &[u8]) -> &mut Self {
        let start = self.0.len();
        self.0.extend_from_slice(data);
        if data.contains(&0) {
            self.0[start..].iter_mut().filter(|byte| **byte == 0).for_each(|byte| *byte = 0x80);
        }
        self
    }

    /// Bytes of a literal that may hold NUL, as they are (RFC 3516).
    pub fn binary_data(&mut self, data: &[u8]) -> &mut Self {
        self.0.extend_from_slice(data);
        self
    }

    /// A list in parentheses, with spaces between its items.
    pub fn list<T>(
        &mut self,
        items: impl IntoIterator<Item = T>,
        mut write: impl FnMut(&mut Self, T) -> &mut Self,
    ) -> &mut Self {
        self.put("(");
        for (index, item) in items.into_iter().enumerate() {
            if index > 0 {
                self.put(" ");
            }
            write(self, item);
        }
        self.put(")")
    }

    /// Words for a person, which run to the end of the line and must be printable ASCII.
    pub fn sentence(&mut self, words: &str) -> &mut Self {
        self.0.extend(words.chars().map(|c| if matches!(c, ' '..='~') { c as u8 } else { b'?' }));
        self.end()
    }

    pub fn end(&mut self) -> &mut Self {
        self.put("\r\n")
    }

    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_string_cannot_end_its_response() {
        let written = |value: &[u8]| Text::default().string(value).as_bytes().to_vec();
        assert_eq!(written(br#"a "b" \c"#), br#""a \"b\" \\c""#);
        assert_eq!(written(b"a\r\n* BYE"), b"{8}\r\na\r\n* BYE");
        assert_eq!(written(b"\xe9\0"), b"{2}\r\n\xe9\x80");
        assert_eq!(Text::default().sentence("a\r\nb").as_bytes(), b"a??b\r\n");
        assert_eq!(Text::default().astring(b"nil").as_bytes(), b"\"nil\"");
    }
}
