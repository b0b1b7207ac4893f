//! Whether this node's disk works, and how quickly.
//!
//! A node whose disk gives errors, is read-only or hangs counts as dead until the disk is back. A
//! disk that is slow or full does not. `gauge` keeps what is known, `watch` probes the disk and
//! tells the ring, and `doubt` tries the peers that cannot tell of their own.

mod doubt;
mod gauge;
mod watch;

pub(crate) use self::doubt::while_doubting;
pub(crate) use self::gauge::{Area, Gauge};
use crate::Store;

impl Store {
    pub(crate) fn start_watching_disks(&self) {
        self.spawn(watch::keep_watch(self.clone()));
        self.spawn(doubt::try_doubted_peers(self.clone()));
    }
}
