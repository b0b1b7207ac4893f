//! Checks and rewrites the header of a message that is taken, so that some fields are added or
//! dropped and the rest are left alone.

use bytes::Bytes;
use ringbox_message::{Address, Field, Header, addresses_in, without_bare_cr, written_name};

use super::limits;

/// The last labels of names that mean something only on one machine or one network.
const PRIVATE_LABELS: [&str; 6] = ["localhost", "localdomain", "local", "lan", "internal", "arpa"];

/// Who a header says has written and sent the message. Each list is cut one past the limit.
pub(super) struct Authorship {
    pub has_from: bool,
    pub authors: Vec<String>,
    /// Those of the latest resending, which stands first.
    pub resenders: Vec<String>,
    /// `From` is a user of the sending machine, as in cron's `root (Cron Daemon)`.
    pub is_machines_own: bool,
}

impl Authorship {
    pub fn of(header: Header) -> Self {
        let resenders = header.named("Resent-From").take(1).flat_map(addresses_of);
        Self {
            has_from: header.has("From"),
            authors: authors(header).take(limits::AUTHORS + 1).collect(),
            resenders: resenders.take(limits::AUTHORS + 1).collect(),
            is_machines_own: match &header.addresses("From")[..] {
                [Address::Mailbox { local, domain, .. }] => {
                    is_machines_own(&String::from_utf8_lossy(&[local, &b"@"[..], domain].concat()))
                }
                _ => false,
            },
        }
    }
}

/// Whether an address is a user name alone, or at a host that the internet does not know.
pub(super) fn is_machines_own(address: &str) -> bool {
    let (user, host) = address.split_once('@').unwrap_or((address, ""));
    let is_word = |text: &str| {
        text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte))
    };
    let is_private = |(_, last): (&str, &str)| {
        PRIVATE_LABELS.iter().any(|label| last.eq_ignore_ascii_case(label))
    };
    !user.is_empty()
        && is_word(user)
        && is_word(host)
        && host.rsplit_once('.').is_none_or(is_private)
}

/// Puts `address` into `From`, under the name that stood there. Answers still go to an author who
/// can be reached.
pub(super) fn with_author(raw: Bytes, address: &str) -> Bytes {
    let header = Header::leading(&raw);
    let old = header.people("From").into_iter().next().unwrap_or_default();
    let is_reachable = old.address.contains('@')
        && old.address.chars().all(|c| c.is_alphanumeric() || "@.+-_'=&".contains(c))
        && !is_machines_own(&old.address);
    let name = if old.name.is_empty() { &old.address } else { &old.name };
    let name = if is_reachable { format!("{name} (resent)") } else { name.clone() };
    let mut added = format!("From: {} <{address}>\r\n", written_name(&name));
    if is_reachable && !header.has("Reply-To") {
        added += &format!("Reply-To: <{}>\r\n", old.address);
    }
    rewrite(raw, &added, |field| field.is("From")).into()
}

/// The addresses in every `From` field. One that is too malformed to read gives an empty address.
pub(super) fn authors(header: Header) -> impl Iterator<Item = String> {
    header.named("From").flat_map(addresses_of)
}

fn addresses_of(field: Field) -> Vec<String> {
    // What is checked must be what is sent: a line that has an end, and may lose bare CRs.
    let end: &[u8] = if field.value.ends_with(b"\n") { b"" } else { b"\r\n" };
    let line = [field.value, end].concat();
    let addresses = addresses_in(&line);
    let is_plain = addresses == addresses_in(&without_bare_cr(line));
    addresses.filter(|_| is_plain).unwrap_or_else(|| vec![String::new()])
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
