//! Match types and comparators (RFC 5228 §2.7, RFC 5231, RFC 4790).
//!
//! All three comparators work on bytes, so `?` stands for one byte and only ASCII has letter case.

use std::borrow::Cow;
use std::cmp::Ordering;
use std::ops::Range;

use crate::budget::{self, Budget, Failure};
use crate::limits;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Comparator {
    Octet,
    CaseMap,
    Numeric,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MatchType {
    Is,
    Contains,
    Matches,
    Value(Relation),
    Count(Relation),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Relation(&'static [Ordering]);

impl Relation {
    pub fn named(name: &str) -> Option<Self> {
        use Ordering::{Equal, Greater, Less};
        Some(Self(match name.to_ascii_lowercase().as_str() {
            "gt" => &[Greater],
            "ge" => &[Greater, Equal],
            "lt" => &[Less],
            "le" => &[Less, Equal],
            "eq" => &[Equal],
            "ne" => &[Less, Greater],
            _ => return None,
        }))
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Matcher {
    pub comparator: Comparator,
    pub kind: MatchType,
}

impl Matcher {
    /// `Some` if any key matches. For `:matches` it tells where the value lies, and then what each
    /// wildcard stood for. For `:count`, the value is the count.
    pub fn find(
        self,
        value: &str,
        keys: &[Cow<str>],
        budget: &mut Budget,
    ) -> Result<Option<Vec<Range<usize>>>, Failure> {
        budget.spend(budget::ITEM + value.len() / 4)?;
        let value = self.comparator.fold(value);
        for key in keys {
            budget.spend(budget::ITEM + key.len())?;
            let key = self.comparator.fold(key);
            let holds = match self.kind {
                MatchType::Is => self.comparator.order(&value, &key, budget)?.is_eq(),
                MatchType::Value(relation) | MatchType::Count(relation) => {
                    relation.0.contains(&self.comparator.order(&value, &key, budget)?)
                }
                MatchType::Contains => budget.spend(value.len()).map(|()| value.contains(&*key))?,
                MatchType::Matches => match wildcards(value.as_bytes(), key.as_bytes(), budget)? {
                    None => false,
                    found => return Ok(found),
                },
            };
            if holds {
                return Ok(Some(Vec::new()));
            }
        }
        Ok(None)
    }
}

impl Comparator {
    fn fold(self, text: &str) -> Cow<'_, str> {
        if self == Self::CaseMap { text.to_ascii_uppercase().into() } else { text.into() }
    }

    fn order(self, value: &str, key: &str, budget: &mut Budget) -> Result<Ordering, Failure> {
        if self != Self::Numeric {
            return Ok(value.cmp(key));
        }
        budget.spend(value.len())?;
        Ok(number(value).cmp(&number(key)))
    }
}

/// Sorts as the number that `text` begins with, of any length. With no digit it is infinite.
fn number(text: &str) -> (usize, &str) {
    let digits = &text[..text.bytes().take_while(u8::is_ascii_digit).count()];
    let significant = digits.trim_start_matches('0');
    (if digits.is_empty() { usize::MAX } else { significant.len() }, significant)
}

/// Each stretch between two stars takes the first place where it fits, and is never moved again. So
/// a star stands for as little as it can (RFC 5229 §3.2), and the work is at most the product of
/// the two lengths.
fn wildcards(
    value: &[u8],
    pattern: &[u8],
    budget: &mut Budget,
) -> Result<Option<Vec<Range<usize>>>, Failure> {
    budget.spend(pattern.len() * budget::BYTE_MADE)?;
    let stretches = stretches(pattern);
    let (mut found, mut at) = (Vec::from_iter(std::iter::once(0..value.len())), 0);
    for (index, stretch) in stretches.iter().enumerate() {
        let Some(latest) = value.len().checked_sub(stretch.len()) else { return Ok(None) };
        let mut start = if index + 1 == stretches.len() { latest.max(at) } else { at };
        loop {
            if start > if index == 0 { 0 } else { latest } {
                return Ok(None);
            }
            let pairs = stretch.iter().zip(&value[start..]);
            let same = pairs.take_while(|(wanted, byte)| wanted.is_none_or(|it| it == **byte));
            let same = same.count();
            budget.spend(same + 1)?;
            if same == stretch.len() {
                break;
            }
            start += 1;
        }
        found.extend((index > 0).then_some(at..start));
        let marks = (start..).zip(stretch).filter(|(_, wanted)| wanted.is_none());
        found.extend(marks.map(|(place, _)| place..place + 1));
        found.truncate(limits::WILDCARDS + 1);
        at = start + stretch.len();
    }
    Ok(Some(found))
}

/// What stands between a pattern's stars. `None` is a `?`.
fn stretches(pattern: &[u8]) -> Vec<Vec<Option<u8>>> {
    let (mut all, mut open, mut bytes) = (Vec::new(), Vec::new(), pattern.iter().copied());
    while let Some(byte) = bytes.next() {
        match byte {
            b'*' => all.push(std::mem::take(&mut open)),
            b'?' => open.push(None),
            b'\\' => open.push(bytes.next().or(Some(byte))),
            _ => open.push(Some(byte)),
        }
    }
    all.push(open);
    all
}
