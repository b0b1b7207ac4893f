//! Whether a plain rule, or a block, applies to a message.
//!
//! These are not turned into Sieve, whose comparisons know letter case only in ASCII.

use std::collections::HashMap;

use ringbox_proto::pb::rules::condition::{Field, Test};
use ringbox_proto::pb::rules::{Condition, Rule};
use ringbox_sieve::Message;
use unicode_normalization::UnicodeNormalization;

use super::plain::blockable;

/// A header may list thousands of authors, though mail from more than a few is spam.
const AUTHORS: usize = 16;

/// By the address in From, or by the envelope's sender.
pub(super) fn is_blocked(blocked: &[String], message: &Message) -> bool {
    if blocked.is_empty() {
        return false;
    }
    let authors = message.header().people("From").into_iter().take(AUTHORS).map(|it| it.address);
    let senders = authors.chain([message.sender().to_owned()]);
    senders.filter_map(|sender| blockable(&sender).ok()).any(|sender| {
        let Some((_, domain)) = sender.rsplit_once('@') else { return false };
        blocked.iter().any(|entry| {
            let above = domain.strip_suffix(entry.as_str());
            *entry == sender || above.is_some_and(|rest| rest.is_empty() || rest.ends_with('.'))
        })
    })
}

/// Remembers each field as it is compared, since many rules look at the same few.
pub(super) struct Matcher<'a> {
    message: &'a Message,
    folded: HashMap<(Field, Option<String>), Vec<String>>,
}

impl<'a> Matcher<'a> {
    pub fn new(message: &'a Message) -> Self {
        Self { message, folded: HashMap::new() }
    }

    pub fn applies(&mut self, rule: &Rule) -> bool {
        let mut results = rule.conditions.iter().map(|it| self.passes(it) != it.negate);
        match rule.any && !rule.conditions.is_empty() {
            true => rule.enabled && results.any(|holds| holds),
            false => rule.enabled && results.all(|holds| holds),
        }
    }

    fn passes(&mut self, condition: &Condition) -> bool {
        let (message, wanted) = (self.message, fold(&condition.value));
        let (field, header) = (condition.field(), condition.header.as_deref());
        let values = self.folded.entry((field, header.map(str::to_ascii_lowercase)));
        let values = values.or_insert_with(|| values_of(message, field, header));
        match condition.test() {
            Test::Contains => values.iter().any(|value| value.contains(&wanted)),
            Test::Is => values.contains(&wanted),
            Test::BeginsWith => values.iter().any(|value| value.starts_with(&wanted)),
            Test::EndsWith => values.iter().any(|value| value.ends_with(&wanted)),
            Test::LargerThan => wanted.parse().is_ok_and(|bytes: u64| message.size() > bytes),
        }
    }
}

fn values_of(message: &Message, field: Field, name: Option<&str>) -> Vec<String> {
    let header = message.header();
    let people = |name| {
        let both = header.people(name).into_iter().flat_map(|it| [it.address, it.name]);
        both.filter(|text| !text.is_empty())
    };
    let values: Vec<String> = match field {
        Field::From => people("From").collect(),
        Field::To => people("To").chain(people("Cc")).chain([message.recipient().into()]).collect(),
        Field::Subject => vec![header.subject()],
        Field::Header => header.texts(name).map(|(_, value)| value).collect(),
        Field::Body => return message.texts().iter().map(|text| fold(text)).collect(),
        Field::Size => Vec::new(),
    };
    values.iter().map(|value| fold(value)).collect()
}

/// In lower case, with one space between words, so that a phrase is found across a line's end.
fn fold(text: &str) -> String {
    let mut folded = String::with_capacity(text.len());
    for word in text.split_whitespace() {
        folded.extend((!folded.is_empty()).then_some(' '));
        match word.is_ascii() {
            true => folded.push_str(&word.to_ascii_lowercase()),
            // Through upper case, so that ß finds SS, and a final sigma any other.
            false => folded.extend(word.to_uppercase().chars().flat_map(char::to_lowercase).nfc()),
        }
    }
    folded
}
