//! Reads Content-Type and Content-Disposition: a value and its parameters (RFC 2045 and 2231).

use std::collections::BTreeMap;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_encode};
use ringbox_proto::limits::imap as limits;

use super::header::Header;
use super::lexer::{Token, joined, split_once, tokens};

const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'.').remove(b'-').remove(b'_');

/// Names and values. A continued value is joined, and an encoded one keeps its `*` and encoding.
#[derive(Debug, Default)]
pub struct Parameters(pub Vec<(Vec<u8>, Vec<u8>)>);

#[derive(Debug)]
pub struct ContentType {
    pub major: Vec<u8>,
    pub minor: Vec<u8>,
    pub parameters: Parameters,
}

/// One numbered piece of a continued value.
struct Piece {
    encoded: bool,
    value: Vec<u8>,
}

impl Parameters {
    /// The value before the first semicolon, and the parameters after it.
    pub fn parse(field: &[u8]) -> (Vec<u8>, Self) {
        let tokens: Vec<_> = tokens(field, b";=").take(limits::FIELD_TOKENS).collect();
        let mut clauses = tokens.split(|token| *token == Token::Special(b';'));
        let head = clauses.next().map(joined).unwrap_or_default();
        let mut whole = Vec::new();
        let mut continued = BTreeMap::<Vec<u8>, BTreeMap<u32, Piece>>::new();
        for (name, value) in clauses.filter_map(|clause| split_once(clause, b'=')) {
            let (name, value) = (joined(name), joined(value));
            match numbered(&name) {
                Some((stem, number, encoded)) => {
                    continued.entry(stem).or_default().insert(number, Piece { encoded, value });
                }
                None => whole.push((name, value)),
            }
        }
        whole.extend(continued.into_iter().map(|(stem, pieces)| join(stem, &pieces)));
        (head, Self(whole))
    }

    pub fn get(&self, name: &str) -> Option<&[u8]> {
        let found = self.0.iter().find(|(key, _)| key.eq_ignore_ascii_case(name.as_bytes()));
        found.map(|(_, value)| value.as_slice())
    }
}

/// Splits `name*2` or `name*2*`.
fn numbered(name: &[u8]) -> Option<(Vec<u8>, u32, bool)> {
    let (stem, suffix) = str::from_utf8(name).ok()?.split_once('*')?;
    let number = suffix.trim_end_matches('*').parse().ok()?;
    Some((stem.to_ascii_lowercase().into_bytes(), number, suffix.ends_with('*')))
}

fn join(mut name: Vec<u8>, pieces: &BTreeMap<u32, Piece>) -> (Vec<u8>, Vec<u8>) {
    let encoded = pieces.values().any(|piece| piece.encoded);
    let mut value = Vec::new();
    if encoded {
        name.push(b'*');
    }
    for (index, piece) in pieces.values().enumerate() {
        if piece.encoded || !encoded {
            value.extend_from_slice(&piece.value);
            continue;
        }
        if index == 0 {
            // No charset and no language.
            value.extend_from_slice(b"''");
        }
        value.extend(percent_encode(&piece.value, ESCAPED).flat_map(str::bytes));
    }
    (name, value)
}

impl ContentType {
    /// `None` if the header gives no type, or one that cannot be read.
    pub fn of(header: Header) -> Option<Self> {
        let (head, parameters) = Parameters::parse(&header.value("Content-Type")?);
        let slash = head.iter().position(|&byte| byte == b'/')?;
        let (major, minor) = (head[..slash].trim_ascii(), head[slash + 1..].trim_ascii());
        let named = !major.is_empty() && !minor.is_empty();
        named.then(|| Self { major: major.to_vec(), minor: minor.to_vec(), parameters })
    }

    pub fn plain(major: &str, minor: &str) -> Self {
        Self { major: major.into(), minor: minor.into(), parameters: Parameters::default() }
    }

    pub fn is(&self, major: &str) -> bool {
        self.major.eq_ignore_ascii_case(major.as_bytes())
    }

    pub fn is_exactly(&self, major: &str, minor: &str) -> bool {
        self.is(major) && self.minor.eq_ignore_ascii_case(minor.as_bytes())
    }
}

/// The Content-Transfer-Encoding of a part.
pub fn transfer_encoding(header: Header) -> Vec<u8> {
    let named = header.value("Content-Transfer-Encoding").map(|value| Parameters::parse(&value).0);
    named.filter(|name| !name.is_empty()).unwrap_or_else(|| b"7bit".to_vec())
}
