//! The cap on the rate at which a node moves data.

use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::{Instant, sleep_until};

pub(crate) struct Pacer {
    bytes_a_second: Option<u64>,
    free_at: Mutex<Instant>,
}

impl Pacer {
    pub fn new(bytes_a_second: Option<u64>) -> Self {
        Self { bytes_a_second, free_at: Mutex::new(Instant::now()) }
    }

    /// Waits until what was sent before has had its time.
    pub async fn take(&self, bytes: usize) {
        let Some(rate) = self.bytes_a_second else { return };
        let turn = {
            let mut free_at = self.free_at.lock();
            let turn = Instant::now().max(*free_at);
            *free_at = turn + Duration::from_secs_f64(bytes as f64 / rate.max(1) as f64);
            turn
        };
        sleep_until(turn).await;
    }
}
