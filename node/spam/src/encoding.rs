//! A change as bytes. This is a stored format, with every number big-endian:
//!
//! | Bytes | Holds |
//! | --- | --- |
//! | 1 | The format, which is 1 |
//! | 4, 4 | The counts of lessons, and of what was counted |
//! | 4, then 8 each | The features: a key and a count |
//! | 4, then 12 each | The senders: a key and a count |
//! | 4, then 10 each | What was learnt: a fingerprint, the lesson and its repeats |
//!
//! A count is two signed 16-bit numbers, good and then spam. A whole model takes under 1 MiB.

use std::fmt;

use crate::counts::{Count, Counts};
use crate::model::{Change, Learnt, Lesson};

const FORMAT: u8 = 1;

/// The bytes are not those of a change.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Damaged;

impl fmt::Display for Damaged {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a stored spam model cannot be read")
    }
}

impl std::error::Error for Damaged {}

impl Change {
    pub fn encode(&self) -> Vec<u8> {
        let mut bytes = vec![FORMAT];
        put_count(&mut bytes, self.lessons);
        put_count(&mut bytes, self.counted);
        put_counts(&mut bytes, &self.features, u32::to_be_bytes);
        put_counts(&mut bytes, &self.senders, u64::to_be_bytes);
        bytes.extend((self.learnt.len() as u32).to_be_bytes());
        for learnt in &self.learnt {
            bytes.extend(learnt.fingerprint.to_be_bytes());
            bytes.extend([learnt.lesson as u8, learnt.repeats]);
        }
        bytes
    }

    pub fn decode(bytes: &[u8]) -> Result<Self, Damaged> {
        let mut rest = Rest(bytes.strip_prefix(&[FORMAT]).ok_or(Damaged)?);
        let change = Self {
            lessons: rest.count()?,
            counted: rest.count()?,
            features: rest.counts(u32::from_be_bytes)?,
            senders: rest.counts(u64::from_be_bytes)?,
            learnt: rest.list(|rest| {
                let (fingerprint, [lesson, repeats]) = (rest.take()?, rest.take()?);
                let lesson =
                    Lesson::ALL.into_iter().find(|it| *it as u8 == lesson).ok_or(Damaged)?;
                Ok(Learnt { fingerprint: u64::from_be_bytes(fingerprint), lesson, repeats })
            })?,
        };
        if rest.0.is_empty() { Ok(change) } else { Err(Damaged) }
    }
}

fn put_count(bytes: &mut Vec<u8>, count: Count) {
    bytes.extend([count.good, count.spam].map(i16::to_be_bytes).as_flattened());
}

fn put_counts<K: Copy, const N: usize>(
    bytes: &mut Vec<u8>,
    counts: &Counts<K>,
    bytes_of: fn(K) -> [u8; N],
) {
    bytes.extend((counts.0.len() as u32).to_be_bytes());
    for (key, count) in &counts.0 {
        bytes.extend(bytes_of(*key));
        put_count(bytes, *count);
    }
}

struct Rest<'a>(&'a [u8]);

impl Rest<'_> {
    fn take<const N: usize>(&mut self) -> Result<[u8; N], Damaged> {
        let (first, rest) = self.0.split_first_chunk().ok_or(Damaged)?;
        self.0 = rest;
        Ok(*first)
    }

    fn count(&mut self) -> Result<Count, Damaged> {
        let (good, spam) = (self.take()?, self.take()?);
        Ok(Count { good: i16::from_be_bytes(good), spam: i16::from_be_bytes(spam) })
    }

    fn list<T>(
        &mut self,
        item: impl Fn(&mut Self) -> Result<T, Damaged>,
    ) -> Result<Vec<T>, Damaged> {
        (0..u32::from_be_bytes(self.take()?)).map(|_| item(self)).collect()
    }

    fn counts<K: Ord, const N: usize>(
        &mut self,
        key_of: fn([u8; N]) -> K,
    ) -> Result<Counts<K>, Damaged> {
        let counts = self.list(|rest| Ok((key_of(rest.take()?), rest.count()?)))?;
        let ascends = counts.is_sorted_by(|(one, _), (next, _)| one < next);
        if ascends { Ok(Counts(counts)) } else { Err(Damaged) }
    }
}
