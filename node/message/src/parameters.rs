//! The `Content-` fields of a part by their grammar (RFC 2045 and 2231), with nothing decoded, as
//! IMAP's BODYSTRUCTURE gives them.

use std::collections::BTreeMap;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_encode};

use crate::Header;
use crate::lexer::{Token, joined, split_once, tokens};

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
    fn parse(field: &[u8]) -> (Vec<u8>, Self) {
        let tokens: Vec<_> = tokens(field, b";=").collect();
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
    pub(crate) fn plain(major: &str, minor: &str) -> Self {
        Self { major: major.into(), minor: minor.into(), parameters: Parameters::default() }
    }

    pub fn is(&self, major: &str) -> bool {
        self.major.eq_ignore_ascii_case(major.as_bytes())
    }

    pub(crate) fn is_exactly(&self, major: &str, minor: &str) -> bool {
        self.is(major) && self.minor.eq_ignore_ascii_case(minor.as_bytes())
    }
}

impl Header<'_> {
    /// `None` if the header gives no type, or one that cannot be read.
    pub(crate) fn content_type(self) -> Option<ContentType> {
        let (head, parameters) = self.with_parameters("Content-Type")?;
        let slash = head.iter().position(|&byte| byte == b'/')?;
        let (major, minor) = (head[..slash].trim_ascii(), head[slash + 1..].trim_ascii());
        let named = !major.is_empty() && !minor.is_empty();
        named.then(|| ContentType { major: major.to_vec(), minor: minor.to_vec(), parameters })
    }

    pub fn transfer_encoding(self) -> Vec<u8> {
        let named = self.with_parameters("Content-Transfer-Encoding");
        named.map_or_else(|| b"7bit".to_vec(), |(name, _)| name)
    }

    pub fn disposition(self) -> Option<(Vec<u8>, Parameters)> {
        self.with_parameters("Content-Disposition")
    }

    pub fn languages(self) -> Vec<Vec<u8>> {
        let value = self.value("Content-Language").unwrap_or_default();
        let tags = tokens(&value, b",").filter_map(|token| match token {
            Token::Word { text, .. } => Some(text),
            _ => None,
        });
        tags.collect()
    }

    pub(crate) fn with_parameters(self, name: &str) -> Option<(Vec<u8>, Parameters)> {
        Some(Parameters::parse(&self.value(name)?)).filter(|(head, _)| !head.is_empty())
    }
}
