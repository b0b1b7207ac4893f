//! How far a follower is behind, in time.
//!
//! A count of entries cannot tell: under steady writes, a follower that keeps up is always as many
//! entries behind as arrive during one of its syncs.

use std::collections::VecDeque;
use std::time::Duration;

use tokio::time::Instant;

const NOTE_EVERY: Duration = Duration::from_millis(250);
const KEPT_FOR: Duration = Duration::from_secs(30);

/// When the log had which length, oldest first.
#[derive(Default)]
pub(super) struct History(VecDeque<(Instant, u64)>);

impl History {
    pub fn note(&mut self, length: u64) {
        let is_due = |(at, noted): &(Instant, u64)| *noted != length && at.elapsed() >= NOTE_EVERY;
        if self.0.back().is_none_or(is_due) {
            self.0.push_back((Instant::now(), length));
        }
        while self.0.get(1).is_some_and(|(at, _)| at.elapsed() > KEPT_FOR) {
            self.0.pop_front();
        }
    }

    /// The length that the log had `ago`, or the earliest that is known.
    pub fn length(&self, ago: Duration) -> Option<u64> {
        let then = self.0.iter().rev().find(|(at, _)| at.elapsed() >= ago);
        then.or(self.0.front()).map(|(_, length)| *length)
    }
}
