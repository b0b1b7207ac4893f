//! What a search looks for.

use std::cmp::Ordering;

use jiff::civil::Date;
use ringbox_services::mail::Flag;
use ringbox_store::Field;
use unicode_normalization::UnicodeNormalization;

use crate::numbers::Numbers;

/// Its texts are [folded](fold). An `Ordering` is how the message must compare with the value.
#[derive(Debug)]
pub enum Key {
    And(Vec<Key>),
    Or(Vec<Key>),
    Not(Box<Key>),
    Number(Numbers),
    Uid(Numbers),
    Flag(Flag),
    Keyword(String),
    Recent,
    Size(Ordering, u64),
    Received(Ordering, Date),
    Sent(Ordering, Date),
    /// A header field's name, and a text in its value.
    Field(String, String),
    Body(String),
    Text(String),
    /// An `exact` key for which the text index could stand in, with its text as it was typed.
    Worded {
        field: Field,
        typed: String,
        exact: Box<Key>,
    },
}

impl Key {
    pub fn negated(self) -> Self {
        Self::Not(Box::new(self))
    }

    /// A set outside which no UID can match, if the key names one.
    pub fn bound(&self) -> Option<&Numbers> {
        match self {
            Self::Uid(set) => Some(set),
            Self::And(keys) => keys.iter().find_map(Self::bound),
            _ => None,
        }
    }
}

/// The form in which texts are compared: in one letter case, and with accents apart from their
/// letters, much as RFC 5051 has it.
pub fn fold(text: &str) -> String {
    match text.is_ascii() {
        true => text.to_ascii_uppercase(),
        false => text.nfkd().flat_map(char::to_uppercase).collect(),
    }
}
