//! The `X-Gmail-Labels` field that Google Takeout puts on each message.
//!
//! Labels stand between commas, and one that holds a comma is in quotes. If any is not ASCII, the
//! whole list is written as encoded words (RFC 2047), which may be cut anywhere.

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use percent_encoding::percent_decode_str;

use super::message::{is_blank, lines};

/// In just this letter case: getmail writes a field of that name in capitals, in another form.
pub const FIELD: &[u8] = b"X-Gmail-Labels:";
/// Of a longer field, the rest is not read.
const FIELD_BYTES: usize = 16 << 10;

/// `None` if the message has no such field.
pub fn labels(message: &[u8]) -> Option<Vec<String>> {
    let header = lines(message).take_while(|line| !is_blank(line));
    let mut rest = header.skip_while(|line| !line.starts_with(FIELD));
    let first = rest.next()?.strip_prefix(FIELD)?;
    let folds = rest.take_while(|line| matches!(line.first(), Some(b' ' | b'\t')));
    let value = [first].into_iter().chain(folds).flatten().copied();
    let value = Vec::from_iter(value.filter(|byte| !b"\r\n".contains(byte)).take(FIELD_BYTES));
    Some(split(&decode(&String::from_utf8_lossy(&value))))
}

/// Takeout's encoded words are always in UTF-8.
fn decode(mut rest: &str) -> String {
    let (mut bytes, mut follows_word) = (Vec::new(), false);
    while let Some((before, after)) = rest.split_once("=?") {
        let word = encoded_word(after);
        if !(follows_word && word.is_some() && before.trim().is_empty()) {
            bytes.extend(before.bytes());
        }
        follows_word = word.is_some();
        let decoded;
        (decoded, rest) = word.unwrap_or_else(|| (b"=?".to_vec(), after));
        bytes.extend(decoded);
    }
    bytes.extend(rest.bytes());
    String::from_utf8_lossy(&bytes).into_owned()
}

/// The bytes of the word that `text` is the rest of, and what follows it.
fn encoded_word(text: &str) -> Option<(Vec<u8>, &str)> {
    let (encoding, rest) = text.split_once('?')?.1.split_once('?')?;
    let (encoded, rest) = rest.split_once("?=")?;
    let bytes = match encoding {
        "B" | "b" => STANDARD_NO_PAD.decode(encoded.trim_end_matches('=')).ok()?,
        "Q" | "q" => {
            let escaped = encoded.replace('%', "%25").replace('=', "%").replace('_', " ");
            percent_decode_str(&escaped).collect()
        }
        _ => return None,
    };
    Some((bytes, rest))
}

fn split(list: &str) -> Vec<String> {
    let (mut labels, mut label, mut is_quoted) = (Vec::new(), String::new(), false);
    let mut letters = list.chars().peekable();
    while let Some(letter) = letters.next() {
        match letter {
            '"' | '\\' if is_quoted && letters.next_if_eq(&'"').is_some() => label.push('"'),
            '"' if is_quoted || label.trim().is_empty() => is_quoted = !is_quoted,
            ',' if !is_quoted => labels.push(std::mem::take(&mut label)),
            _ => label.push(letter),
        }
    }
    labels.push(label);
    labels.iter().map(|label| label.trim().to_owned()).filter(|label| !label.is_empty()).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn labels_are_read_however_they_are_quoted_folded_or_encoded() {
        for (value, expected) in [
            ("Inbox,Category\r\n Updates", "Inbox|Category Updates"),
            (r#"Sent,"Lind, Eva","a ""b""",5" disks"#, r#"Sent|Lind, Eva|a "b"|5" disks"#),
            ("=?UTF-8?Q?=C3=85pnet,=22B=C3?=\n =?UTF-8?Q?=BCro,_50%=22?=", "Åpnet|Büro, 50%"),
            ("Opened,=?utf-8?B?w4RtdGVy?=,=?", "Opened|Ämter|=?"),
            ("", ""),
        ] {
            let message = format!("X-GM-THRID: 1\nX-Gmail-Labels: {value}\nSubject: a\n\n");
            assert_eq!(labels(message.as_bytes()).unwrap().join("|"), expected);
        }
        assert_eq!(labels(b"Subject: a\n\nX-Gmail-Labels: Spam\n"), None);
    }
}
