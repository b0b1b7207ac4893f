//! Rewrites a message so that any server can carry it: ASCII, in lines of at most 998 bytes.
//!
//! This comes before a message is signed, since a server on the way would else convert it and break
//! the signature (RFC 6376 §5.3). What needs no change keeps its bytes. Three things cannot be
//! converted, and stay as they are: a signed part, a part that cannot be made out, and an address
//! whose local part is not ASCII.

use base64::prelude::{BASE64_STANDARD, Engine};
use percent_encoding::{CONTROLS, NON_ALPHANUMERIC, percent_encode};

use crate::header::lines;
use crate::transfer::Transfer;
use crate::words::decode_words;
use crate::writing::{encoded_words, written_name};
use crate::{Address, Field, Header, Inside, Part, Reading, charset};

/// With its line end (RFC 5321 §4.5.3.1.6).
const LINE_BYTES: usize = 1000;
/// Of an encoded line, without its end (RFC 2045 §6.7).
const ENCODED_LINE_BYTES: usize = 76;
/// Of one piece of a parameter, before it is escaped.
const PARAMETER_PIECE_BYTES: usize = 20;
const ENCODING: &str = "Content-Transfer-Encoding";

pub fn to_seven_bit(message: Vec<u8>) -> Vec<u8> {
    if is_fit(&message) {
        return message;
    }
    let mut converted = Vec::with_capacity(message.len() / 2 * 3);
    write_part(&message, &Part::parse(&message, Reading::Exact), true, &mut converted);
    converted
}

fn is_fit(bytes: &[u8]) -> bool {
    bytes.is_ascii() && !bytes.contains(&0) && lines(bytes).all(|line| line.len() <= LINE_BYTES)
}

fn write_part(raw: &[u8], part: &Part, is_message: bool, out: &mut Vec<u8>) {
    let (header, whole) = (part.header(raw), &raw[part.header.start..part.body.end]);
    if is_fit(whole) || !header.is_regular() {
        return out.extend_from_slice(whole);
    }
    let (body, encoding) = converted_body(raw, part);
    let label = header.mended_parameters("Content-Type").get("charset");
    for field in header.fields().filter(|field| !(encoding.is_some() && field.is(ENCODING))) {
        match (!is_fit(field.raw)).then(|| converted_field(field, label.as_deref())).flatten() {
            Some(converted) => out.extend_from_slice(converted.as_bytes()),
            None => out.extend_from_slice(field.raw),
        }
    }
    if let Some(encoding) = encoding {
        if is_message && !header.has("MIME-Version") {
            out.extend_from_slice(b"MIME-Version: 1.0\r\n");
        }
        if part.inside == Inside::Bytes && !header.has("Content-Type") {
            let is_utf8 = str::from_utf8(part.body(raw)).is_ok();
            let charset = if is_utf8 { "utf-8" } else { "unknown-8bit" };
            out.extend(format!("Content-Type: text/plain; charset={charset}\r\n").bytes());
        }
        out.extend(format!("{ENCODING}: {encoding}\r\n").bytes());
    }
    out.extend_from_slice(b"\r\n");
    out.extend_from_slice(&body);
}

/// The body, and the name of its transfer encoding if that has changed.
fn converted_body(raw: &[u8], part: &Part) -> (Vec<u8>, Option<&'static str>) {
    let (body, kind) = (part.body(raw), part.content_type(raw));
    if is_fit(body) || kind.is_exactly("multipart", "signed") {
        return (body.to_vec(), None);
    }
    let inner = match &part.inside {
        Inside::Parts(parts) if parts.iter().any(|it| it.header.start < it.body.end) => &parts[..],
        Inside::Message(message) => std::slice::from_ref(&**message),
        Inside::Bytes => {
            let transfer = part.header(raw).mended_transfer();
            let (content, ends_message) = (transfer.decoded(body), part.body.end == raw.len());
            return match kind.is("text") && transfer != Transfer::Base64 {
                true => (quoted_printable(&content, ends_message), Some("quoted-printable")),
                false => (base64_lines(&content), Some("base64")),
            };
        }
        _ => return (body.to_vec(), None),
    };
    // Between the parts are delimiters, and text that no reader shows.
    let between = |from: usize, to: usize| {
        lines(&raw[from..to]).filter(|line| is_fit(line) || line.starts_with(b"--")).flatten()
    };
    let (mut converted, mut at) = (Vec::new(), part.body.start);
    for one in inner {
        converted.extend(between(at, one.header.start));
        write_part(raw, one, matches!(part.inside, Inside::Message(_)), &mut converted);
        at = one.body.end;
    }
    converted.extend(between(at, part.body.end));
    let encoding = is_fit(&converted).then_some("7bit");
    (converted, encoding)
}

fn quoted_printable(text: &[u8], ends_message: bool) -> Vec<u8> {
    let mut encoded = Vec::with_capacity(text.len() / 2 * 3);
    let mut column = 0;
    for line in lines(text) {
        let content = line.strip_suffix(b"\r\n").unwrap_or(line);
        for (at, &byte) in content.iter().enumerate() {
            if column + "=XX=".len() > ENCODED_LINE_BYTES {
                encoded.extend_from_slice(b"=\r\n");
                column = 0;
            }
            let is_plain = match byte {
                b' ' | b'\t' => at + 1 < content.len(),
                // No line may come to look like a delimiter.
                b'-' => column > 0,
                _ => byte.is_ascii_graphic() && byte != b'=',
            };
            let before = encoded.len();
            match is_plain {
                true => encoded.push(byte),
                false => encoded.extend(format!("={byte:02X}").bytes()),
            }
            column += encoded.len() - before;
        }
        if content.len() < line.len() {
            encoded.extend_from_slice(b"\r\n");
            column = 0;
        }
    }
    if ends_message && !encoded.ends_with(b"\r\n") {
        encoded.extend_from_slice(b"=\r\n");
    }
    encoded
}

fn base64_lines(bytes: &[u8]) -> Vec<u8> {
    let lines = bytes.chunks(ENCODED_LINE_BYTES / 4 * 3);
    lines.flat_map(|line| (BASE64_STANDARD.encode(line) + "\r\n").into_bytes()).collect()
}

/// `label` names the charset of text that is not UTF-8. `None` leaves the field as it is.
fn converted_field(field: Field, label: Option<&str>) -> Option<String> {
    let (name, alone) = (field.proper_name()?, Header::new(field.raw));
    // Some charsets spell a line end in plain letters, so none is let loose on text that needs none.
    let text = |bytes: &[u8]| match str::from_utf8(bytes) {
        Ok(text) => text.replace(char::is_control, " "),
        Err(_) => charset::decode(bytes, label).replace(char::is_control, " "),
    };
    let lower = name.to_ascii_lowercase();
    let value = match lower.strip_prefix("resent-").unwrap_or(&lower) {
        "from" | "sender" | "reply-to" | "to" | "cc" | "disposition-notification-to" => {
            address_list(alone, name, text)?
        }
        "content-type" | "content-disposition" => parameters(alone, name, text)?,
        "message-id" | "in-reply-to" | "references" | "content-id" | "date"
        | "list-unsubscribe" => {
            let value = percent_encode(&field.unfolded(), CONTROLS).to_string();
            value.split_whitespace().collect::<Vec<_>>().join("\r\n ")
        }
        "received" | "dkim-signature" => return None,
        _ => encoded_words(&decode_words(&text(&field.unfolded()))),
    };
    Some(format!("{name}: {value}\r\n"))
}

fn address_list(alone: Header, name: &str, text: impl Fn(&[u8]) -> String) -> Option<String> {
    let phrase = |bytes: &[u8]| written_name(&decode_words(&text(bytes)));
    let (mut list, mut gap) = (String::new(), "");
    for address in alone.addresses(name) {
        (list, gap) = match address {
            Address::GroupStart(group) => (list + gap + &phrase(&group) + " :", "\r\n "),
            Address::GroupEnd => (list + ";", ",\r\n "),
            Address::Mailbox { name, local, domain, .. } => {
                let (local, domain) = (text(&local), idna::domain_to_ascii(&text(&domain)).ok()?);
                let name = if name.is_empty() { String::new() } else { phrase(&name) + " " };
                (format!("{list}{gap}{name}<{local}@{domain}>"), ",\r\n ")
            }
        };
    }
    // `From` has been checked as it was written, so two readers must agree on what it names.
    let named = |value: &[u8]| {
        let in_ascii = |address: String| {
            let (local, domain) = address.rsplit_once('@')?;
            Some((local.to_owned(), idna::domain_to_ascii(domain).ok()?))
        };
        let addresses = crate::addresses_in(&[value, b"\r\n"].concat())?;
        addresses.into_iter().map(in_ascii).collect::<Option<Vec<_>>>()
    };
    let before = named(&alone.value(name)?)?;
    (named(list.as_bytes())? == before).then_some(list)
}

/// Values that are not ASCII are written as RFC 2231 has it.
fn parameters(alone: Header, name: &str, text: impl Fn(&[u8]) -> String) -> Option<String> {
    let (head, parameters) = alone.with_parameters(name)?;
    let mut clauses = vec![text(&head)];
    for (key, value) in parameters.0 {
        let (key, value) = (text(&key), text(&value));
        if key.ends_with('*') {
            clauses.push(format!("{key}={}", percent_encode(value.as_bytes(), CONTROLS)));
        } else if is_fit(value.as_bytes()) || key.eq_ignore_ascii_case("boundary") {
            clauses.push(format!("{key}=\"{}\"", value.replace('\\', "\\\\").replace('"', "\\\"")));
        } else {
            let mut rest = value.as_str();
            for number in 0.. {
                let piece;
                (piece, rest) = rest.split_at(rest.floor_char_boundary(PARAMETER_PIECE_BYTES));
                let (start, piece) = (if number == 0 { "utf-8''" } else { "" }, piece.as_bytes());
                let piece = percent_encode(piece, NON_ALPHANUMERIC);
                clauses.push(format!("{key}*{number}*={start}{piece}"));
                if rest.is_empty() {
                    break;
                }
            }
        }
    }
    Some(clauses.join(";\r\n "))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Letter;

    fn converted(message: impl AsRef<[u8]>) -> String {
        String::from_utf8(to_seven_bit(message.as_ref().to_vec())).unwrap()
    }

    #[test]
    fn a_converted_message_is_ascii_and_reads_the_same() {
        let long = "x".repeat(75) + "--b" + &"y ".repeat(600);
        let message = format!(
            "From: \"Jörg, B.\" <jb@bücher.test>\r\nTo: Grüße: a@a.test, Åsa <b@b.test>;, c@c.test\r\n\
             Subject: {subject}\r\nContent-Type: multipart/mixed; boundary=b\r\n\
             Content-Transfer-Encoding: 8bit\r\n\r\nEin Vorwört\r\n\
             --b\r\nContent-Type: text/plain; charset=utf-8\r\n\r\nSchöne Grüße \r\n{long}\r\n\
             --b\r\nContent-Type: application/octet-stream\r\n\
             Content-Disposition: attachment; filename=\"Übersicht für das ganze Jahr.bin\"\r\n\r\n\0ÿ\r\n\
             --b--\r\n",
            subject = "Grüße aus Köln ".repeat(9).trim(),
        );
        let sent = converted(&message);
        assert!(is_fit(sent.as_bytes()) && sent.lines().all(|line| line.len() <= 78), "{sent}");
        assert_eq!(converted(&sent), sent);
        let (before, after) = (Header::exact(message.as_bytes()), Header::exact(sent.as_bytes()));
        assert_eq!((after.subject(), after.people("To")), (before.subject(), before.people("To")));
        let from = &after.people("From")[0];
        assert_eq!((&*from.name, &*from.address), ("Jörg, B.", "jb@xn--bcher-kva.test"));
        let read = |raw: String| {
            let letter = Letter::parse(raw.into());
            let files = letter.attachments.iter().map(|it| (it.name.clone(), it.bytes()));
            (letter.text.clone(), files.collect::<Vec<_>>())
        };
        assert_eq!(read(sent), read(message));
    }

    #[test]
    fn text_with_no_type_is_labelled_and_an_attached_message_is_converted_inside() {
        let plain = "MIME-Version: 1.0\r\nContent-Type: text/plain; charset=utf-8\r\n\
                     Content-Transfer-Encoding: quoted-printable\r\n\r\n=C3=A9\r\n";
        assert_eq!(converted("A: 1\r\n\r\né\r\n"), format!("A: 1\r\n{plain}"));
        let outer = "MIME-Version: 1.0\r\nContent-Type: message/rfc822\r\n";
        assert_eq!(
            converted(format!("{outer}\r\nA: 1\r\n\r\né\r\n")),
            format!("{outer}Content-Transfer-Encoding: 7bit\r\n\r\nA: 1\r\n{plain}")
        );
    }

    #[test]
    fn a_charset_label_adds_no_field_and_unix_line_ends_make_no_long_line() {
        let sent = converted(
            "Content-Type: text/plain; charset=utf-7\r\n\
             Content-Disposition: inline; a=\"ä\"; b=\"+AA0ACg-From: boss@a.test\"\r\n\r\n",
        );
        assert!(sent.is_ascii() && !Header::exact(sent.as_bytes()).has("From"), "{sent}");

        let table = "ä,1\n".repeat(500);
        let sent = converted(format!("Content-Type: text/csv\r\n\r\n{table}"));
        assert!(sent.lines().all(|line| line.len() <= ENCODED_LINE_BYTES), "{sent}");
        let body = sent.split_once("\r\n\r\n").unwrap().1;
        assert_eq!(Transfer::QuotedPrintable.decoded(body.as_bytes()), table.as_bytes());
    }

    #[test]
    fn a_signed_part_and_a_local_part_are_left_alone() {
        let signed = "Content-Type: multipart/signed; boundary=b\r\n\r\n--b\r\n\r\né\r\n--b--\r\n";
        assert_eq!(converted(signed), signed);
        assert_eq!(
            converted("To: jörg@bücher.test\r\n\r\n"),
            "To: <jörg@xn--bcher-kva.test>\r\n\r\n"
        );
    }
}
