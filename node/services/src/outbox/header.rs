//! A message's header as raw fields, so that some can be added or dropped and the rest left alone.

use bytes::Bytes;
use mail_parser::parsers::MessageStream;

use crate::mail::mime::has_many_unclosed_words;

/// A script that pipes in an mbox file leaves such a line on top.
const MBOX_LINE: &[u8] = b"From ";

/// One field, with its folded lines and its line end.
#[derive(Clone, Copy)]
pub struct Field<'a> {
    name: &'a [u8],
    pub value: &'a [u8],
    whole: &'a [u8],
}

impl Field<'_> {
    pub fn is(&self, name: &str) -> bool {
        self.name.eq_ignore_ascii_case(name.as_bytes())
    }
}

/// The fields up to the first line that is not one.
pub struct Header<'a> {
    raw: &'a [u8],
}

impl<'a> Header<'a> {
    /// `raw` is a whole message, or the start of one.
    pub fn of(raw: &'a [u8]) -> Self {
        Self { raw }
    }

    pub fn fields(&self) -> impl Iterator<Item = Field<'a>> + use<'a> {
        let mut rest = self.raw;
        std::iter::from_fn(move || {
            let field = first_field(rest)?;
            rest = &rest[field.whole.len()..];
            Some(field)
        })
    }

    pub fn bytes(&self) -> &'a [u8] {
        &self.raw[..self.fields().map(|field| field.whole.len()).sum()]
    }

    /// Whether a field of this name says anything.
    pub fn has(&self, name: &str) -> bool {
        self.fields().any(|field| field.is(name) && !field.value.trim_ascii().is_empty())
    }

    /// The addresses in every `From` field. One that is too malformed to read gives an empty address.
    pub fn authors(&self) -> impl Iterator<Item = String> + use<'a> {
        self.fields().filter(|field| field.is("From")).flat_map(|field| {
            // What is checked must be what is sent: a line that has an end, and may lose bare CRs.
            let end: &[u8] = if field.value.ends_with(b"\n") { b"" } else { b"\r\n" };
            let line = [field.value, end].concat();
            let addresses = addresses_in(&line);
            let is_plain = addresses == addresses_in(&without_bare_cr(line));
            addresses.filter(|_| is_plain).unwrap_or_else(|| vec![String::new()])
        })
    }
}

/// The parser drops the last word of a line that has no end.
fn addresses_in(line: &[u8]) -> Option<Vec<String>> {
    if has_many_unclosed_words(line) {
        return None;
    }
    let value = MessageStream::new(line).parse_address();
    let mailboxes = value.as_address().into_iter().flat_map(|list| list.iter());
    Some(mailboxes.filter_map(|mailbox| Some(mailbox.address()?.to_owned())).collect())
}

/// Adds those of `defaults` that are missing or blank (RFC 6409 §8), and drops blind copies.
pub(super) fn complete(raw: Bytes, mut added: String, defaults: &[(&str, String)]) -> Vec<u8> {
    let mut dropped = vec!["Bcc", "Resent-Bcc", "Return-Path"];
    for (name, value) in defaults.iter().filter(|(name, _)| !Header::of(&raw).has(name)) {
        added += &format!("{name}: {value}\r\n");
        dropped.push(name);
    }
    let mut message = rewrite(raw, &added, |field| dropped.iter().any(|name| field.is(name)));
    close(&mut message);
    message
}

/// Ends the header before the first line that is no field. Other readers might else go on, and
/// find a `From` that was never checked.
fn close(message: &mut Vec<u8>) {
    let end = Header::of(message).bytes().len();
    if !message[end..].starts_with(b"\r\n") {
        message.splice(end..end, *b"\r\n");
    }
}

/// The whole message, with the fields `added` on top and without the `unwanted` ones. The body is
/// not copied if `raw` is its only owner.
pub fn rewrite(raw: Bytes, added: &str, unwanted: impl Fn(&Field) -> bool) -> Vec<u8> {
    let header = Header::of(&raw);
    let mut fields = added.as_bytes().to_vec();
    for field in header.fields().filter(|field| !unwanted(field)) {
        if field.name.starts_with(MBOX_LINE) {
            fields.extend_from_slice(b"X-Mailbox-Line: ");
        }
        fields.extend_from_slice(field.whole);
    }
    let old_length = header.bytes().len();
    // Text with no header must not run on from the added fields.
    if old_length == 0 && !raw.starts_with(b"\r\n") {
        fields.extend_from_slice(b"\r\n");
    }
    [&fields, &raw[old_length..]].concat()
}

/// A CR on its own must not be sent (RFC 5321 §2.3.8): some servers take it for a line end.
pub(super) fn without_bare_cr(mut message: Vec<u8>) -> Vec<u8> {
    for at in 0..message.len() {
        if message[at] == b'\r' && message.get(at + 1) != Some(&b'\n') {
            message[at] = b' ';
        }
    }
    message
}

fn first_field(text: &[u8]) -> Option<Field<'_>> {
    let line_end = |from: usize| {
        text[from..].iter().position(|&b| b == b'\n').map_or(text.len(), |n| from + n + 1)
    };
    let mut end = line_end(0);
    let colon = text[..end].iter().position(|&byte| byte == b':')?;
    let name = text[..colon].trim_ascii_end();
    if name.is_empty() || !(name.iter().all(u8::is_ascii_graphic) || name.starts_with(MBOX_LINE)) {
        return None;
    }
    while matches!(text.get(end), Some(b' ' | b'\t')) {
        end = line_end(end);
    }
    Some(Field { name, value: &text[colon + 1..end], whole: &text[..end] })
}

/// A time as RFC 5322 §3.3 writes it.
pub fn date(at_ms: i64) -> String {
    let time = jiff::Timestamp::from_millisecond(at_ms).unwrap_or_default();
    time.strftime("%a, %d %b %Y %H:%M:%S +0000").to_string()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn without_bcc(raw: &str) -> String {
        let message = rewrite(raw.to_owned().into(), "A: 1\r\n", |field| field.is("Bcc"));
        String::from_utf8(message).unwrap()
    }

    #[test]
    fn a_field_is_dropped_with_its_folded_lines_and_the_body_is_left_alone() {
        assert_eq!(
            without_bcc("BCC : x@y,\r\n\tz@y\r\nTo: b\r\n\r\nBcc: text\r\n"),
            "A: 1\r\nTo: b\r\n\r\nBcc: text\r\n"
        );
    }

    #[test]
    fn text_with_no_header_becomes_the_body() {
        assert_eq!(without_bcc(" disk: full\r\n"), "A: 1\r\n\r\n disk: full\r\n");
        assert_eq!(without_bcc("\r\ntext\r\n"), "A: 1\r\n\r\ntext\r\n");
        assert_eq!(without_bcc(""), "A: 1\r\n\r\n");
    }

    #[test]
    fn an_mbox_line_becomes_a_field() {
        assert_eq!(
            without_bcc("From a@x Thu Jan  1 00:00:00 1970\r\nBcc: b\r\n\r\n"),
            "A: 1\r\nX-Mailbox-Line: From a@x Thu Jan  1 00:00:00 1970\r\n\r\n"
        );
    }

    #[test]
    fn a_bare_cr_goes_out_as_a_space() {
        assert_eq!(without_bare_cr(b"a\r.\r\r\nb\r\n".into()), b"a . \r\nb\r\n");
    }

    #[test]
    fn every_from_field_counts() {
        let raw = b"From: \"b@x\" <a@x>,\r\n c@x\r\nTo: d@x\r\nfrom: e@x\r\n\r\nFrom: f@x\r\n";
        assert_eq!(Header::of(raw).authors().collect::<Vec<_>>(), ["a@x", "c@x", "e@x"]);
    }

    #[test]
    fn the_last_author_counts_without_a_line_end() {
        assert_eq!(Header::of(b"From: a@x, b@x").authors().collect::<Vec<_>>(), ["a@x", "b@x"]);
    }

    #[test]
    fn a_bare_cr_hides_no_author() {
        let authors = |raw: &[u8]| Header::of(raw).authors().collect::<Vec<_>>();
        let raw = b"From: \"n\\\r\" <b@x>, m\" <a@x>\r\n";
        assert!(authors(&without_bare_cr(raw.into())).contains(&"b@x".to_owned()));
        assert_eq!(authors(raw), [""]);
        assert_eq!(authors(b"From: Ann <a@x>\r\r\n"), ["a@x"]);
    }

    #[test]
    fn a_from_field_of_unclosed_words_is_nobody_s_address() {
        let raw = format!("From: {}<a@x>\r\n\r\n", "=?ab?Q?x ".repeat(100_000));
        assert_eq!(Header::of(raw.as_bytes()).authors().collect::<Vec<_>>(), [""]);
    }
}
