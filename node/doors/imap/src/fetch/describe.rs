//! Writes ENVELOPE, BODY and BODYSTRUCTURE (RFC 3501, section 7.4.2).

use ringbox_message::{Address, Header, Inside, Parameters, Part};

use crate::wire::Text;

/// The header fields that an envelope is made from.
pub const ENVELOPE_FIELDS: [&str; 10] = [
    "Date",
    "Subject",
    "From",
    "Sender",
    "Reply-To",
    "To",
    "Cc",
    "Bcc",
    "In-Reply-To",
    "Message-ID",
];

/// BODYSTRUCTURE has the extension data, and BODY does not.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Extensions {
    With,
    Without,
}

pub fn envelope(out: &mut Text, header: Header) {
    let [date, subject, people @ .., in_reply_to, message_id] = ENVELOPE_FIELDS;
    out.put("(").nstring(header.value(date).as_deref());
    out.put(" ").nstring(header.value(subject).map(|text| single_spaced(&text)).as_deref());
    for name in people {
        let mut addresses = header.addresses(name);
        if addresses.is_empty() && matches!(name, "Sender" | "Reply-To") {
            addresses = header.addresses("From");
        }
        if addresses.is_empty() {
            out.put(" NIL");
            continue;
        }
        out.put(" (");
        addresses.iter().for_each(|one| address(out, one));
        out.put(")");
    }
    for name in [in_reply_to, message_id] {
        out.put(" ").nstring(header.value(name).as_deref());
    }
    out.put(")");
}

/// A subject is shown on one line, without the indents of its folds.
fn single_spaced(text: &[u8]) -> Vec<u8> {
    let words = text.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty());
    words.collect::<Vec<_>>().join(&b' ')
}

fn address(out: &mut Text, address: &Address) {
    fn given(text: &[u8]) -> Option<&[u8]> {
        (!text.is_empty()).then_some(text)
    }
    let fields = match address {
        // A missing domain is an empty string, since NIL there marks a group.
        Address::Mailbox { name, route, local, domain } => {
            [given(name), given(route), Some(&local[..]), Some(&domain[..])]
        }
        Address::GroupStart(name) => [None, None, Some(&name[..]), None],
        Address::GroupEnd => [None; 4],
    };
    out.list(fields, Text::nstring);
}

pub fn body_structure(out: &mut Text, message: &[u8], part: &Part, extensions: Extensions) {
    let header = part.header(message);
    let mut kind = part.content_type(message);
    out.put("(");
    if let Inside::Parts(parts) = &part.inside {
        parts.iter().for_each(|part| body_structure(out, message, part, extensions));
        out.put(" ").string(&kind.minor);
        if extensions == Extensions::With {
            parameters(out.put(" "), &kind.parameters);
        }
    } else {
        if kind.is("text") && kind.parameters.get("charset").is_none() {
            kind.parameters.0.push(("charset".into(), "us-ascii".into()));
        }
        out.string(&kind.major).put(" ").string(&kind.minor);
        parameters(out.put(" "), &kind.parameters);
        for name in ["Content-ID", "Content-Description"] {
            out.put(" ").nstring(header.value(name).as_deref());
        }
        out.put(" ").string(&header.transfer_encoding()).put(" ").put(part.body.len());
        if let Inside::Message(inner) = &part.inside {
            envelope(out.put(" "), inner.header(message));
            body_structure(out.put(" "), message, inner, extensions);
        }
        if kind.is("text") || matches!(part.inside, Inside::Message(_)) {
            out.put(" ").put(part.body(message).iter().filter(|&&byte| byte == b'\n').count());
        }
        if extensions == Extensions::With {
            out.put(" ").nstring(header.value("Content-MD5").as_deref());
        }
    }
    if extensions == Extensions::With {
        disposition(out.put(" "), header);
        languages(out.put(" "), header);
        out.put(" ").nstring(header.value("Content-Location").as_deref());
    }
    out.put(")");
}

fn parameters<'a>(out: &'a mut Text, parameters: &Parameters) -> &'a mut Text {
    if parameters.0.is_empty() {
        return out.put("NIL");
    }
    out.list(&parameters.0, |out, (name, value)| out.string(name).put(" ").string(value))
}

fn disposition(out: &mut Text, header: Header) {
    match header.disposition() {
        Some((kind, given)) => parameters(out.put("(").string(&kind).put(" "), &given).put(")"),
        None => out.put("NIL"),
    };
}

fn languages(out: &mut Text, header: Header) {
    let tags = header.languages();
    if tags.is_empty() {
        out.put("NIL");
    } else {
        out.list(&tags, |out, tag| out.string(tag));
    }
}

#[cfg(test)]
mod tests {
    use rand::rngs::StdRng;
    use rand::{RngExt, SeedableRng};
    use ringbox_message::Reading;
    use ringbox_proto::limits::imap as limits;

    use super::*;

    fn structure(message: &[u8]) -> String {
        let mut out = Text::default();
        let root = Part::parse(message, Reading::Exact);
        body_structure(&mut out, message, &root, Extensions::Without);
        String::from_utf8_lossy(out.as_bytes()).into_owned()
    }

    #[test]
    fn a_boundary_counts_only_as_a_whole_line() {
        let message = b"Content-Type: multipart/mixed; boundary=b\n\n--b\n\nx --b\n--bb\n--b-- \n";
        let expected = r#"(("text" "plain" ("charset" "us-ascii") NIL NIL "7bit" 10 1) "mixed")"#;
        assert_eq!(structure(message), expected);
    }

    #[test]
    fn depth_and_parts_are_bounded() {
        let deep = structure("Content-Type: message/rfc822\r\n\r\n".repeat(1000).as_bytes());
        assert_eq!(deep.matches("rfc822").count(), limits::MIME_DEPTH);
        assert!(deep.contains("octet-stream"));

        let parts = "--b\r\n\r\n".repeat(2 * limits::MIME_PARTS);
        let wide = format!("Content-Type: multipart/mixed; boundary=b\r\n\r\n{parts}");
        assert_eq!(structure(wide.as_bytes()).matches("plain").count(), limits::MIME_PARTS);
    }

    #[test]
    fn any_bytes_have_a_structure() {
        let pieces = "Content-Type: |multipart/digest; boundary=b|message/rfc822|To: |\r\n|\n|--b|--\
                      |\"|\\|(|)|<|>|@|:|;|,|[|]|=|*0*| |a|é";
        let pieces: Vec<_> = pieces.split('|').collect();
        let mut random = StdRng::seed_from_u64(1);
        for _ in 0..3000 {
            let body: String =
                (0..40).map(|_| pieces[random.random_range(0..pieces.len())]).collect();
            let message = format!("Content-Type: multipart/digest; boundary=b\n\n--b\n\n{body}");
            assert!(structure(message.as_bytes()).ends_with("\"digest\")"), "{message:?}");
        }
    }
}
