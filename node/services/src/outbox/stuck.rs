//! Notices mail that has waited in the queue for too long.
//!
//! Each node looks only at the messages that it would send, in its own database, so that the status
//! never has to read the queue.

use std::time::Duration;

use ringbox_store::{JobResult, Next};

use super::queue;
use super::{Outbox, limits};
use crate::later;

#[derive(Clone, Debug)]
pub struct Stuck {
    pub messages: usize,
    /// Why the oldest of them has not gone out, if it has been tried.
    pub last_error: Option<String>,
}

impl Outbox {
    /// As it was a few seconds ago.
    pub fn stuck(&self) -> Option<Stuck> {
        // A node that is out of service runs no jobs, and others have taken its messages over.
        self.stuck.lock().clone().filter(|_| self.store.takes_clients())
    }

    /// Soon enough to act before the mail bounces, however short `give_up_after` is.
    fn stuck_after(&self) -> Duration {
        limits::STUCK_AFTER.min(self.settings.give_up_after / 2)
    }

    pub(super) async fn look_for_stuck_mail(self) -> JobResult {
        let cells = self.store.queued(queue::DUE_ENTRIES, limits::STUCK_LOOKED_AT).await?;
        let now_ms = self.store.now_ms();
        let entries = cells.iter().filter_map(|due| Some(queue::decode(&due.cell).ok()?.1));
        let old: Vec<_> =
            entries.filter(|entry| later(entry.queued_ms, self.stuck_after()) <= now_ms).collect();
        *self.stuck.lock() = old.iter().min_by_key(|entry| entry.queued_ms).map(|oldest| {
            let mut errors = oldest.recipients.iter().map(|recipient| &recipient.error);
            Stuck { messages: old.len(), last_error: errors.find(|it| !it.is_empty()).cloned() }
        });
        Ok(Next::After(
            (self.stuck_after() / 8).clamp(Duration::from_secs(1), limits::STUCK_LOOK_EVERY),
        ))
    }
}
