//! What the writers of a message share: the delivery service, bounces and the SMTP door.

use base64::prelude::{BASE64_STANDARD, Engine};

use crate::one_line;

/// The text of one encoded word, which is then 64 bytes long (RFC 2047 §2).
const WORD_TEXT_BYTES: usize = 39;

/// A display name in ASCII, as it stands before an address.
pub fn written_name(name: &str) -> String {
    let name = one_line(name);
    match name.is_ascii() && name.len() < 10 * WORD_TEXT_BYTES && !name.contains("=?") {
        true => format!("\"{}\"", name.replace('\\', "\\\\").replace('"', "\\\"")),
        false => encoded_words(&name),
    }
}

/// Any text as encoded words, one a line.
pub(crate) fn encoded_words(mut text: &str) -> String {
    let mut words = Vec::new();
    while !text.is_empty() {
        let word;
        (word, text) = text.split_at(text.floor_char_boundary(WORD_TEXT_BYTES));
        words.push(format!("=?utf-8?B?{}?=", BASE64_STANDARD.encode(word)));
    }
    words.join("\r\n ")
}

/// A CR on its own must not be sent (RFC 5321 §2.3.8): some servers take it for a line end.
pub fn without_bare_cr(mut message: Vec<u8>) -> Vec<u8> {
    for at in 0..message.len() {
        if message[at] == b'\r' && message.get(at + 1) != Some(&b'\n') {
            message[at] = b' ';
        }
    }
    message
}

/// A time as RFC 5322 §3.3 writes it.
pub fn written_date(at_ms: i64) -> String {
    let time = jiff::Timestamp::from_millisecond(at_ms).unwrap_or_default();
    time.strftime("%a, %d %b %Y %H:%M:%S +0000").to_string()
}
