//! Writing a message. Whatever is typed stays the value of its own field: it never adds a field,
//! and no line of the result is longer than SMTP allows.

use base64::prelude::{BASE64_STANDARD, Engine};
use bytes::Bytes;
use jiff::Timestamp;
use mail_builder::MessageBuilder;
use mail_builder::headers::address::Address;
use mail_builder::headers::content_type::ContentType;
use mail_builder::headers::raw::Raw;
use mail_builder::mime::MimePart;
use ringbox_message::{
    Attachment, Header, MESSAGE_TYPE, Person, is_media_type, message_file_name, one_line,
};

use super::{MailError, Result, limits};

/// RFC 5322 §2.1.1, with the line end.
const LINE_BYTES: usize = 1000;
/// The text of one encoded word, such that it fits the first line of a subject (RFC 2047 §2).
const WORD_BYTES: usize = 39;
const BLIND: [&str; 2] = ["Bcc", "Resent-Bcc"];

#[derive(Clone, Debug, Default)]
pub struct Draft {
    /// Stands before the `@` of its `Message-ID`. Random, if none is given.
    pub id: Option<String>,
    pub from: Person,
    pub to: Vec<Person>,
    pub cc: Vec<Person>,
    pub bcc: Vec<Person>,
    pub subject: String,
    pub text: String,
    /// Cleaned. It says the same as `text`.
    pub html: Option<String>,
    pub in_reply_to: Option<String>,
    pub references: Vec<String>,
    pub enclosures: Vec<Enclosure>,
}

/// A file that goes with a message.
#[derive(Clone, Debug)]
pub struct Enclosure {
    pub name: String,
    /// Guessed from the name if it is missing or is no type.
    pub media_type: Option<String>,
    pub bytes: Bytes,
    /// Without angle brackets.
    pub content_id: Option<String>,
    /// The HTML shows it in place.
    pub is_inline: bool,
}

/// Reads one typed recipient, `address` or `Name <address>`. Whether mail can go to the address
/// is for the outbox to say, so that a draft can keep one that is unfinished.
pub fn recipient(text: &str) -> Result<Person> {
    let text = text.trim();
    let named = text.strip_suffix('>').and_then(|rest| rest.rsplit_once('<'));
    let (name, address) = named.map_or(("", text), |(name, rest)| (name.trim(), rest.trim()));
    let quoted = name.strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
    let is_list = quoted.is_none() && name.contains('<');
    if is_list
        || !(1..=limits::ADDRESS_BYTES).contains(&address.len())
        || name.len() > limits::PERSON_NAME_BYTES
        || text.contains(char::is_control)
        || address.contains(['<', '>'])
    {
        let shown = &text[..text.floor_char_boundary(limits::ADDRESS_BYTES)];
        return Err(MailError::Invalid(format!(
            "{shown:?} is not one mail address: give ann@example.org or Ann <ann@example.org>"
        )));
    }
    let name = quoted.map_or(name.into(), |name| name.replace("\\\"", "\"").replace("\\\\", "\\"));
    Ok(Person { name, address: address.to_owned() })
}

impl Draft {
    /// The whole message, with CRLF line ends, its `Bcc` and a `Message-ID`.
    pub fn write(&self, date: Timestamp) -> Result<Vec<u8>> {
        self.check()?;
        let domain = self.from.address.rsplit('@').next().unwrap_or_default();
        let id = self.id.clone().unwrap_or_else(|| uuid::Uuid::new_v4().simple().to_string());
        let mut message = MessageBuilder::new().date(date.as_second()).from(address(&self.from));
        for (field, people) in [("To", &self.to), ("Cc", &self.cc), ("Bcc", &self.bcc)] {
            if !people.is_empty() {
                message =
                    message.header(field, Address::List(people.iter().map(address).collect()));
            }
        }
        let subject = one_line(&self.subject.replace("\r\n", " "));
        // The builder leaves ASCII alone, and a reader would decode what looks like an encoded word.
        message = match subject.contains("=?") {
            true => message.header("Subject", Raw::new(encoded_words(&subject))),
            false => message.subject(subject),
        };
        message = message.message_id(format!("{id}@{domain}"));
        let parent = self.in_reply_to.as_deref().and_then(message_id);
        if let Some(parent) = parent {
            message = message.in_reply_to(parent);
        }
        let references = self.references(parent);
        if !references.is_empty() {
            message = message.references(references);
        }
        let body = self.body();
        // Room for all of it in base64, since a growing buffer is copied each time that it doubles.
        let mut raw = Vec::with_capacity(body.size() / 5 * 7 + LINE_BYTES);
        message.body(body).serialize(&mut raw);
        Ok(raw)
    }

    /// Pictures are beside the HTML alone, so that a reader of the plain part is not offered them.
    fn body(&self) -> MimePart<'_> {
        let (pictures, files): (Vec<_>, Vec<_>) =
            self.enclosures.iter().partition(|file| file.is_inline && self.html.is_some());
        let mut body = MimePart::new("text/plain", with_crlf(&self.text));
        if let Some(html) = &self.html {
            let related = ContentType::new("multipart/related").attribute("type", "text/html");
            let rich = together(related, MimePart::new("text/html", with_crlf(html)), &pictures);
            body = MimePart::new("multipart/alternative", vec![body, rich]);
        }
        together(ContentType::new("multipart/mixed"), body, &files)
    }

    fn check(&self) -> Result<()> {
        let recipients = self.to.len() + self.cc.len() + self.bcc.len();
        let longest_name = self.enclosures.iter().map(|file| file.name.len()).max().unwrap_or(0);
        let bounds = [
            (recipients, limits::RECIPIENTS, "recipients"),
            (self.enclosures.len(), limits::ENCLOSURES, "attachments"),
            (self.subject.len(), limits::SUBJECT_BYTES, "bytes in its subject"),
            (longest_name, limits::ENCLOSURE_NAME_BYTES, "bytes in an attachment's name"),
        ];
        match bounds.into_iter().find(|(count, most, _)| count > most) {
            Some((_, most, what)) => {
                Err(MailError::Invalid(format!("a message has at most {most} {what}")))
            }
            None => Ok(()),
        }
    }

    /// The first and the latest, ending with the parent (RFC 5322 §3.6.4).
    fn references<'a>(&'a self, parent: Option<&'a str>) -> Vec<&'a str> {
        let mut ids: Vec<_> = self.references.iter().filter_map(|id| message_id(id)).collect();
        ids.extend(parent);
        ids.dedup();
        if ids.len() > limits::REFERENCES {
            ids.drain(1..=ids.len() - limits::REFERENCES);
        }
        ids
    }
}

impl From<&Attachment> for Enclosure {
    fn from(part: &Attachment) -> Self {
        Self::new(part.name.clone(), Some(part.media_type.clone()), part.bytes())
    }
}

impl Enclosure {
    pub fn new(name: String, media_type: Option<String>, bytes: Bytes) -> Self {
        Self { name, media_type, bytes, content_id: None, is_inline: false }
    }

    /// A whole message, named by its subject. Who got blind copies of it is left out.
    pub fn of_message(mut raw: Bytes) -> Self {
        if Header::mended(&raw).fields().any(|field| BLIND.iter().any(|name| field.is(name))) {
            raw = with_fields(&raw, "", &BLIND).into();
        }
        Self::new(message_file_name(&raw), Some(MESSAGE_TYPE.into()), raw)
    }

    fn part(&self) -> MimePart<'_> {
        let name = one_line(&self.name);
        let given = self.media_type.as_deref().map(str::to_ascii_lowercase);
        let media_type = given
            .filter(|given| is_media_type(given))
            .unwrap_or_else(|| mime_guess::from_path(&name).first_or_octet_stream().to_string());
        // These two kinds may not be encoded (RFC 2045 §6.4), so they go as they are or as data.
        let part = if media_type == MESSAGE_TYPE && is_seven_bit(&self.bytes) {
            MimePart::new(media_type, &self.bytes[..]).transfer_encoding("7bit")
        } else if media_type.starts_with("message/") || media_type.starts_with("multipart/") {
            MimePart::new("application/octet-stream", &self.bytes[..])
        } else {
            // Given raw, the type escapes the builder's rule for `text/*`, which would send a
            // lone CR or a NUL unencoded.
            MimePart::raw(&self.bytes[..]).header("Content-Type", Raw::new(media_type))
        };
        let part = match self.content_id.as_deref().and_then(message_id) {
            Some(id) => part.cid(id),
            None => part,
        };
        let disposition = ContentType::new(if self.is_inline { "inline" } else { "attachment" });
        part.header("Content-Disposition", disposition.attribute("filename", name))
    }
}

/// A part with some files after it, or the part alone if there are none.
fn together<'a>(
    kind: ContentType<'a>,
    first: MimePart<'a>,
    files: &[&'a Enclosure],
) -> MimePart<'a> {
    if files.is_empty() {
        return first;
    }
    let parts = std::iter::once(first).chain(files.iter().map(|file| file.part()));
    MimePart::new(kind, Vec::from_iter(parts))
}

/// A message with the lines `added` on top and without the fields `dropped`. No other byte changes.
pub fn with_fields(raw: &[u8], added: &str, dropped: &[&str]) -> Vec<u8> {
    let header = Header::mended(raw);
    let mut message = Vec::with_capacity(added.len() + raw.len());
    message.extend_from_slice(added.as_bytes());
    let mut end = 0;
    for field in header.fields() {
        end += field.raw.len();
        if !dropped.iter().any(|name| field.is(name)) {
            message.extend_from_slice(field.raw);
        }
    }
    message.extend_from_slice(raw.get(end..).unwrap_or_default());
    message
}

/// Makes every line end CRLF and drops NULs, in one copy.
fn with_crlf(text: &str) -> String {
    let mut lines = String::with_capacity(text.len() + text.matches(['\r', '\n']).count());
    for (index, line) in text.split("\r\n").flat_map(|it| it.split(['\r', '\n'])).enumerate() {
        lines.push_str(if index > 0 { "\r\n" } else { "" });
        lines.extend(line.split('\0'));
    }
    lines
}

fn encoded_words(mut text: &str) -> String {
    let mut words = Vec::new();
    while !text.is_empty() {
        let word;
        (word, text) = text.split_at(text.floor_char_boundary(WORD_BYTES));
        words.push(format!("=?utf-8?B?{}?=", BASE64_STANDARD.encode(word)));
    }
    words.join(" ")
}

fn is_seven_bit(bytes: &[u8]) -> bool {
    bytes.split_inclusive(|byte| *byte == b'\n').all(|line| {
        let content = line.strip_suffix(b"\r\n").unwrap_or(line);
        content.len() + 2 <= LINE_BYTES
            && content.iter().all(|byte| byte.is_ascii() && !b"\0\r\n".contains(byte))
    })
}

fn address(person: &Person) -> Address<'_> {
    let name = Some(one_line(&person.name)).filter(|name| !name.is_empty());
    Address::new_address(name, person.address.as_str())
}

/// An id that cannot be written is left out: it comes from the mail being answered, not the user.
fn message_id(text: &str) -> Option<&str> {
    let id = text.trim().trim_start_matches('<').trim_end_matches('>');
    let is_plain = id.bytes().all(|byte| byte.is_ascii_graphic() && !b"<>".contains(&byte));
    (is_plain && (1..=limits::MESSAGE_ID_BYTES).contains(&id.len())).then_some(id)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use ringbox_message::Letter;

    use super::*;

    #[test]
    fn a_typed_recipient_is_one_address() {
        let typed = |text| recipient(text).map(|person| (person.name, person.address)).ok();
        let person = |name: &str, address: &str| Some((name.to_owned(), address.to_owned()));
        assert_eq!(typed(" ann@a.test "), person("", "ann@a.test"));
        assert_eq!(typed("Lee, Ann <ann@a.test>"), person("Lee, Ann", "ann@a.test"));
        assert_eq!(typed(r#""A \"<x>\"" <ann@a.test>"#), person("A \"<x>\"", "ann@a.test"));
        for text in ["", "<>", "a@a.test\r\nBcc: b@a.test", "A <a@a.test>, B <b@a.test>", "a>b"] {
            assert_eq!(typed(text), None, "{text:?}");
        }
    }

    #[test]
    fn a_subject_that_looks_encoded_is_read_as_it_was_typed() {
        let subject = "Why does my phone show =?utf-8?Q?caf=C3=A9?= here?";
        let draft = Draft { subject: subject.into(), ..Draft::default() };
        let letter = Letter::parse(draft.write(Timestamp::UNIX_EPOCH).unwrap().into());
        assert_eq!(letter.header().subject(), subject);
    }

    #[test]
    fn an_attached_message_loses_its_blind_copies_and_nothing_else() {
        for end in ["\r\n", "\n"] {
            let attached = |text: &str| Enclosure::of_message(text.replace('|', end).into()).bytes;
            let raw = "To: a@a.test|BCC: b@a.test,| c@a.test|Resent-Bcc: d@a.test|X: 1||Bcc: text|";
            assert_eq!(attached(raw), "To: a@a.test|X: 1||Bcc: text|".replace('|', end));
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

        #[test]
        fn any_text_makes_the_same_fields_in_short_lines(
            text in "(\r|\n|\r\n|Bcc: x|[ :<>\"=?é\\x00]|a{400}){0,4}",
            file in prop::collection::vec(prop::sample::select(&b"a\r\n\0 "[..]), 0..20),
        ) {
            let person = Person { name: text.clone(), address: "ann@a.test".into() };
            let name = text.chars().take(200).collect();
            let media_type = Some("text/plain".into());
            let draft = Draft {
                from: person.clone(),
                to: vec![person],
                subject: text.clone(),
                text: text.clone(),
                references: vec![text, "root@a.test".into()],
                enclosures: vec![Enclosure::new(name, media_type, file.clone().into())],
                ..Draft::default()
            };
            let raw = draft.write(Timestamp::UNIX_EPOCH).unwrap();
            prop_assert!(is_seven_bit(&raw));
            let letter = Letter::parse(raw.into());
            let fields: Vec<_> = letter.header().fields().map(|field| field.proper_name().unwrap()).collect();
            let expected = "Date From To Subject Message-ID References MIME-Version Content-Type";
            prop_assert_eq!(fields.join(" "), expected);
            prop_assert_eq!(letter.attachments[0].bytes(), file);
        }
    }
}
