//! A table of how often each key was seen in good mail and in spam.

use std::cmp::Reverse;

/// Either is negative only in a change that takes a lesson back.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Count {
    pub good: i16,
    pub spam: i16,
}

impl Count {
    pub fn plus(self, other: Self) -> Self {
        Self {
            good: self.good.saturating_add(other.good),
            spam: self.spam.saturating_add(other.spam),
        }
    }

    pub fn times(self, factor: i16) -> Self {
        Self { good: self.good.saturating_mul(factor), spam: self.spam.saturating_mul(factor) }
    }

    pub fn at_least_zero(self) -> Self {
        Self { good: self.good.max(0), spam: self.spam.max(0) }
    }

    pub fn sum(self) -> i32 {
        i32::from(self.good) + i32::from(self.spam)
    }
}

/// In order of key, each once, and none with two zeros.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Counts<K>(pub Vec<(K, Count)>);

impl<K: Copy + Ord + Into<u64>> Counts<K> {
    pub fn get(&self, key: K) -> Count {
        let at = self.0.binary_search_by_key(&key, |(key, _)| *key);
        at.map(|at| self.0[at].1).unwrap_or_default()
    }

    pub fn add(&mut self, other: &Self) {
        if other.0.is_empty() {
            return;
        }
        let mut sum = Vec::with_capacity(self.0.len() + other.0.len());
        let mut rest = self.0.as_slice();
        for &(key, mut count) in &other.0 {
            let before;
            (before, rest) = rest.split_at(rest.partition_point(|(own, _)| *own < key));
            sum.extend_from_slice(before);
            if let Some(((_, own), after)) = rest.split_first().filter(|((own, _), _)| *own == key)
            {
                (count, rest) = (count.plus(*own), after);
            }
            sum.extend((count != Count::default()).then_some((key, count)));
        }
        sum.extend_from_slice(rest);
        self.0 = sum;
    }

    pub fn map(&mut self, change: impl Fn(Count) -> Count) {
        self.0.retain_mut(|(_, count)| {
            *count = change(*count);
            *count != Count::default()
        });
    }

    /// Past `most` keys, drops the rarest until a tenth of the room is free. `salt` decides among
    /// those that are equally rare, so that it is not the same keys that go each time.
    pub fn keep_within(&mut self, most: usize, salt: u64) {
        if self.0.len() > most {
            let lot = |key: K| (key.into() ^ salt).wrapping_mul(0x9e37_79b9_7f4a_7c15);
            let kept = most - most / 10;
            self.0
                .select_nth_unstable_by_key(kept, |(key, count)| (Reverse(count.sum()), lot(*key)));
            self.0.truncate(kept);
            self.0.sort_unstable_by_key(|(key, _)| *key);
        }
    }
}
