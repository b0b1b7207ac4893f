//! The values of a header's fields as a person reads them: decoded text, people and message ids.

use std::cell::OnceCell;

use mail_parser::HeaderValue;
use mail_parser::parsers::MessageStream;
use ringbox_proto::limits::mail::PERSON_NAME_BYTES;

use crate::mended_parameters::MendedParameters;
use crate::transfer::Transfer;
use crate::words::{decode_words, has_many_unclosed_words, one_line};
use crate::{Header, Person, charset};

/// How much of one field is decoded, and how many fields of one name are read as addresses.
const VALUE_BYTES: usize = 64 << 10;
const ADDRESS_FIELDS: usize = 200;

impl<'a> Header<'a> {
    /// Empty if there is none.
    pub fn subject(self) -> String {
        decode_words(&self.first("Subject").unwrap_or_default())
    }

    /// The name and the decoded value of each field of this name, or of every field.
    pub fn texts(self, name: Option<&str>) -> impl Iterator<Item = (&'a str, String)> {
        self.unfolded(name).map(|(name, value)| (name, decode_words(&value)))
    }

    /// Everyone in the fields of this name, with groups opened.
    pub fn people(self, name: &str) -> Vec<Person> {
        let fields = self.unfolded(Some(name)).take(ADDRESS_FIELDS);
        let lists = fields.map(|(_, value)| people_in(&value));
        // Among recipients a bare name may be a mistyped address, which must not vanish.
        match ["From", "Sender", "Reply-To"].iter().any(|own| own.eq_ignore_ascii_case(name)) {
            true => with_surnames_joined(lists.flatten().collect()),
            false => lists.flatten().collect(),
        }
    }

    /// Like [`people`](Self::people), for a message that has been sent. Its recipients were accepted,
    /// so a bare name among them is part of the next one's.
    pub fn correspondents(self, name: &str) -> Vec<Person> {
        with_surnames_joined(self.people(name))
    }

    /// The message ids in a field, without their angle brackets.
    pub fn ids(self, name: &str) -> Vec<String> {
        let value = self.first(name).unwrap_or_default();
        let bracketed = value.split('<').skip(1).filter_map(|rest| Some(rest.split_once('>')?.0));
        let ids: Vec<&str> = match value.contains('<') {
            true => bracketed.collect(),
            false => value.split_whitespace().filter(|word| word.contains('@')).collect(),
        };
        let whole =
            ids.into_iter().map(|id| id.replace(|c: char| c.is_whitespace() || c.is_control(), ""));
        whole.filter(|id| !id.is_empty()).collect()
    }

    pub(crate) fn mended_parameters(self, name: &str) -> MendedParameters {
        MendedParameters::parse(&self.first(name).unwrap_or_default())
    }

    pub(crate) fn mended_transfer(self) -> Transfer {
        Transfer::named(&self.first("Content-Transfer-Encoding").unwrap_or_default())
    }

    /// The first field of this name, unfolded, with its encoded words as they are.
    pub(crate) fn first(self, name: &str) -> Option<String> {
        self.unfolded(Some(name)).next().map(|(_, value)| value)
    }

    /// Raw 8-bit text that is not UTF-8 is most likely in the charset of the body.
    fn unfolded(self, name: Option<&str>) -> impl Iterator<Item = (&'a str, String)> {
        let find_label = move || {
            let content_type = cut(self.named("Content-Type").next()?.value);
            MendedParameters::parse(&String::from_utf8_lossy(content_type)).get("charset")
        };
        let label = OnceCell::new();
        let fields = self.fields().filter(move |field| name.is_none_or(|name| field.is(name)));
        fields.filter_map(move |field| {
            let name = field.proper_name()?;
            let label = match str::from_utf8(field.value) {
                Ok(_) => None,
                Err(_) => label.get_or_init(find_label).as_deref().or(Some(self.charset)),
            };
            let text = charset::decode(cut(field.value).trim_ascii(), label);
            Some((name, text.replace(['\r', '\n'], "").replace('\t', " ")))
        })
    }
}

/// Reads a list such as `Ann <ann@a.test>, bob@b.test`, which is on one line.
fn people_in(text: &str) -> Vec<Person> {
    let mut line = format!("{text}\n");
    if has_many_unclosed_words(line.as_bytes()) {
        line = line.replace("=?", "= ?");
    }
    let HeaderValue::Address(list) = MessageStream::new(line.as_bytes()).parse_address() else {
        return Vec::new();
    };
    let people = list.iter().map(|person| Person {
        name: decode_words(person.name().unwrap_or_default()),
        address: one_line(person.address().unwrap_or_default()),
    });
    people.filter(|person| *person != Person::default()).collect()
}

/// An unquoted `Lind, Eva <eva@a.test>` is parsed as two people, of whom the first has no address.
fn with_surnames_joined(people: Vec<Person>) -> Vec<Person> {
    let mut joined: Vec<Person> = Vec::new();
    for person in people.into_iter().rev() {
        let has_name = |next: &&mut Person| (1..PERSON_NAME_BYTES).contains(&next.name.len());
        match joined.last_mut().filter(has_name) {
            Some(next) if person.address.is_empty() && !next.address.is_empty() => {
                next.name = format!("{}, {}", person.name, next.name);
            }
            _ => joined.push(person),
        }
    }
    joined.reverse();
    joined
}

/// The addresses in a field's whole value, with nothing cut or mended, for checking who a message
/// is from. The value must have its line end, or the parser drops the last word. `None` if it is too
/// malformed to read.
pub fn addresses_in(value: &[u8]) -> Option<Vec<String>> {
    if has_many_unclosed_words(value) {
        return None;
    }
    let value = MessageStream::new(value).parse_address();
    let mailboxes = value.as_address().into_iter().flat_map(|list| list.iter());
    Some(mailboxes.filter_map(|mailbox| Some(mailbox.address()?.to_owned())).collect())
}

fn cut(value: &[u8]) -> &[u8] {
    &value[..value.len().min(VALUE_BYTES)]
}
