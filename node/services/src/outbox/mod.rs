//! Sending: local recipients at once, others through a queue in the ring.

use std::time::Duration;

#[derive(Clone, Debug)]
pub struct OutboxSettings {
    pub first_retry: Duration,
    pub give_up_after: Duration,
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
}
