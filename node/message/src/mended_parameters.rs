//! A value with parameters, such as a Content-Type, as its sender meant it (RFC 2045 §5.1, RFC 2231).
//!
//! Senders leave out quotes and semicolons, so that the grammar would take `name=a (1).txt` to have
//! a comment, and `"C:\Docs"` an escape. IMAP must report what the grammar says: see `parameters`.

use std::collections::BTreeMap;

use crate::words::decode_words;
use crate::{charset, transfer};

#[derive(Debug, Default)]
pub struct MendedParameters {
    /// What stands before the parameters, in lower case.
    pub value: String,
    /// Names are in lower case, and keep their `*` marks.
    pairs: Vec<(String, String)>,
}

impl MendedParameters {
    pub fn parse(text: &str) -> Self {
        let end = text.find([';', ' ', '(']).unwrap_or(text.len());
        let (value, mut rest) = text.split_at(end);
        let mut pairs = Vec::new();
        while let Some((before, after)) = rest.split_once('=') {
            let name = before.trim_end().rsplit([';', ' ', '"']).next().unwrap_or_default();
            let name = name.to_ascii_lowercase();
            let value;
            (value, rest) = split_value(after.trim_start(), name.contains("name"));
            pairs.push((name, value));
        }
        Self { value: value.trim_matches('"').to_ascii_lowercase(), pairs }
    }

    /// As it was written, for a boundary, which is never encoded but may be continued.
    pub fn raw(&self, name: &str) -> Option<String> {
        let plain =
            || self.pairs.iter().find(|(own, _)| own == name).map(|(_, value)| value.clone());
        self.extended(name).or_else(plain).filter(|value| !value.is_empty())
    }

    /// As text. Encoded words are not allowed here, but are common.
    pub fn get(&self, name: &str) -> Option<String> {
        self.raw(name).map(|value| decode_words(&value))
    }

    /// Joins `name*`, or `name*0`, `name*1*` and so on in any order, and then decodes the whole.
    fn extended(&self, name: &str) -> Option<String> {
        let mut sections = BTreeMap::new();
        for (own, value) in &self.pairs {
            let Some(mark) = own.strip_prefix(name).filter(|mark| mark.starts_with('*')) else {
                continue;
            };
            let number = mark.trim_matches('*').parse::<u32>().unwrap_or(0);
            sections.entry(number).or_insert((mark.ends_with('*'), value.as_str()));
        }
        let (mut bytes, mut label) = (Vec::new(), None);
        for (index, (is_encoded, mut value)) in sections.values().copied().enumerate() {
            if !is_encoded {
                bytes.extend_from_slice(value.as_bytes());
                continue;
            }
            if let (0, [charset, _language, rest]) =
                (index, &value.splitn(3, '\'').collect::<Vec<_>>()[..])
            {
                (label, value) = (Some(*charset), rest);
            }
            transfer::unescape(value.as_bytes(), b'%', &mut bytes);
        }
        (!sections.is_empty()).then(|| charset::decode(&bytes, label))
    }
}

/// Takes one value from the front. File names often hold spaces that nobody quoted.
fn split_value(text: &str, spaces: bool) -> (String, &str) {
    let Some(quoted) = text.strip_prefix('"') else {
        let end = text.find(|c| c == ';' || (c == ' ' && !spaces)).unwrap_or(text.len());
        return (text[..end].trim_end().to_owned(), &text[end..]);
    };
    let mut value = String::new();
    let mut letters = quoted.chars();
    while let Some(letter) = letters.next() {
        match letter {
            '"' => break,
            // Any other backslash is more likely part of a Windows path than an escape.
            '\\' if letters.as_str().starts_with(['"', '\\']) => value.extend(letters.next()),
            _ => value.push(letter),
        }
    }
    (value, letters.as_str())
}

pub fn is_media_type(text: &str) -> bool {
    let is_token = |token: &str| {
        (1..=127).contains(&token.len())
            && token.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-+._".contains(&byte))
    };
    text.split_once('/').is_some_and(|(kind, subtype)| is_token(kind) && is_token(subtype))
}
