//! Counts of failed guesses, and the pauses that follow from them.
//!
//! Failures are counted for the subject at an address, for the address, and for the subject. Past a
//! few, each one imposes a pause that doubles. The subject's own pause binds only addresses that
//! have been failing at it, so the owner gets in while others guess.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use moka::sync::Cache;
use parking_lot::Mutex;
use ringbox_proto::pb::accounts as pb;
use tokio::time::Instant;

use crate::auth::limits;

/// A digest of a subject, and an address that guesses at it.
pub(super) type Pair = (blake3::Hash, IpAddr);

/// What failures are counted for: a subject, an address, or the one at the other.
type Key = (Option<blake3::Hash>, Option<IpAddr>);

const FIRST_PAUSE: Duration = Duration::from_millis(250);
/// The failures at one subject after which an address shares the subject's pause.
const SLIPS: u32 = 2;

#[derive(Clone, Copy, Default)]
struct Failures {
    count: u32,
    /// When the pause after the last failure ends.
    pause_ends: Option<Instant>,
    /// For a pair: the last attempt from this address had the secret.
    trusted: bool,
}

impl Failures {
    fn unless_old(self) -> Self {
        match self.pause_ends.is_some_and(|end| end.elapsed() > limits::FORGET_FAILURES) {
            true => Self { trusted: self.trusted, ..Self::default() },
            false => self,
        }
    }

    /// Counts one more, and gives its pause.
    fn add(&mut self, free: u32, longest: Duration) -> Duration {
        self.count = self.count.saturating_add(1);
        self.count.checked_sub(free).map_or(Duration::ZERO, |beyond| {
            FIRST_PAUSE.saturating_mul(2_u32.saturating_pow(beyond)).min(longest)
        })
    }
}

/// Each kind of key has a table of its own, so that a flood of one kind pushes out no other.
#[derive(Clone)]
pub(super) struct Counts([Cache<Key, Arc<Mutex<Failures>>>; 3]);

/// A table that always admits a new key, so that filling it does not turn the counting off.
pub(super) fn table<K, V>() -> Cache<K, V>
where
    K: std::hash::Hash + Eq + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
{
    Cache::builder()
        .max_capacity(limits::CACHE_ENTRIES)
        .eviction_policy(moka::policy::EvictionPolicy::lru())
        .build()
}

impl Counts {
    pub fn new() -> Self {
        Self([table(), table(), table()])
    }

    fn with<T>(&self, key: Key, work: impl FnOnce(&mut Failures) -> T) -> T {
        let table = match key {
            (Some(_), Some(_)) => &self.0[0],
            (None, _) => &self.0[1],
            (_, None) => &self.0[2],
        };
        let entry = table.get_with(key, Arc::default);
        let mut failures = entry.lock();
        *failures = failures.unless_old();
        work(&mut failures)
    }

    pub fn pause_ends(&self, (subject, address): Pair) -> Option<Instant> {
        let pair = self.with((Some(subject), Some(address)), |it| *it);
        let mut end = pair.pause_ends;
        if !pair.trusted {
            end = end.max(self.with((None, Some(address)), |it| it.pause_ends));
            if pair.count >= SLIPS {
                end = end.max(self.with((Some(subject), None), |it| it.pause_ends));
            }
        }
        end
    }

    /// Gives the failures that this cleared, or `None` if it changed nothing.
    pub fn pass(&self, (subject, address): Pair) -> Option<u32> {
        let trusted = Failures { trusted: true, ..Failures::default() };
        let before = self.with((Some(subject), Some(address)), |it| std::mem::replace(it, trusted));
        (before.count > 0 || !before.trusted).then_some(before.count)
    }

    pub fn fail(&self, (subject, address): Pair) {
        let now = Instant::now();
        self.with((Some(subject), Some(address)), |it| {
            let pause = it.add(limits::FREE_FAILURES_AT_PAIR, limits::LONGEST_PAUSE_AT_PAIR);
            it.trusted &= it.count < limits::FREE_FAILURES_AT_PAIR;
            // Guesses on several nodes at the same moment all get through, so their pauses add up.
            let end = it.pause_ends.map_or(now, |end| end.max(now)) + pause;
            it.pause_ends = Some(end.min(now + limits::FORGET_FAILURES));
        });
        self.with((None, Some(address)), |it| {
            let pause = it.add(limits::FREE_FAILURES_AT_ADDRESS, limits::LONGEST_PAUSE_AT_ADDRESS);
            it.pause_ends = Some(now + pause);
        });
        self.with((Some(subject), None), |it| {
            let pause = it.add(limits::FREE_FAILURES_AT_SUBJECT, limits::LONGEST_PAUSE_AT_SUBJECT);
            it.pause_ends = Some(now + pause);
        });
    }

    /// The highest counts. Times are given from now, since no two nodes share a clock.
    pub fn export(&self) -> pb::GuessCounts {
        let all = self.0.iter().flat_map(|table| table.iter());
        let all = all.map(|(key, failures)| (*key, failures.lock().unless_old()));
        let mut all: Vec<_> = all.filter(|(_, it)| it.count > 0 || it.trusted).collect();
        all.sort_by_key(|(_, failures)| std::cmp::Reverse(failures.count));
        all.truncate(limits::EXPORTED_COUNTS);
        let now = Instant::now();
        let counts = all.into_iter().map(|((subject, address), failures)| {
            let end = failures.pause_ends.unwrap_or(now);
            pb::GuessCount {
                subject: subject.map(|it| it.as_bytes().to_vec()).unwrap_or_default().into(),
                address: address.map(|it| it.to_string()).unwrap_or_default(),
                failures: failures.count,
                pause_ms: end.saturating_duration_since(now).as_millis() as u64,
                trusted: failures.trusted,
            }
        });
        pb::GuessCounts { counts: counts.collect() }
    }

    /// Takes up each count that is higher than this node's own.
    pub fn import(&self, theirs: pb::GuessCounts) {
        for count in theirs.counts {
            let key = (blake3::Hash::from_slice(&count.subject).ok(), count.address.parse().ok());
            let pause = Duration::from_millis(count.pause_ms).min(limits::FORGET_FAILURES);
            self.with(key, |own| {
                if count.failures > own.count || (own.count == 0 && count.trusted) {
                    let pause_ends = Some(Instant::now() + pause);
                    *own = Failures { count: count.failures, pause_ends, trusted: count.trusted };
                }
            });
        }
    }
}
