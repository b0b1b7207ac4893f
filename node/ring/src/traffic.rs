//! Counts of the calls that a node makes to its peers, with their replies.
//!
//! Only the caller counts, so the sum over all nodes has each message once. The bytes are those of
//! the messages' bodies, without their frames, TLS or TCP.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

#[derive(Default)]
pub struct Traffic {
    pub heartbeats: Counter,
    /// All that the store asks: rows, Raft's messages, chunks and the rest.
    pub requests: Counter,
}

#[derive(Default)]
pub struct Counter {
    messages: AtomicU64,
    bytes: AtomicU64,
}

impl Counter {
    pub fn messages(&self) -> u64 {
        self.messages.load(Relaxed)
    }

    pub fn bytes(&self) -> u64 {
        self.bytes.load(Relaxed)
    }

    pub(crate) fn count(&self, message: &impl prost::Message) {
        self.messages.fetch_add(1, Relaxed);
        self.bytes.fetch_add(message.encoded_len() as u64, Relaxed);
    }
}
