//! The incoming connections that have not yet proved the secret.
//!
//! They are bounded, and yet a new one is never kept waiting, or anyone who held enough silent
//! connections could keep members out. It takes the place of another instead.

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::Arc;

use rustix::process::{Resource, getrlimit};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio_util::sync::CancellationToken;

use crate::limits;

/// Strangers may hold one of so many of the process's open files.
const FILES_A_STRANGER: u64 = 16;

pub(crate) struct Strangers {
    /// Oldest first. A token is cancelled when its connection must give way, or has left.
    waiting: Vec<(IpAddr, CancellationToken)>,
    places: Arc<Semaphore>,
}

/// One connection's place among the strangers.
pub(crate) struct Place {
    ended: CancellationToken,
    _permit: Option<OwnedSemaphorePermit>,
}

impl Place {
    /// Runs the handshake, which must own the socket. `None` if it had to give way.
    pub async fn hold<T>(self, handshake: impl Future<Output = T>) -> Option<T> {
        self.ended.run_until_cancelled(handshake).await
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        self.ended.cancel();
    }
}

impl Default for Strangers {
    fn default() -> Self {
        let files = getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX);
        Self::new((files / FILES_A_STRANGER).clamp(1, limits::HANDSHAKES as u64) as usize)
    }
}

impl Strangers {
    fn new(places: usize) -> Self {
        Self { waiting: Vec::new(), places: Arc::new(Semaphore::new(places)) }
    }

    /// Waits only for a connection that it pushes out to be closed, so that a flood cannot use up
    /// the open files.
    pub async fn admit(&mut self, address: IpAddr) -> Place {
        self.waiting.retain(|(_, place)| !place.is_cancelled());
        if self.places.available_permits() == 0 {
            self.end_the_oldest_of_the_largest_crowd();
        }
        let (permit, ended) = (self.places.clone().acquire_owned().await, CancellationToken::new());
        self.waiting.push((address, ended.clone()));
        Place { ended, _permit: permit.ok() }
    }

    fn end_the_oldest_of_the_largest_crowd(&self) {
        let mut crowds = HashMap::<IpAddr, usize>::new();
        for (address, _) in &self.waiting {
            *crowds.entry(*address).or_default() += 1;
        }
        if let Some((_, place)) =
            self.waiting.iter().rev().max_by_key(|(address, _)| crowds[address])
        {
            place.cancel();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_crowd_from_one_address_pushes_out_only_its_own() {
        let mut strangers = Strangers::new(4);
        let mut ends = Vec::new();
        for host in [1, 2, 2, 2, 2, 2, 2] {
            let place = strangers.admit([127, 0, 0, host].into()).await;
            ends.push(place.ended.clone());
            tokio::spawn(place.hold(std::future::pending::<()>()));
        }
        let ended: Vec<_> = ends.iter().map(CancellationToken::is_cancelled).collect();
        assert_eq!(ended, [false, true, true, true, false, false, false]);
    }
}
