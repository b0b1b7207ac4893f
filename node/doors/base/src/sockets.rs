//! Shares out this process's open files among the ports for users.
//!
//! All of these ports together get only a part of the files, so the store and the peers keep theirs.
//! Each port has a reserve that no other can touch, and the rest goes to whichever asks first. So a
//! crowd on one port cannot shut another.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};

use parking_lot::Mutex;
use ringbox_proto::limits::ports::{OPEN_FILES_PERCENT, REFUSALS, RESERVED_PERCENT};
use rustix::process::{Resource, getrlimit};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

/// So that the refusals of all seven ports fit in a ninth of the open files.
const FILES_A_REFUSAL: u64 = 64;

pub struct Sockets {
    /// A permit is an open file, here and in a port's reserve.
    common: Arc<Semaphore>,
    reserve: usize,
    refusals: usize,
    shares: Mutex<Vec<Arc<Share>>>,
}

/// One port's part of the files, and how it has fared.
pub struct Share {
    /// The port's key in `nodes.json`.
    pub port: &'static str,
    /// The connections that the port may be turning away at a time.
    pub refusals: usize,
    reserve: Arc<Semaphore>,
    common: Arc<Semaphore>,
    open: AtomicUsize,
    refused: AtomicU64,
    /// The connections that were open when it was last found full, or 0 once many have left.
    full_at: AtomicUsize,
    /// Why the port could not be opened again after it was closed.
    pub failure: Mutex<Option<String>>,
}

/// The files of one connection, which are given back when this is dropped.
pub struct Place {
    share: Arc<Share>,
    _files: OwnedSemaphorePermit,
}

impl Sockets {
    /// For a node that has this many ports for users.
    pub fn measure(ports: usize) -> Self {
        Self::of(getrlimit(Resource::Nofile).current.unwrap_or(u32::MAX.into()), ports)
    }

    fn of(files: u64, ports: usize) -> Self {
        let all = (files.saturating_mul(OPEN_FILES_PERCENT) / 100).min(1 << 24) as usize;
        let reserve = all * RESERVED_PERCENT / 100 / ports.max(1);
        Self {
            common: Arc::new(Semaphore::new(all - reserve * ports)),
            reserve,
            refusals: (files / FILES_A_REFUSAL).clamp(1, REFUSALS as u64) as usize,
            shares: Mutex::default(),
        }
    }

    /// Call it once for each port.
    pub fn share_for(&self, port: &'static str) -> Arc<Share> {
        let share = Arc::new(Share {
            port,
            refusals: self.refusals,
            reserve: Arc::new(Semaphore::new(self.reserve)),
            common: self.common.clone(),
            open: AtomicUsize::new(0),
            refused: AtomicU64::new(0),
            full_at: AtomicUsize::new(0),
            failure: Mutex::default(),
        });
        self.shares.lock().push(share.clone());
        share
    }

    pub fn shares(&self) -> Vec<Arc<Share>> {
        let mut shares = self.shares.lock().clone();
        shares.sort_by_key(|share| share.port);
        shares
    }
}

impl Share {
    /// Room for a connection that may need so many files.
    pub fn take(self: &Arc<Self>, files: u32) -> Option<Place> {
        let mut pools = [&self.reserve, &self.common].into_iter();
        let files = pools.find_map(|pool| pool.clone().try_acquire_many_owned(files).ok())?;
        self.open.fetch_add(1, Relaxed);
        Some(Place { share: self.clone(), _files: files })
    }

    /// Counts a connection that was turned away, because the port is full or its client has too many.
    pub fn note_refusal(&self, is_full: bool) {
        self.refused.fetch_add(1, Relaxed);
        if is_full {
            self.full_at.store(self.open(), Relaxed);
        }
    }

    pub fn open(&self) -> usize {
        self.open.load(Relaxed)
    }

    pub fn refused(&self) -> u64 {
        self.refused.load(Relaxed)
    }

    /// Whether it has had no room for a connection, and a quarter of the crowd has yet to leave.
    pub fn is_crowded(&self) -> bool {
        self.full_at.load(Relaxed) > 0
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        let left = self.share.open.fetch_sub(1, Relaxed) - 1;
        if left <= self.share.full_at.load(Relaxed) * 3 / 4 {
            self.share.full_at.store(0, Relaxed);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_port_keeps_its_reserve_whatever_the_others_take() {
        let sockets = Sockets::of(1000, 3);
        let fill = |port| {
            let share = sockets.share_for(port);
            Vec::from_iter(std::iter::from_fn(|| share.take(1)))
        };
        let crowds = ["imap", "smtp", "http"].map(fill);
        assert_eq!(crowds.each_ref().map(Vec::len), [400, 100, 100]);
    }
}
