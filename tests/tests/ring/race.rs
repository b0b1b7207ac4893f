//! Clients that race to raise one counter with CPUT, which shows any lost write or old read.

use std::collections::BTreeSet;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};

use ringbox_tests::{Api, eventually};

const COUNTER: &str = "/kv/race/counter";

#[derive(Default)]
pub struct Race {
    /// The values whose writes were acknowledged.
    won: Mutex<BTreeSet<u64>>,
    /// Writes whose outcome their client did not learn.
    unknown: AtomicU64,
    is_over: AtomicBool,
}

/// Why a try was neither won nor lost.
#[derive(Debug, PartialEq, Eq)]
pub enum Setback {
    Silence,
    /// A read that is marked stale, or a 503, with what the node said.
    NoQuorum(String),
}

impl Race {
    pub async fn start(api: &Api) -> Self {
        api.put(COUNTER).body("0").await.expect(200);
        Self::default()
    }

    fn highest(&self) -> u64 {
        self.won.lock().unwrap().last().copied().unwrap_or(0)
    }

    /// `Ok` if the ring decided the write, for or against.
    pub async fn increment(&self, api: &Api) -> Result<(), Setback> {
        let floor = self.highest();
        let read = api.get(COUNTER).try_send().await.map_err(|_| Setback::Silence)?;
        if read.status == 503 || read.is_stale() {
            return Err(Setback::NoQuorum(format!("a read gave {} {}", read.status, read.text())));
        }
        let read = read.expect(200);
        let value: u64 = read.text().parse().unwrap();
        assert!(value >= floor, "read {value} after {floor} was acknowledged");
        let write = api.put(COUNTER).header("If-Match", read.header("etag").unwrap());
        let setback = match write.body((value + 1).to_string()).try_send().await {
            Ok(reply) if reply.status == 412 => return Ok(()),
            Ok(reply) if reply.status == 503 => Setback::NoQuorum(reply.text()),
            Ok(reply) => {
                reply.expect(200);
                let is_first = self.won.lock().unwrap().insert(value + 1);
                assert!(is_first, "two writers won {}", value + 1);
                return Ok(());
            }
            Err(_) => Setback::Silence,
        };
        self.unknown.fetch_add(1, SeqCst);
        Err(setback)
    }

    pub async fn wait_for_progress(&self) {
        let from = self.highest();
        eventually("more writes", || async { self.highest() >= from + 5 }).await;
    }

    pub fn end(&self) {
        self.is_over.store(true, SeqCst);
    }

    pub fn is_over(&self) -> bool {
        self.is_over.load(SeqCst)
    }

    /// Checks the counter once every client has stopped.
    pub async fn check(&self, api: &Api) {
        let end: u64 = api.get(COUNTER).await.expect(200).text().parse().unwrap();
        let won = self.won.lock().unwrap().len() as u64;
        assert!(end >= self.highest(), "an acknowledged write was lost");
        assert!(end <= won + self.unknown.load(SeqCst), "a write that was refused took effect");
    }
}
