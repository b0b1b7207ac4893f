//! What is taken from the first bytes of an arriving message, to be kept beside it.

use ringbox_message::{Header, Letter};
use ringbox_proto::pb::mail as pb;

use super::threads::Links;
use super::{Head, limits};

/// The beginnings of the names of fields that are large, and that no list of messages asks for.
/// Each head names what it left out, so this list can change.
const BULKY: [&str; 12] = [
    "received",
    "dkim-signature",
    "arc-",
    "authentication-results",
    "autocrypt",
    "face",
    "x-google-",
    "x-gm-",
    "x-ms-",
    "x-microsoft-",
    "x-forefront-",
    "x-spam-report",
];

pub(super) struct Opening {
    pub head: Head,
    pub links: Links,
}

impl Opening {
    /// `bytes` is the start of a message of `size` bytes.
    pub fn read(bytes: Vec<u8>, size: u64) -> Self {
        let is_whole = bytes.len() as u64 == size;
        let letter = Letter::parse(bytes.into());
        let header = letter.header();
        let mut head = keep_fields(header);
        if !is_whole && !header.is_closed() {
            head.header_bytes = None;
        }
        if str::from_utf8(&head.fields).is_err() {
            head.charset = letter.charset().to_owned();
        }
        // A message that is only a forward is known by the words of what it forwards.
        let letters = std::iter::successors(Some(&letter), |it| Some(&it.messages.first()?.letter));
        let mut previews = letters.map(|letter| preview(&letter.text));
        head.preview = previews.find(|words| !words.is_empty()).unwrap_or_default();
        head.has_attachments = letter.has_files();
        Self { head: Head(head), links: Links::of(header) }
    }
}

fn keep_fields(header: Header) -> pb::Head {
    let mut fields = Vec::new();
    let mut omitted = Vec::new();
    let mut is_exact = header.is_regular();
    for field in header.fields() {
        let Some(name) = field.proper_name().map(str::to_ascii_lowercase) else { continue };
        let is_bulky = BULKY.iter().any(|start| name.starts_with(start));
        if !is_bulky && fields.len() + field.raw.len() <= limits::HEAD_BYTES {
            fields.extend_from_slice(field.raw);
        } else if !omitted.contains(&name) {
            match omitted.len() < limits::OMITTED_FIELDS && name.len() <= limits::FIELD_NAME_BYTES {
                true => omitted.push(name),
                false => is_exact = false,
            }
        }
    }
    let header_bytes = u32::try_from(header.raw().len()).ok().filter(|_| is_exact);
    pb::Head { fields: fields.into(), omitted, header_bytes, ..Default::default() }
}

/// The first words that are not quoted from another message.
fn preview(text: &str) -> String {
    let mut lines = text.lines().map(str::trim).filter(|line| !line.is_empty()).peekable();
    let own = std::iter::from_fn(|| {
        let line = lines.next()?;
        let cites = line.ends_with(':') && lines.peek().is_some_and(|next| next.starts_with('>'));
        Some(if cites || line.starts_with('>') { "" } else { line })
    });
    let words = own.flat_map(str::split_whitespace).flat_map(|word| [" ", word]).skip(1);
    words.flat_map(str::chars).filter(|c| !c.is_control()).take(limits::PREVIEW_CHARS).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn head(raw: &str) -> Head {
        Opening::read(raw.into(), raw.len() as u64).head
    }

    #[test]
    fn a_head_keeps_fields_exactly_and_knows_what_it_left_out() {
        let header = "Received: by a\r\nSubject: one\r\n two\r\nX-TUID: 7\r\n\r\n";
        let head = head(&format!("{header}Yes.\r\n\r\nAnn wrote:\r\n> Tea?\r\nAt  five."));
        assert_eq!(head.fields(), "Subject: one\r\n two\r\nX-TUID: 7\r\n");
        assert!(head.covers("subject") && head.covers("Cc") && !head.covers("RECEIVED"));
        assert_eq!(head.header_bytes(), Some(header.len() as u64));
        assert_eq!(head.preview(), "Yes. At five.");
    }

    #[test]
    fn a_huge_field_does_not_crowd_out_the_others() {
        let head = head(&format!("To: {}\r\nSubject: hi\r\n\r\n", "a@b.test, ".repeat(5000)));
        assert_eq!(head.fields(), "Subject: hi\r\n");
        assert!(!head.covers("To"));
    }

    #[test]
    fn a_header_that_was_cut_short_covers_nothing() {
        assert!(!Opening::read("Subject: hi\r\n".into(), 1 << 20).head.covers("From"));
    }
}
