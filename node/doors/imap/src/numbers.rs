//! Sets of message numbers: reading those of commands, and writing those of COPYUID.

use std::ops::RangeInclusive;

use imap_types::sequence::{SeqOrUid, Sequence, SequenceSet};
use ringbox_services::mail::Uid;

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

/// Ranges that ascend and do not overlap, so that `1:*,1:*,…` costs no more than `1:*`.
#[derive(Debug, PartialEq, Eq)]
pub struct Numbers(Vec<RangeInclusive<u32>>);

impl Numbers {
    /// `last` is what `*` stands for.
    pub fn new(set: &SequenceSet, last: u32) -> Self {
        let value = |number: &SeqOrUid| match number {
            SeqOrUid::Value(value) => value.get(),
            SeqOrUid::Asterisk => last,
        };
        let ends = set.0.as_ref().iter().map(|sequence| match sequence {
            Sequence::Single(only) => (value(only), value(only)),
            Sequence::Range(a, b) => (value(a).min(value(b)), value(a).max(value(b))),
        });
        let mut ends: Vec<_> = ends.collect();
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

/// Writes ascending UIDs as a set, such as `2:4,7`.
pub fn uid_set(uids: impl Iterator<Item = Uid>) -> String {
    let Numbers(ranges) = Numbers::joined(uids.map(|uid| (uid.0, uid.0)));
    let written = ranges.into_iter().map(|range| match range.into_inner() {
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
        let numbers = Numbers::new(&"9,3:1,2,4,4294967295:*".parse().unwrap(), 20);
        assert_eq!(numbers.ranges(), [1..=4, 9..=9, 20..=u32::MAX]);
        assert!(numbers.contains(9) && !numbers.contains(10));
        assert_eq!(uid_set([2, 3, 4, 7].map(Uid).into_iter()), "2:4,7");
    }
}
