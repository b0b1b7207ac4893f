//! Sets of message numbers: reading those of commands, and writing those of responses.

use std::ops::RangeInclusive;

use imap_types::sequence::{SeqOrUid, Sequence, SequenceSet};
use ringbox_services::mail::{Numbers, Uid};

/// How a command names messages.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Numbering {
    Sequence,
    Uid,
}

impl Numbering {
    pub fn of(is_uid_command: bool) -> Self {
        if is_uid_command { Self::Uid } else { Self::Sequence }
    }
}

/// `last` is what `*` stands for.
pub fn numbers_of(set: &SequenceSet, last: u32) -> Numbers {
    let value = |number: &SeqOrUid| match number {
        SeqOrUid::Value(value) => value.get(),
        SeqOrUid::Asterisk => last,
    };
    Numbers::new(set.0.as_ref().iter().map(|sequence| match sequence {
        Sequence::Single(only) => (value(only), value(only)),
        Sequence::Range(a, b) => (value(a).min(value(b)), value(a).max(value(b))),
    }))
}

/// Writes ascending UIDs as a set, such as `2:4,7`.
pub fn uid_set(uids: impl Iterator<Item = Uid>) -> String {
    written_set(Numbers::of_uids(uids).ranges())
}

pub fn written_set(ranges: &[RangeInclusive<u32>]) -> String {
    let written = ranges.iter().map(|range| match (range.start(), range.end()) {
        (start, end) if start == end => start.to_string(),
        (start, end) => format!("{start}:{end}"),
    });
    written.collect::<Vec<_>>().join(",")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_set_is_sorted_and_joined() {
        let numbers = numbers_of(&"9,3:1,2,4,4294967295:*".parse().unwrap(), 20);
        assert_eq!(numbers.ranges(), [1..=4, 9..=9, 20..=u32::MAX]);
        assert!(numbers.contains(9) && !numbers.contains(10));
        assert_eq!(uid_set([2, 3, 4, 7].map(Uid).into_iter()), "2:4,7");
    }
}
