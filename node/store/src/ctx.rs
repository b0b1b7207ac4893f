//! What one request carries through every layer.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use tokio::time::Instant;
use uuid::Uuid;

/// One request's correlation id, and whether it may be, and has been, answered without a quorum.
///
/// Once a read under a context has been stale, writes under it are refused, and its door must mark
/// the reply and turn a miss into "unavailable". Clones share that state.
#[derive(Clone, Debug)]
pub struct Ctx {
    id: Uuid,
    stale: Option<Arc<AtomicBool>>,
    waits_until: Option<Instant>,
}

impl Ctx {
    /// A new request that is never answered stale.
    pub fn strict() -> Self {
        Self::with_id(Uuid::new_v4())
    }

    /// A request that is never answered stale, under an id given elsewhere.
    pub fn with_id(id: Uuid) -> Self {
        Self { id, stale: None, waits_until: None }
    }

    /// Lets reads fall back to a replica when a row has no quorum.
    #[must_use]
    pub fn allowing_stale(self) -> Self {
        Self { stale: Some(Arc::default()), ..self }
    }

    /// Has reads that may be stale wait no longer than `wait`, in all, for their coordinators. It
    /// is for the status, which is wanted most when a coordinator hangs.
    #[must_use]
    pub fn in_a_hurry(self, wait: Duration) -> Self {
        Self { waits_until: Some(Instant::now() + wait), ..self }
    }

    pub(crate) fn waits_until(&self) -> Option<Instant> {
        self.waits_until
    }

    pub fn id(&self) -> Uuid {
        self.id
    }

    pub fn allows_stale(&self) -> bool {
        self.stale.is_some()
    }

    pub fn is_stale(&self) -> bool {
        self.stale.as_ref().is_some_and(|flag| flag.load(Ordering::Relaxed))
    }

    pub(crate) fn mark_stale(&self) {
        if let Some(flag) = &self.stale {
            flag.store(true, Ordering::Relaxed);
        }
    }
}
