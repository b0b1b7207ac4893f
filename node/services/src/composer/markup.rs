//! The pictures in a message's HTML. An editor has them as `data:` URLs, which many mail programs
//! do not show, so in a message they are parts of their own, named by `cid:` URLs (RFC 2392).
//!
//! Nothing here makes HTML safe: that is the cleaner's job. Each function takes time and memory in
//! proportion to its input.

use std::collections::HashSet;

use base64::{Engine, prelude::BASE64_STANDARD};

const DATA: &str = "data:image/";
const BASE64: &str = ";base64,";
const SUBTYPE_BYTES: usize = 40;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Token<'a> {
    Text(&'a str),
    /// With its angle brackets.
    Tag(&'a str),
}

pub struct Picture {
    pub content_id: String,
    /// As in `image/png`.
    pub subtype: String,
    pub bytes: Vec<u8>,
}

/// Cuts HTML into pieces that, put together, are the same HTML.
pub fn tokens(mut html: &str) -> impl Iterator<Item = Token<'_>> {
    std::iter::from_fn(move || {
        let bytes = html.as_bytes();
        let is_tag = matches!(bytes, [b'<', b'/' | b'a'..=b'z' | b'A'..=b'Z', ..]);
        let end = match is_tag {
            true => tag_length(bytes),
            false => bytes.get(1..)?.iter().position(|byte| *byte == b'<').map(|at| at + 1),
        };
        let piece;
        (piece, html) = html.split_at(end.unwrap_or(html.len()));
        Some(if is_tag { Token::Tag(piece) } else { Token::Text(piece) })
    })
}

fn tag_length(bytes: &[u8]) -> Option<usize> {
    let (mut quote, mut last) = (None, 0);
    for (at, &byte) in bytes.iter().enumerate() {
        match (quote, byte) {
            (None, b'>') => return Some(at + 1),
            (None, b'"' | b'\'') if last == b'=' => quote = Some(byte),
            (Some(open), _) if open == byte => quote = None,
            _ => {}
        }
        last = if byte.is_ascii_whitespace() { last } else { byte };
    }
    None
}

pub fn is_in_content_id(letter: char) -> bool {
    letter.is_ascii_alphanumeric() || ".-_@".contains(letter)
}

/// Splits `text` after the letters at its start that pass `test`.
fn span(text: &str, test: impl Fn(char) -> bool) -> (&str, &str) {
    text.split_at(text.find(|letter| !test(letter)).unwrap_or(text.len()))
}

/// Calls `change` with what follows each `mark` in a tag. It gives the text to stand for the mark
/// and what it has read, and the rest.
fn replaced<'a>(
    html: &'a str,
    mark: &str,
    mut change: impl FnMut(&'a str) -> Option<(String, &'a str)>,
) -> String {
    let mut result = String::new();
    for token in tokens(html) {
        let (Token::Text(mut rest) | Token::Tag(mut rest)) = token;
        while let (Token::Tag(_), Some((before, after))) = (token, rest.split_once(mark)) {
            let (new, after) = change(after).unwrap_or_else(|| (mark.to_owned(), after));
            result.extend([before, &new]);
            rest = after;
        }
        result.push_str(rest);
    }
    result
}

/// Takes the `data:` pictures out, each once however often it is shown.
pub fn without_pictures(html: &str) -> (String, Vec<Picture>) {
    let (mut pictures, mut known) = (Vec::new(), HashSet::new());
    let html = replaced(html, DATA, |url| {
        let (subtype, rest) = span(url, |it| it.is_ascii_alphanumeric() || ".+-".contains(it));
        let rest = rest.strip_prefix(BASE64)?;
        let (data, rest) = span(rest, |it| it.is_ascii_alphanumeric() || "+/=".contains(it));
        let is_whole = rest.starts_with(['"', '\'', ')', '&', ' ', '>']);
        if !is_whole || !(1..=SUBTYPE_BYTES).contains(&subtype.len()) {
            return None;
        }
        let bytes = BASE64_STANDARD.decode(data).ok()?;
        let content_id = format!("{}@picture", &blake3::hash(&bytes).to_hex()[..24]);
        let url = format!("cid:{content_id}");
        if known.insert(content_id.clone()) {
            pictures.push(Picture { content_id, subtype: subtype.to_ascii_lowercase(), bytes });
        }
        Some((url, rest))
    });
    (html, pictures)
}

/// Puts what `url_of` gives for a content id in the place of its `cid:` URL.
pub fn with_pictures(html: &str, mut url_of: impl FnMut(&str) -> Option<String>) -> String {
    replaced(html, "cid:", |url| {
        let (id, rest) = span(url, is_in_content_id);
        Some((url_of(id)?, rest))
    })
}

/// Those that the HTML shows.
pub fn content_ids(html: &str) -> HashSet<&str> {
    let tags = tokens(html).filter_map(|token| match token {
        Token::Tag(tag) => Some(tag),
        Token::Text(_) => None,
    });
    let urls = tags.flat_map(|tag| tag.split("cid:").skip(1));
    urls.map(|url| span(url, is_in_content_id).0).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_picture_is_taken_out_once_and_text_that_looks_like_one_stays() {
        let url = "data:image/png;base64,aGk=";
        let html = format!(r#"é<img alt="a>b" src="{url}"><img src='{url}'> src="{url}" cid:x"#);
        let (bare, pictures) = without_pictures(&html);
        let [Picture { content_id, subtype, bytes }] = &pictures[..] else { panic!("{bare}") };
        assert_eq!((subtype.as_str(), &bytes[..]), ("png", &b"hi"[..]));
        assert_eq!(bare.matches(url).count(), 1);
        assert_eq!(content_ids(&bare), HashSet::from([content_id.as_str()]));
        assert_eq!(with_pictures(&bare, |_| Some(url.to_owned())), html);
    }
}
