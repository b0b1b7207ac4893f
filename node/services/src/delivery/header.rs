//! Checks and rewrites the header of a message that is taken, so that some fields are added or
//! dropped and the rest are left alone.

use bytes::Bytes;
use ringbox_message::{Field, Header, addresses_in, without_bare_cr};

/// The addresses in every `From` field. One that is too malformed to read gives an empty address.
pub(super) fn authors(header: Header) -> impl Iterator<Item = String> {
    header.named("From").flat_map(|field| {
        // What is checked must be what is sent: a line that has an end, and may lose bare CRs.
        let end: &[u8] = if field.value.ends_with(b"\n") { b"" } else { b"\r\n" };
        let line = [field.value, end].concat();
        let addresses = addresses_in(&line);
        let is_plain = addresses == addresses_in(&without_bare_cr(line));
        addresses.filter(|_| is_plain).unwrap_or_else(|| vec![String::new()])
    })
}

/// Adds those of `defaults` that are missing or blank (RFC 6409 §8), and drops blind copies.
pub(super) fn complete(raw: Bytes, mut added: String, defaults: &[(&str, String)]) -> Vec<u8> {
    let mut dropped = vec!["Bcc", "Resent-Bcc", "Return-Path"];
    for (name, value) in defaults.iter().filter(|(name, _)| !Header::leading(&raw).has(name)) {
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
    let end = Header::leading(message).raw().len();
    if !message[end..].starts_with(b"\r\n") {
        message.splice(end..end, *b"\r\n");
    }
}

/// The whole message, with the fields `added` on top and without the `unwanted` ones. The body is
/// not copied if `raw` is its only owner.
pub(super) fn rewrite(raw: Bytes, added: &str, unwanted: impl Fn(&Field) -> bool) -> Vec<u8> {
    let header = Header::leading(&raw);
    let mut fields = added.as_bytes().to_vec();
    for field in header.fields().filter(|field| !unwanted(field)) {
        if field.is_mbox_line() {
            fields.extend_from_slice(b"X-Mailbox-Line: ");
        }
        fields.extend_from_slice(field.raw);
    }
    let old_length = header.raw().len();
    // Text with no header must not run on from the added fields.
    if old_length == 0 && !raw.starts_with(b"\r\n") {
        fields.extend_from_slice(b"\r\n");
    }
    [&fields, &raw[old_length..]].concat()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn authors_of(raw: &[u8]) -> Vec<String> {
        authors(Header::leading(raw)).collect()
    }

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
        assert_eq!(authors_of(raw), ["a@x", "c@x", "e@x"]);
    }

    #[test]
    fn the_last_author_counts_without_a_line_end() {
        assert_eq!(authors_of(b"From: a@x, b@x"), ["a@x", "b@x"]);
    }

    #[test]
    fn a_bare_cr_hides_no_author() {
        let raw = b"From: \"n\\\r\" <b@x>, m\" <a@x>\r\n";
        assert!(authors_of(&without_bare_cr(raw.into())).contains(&"b@x".to_owned()));
        assert_eq!(authors_of(raw), [""]);
        assert_eq!(authors_of(b"From: Ann <a@x>\r\r\n"), ["a@x"]);
    }

    #[test]
    fn a_from_field_of_unclosed_words_is_nobody_s_address() {
        let raw = format!("From: {}<a@x>\r\n\r\n", "=?ab?Q?x ".repeat(100_000));
        assert_eq!(authors_of(raw.as_bytes()), [""]);
    }
}
