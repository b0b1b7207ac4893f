//! Peers that answer heartbeats and yet count as dead, because their disks do not work.
//!
//! A peer says so itself, or the store finds it out. From then on [`Ring`] shows it as it shows a
//! peer that has stopped answering, so no other code needs to know the difference.

use std::collections::HashSet;

use tokio::time::Instant;

use crate::ring::State;
use crate::{NodeId, Peer, Ring};

/// Why a node that answers counts as dead.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Aside {
    /// What it says is wrong with its disk.
    DiskFault(String),
    /// It says nothing of the kind, but has not finished a sync that this node asked for.
    Stuck,
}

/// The peers that this node has found [stuck](Aside::Stuck).
pub(crate) type Stuck = HashSet<NodeId>;

impl State {
    /// The peer, if it answers and is not set aside.
    pub fn working_peer(&self, id: NodeId) -> Option<&Peer> {
        self.peers.get(&id).filter(|peer| self.is_working(id, peer))
    }

    pub fn working_peers(&self) -> impl Iterator<Item = (NodeId, &Peer)> {
        self.peers.iter().map(|(id, peer)| (*id, peer)).filter(|it| self.is_working(it.0, it.1))
    }

    fn is_working(&self, id: NodeId, peer: &Peer) -> bool {
        peer.report.disk_fault.is_none() && !self.stuck.contains(&id)
    }
}

impl Ring {
    /// Why this node, or a peer that answers, counts as dead.
    pub fn aside(&self, id: NodeId) -> Option<Aside> {
        let state = self.state.read();
        let report = if id == self.id { &state.report } else { &state.peers.get(&id)?.report };
        let fault = report.disk_fault.clone().map(Aside::DiskFault);
        fault.or(state.stuck.contains(&id).then_some(Aside::Stuck))
    }

    /// Counts a peer as dead, or no longer, whatever it says of itself.
    pub fn set_stuck(&self, id: NodeId, is_stuck: bool) {
        let mut state = self.state.write();
        let was_working = state.working_peer(id).is_some();
        if is_stuck {
            state.stuck.insert(id);
        } else {
            state.stuck.remove(&id);
        }
        self.follow_standing(&mut state, id, was_working);
    }

    /// Treats a peer that has been set aside as one that has died, and the other way round.
    pub(crate) fn follow_standing(&self, state: &mut State, id: NodeId, was_working: bool) {
        if state.working_peer(id).is_some() == was_working {
            return;
        }
        if was_working {
            state.lost.insert(id, Instant::now());
            self.asides.send_replace(());
        } else if let Some(peer) = state.peers.get_mut(&id) {
            peer.since = Instant::now();
        }
        self.changed();
    }

    /// Returns once the peer is set aside.
    pub(crate) async fn until_aside(&self, id: NodeId) {
        let mut asides = self.asides.subscribe();
        while self.aside(id).is_none() {
            let _ = asides.changed().await;
        }
    }
}
