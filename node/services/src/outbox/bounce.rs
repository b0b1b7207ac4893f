//! The report that tells a sender whom a message did not reach (RFC 3464).

use ringbox_message::{Header, without_bare_cr, written_date};
use uuid::Uuid;

use super::{Problem, limits};

/// Header lines and prose are broken at the first space past this column.
const LINE_BYTES: usize = 68;

pub(super) struct Bounce<'a> {
    /// The node that gave up.
    pub host: &'a str,
    /// The mail domain that the report comes from.
    pub domain: &'a str,
    pub to: &'a str,
    pub failures: &'a [(&'a str, Problem)],
    pub queued_ms: i64,
    pub now_ms: i64,
    /// The message, or its start if it is not `whole`.
    pub original: &'a [u8],
    pub whole: bool,
}

impl Bounce<'_> {
    pub fn compose(&self) -> Vec<u8> {
        let Self { domain, to, .. } = self;
        let id = Uuid::new_v4().simple();
        let header = Header::leading(self.original);
        let (returned_type, returned) = match self.whole {
            true => ("message/rfc822", self.original),
            false => ("text/rfc822-headers", header.raw()),
        };
        let prose = self.prose();
        let eight_bit = "Content-Transfer-Encoding: 8bit\r\n";
        let encoding = if returned.is_ascii() && prose.is_ascii() { "" } else { eight_bit };
        let mut message = format!(
            "From: Mail delivery <MAILER-DAEMON@{domain}>\r\n\
             To: <{to}>\r\n\
             Subject: Undelivered mail returned to sender\r\n\
             Date: {date}\r\n\
             Message-ID: <{id}@{domain}>\r\n\
             {references}\
             Auto-Submitted: auto-replied\r\n\
             MIME-Version: 1.0\r\n\
             Content-Type: multipart/report; report-type=delivery-status;\r\n\
             \tboundary=\"{id}\"\r\n{encoding}\r\n\
             --{id}\r\nContent-Type: text/plain; charset=utf-8\r\n{encoding}\r\n{prose}\r\n\
             --{id}\r\nContent-Type: message/delivery-status\r\n\r\n{status}\r\n\
             --{id}\r\nContent-Type: {returned_type}\r\n{encoding}\r\n",
            date = written_date(self.now_ms),
            references = references(header).unwrap_or_default(),
            status = self.status(),
        )
        .into_bytes();
        message.extend_from_slice(returned);
        message.extend_from_slice(format!("\r\n--{id}--\r\n").as_bytes());
        without_bare_cr(message)
    }

    fn prose(&self) -> String {
        let mut text = "Your message could not be delivered to:\r\n".to_owned();
        for (address, problem) in self.failures {
            text += &format!("\r\n{address}\r\n    {}\r\n", fold(&problem.text, "    "));
        }
        text
    }

    fn status(&self) -> String {
        let mut fields = format!(
            "Reporting-MTA: dns; {}\r\nArrival-Date: {}\r\n",
            self.host,
            written_date(self.queued_ms)
        );
        for (address, problem) in self.failures {
            fields += &format!(
                "\r\nFinal-Recipient: {}\r\nAction: failed\r\nStatus: {}\r\n",
                typed_address(address),
                problem.status
            );
            if let Some((host, reply)) = &problem.remote {
                let reply = fold(&reply.replace(|c: char| !c.is_ascii(), "?"), " ");
                fields += &format!("Remote-MTA: dns; {host}\r\nDiagnostic-Code: smtp; {reply}\r\n");
            }
            fields += &format!("Last-Attempt-Date: {}\r\n", written_date(self.now_ms));
        }
        fields
    }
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

    #[test]
    fn a_report_has_three_parts_and_a_reply_cannot_add_a_field() {
        let problem = Problem::refused(Status(5, 1, 1), "mx.test", "550 no\r\nAction: delivered");
        let raw = Bounce {
            host: "a.example.test",
            domain: "example.test",
            to: "ada@example.test",
            failures: &[("jö@far.test", problem)],
            queued_ms: 0,
            now_ms: 1000,
            original: b"Message-ID: <1@x>\r\nSubject: Hi\r\n\r\nsecret\r\n",
            whole: false,
        }
        .compose();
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
