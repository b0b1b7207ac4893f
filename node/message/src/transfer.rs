//! Undoes transfer encodings (RFC 2045 §6), keeping all that can be made out of broken ones.

use bytes::Bytes;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Transfer {
    Plain,
    Base64,
    QuotedPrintable,
}

impl Transfer {
    pub fn named(name: &str) -> Self {
        let name = name.trim_start_matches(['"', ' ']).to_ascii_lowercase();
        if name.starts_with("base64") {
            Self::Base64
        } else if name.starts_with("quoted-printable") {
            Self::QuotedPrintable
        } else {
            Self::Plain
        }
    }

    /// Copies nothing of a plain body.
    pub fn decode(self, body: &Bytes) -> Bytes {
        if self == Self::Plain { body.clone() } else { self.decoded(body).into() }
    }

    pub fn decoded(self, body: &[u8]) -> Vec<u8> {
        match self {
            Self::Plain => body.to_vec(),
            Self::Base64 => base64(body),
            Self::QuotedPrintable => quoted_printable(body),
        }
    }

    /// Like [`decode`](Self::decode), but keeps plain lines that a list added to base64 text, or
    /// that were only labelled base64.
    pub fn decode_text(self, body: &Bytes) -> Bytes {
        if self != Self::Base64 {
            return self.decode(body);
        }
        let is_base64 = |line: &&[u8]| {
            line.trim_ascii().iter().all(|byte| sextet(*byte).is_some() || *byte == b'=')
        };
        let mut lines = body.split_inclusive(|byte| *byte == b'\n');
        let encoded: usize = lines.by_ref().take_while(is_base64).map(<[u8]>::len).sum();
        let (encoded, rest) = body.split_at(encoded);
        match rest.trim_ascii().contains(&b' ') {
            true => [&base64(encoded), rest].concat().into(),
            false => self.decode(body),
        }
    }

    pub fn decoded_len(self, body: &Bytes) -> usize {
        if self != Self::Base64 {
            return self.decode(body).len();
        }
        let sextets = |run: &[u8]| run.iter().filter(|byte| sextet(**byte).is_some()).count();
        body.split(|byte| *byte == b'=').map(|run| sextets(run) * 3 / 4).sum()
    }
}

fn sextet(byte: u8) -> Option<u8> {
    match byte {
        b'A'..=b'Z' => Some(byte - b'A'),
        b'a'..=b'z' => Some(byte - b'a' + 26),
        b'0'..=b'9' => Some(byte - b'0' + 52),
        b'+' => Some(62),
        b'/' => Some(63),
        _ => None,
    }
}

/// Passes over stray bytes, needs no padding, and starts afresh after any.
pub fn base64(text: &[u8]) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(text.len() / 4 * 3);
    let (mut bits, mut count) = (0_u32, 0);
    for &byte in text {
        if let Some(sextet) = sextet(byte) {
            bits = bits << 6 | u32::from(sextet);
            count += 6;
            if count >= 8 {
                count -= 8;
                bytes.push((bits >> count) as u8);
            }
        } else if byte == b'=' {
            count = 0;
        }
    }
    bytes
}

fn quoted_printable(text: &[u8]) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(text.len());
    for line in text.split_inclusive(|byte| *byte == b'\n') {
        let content = line.trim_ascii_end();
        let soft = content.strip_suffix(b"=");
        unescape(soft.unwrap_or(content), b'=', &mut bytes);
        if soft.is_none() && line.ends_with(b"\n") {
            bytes.extend_from_slice(b"\r\n");
        }
    }
    bytes
}

/// Reads `mark` and two hexadecimal digits as one byte. Any other `mark` stands for itself.
pub fn unescape(mut text: &[u8], mark: u8, bytes: &mut Vec<u8>) {
    while let Some((&first, rest)) = text.split_first() {
        let mut byte = [first];
        let digits = rest.get(..2).filter(|_| first == mark);
        let is_escape =
            digits.is_some_and(|digits| hex::decode_to_slice(digits, &mut byte).is_ok());
        bytes.push(if is_escape { byte[0] } else { first });
        text = if is_escape { &rest[2..] } else { rest };
    }
}
