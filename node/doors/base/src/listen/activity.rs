//! Whether a connection is in use, so that a full port can tell which of them to close.

use std::sync::Arc;

use parking_lot::Mutex;
use tokio::time::Instant;

/// A connection is idle from its start until its first request has begun, and again once every
/// reply has been handed to the kernel.
#[derive(Clone)]
pub struct Activity(Arc<Mutex<State>>);

struct State {
    requests: usize,
    idle_since: Option<Instant>,
}

/// Counts a request as under way until it is dropped.
pub struct Busy(Activity);

impl Activity {
    pub(super) fn new() -> Self {
        Self(Arc::new(Mutex::new(State { requests: 0, idle_since: Some(Instant::now()) })))
    }

    pub fn begin_request(&self) -> Busy {
        let mut state = self.0.lock();
        state.requests += 1;
        state.idle_since = None;
        Busy(self.clone())
    }

    /// Says that nothing which was written is still in a buffer of this process.
    pub fn note_flushed(&self) {
        let mut state = self.0.lock();
        if state.requests == 0 {
            state.idle_since.get_or_insert_with(Instant::now);
        }
    }

    pub(super) fn idle_since(&self) -> Option<Instant> {
        self.0.lock().idle_since
    }
}

impl Drop for Busy {
    fn drop(&mut self) {
        self.0.0.lock().requests -= 1;
    }
}
