//! The one policy for a change whose batch meets a conflict, and so must be worked out again.

use std::time::{Duration, Instant};

use ringbox_store::limits::{CONTENTION, LONGEST_CONFLICT_PAUSE};
use ringbox_store::{Error, Result};

/// Paces the attempts at one change. A long change starts anew after each step that it has written.
pub(crate) struct Tries {
    deadline: Instant,
    pause: Duration,
}

impl Tries {
    pub fn new() -> Self {
        Self { deadline: Instant::now() + CONTENTION, pause: Duration::ZERO }
    }

    /// Waits before another attempt. The second follows at once, since most conflicts are with a
    /// change that is over. Later pauses are random, so that rivals do not meet again.
    pub async fn again(&mut self) -> Result<()> {
        if Instant::now() > self.deadline {
            return Err(Error::Unavailable("others keep changing the same data; try again".into()));
        }
        if !self.pause.is_zero() {
            tokio::time::sleep(self.pause.mul_f64(rand::random())).await;
        }
        self.pause = (self.pause * 2).clamp(Duration::from_millis(4), LONGEST_CONFLICT_PAUSE);
        Ok(())
    }
}
