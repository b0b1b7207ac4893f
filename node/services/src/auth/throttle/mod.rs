//! Slows the guessing of a secret, with no way for a stranger to lock its owner out.
//!
//! Every node keeps the whole ring's [`counts`] in memory. A node tells the others of each failure
//! before it answers the guess, so a guesser gains nothing by going round the ring, and a node that
//! starts asks the others what they have counted. None of this needs a quorum or a disk, and a
//! peer that is down, slow or too old to know of it holds up no sign-in for long.

mod counts;

use std::net::{IpAddr, Ipv6Addr};
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::FutureExt;
use futures_util::future::join_all;
use moka::sync::Cache;
use prost::Message;
use ringbox_proto::pb::accounts as pb;
use ringbox_store::{Ctx, Error, Store};
use tokio::sync::{Mutex, OnceCell, OwnedMutexGuard};
use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep, sleep_until, timeout};

use self::counts::{Counts, Pair, table};
use super::limits;

/// Tells a peer how a guess went.
const VERDICT_TOPIC: &str = "guess";
/// Asks a peer for its counts.
const COUNTS_TOPIC: &str = "guesses";
const POLL_EVERY: Duration = Duration::from_millis(100);

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("too many failed attempts; try again in {} s", retry_after.as_secs())]
pub struct Throttled {
    /// In whole seconds.
    pub retry_after: Duration,
}

#[derive(Clone)]
pub struct Throttle {
    store: Store,
    counts: Counts,
    turns: Cache<Pair, Arc<Mutex<()>>>,
    /// Set once this node has asked its peers for their counts.
    caught_up: Arc<OnceCell<()>>,
}

/// The right to check one guess. Dropped with no verdict, it counts for nothing.
pub struct Attempt {
    throttle: Throttle,
    pair: Pair,
    _turn: OwnedMutexGuard<()>,
}

impl Throttle {
    pub(super) fn start(store: Store) -> Self {
        let throttle =
            Self { store, counts: Counts::new(), turns: table(), caught_up: Arc::default() };
        let own = throttle.clone();
        throttle.store.answer_peers(VERDICT_TOPIC, move |body| {
            std::future::ready(own.hear(body).map(|()| Bytes::new())).boxed()
        });
        let counts = throttle.counts.clone();
        throttle.store.answer_peers(COUNTS_TOPIC, move |_| {
            std::future::ready(Ok(counts.export().encode_to_vec().into())).boxed()
        });
        let own = throttle.clone();
        tokio::spawn(async move {
            while !own.catch_up().await {
                sleep(POLL_EVERY).await;
            }
        });
        throttle
    }

    /// Waits for the turn of `address` to guess the secret of `subject`, such as `share/ID`.
    /// Attempts of one address at one subject run one at a time, so a burst gains nothing.
    pub async fn attempt(&self, subject: &str, address: IpAddr) -> Result<Attempt, Throttled> {
        self.catch_up().await;
        let pair = (blake3::hash(subject.as_bytes()), network(address));
        let turn = self.turns.get_with(pair, Arc::default).lock_owned();
        let turn = timeout(limits::THROTTLE_QUEUE_WAIT, turn).await;
        let turn = turn.map_err(|_| Throttled { retry_after: limits::THROTTLE_PAUSE })?;
        let began = Instant::now();
        // A failure on another node may lengthen the pause while it is being waited out.
        while let Some(end) = self.counts.pause_ends(pair).filter(|&end| end > Instant::now()) {
            if end - began > limits::THROTTLE_PAUSE {
                let seconds = end.saturating_duration_since(Instant::now()).as_secs();
                return Err(Throttled { retry_after: Duration::from_secs(seconds + 1) });
            }
            sleep_until(end).await;
        }
        Ok(Attempt { throttle: self.clone(), pair, _turn: turn })
    }

    /// Gives `false` while the node has not found the ring.
    async fn catch_up(&self) -> bool {
        if !self.caught_up.initialized() && self.store.readiness().is_ok() {
            let learn = async {
                for counts in self.ask_peers(COUNTS_TOPIC, Bytes::new()).await {
                    self.counts.import(pb::GuessCounts::decode(counts).unwrap_or_default());
                }
            };
            self.caught_up.get_or_init(|| learn).await;
        }
        self.caught_up.initialized()
    }

    /// A task of its own, so that a guesser cannot keep the news from the peers by hanging up.
    fn tell_peers(&self, (subject, address): Pair, passed: bool) -> JoinHandle<()> {
        let (subject, address) = (subject.as_bytes().to_vec().into(), address.to_string());
        let (own, body) = (self.clone(), pb::Guess { subject, address, passed }.encode_to_vec());
        tokio::spawn(async move { drop(own.ask_peers(VERDICT_TOPIC, body.into()).await) })
    }

    fn hear(&self, body: Bytes) -> Result<(), Error> {
        let unreadable = || Error::Invalid("the verdict on a guess cannot be read".to_owned());
        let guess = pb::Guess::decode(body).map_err(|_| unreadable())?;
        let subject = blake3::Hash::from_slice(&guess.subject).map_err(|_| unreadable())?;
        let pair = (subject, guess.address.parse().map_err(|_| unreadable())?);
        if guess.passed {
            self.counts.pass(pair);
        } else {
            self.counts.fail(pair);
        }
        Ok(())
    }

    /// The answers that come in time.
    async fn ask_peers(&self, topic: &str, body: Bytes) -> Vec<Bytes> {
        let (ctx, mut peers) = (Ctx::strict(), self.store.members());
        peers.retain(|member| member.name != self.store.settings().ring.name);
        let asked = peers.iter().map(|peer| {
            timeout(
                limits::TELL_PEERS_WAIT,
                self.store.ask_node(&ctx, &peer.name, topic, body.clone()),
            )
        });
        join_all(asked).await.into_iter().flatten().flatten().collect()
    }
}

impl Attempt {
    pub async fn passed(self) {
        // WebDAV passes with every request, so only a change is told.
        if let Some(failures) = self.throttle.counts.pass(self.pair) {
            let told = self.throttle.tell_peers(self.pair, true);
            if failures > 0 {
                let _ = told.await;
            }
        }
    }

    pub async fn failed(self) {
        self.throttle.counts.fail(self.pair);
        let _ = self.throttle.tell_peers(self.pair, false).await;
    }
}

/// One IPv6 customer has a whole /64.
fn network(address: IpAddr) -> IpAddr {
    match address.to_canonical() {
        IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
        address @ IpAddr::V4(_) => address,
    }
}
