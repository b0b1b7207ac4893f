//! The report that tells a sender whom a message did not reach, or has not reached yet (RFC 3464).
//!
//! A report that leaves the ring is 7-bit, whatever it quotes, so that any server takes it.

use std::borrow::Cow;

use ringbox_message::{Header, without_bare_cr, written_date};
use uuid::Uuid;

use super::{Problem, limits};

/// Header lines and prose are broken at the first space past this column.
const LINE_BYTES: usize = 68;
/// With its end (RFC 5321 §4.5.3.1.6).
const LONGEST_LINE_BYTES: usize = 1000;
const EIGHT_BIT: &str = "Content-Transfer-Encoding: 8bit\r\n";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Action {
    Failed,
    /// It is tried until this date.
    Delayed {
        until_ms: i64,
    },
}

pub(super) struct Failure<'a> {
    pub address: &'a str,
    /// The address that the sender gave, if that led to another. Else empty.
    pub original: &'a str,
    pub problem: &'a Problem,
}

pub(super) struct Bounce<'a> {
    pub action: Action,
    /// The node that reports.
    pub host: &'a str,
    /// The mail domain that the report comes from.
    pub domain: &'a str,
    pub to: &'a str,
    pub failures: &'a [Failure<'a>],
    pub queued_ms: i64,
    pub now_ms: i64,
    /// The message, or its start if it is not `whole`.
    pub original: &'a [u8],
    pub whole: bool,
    pub leaves_the_ring: bool,
}

impl Bounce<'_> {
    pub fn compose(&self) -> Vec<u8> {
        let Self { domain, to, .. } = self;
        let id = Uuid::new_v4().simple();
        let header = Header::leading(self.original);
        // An attached message may not be encoded (RFC 2046 §5.2.1), but a header alone may.
        let is_returnable = !self.leaves_the_ring || is_seven_bit(self.original);
        let (returned_type, returned) = match self.whole && is_returnable {
            true => ("message/rfc822", self.original),
            false => ("text/rfc822-headers", header.raw()),
        };
        let prose = self.prose();
        let (prose_encoding, prose) = self.encoded(prose.as_bytes());
        let (returned_encoding, returned) = self.encoded(returned);
        let encoding = if prose.is_ascii() && returned.is_ascii() { "" } else { EIGHT_BIT };
        let subject = match self.action {
            Action::Failed => "Undelivered mail returned to sender",
            Action::Delayed { .. } => "Delayed mail (still being tried)",
        };
        let mut message = format!(
            "From: Mail delivery <MAILER-DAEMON@{domain}>\r\n\
             To: <{to}>\r\n\
             Subject: {subject}\r\n\
             Date: {date}\r\n\
             Message-ID: <{id}@{domain}>\r\n\
             {references}\
             Auto-Submitted: auto-replied\r\n\
             MIME-Version: 1.0\r\n\
             Content-Type: multipart/report; report-type=delivery-status;\r\n\
             \tboundary=\"{id}\"\r\n{encoding}\r\n\
             --{id}\r\nContent-Type: text/plain; charset=utf-8\r\n{prose_encoding}\r\n{prose}\r\n\
             --{id}\r\nContent-Type: message/delivery-status\r\n\r\n{status}\r\n\
             --{id}\r\nContent-Type: {returned_type}\r\n{returned_encoding}\r\n",
            prose = String::from_utf8_lossy(&prose),
            date = written_date(self.now_ms),
            references = references(header).unwrap_or_default(),
            status = self.status(),
        )
        .into_bytes();
        message.extend_from_slice(&returned);
        message.extend_from_slice(format!("\r\n--{id}--\r\n").as_bytes());
        without_bare_cr(message)
    }

    /// A part's `Content-Transfer-Encoding` field, if it needs one, and its body.
    fn encoded<'b>(&self, body: &'b [u8]) -> (&'static str, Cow<'b, [u8]>) {
        if self.leaves_the_ring && !is_seven_bit(body) {
            return ("Content-Transfer-Encoding: quoted-printable\r\n", quoted(body).into());
        }
        (if body.is_ascii() { "" } else { EIGHT_BIT }, body.into())
    }

    fn prose(&self) -> String {
        let mut text = match self.action {
            Action::Failed => "Your message could not be delivered to:\r\n".to_owned(),
            Action::Delayed { until_ms } => format!(
                "This is only a warning, and you need not send your message again.\r\n\
                 It will be tried until {}.\r\n\r\n\
                 It has not been delivered yet to:\r\n",
                written_date(until_ms)
            ),
        };
        for Failure { address, original, problem } in self.failures {
            text += &format!("\r\n{address}");
            if !original.is_empty() {
                text += &format!(" (to which {original} leads)");
            }
            text += &format!("\r\n    {}\r\n", fold(&problem.text, "    "));
        }
        text
    }

    fn status(&self) -> String {
        let mut fields = format!(
            "Reporting-MTA: dns; {}\r\nArrival-Date: {}\r\n",
            self.host,
            written_date(self.queued_ms)
        );
        let action = if self.action == Action::Failed { "failed" } else { "delayed" };
        for Failure { address, original, problem } in self.failures {
            if !original.is_empty() {
                fields += &format!("\r\nOriginal-Recipient: {}", typed_address(original));
            }
            fields += &format!(
                "\r\nFinal-Recipient: {}\r\nAction: {action}\r\nStatus: {}\r\n",
                typed_address(address),
                problem.status
            );
            if let Some((host, reply)) = &problem.remote {
                let reply = fold(&reply.replace(|c: char| !c.is_ascii(), "?"), " ");
                fields += &format!("Remote-MTA: dns; {host}\r\nDiagnostic-Code: smtp; {reply}\r\n");
            }
            fields += &format!("Last-Attempt-Date: {}\r\n", written_date(self.now_ms));
            if let Action::Delayed { until_ms } = self.action {
                fields += &format!("Will-Retry-Until: {}\r\n", written_date(until_ms));
            }
        }
        fields
    }
}

/// As RFC 2045 §2.7 means it.
fn is_seven_bit(text: &[u8]) -> bool {
    let mut lines = text.split_inclusive(|&byte| byte == b'\n');
    text.is_ascii() && !text.contains(&0) && lines.all(|line| line.len() <= LONGEST_LINE_BYTES)
}

/// Quoted-printable (RFC 2045 §6.7), of text whose lines end in CRLF.
fn quoted(text: &[u8]) -> Vec<u8> {
    let mut encoded = Vec::new();
    for line in text.split_inclusive(|&byte| byte == b'\n') {
        let (content, mut start) = (line.strip_suffix(b"\r\n").unwrap_or(line), encoded.len());
        for (at, &byte) in content.iter().enumerate() {
            if encoded.len() - start >= LINE_BYTES {
                encoded.extend_from_slice(b"=\r\n");
                start = encoded.len();
            }
            match byte.is_ascii_graphic() && byte != b'=' || byte == b' ' && at + 1 < content.len()
            {
                true => encoded.push(byte),
                false => encoded.extend_from_slice(format!("={byte:02X}").as_bytes()),
            }
        }
        encoded.extend_from_slice(&line[content.len()..]);
    }
    encoded
}

/// Puts the report into the conversation of the message.
fn references(header: Header) -> Option<String> {
    let id = header.named("Message-ID").next()?.value.trim_ascii();
    let is_plain = id.len() <= limits::ADDRESS_BYTES && id.iter().all(u8::is_ascii_graphic);
    let id = str::from_utf8(id).ok().filter(|id| is_plain && id.starts_with('<'))?;
    Some(format!("In-Reply-To: {id}\r\nReferences: {id}\r\n"))
}

/// The status part is ASCII, so other addresses are escaped (RFC 6533 §3).
fn typed_address(address: &str) -> String {
    if address.is_ascii() {
        return format!("rfc822; {address}");
    }
    let escape = |c: char| match c.is_ascii_graphic() && !"\\+=".contains(c) {
        true => c.to_string(),
        false => format!("\\x{{{:X}}}", u32::from(c)),
    };
    format!("utf-8; {}", address.chars().map(escape).collect::<String>())
}

fn fold(text: &str, indent: &str) -> String {
    let mut lines: Vec<String> = Vec::new();
    for word in text.split_whitespace() {
        match lines.last_mut().filter(|line| line.len() + word.len() < LINE_BYTES) {
            Some(line) => line.extend([" ", word]),
            None => lines.push(word.to_owned()),
        }
    }
    lines.join(&format!("\r\n{indent}"))
}

#[cfg(test)]
mod tests {
    use mail_parser::{MessageParser, MimeHeaders};

    use super::super::Status;
    use super::*;

    fn report<'a>(failures: &'a [Failure<'a>], original: &'a [u8]) -> Bounce<'a> {
        Bounce {
            action: Action::Failed,
            host: "a.example.test",
            domain: "example.test",
            to: "ada@example.test",
            failures,
            queued_ms: 0,
            now_ms: 1000,
            original,
            whole: true,
            leaves_the_ring: false,
        }
    }

    #[test]
    fn a_report_that_leaves_the_ring_is_seven_bit_whatever_it_quotes() {
        let problem = &Problem::refused(Status(5, 1, 1), "mx.test", "550 gibt’s nicht");
        let failures = [Failure { address: "bo@far.test", original: "info@example.test", problem }];
        let header = format!("Subject: Grüße = {} \r\n", "x".repeat(2000));
        let original = format!("{header}\r\nKörper\r\n");
        let at_home = report(&failures, original.as_bytes());
        assert!(String::from_utf8(at_home.compose()).unwrap().contains(&original));

        let raw = Bounce { leaves_the_ring: true, ..at_home }.compose();
        assert!(is_seven_bit(&raw));
        let message = MessageParser::new().parse(&raw).unwrap();
        let text = |part: usize| str::from_utf8(message.parts[part].contents()).unwrap();
        assert!(text(1).contains("gibt’s nicht"));
        assert!(
            text(2).contains("Original-Recipient: rfc822; info@example.test\r\nFinal-Recipient")
        );
        assert_eq!(text(3), header);
    }

    #[test]
    fn a_report_has_three_parts_and_a_reply_cannot_add_a_field() {
        let problem = &Problem::refused(Status(5, 1, 1), "mx.test", "550 no\r\nAction: delivered");
        let failures = [Failure { address: "jö@far.test", original: "", problem }];
        let original = b"Message-ID: <1@x>\r\nSubject: Hi\r\n\r\nsecret\r\n";
        let raw = Bounce { whole: false, ..report(&failures, original) }.compose();
        let message = MessageParser::new().parse(&raw).unwrap();
        let kinds =
            message.parts.iter().map(|part| part.content_type().unwrap().subtype().unwrap());
        assert!(kinds.eq(["report", "plain", "delivery-status", "rfc822-headers"]));
        assert_eq!(message.in_reply_to().as_text(), Some("1@x"));
        let text = str::from_utf8(&raw).unwrap();
        assert!(text.contains("Final-Recipient: utf-8; j\\x{F6}@far.test\r\nAction: failed\r\n"));
        assert!(text.contains("Diagnostic-Code: smtp; 550 no Action: delivered\r\n"));
        assert!(!text.contains("secret"));
    }
}
