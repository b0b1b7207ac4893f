//! When two messages are the same mail, though different programs have stored them.
//!
//! Programs change line ends, quote `From ` lines and add fields of their own. The [`fingerprint`]
//! needs only the header, and finds the candidates. The [`digest`] decides.

/// RFC 5322 §3.6.4 makes a Message-ID unique, but programs repeat it or leave it out.
pub const FINGERPRINT_FIELDS: [&str; 4] = ["message-id", "date", "from", "subject"];
const RECIPIENT_FIELDS: [&str; 2] = ["to", "cc"];
/// How the fields begin that programs add to a message as they store it.
const STORAGE_FIELDS: [&str; 11] = [
    "status",
    "x-status",
    "x-keywords",
    "x-mozilla-",
    "x-account-key",
    "x-gm-thrid",
    "x-gmail-labels",
    "x-uid",
    "x-imap",
    "content-length",
    "lines",
];

fn lines(bytes: &[u8]) -> impl Iterator<Item = &[u8]> {
    bytes.split_inclusive(|byte| *byte == b'\n')
}

/// With its blank line.
pub fn header_length(raw: &[u8]) -> usize {
    let mut length = 0;
    for line in lines(raw) {
        length += line.len();
        if matches!(line, b"\n" | b"\r\n") {
            break;
        }
    }
    length
}

/// Each field's name in lower case, and its value without any white space.
fn fields(raw: &[u8]) -> Vec<(String, Vec<u8>)> {
    let mut fields: Vec<(String, Vec<u8>)> = Vec::new();
    for mut line in lines(&raw[..header_length(raw)]) {
        if !line.first().is_some_and(u8::is_ascii_whitespace) {
            let colon = line.iter().position(|byte| *byte == b':');
            let name = String::from_utf8_lossy(&line[..colon.unwrap_or(0)]);
            fields.push((name.trim_end().to_ascii_lowercase(), Vec::new()));
            line = &line[colon.map_or(0, |at| at + 1)..];
        }
        if let Some((_, value)) = fields.last_mut() {
            value.extend(line.iter().filter(|byte| !byte.is_ascii_whitespace()));
        }
    }
    fields
}

fn finish(hasher: &blake3::Hasher) -> u128 {
    let mut bytes = [0; 16];
    hasher.finalize_xof().fill(&mut bytes);
    u128::from_be_bytes(bytes)
}

/// `raw` is a message, or its header.
pub fn fingerprint(raw: &[u8]) -> u128 {
    let (fields, mut hasher) = (fields(raw), blake3::Hasher::new());
    for wanted in FINGERPRINT_FIELDS {
        let first = fields.iter().find(|(name, _)| name == wanted);
        hasher.update(first.map_or(&[][..], |(_, value)| value)).update(b"\n");
    }
    finish(&hasher)
}

/// A hash of the recipients and the body. With no Message-ID, the other fields count too.
pub fn digest(raw: &[u8]) -> u128 {
    let (fields, mut hasher) = (fields(raw), blake3::Hasher::new());
    let has_id = fields.iter().any(|(name, value)| name == "message-id" && !value.is_empty());
    for (name, value) in &fields {
        let counts = match has_id {
            true => RECIPIENT_FIELDS.contains(&name.as_str()),
            false => !STORAGE_FIELDS.iter().any(|start| name.starts_with(start)),
        };
        if counts {
            hasher.update(name.as_bytes()).update(b":").update(value).update(b"\n");
        }
    }
    hasher.update(b"\n");
    for line in lines(raw[header_length(raw)..].trim_ascii_end()) {
        let unquoted = &line[line.iter().take_while(|byte| **byte == b'>').count()..];
        let line = if unquoted.starts_with(b"From ") { unquoted } else { line };
        hasher.update(line.trim_ascii_end()).update(b"\n");
    }
    finish(&hasher)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn are_same(one: &str, other: &str) -> bool {
        let [one, other] =
            [one, other].map(|it| (fingerprint(it.as_bytes()), digest(it.as_bytes())));
        one == other
    }

    #[test]
    fn what_a_program_changes_in_storing_does_not_count() {
        let plain = "Subject: a b\r\n\r\nFrom me\r\n";
        assert!(are_same(plain, "X-Mozilla-Status: 0001\nsubject: a\n b\n\n>From me\n\n"));
        assert!(are_same("Message-ID: <1>\n\nx", "Received: by b\nMessage-Id: <1>\n\nx"));
    }

    #[test]
    fn a_repeated_or_missing_id_joins_no_different_messages() {
        assert!(!are_same("Message-ID: <1>\n\ntext 1", "Message-ID: <1>\n\ntext 2"));
        assert!(!are_same("Message-ID: <1>\nTo: a\n\nx", "Message-ID: <1>\nTo: b\n\nx"));
        assert!(!are_same("Subject: a\nX-Job: 1\n\nx", "Subject: a\nX-Job: 2\n\nx"));
        assert!(!are_same("one line", "another line"));
    }
}
