//! Slows the guessing of a secret, with no way for a stranger to lock its owner out.
//!
//! Failures are counted for the subject at an address, for the address, and for the subject. Past a
//! few, each one imposes a pause that doubles. The subject's own pause binds only addresses that
//! have been failing at it, so the owner gets in while others guess. Counts are a node's own.

use std::net::{IpAddr, Ipv6Addr};
use std::sync::Arc;
use std::time::Duration;

use moka::sync::Cache;
use parking_lot::Mutex;
use tokio::sync::OwnedMutexGuard;
use tokio::time::{Instant, sleep_until, timeout};

use super::limits;

/// How many failures cost nothing, and the longest pause that the later ones come to.
struct Scale {
    free: u32,
    longest: Duration,
}

const AT_PAIR: Scale =
    Scale { free: limits::FREE_FAILURES_AT_PAIR, longest: limits::LONGEST_PAUSE_AT_PAIR };
const AT_ADDRESS: Scale =
    Scale { free: limits::FREE_FAILURES_AT_ADDRESS, longest: limits::LONGEST_PAUSE_AT_ADDRESS };
const AT_SUBJECT: Scale =
    Scale { free: limits::FREE_FAILURES_AT_SUBJECT, longest: limits::LONGEST_PAUSE_AT_SUBJECT };
const FIRST_PAUSE: Duration = Duration::from_millis(250);
/// The failures at one subject after which an address shares the subject's pause.
const SLIPS: u32 = 2;

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("too many failed attempts; try again in {} s", retry_after.as_secs())]
pub struct Throttled {
    /// In whole seconds.
    pub retry_after: Duration,
}

#[derive(Default)]
struct Failures {
    count: u32,
    /// When the pause after the last failure ends.
    pause_ends: Option<Instant>,
}

impl Failures {
    fn forget_if_old(&mut self) {
        if self.pause_ends.is_some_and(|end| end.elapsed() > limits::FORGET_FAILURES) {
            *self = Self::default();
        }
    }

    fn add(&mut self, scale: &Scale) {
        self.forget_if_old();
        self.count = self.count.saturating_add(1);
        let pause = self.count.checked_sub(scale.free).map_or(Duration::ZERO, |beyond| {
            FIRST_PAUSE.saturating_mul(2_u32.saturating_pow(beyond)).min(scale.longest)
        });
        self.pause_ends = Some(Instant::now() + pause);
    }
}

#[derive(Default)]
struct Pair {
    failures: Failures,
    /// The last attempt from this address had the secret.
    trusted: bool,
}

#[derive(Clone)]
pub struct Throttle {
    pairs: Cache<(blake3::Hash, IpAddr), Arc<tokio::sync::Mutex<Pair>>>,
    addresses: Cache<IpAddr, Arc<Mutex<Failures>>>,
    subjects: Cache<blake3::Hash, Arc<Mutex<Failures>>>,
}

/// The right to check one guess. Dropped with no verdict, it counts for nothing.
pub struct Attempt {
    pair: OwnedMutexGuard<Pair>,
    address: Arc<Mutex<Failures>>,
    subject: Arc<Mutex<Failures>>,
}

impl Default for Throttle {
    fn default() -> Self {
        Self { pairs: table(), addresses: table(), subjects: table() }
    }
}

/// A table that always admits a new key, so that filling it does not turn the counting off.
fn table<K, V>() -> Cache<K, V>
where
    K: std::hash::Hash + Eq + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
{
    Cache::builder()
        .max_capacity(limits::CACHE_ENTRIES)
        .eviction_policy(moka::policy::EvictionPolicy::lru())
        .build()
}

impl Throttle {
    /// Waits for the turn of `address` to guess the secret of `subject`, such as `share/ID`.
    /// Attempts of one address at one subject run one at a time, so a burst gains nothing.
    pub async fn attempt(&self, subject: &str, address: IpAddr) -> Result<Attempt, Throttled> {
        let (subject, address) = (blake3::hash(subject.as_bytes()), network(address));
        let turn = self.pairs.get_with((subject, address), Arc::default).lock_owned();
        let mut attempt = Attempt {
            pair: timeout(limits::THROTTLE_QUEUE_WAIT, turn)
                .await
                .map_err(|_| Throttled { retry_after: limits::THROTTLE_PAUSE })?,
            address: self.addresses.get_with(address, Arc::default),
            subject: self.subjects.get_with(subject, Arc::default),
        };
        attempt.pair.failures.forget_if_old();
        let now = Instant::now();
        match attempt.pause_ends().filter(|&end| end > now) {
            Some(end) if end - now > limits::THROTTLE_PAUSE => {
                return Err(Throttled {
                    retry_after: Duration::from_secs((end - now).as_secs() + 1),
                });
            }
            Some(end) => sleep_until(end).await,
            None => {}
        }
        Ok(attempt)
    }
}

impl Attempt {
    pub fn passed(mut self) {
        *self.pair = Pair { failures: Failures::default(), trusted: true };
    }

    pub fn failed(mut self) {
        self.pair.failures.add(&AT_PAIR);
        self.pair.trusted &= self.pair.failures.count < AT_PAIR.free;
        self.address.lock().add(&AT_ADDRESS);
        self.subject.lock().add(&AT_SUBJECT);
    }

    fn pause_ends(&self) -> Option<Instant> {
        let mut end = self.pair.failures.pause_ends;
        if !self.pair.trusted {
            end = end.max(self.address.lock().pause_ends);
            if self.pair.failures.count >= SLIPS {
                end = end.max(self.subject.lock().pause_ends);
            }
        }
        end
    }
}

/// One IPv6 customer has a whole /64.
fn network(address: IpAddr) -> IpAddr {
    match address.to_canonical() {
        IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
        address @ IpAddr::V4(_) => address,
    }
}
