//! Modified UTF-7, the form in which mailbox names travel (RFC 3501, section 5.1.3).

use base64::Engine;
use base64::alphabet::IMAP_MUTF7;
use base64::engine::general_purpose::{GeneralPurpose, NO_PAD};

const BASE64: GeneralPurpose = GeneralPurpose::new(&IMAP_MUTF7, NO_PAD);

pub fn encode(name: &str) -> String {
    let printable = |c: char| matches!(c, ' '..='~');
    let mut encoded = String::new();
    let mut rest = name;
    while !rest.is_empty() {
        let (plain, tail) = rest.split_at(rest.find(|c| !printable(c)).unwrap_or(rest.len()));
        let (shifted, tail) = tail.split_at(tail.find(printable).unwrap_or(tail.len()));
        encoded.push_str(&plain.replace('&', "&-"));
        if !shifted.is_empty() {
            let units: Vec<u8> = shifted.encode_utf16().flat_map(u16::to_be_bytes).collect();
            encoded.push('&');
            BASE64.encode_string(units, &mut encoded);
            encoded.push('-');
        }
        rest = tail;
    }
    encoded
}

/// `None` unless `encoded` is the one right spelling of a name: a mailbox made under another would
/// be listed under a name that its maker does not know.
pub fn decode(encoded: &[u8]) -> Option<String> {
    let encoded = str::from_utf8(encoded).ok()?;
    let mut name = String::new();
    let mut rest = encoded;
    while let Some((plain, tail)) = rest.split_once('&') {
        let (shifted, tail) = tail.split_once('-')?;
        name.push_str(plain);
        if shifted.is_empty() {
            name.push('&');
        }
        let bytes = BASE64.decode(shifted).ok()?;
        let units = bytes.as_chunks().0.iter().copied().map(u16::from_be_bytes);
        for c in char::decode_utf16(units) {
            name.push(c.ok()?);
        }
        rest = tail;
    }
    name.push_str(rest);
    (encode(&name) == encoded).then_some(name)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_travel_both_ways() {
        for (name, encoded) in [
            ("", ""),
            ("R&D", "R&-D"),
            ("Entwürfe", "Entw&APw-rfe"),
            ("mail/台北/日本語", "mail/&U,BTFw-/&ZeVnLIqe-"),
            ("😀&é", "&2D3eAA-&-&AOk-"),
        ] {
            assert_eq!(encode(name), encoded);
            assert_eq!(decode(encoded.as_bytes()).as_deref(), Some(name));
        }
    }

    #[test]
    fn other_spellings_are_refused() {
        for encoded in ["R&D", "é", "&AGE-", "&AOk-&AOk-", "&2D0-", "&AOkA-", "&AO=-", "a\tb"] {
            assert_eq!(decode(encoded.as_bytes()), None, "{encoded}");
        }
    }
}
