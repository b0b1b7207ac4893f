//! Sending: local recipients at once, others through a queue in the ring.

mod error;

use std::time::Duration;

use bytes::Bytes;
use ringbox_store::Ctx;

pub use self::error::{Error, Result};
use crate::AccountId;

#[derive(Clone, Debug)]
pub struct OutboxSettings {
    pub first_retry: Duration,
    pub give_up_after: Duration,
}

/// A message that an account sends.
#[derive(Clone, Debug)]
pub struct Submission {
    pub account: AccountId,
    /// The envelope's sender: one of the account's addresses, or empty.
    pub sender: String,
    /// Bare addresses, blind copies included.
    pub recipients: Vec<String>,
    /// The whole message, with CRLF line ends.
    pub raw: Bytes,
}

/// How many recipients have the message, and how many are in the queue.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Submitted {
    pub delivered: usize,
    pub queued: usize,
}

#[derive(Clone)]
pub struct Outbox;

impl Outbox {
    pub fn start(
        _store: ringbox_store::Store,
        _mail: crate::mail::Mail,
        _settings: OutboxSettings,
    ) -> Self {
        Self
    }

    /// Checks the sender and every recipient, and then delivers or queues for each. It removes
    /// `Bcc`, adds a missing `Date` or `Message-ID`, and keeps no copy in Sent.
    pub async fn submit(&self, _ctx: &Ctx, _submission: Submission) -> Result<Submitted> {
        Err(Error::Invalid("sending is not built yet".to_owned()))
    }
}
