//! What an exact search looks for: the keys of IMAP's SEARCH (RFC 3501 §6.4.4).

use std::cmp::Ordering;
use std::ops::RangeInclusive;

use jiff::civil::Date;
use ringbox_store::Field;
use unicode_normalization::UnicodeNormalization;

use super::{Flag, Uid};

/// Its texts are [folded](fold). An `Ordering` is how the message must compare with the value.
#[derive(Debug)]
pub enum Key {
    And(Vec<Key>),
    Or(Vec<Key>),
    Not(Box<Key>),
    /// Places in the searcher's own numbering of the mailbox.
    Number(Numbers),
    Uid(Numbers),
    Flag(Flag),
    Keyword(String),
    Recent,
    /// Its latest change has a higher number in the mailbox's change log.
    ChangedAfter(u64),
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

    /// Whether any of its parts is a [`Key::ChangedAfter`].
    pub fn asks_for_changes(&self) -> bool {
        match self {
            Self::And(keys) | Self::Or(keys) => keys.iter().any(Self::asks_for_changes),
            Self::Not(key) => key.asks_for_changes(),
            key => matches!(key, Self::ChangedAfter(_)),
        }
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

/// Ranges that ascend and do not overlap, so that `1:*,1:*,…` costs no more than `1:*`.
#[derive(Debug, PartialEq, Eq)]
pub struct Numbers(Vec<RangeInclusive<u32>>);

impl Numbers {
    /// From the first and the last number of each range, in any order of ranges.
    pub fn new(ends: impl IntoIterator<Item = (u32, u32)>) -> Self {
        let mut ends = Vec::from_iter(ends);
        ends.sort_unstable();
        Self::joined(ends)
    }

    pub fn of_uids(ascending: impl IntoIterator<Item = Uid>) -> Self {
        Self::joined(ascending.into_iter().map(|uid| (uid.0, uid.0)))
    }

    fn joined(ascending: impl IntoIterator<Item = (u32, u32)>) -> Self {
        let mut ranges: Vec<RangeInclusive<u32>> = Vec::new();
        for (start, end) in ascending {
            match ranges.last_mut() {
                Some(last) if start.saturating_sub(1) <= *last.end() => {
                    *last = *last.start()..=end.max(*last.end());
                }
                _ => ranges.push(start..=end),
            }
        }
        Self(ranges)
    }

    pub fn ranges(&self) -> &[RangeInclusive<u32>] {
        &self.0
    }

    pub fn highest(&self) -> u32 {
        self.0.last().map_or(0, |range| *range.end())
    }

    pub fn contains(&self, number: u32) -> bool {
        let at = self.0.partition_point(|range| *range.end() < number);
        self.0.get(at).is_some_and(|range| range.contains(&number))
    }
}
