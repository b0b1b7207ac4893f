//! Encoded words, by which a header holds text outside ASCII (RFC 2047).

use crate::{charset, transfer};

/// The longest encoded word that is looked for. RFC 2047 allows 75 bytes; senders go far past it.
const WORD_BYTES: usize = 4096;
/// More encoded words than this that open, with none closing, are no sender's slip.
const UNCLOSED_WORDS: usize = 16;

/// Text for which this holds must not be given to `mail-parser` as addresses. It reads on to the end
/// from each such word, which takes minutes for a megabyte of them.
pub fn has_many_unclosed_words(text: &[u8]) -> bool {
    let mut unclosed = 0;
    text.windows(2).any(|pair| {
        unclosed = if pair == b"?=" { 0 } else { unclosed + usize::from(pair == b"=?") };
        unclosed > UNCLOSED_WORDS
    })
}

pub fn one_line(text: &str) -> String {
    text.replace(char::is_control, " ").trim().to_owned()
}

/// Decodes RFC 2047 words. Neighbours in one charset are joined before they are decoded, since
/// senders split characters between them.
pub fn decode_words(mut rest: &str) -> String {
    let mut text = String::new();
    while let Some(start) = rest.find("=?") {
        let Some((label, mut bytes, after)) = encoded_word(&rest[start..]) else {
            text.push_str(&rest[..start + 2]);
            rest = &rest[start + 2..];
            continue;
        };
        text.push_str(&rest[..start]);
        rest = after;
        // Each word of ISO-2022 ends with an escape, and two escapes in a row are an error.
        while let Some((next_label, more, after)) = encoded_word(rest.trim_start()) {
            rest = rest.trim_start();
            if !next_label.eq_ignore_ascii_case(label) || bytes.ends_with(b"\x1b(B") {
                break;
            }
            bytes.extend(more);
            rest = after;
        }
        text.push_str(&charset::decode(&bytes, Some(label)));
    }
    text.push_str(rest);
    one_line(&text)
}

/// The charset and bytes of the encoded word that `text` starts with, and what follows it.
fn encoded_word(text: &str) -> Option<(&str, Vec<u8>, &str)> {
    let near = &text[..text.floor_char_boundary(WORD_BYTES)];
    let (label, rest) = near.strip_prefix("=?")?.split_once('?')?;
    let (encoding, rest) = rest.split_once('?').filter(|(encoding, _)| encoding.len() == 1)?;
    // Giving up where another word opens keeps a run of unclosed ones from being read many times.
    let mut marks = rest.match_indices('?').map(|(at, _)| rest.split_at(at));
    let (data, rest) = marks.find(|(data, rest)| rest.starts_with("?=") || data.ends_with('='))?;
    let rest = rest.strip_prefix("?=")?;
    let mut bytes = Vec::new();
    match encoding {
        "B" | "b" => bytes = transfer::base64(data.as_bytes()),
        "Q" | "q" => transfer::unescape(data.replace('_', " ").as_bytes(), b'=', &mut bytes),
        _ => return None,
    }
    Some((label.split('*').next()?, bytes, &text[near.len() - rest.len()..]))
}
