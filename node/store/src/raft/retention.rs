//! How much of a group's log is kept.
//!
//! A log is short while every replica is in step. A leader keeps more for a replica that is catching
//! up, and above all what is written while it sends a snapshot. Without those entries the snapshot
//! would be of no use when it arrived, and another would follow it.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use ringbox_ring::{NodeId, Ring};

use super::View;
use super::log::Log;

/// Bounds on a log, in entries and bytes. A log that passes either is halved.
const USUAL: (usize, u64) = (1000, 2 << 20);
/// These let a voter that is down catch up without a snapshot.
const WITH_A_VOTER_DOWN: (usize, u64) = (50_000, 32 << 20);
/// These, and the size of its snapshot, are kept for a replica that is catching up. If more is
/// written than its link can take in the time, keeping the log would not let it catch up either.
const CATCHING_UP: (usize, u64) = (200_000, 128 << 20);
/// No entry is much smaller than this.
const LEAST_ENTRY_BYTES: u64 = 128;

/// A replica whose link has broken is still catching up for this long.
pub(super) const BREAK_WAIT: Duration = Duration::from_secs(15);

#[derive(Clone)]
pub(super) struct Retention {
    log: Log,
    /// The size of the largest snapshot whose receiver has not caught up.
    snapshot_bytes: Arc<AtomicU64>,
}

impl Retention {
    pub fn new(log: Log) -> Self {
        Self { log, snapshot_bytes: Arc::default() }
    }

    /// Whether the log still has every entry after this position.
    pub fn keeps_all_after(&self, position: Option<u64>) -> bool {
        self.log.purged() <= position
    }

    pub fn allow_for_snapshot(&self, bytes: u64) {
        self.snapshot_bytes.fetch_max(bytes, Relaxed);
    }

    /// The position up to which the log should be purged, if it is too long.
    pub fn excess(&self, ring: &Ring, view: &View) -> Option<u64> {
        let voters = || view.seats.voters.iter().flatten().copied();
        let (entries, bytes) =
            if voters().all(|id| ring.is_live(id)) { USUAL } else { WITH_A_VOTER_DOWN };
        let excess = self.log.excess(entries, bytes);

        let has_room = ring.report(ring.id()).is_some_and(|report| !report.full);
        let is_waited_for = |id: &NodeId| match ring.report(*id) {
            Some(report) => !report.suspended && *id != ring.id(),
            None => ring.silent_for(*id) < BREAK_WAIT,
        };
        let replicas = voters().chain(view.seats.learners.iter().copied());
        // The position of the last entry that every such replica has, if each has any.
        let common = replicas.filter(is_waited_for).map(|id| view.matched(id).checked_sub(1)).min();
        let purged = self.log.purged();
        match common.filter(|common| view.leads && has_room && *common < excess.max(purged)) {
            Some(common) => {
                let more = self.snapshot_bytes.load(Relaxed);
                let entries = CATCHING_UP.0 + (more / LEAST_ENTRY_BYTES) as usize;
                let through = self.log.excess(entries, CATCHING_UP.1 + more).max(common);
                through.filter(|_| through > purged)
            }
            None => {
                self.snapshot_bytes.store(0, Relaxed);
                excess
            }
        }
    }
}
