//! The ring's clock: the median of the wall clocks of the nodes that answer.
//!
//! One wrong clock among three changes nothing. Of two that differ, stamps take the later and
//! expiry the earlier, so a wrong clock can delay a deletion but never hasten it.

use std::time::{SystemTime, UNIX_EPOCH};

use crate::Ring;

pub(crate) fn wall_ms() -> i64 {
    SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |since| since.as_millis() as i64)
}

impl Ring {
    /// Milliseconds since 1970, for stamps and deadlines.
    pub fn now_ms(&self) -> i64 {
        let clocks = self.clocks();
        clocks[clocks.len() / 2]
    }

    /// A time that two nodes agree has passed; `None` while no second member answers.
    pub fn confirmed_ms(&self) -> Option<i64> {
        let clocks = self.clocks();
        let alone = self.layout()?.members().len() == 1;
        (alone || clocks.len() > 1).then(|| clocks[(clocks.len() - 1) / 2])
    }

    /// Sorted, and never empty.
    fn clocks(&self) -> Vec<i64> {
        let state = self.state.read();
        let peers = state
            .peers
            .values()
            .map(|peer| peer.clock.0 + peer.clock.1.elapsed().as_millis() as i64);
        let mut clocks: Vec<_> = peers.chain([wall_ms()]).collect();
        clocks.sort_unstable();
        clocks
    }
}
