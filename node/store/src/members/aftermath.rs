//! How far this node has come since a rollback, and what the status says of rollbacks and clones.

use std::sync::atomic::{AtomicBool, Ordering};

use ringbox_proto::api::status::{Problem, code};
use ringbox_proto::pb::ring::Standing;

use crate::Membership;

/// What is left to do after a rollback, once the node takes part again.
#[derive(Default)]
pub(crate) struct Aftermath {
    /// It is a new member, and the old database is still kept.
    pub is_refilling: AtomicBool,
    /// It is the same member, and the others have yet to learn that it may lack chunks.
    pub is_rejoining: AtomicBool,
}

impl Aftermath {
    pub fn is_rejoining(&self) -> bool {
        self.is_rejoining.load(Ordering::Relaxed)
    }

    pub fn is_refilling(&self) -> bool {
        self.is_refilling.load(Ordering::Relaxed)
    }
}

impl Membership {
    /// The rollbacks and clones that this node knows of, its own and others'.
    pub(super) fn problems_of_the_past(&self) -> Vec<Problem> {
        let Ok(layout) = self.layout() else { return Vec::new() };
        let mut problems = Vec::new();
        for member in layout.members() {
            let (name, is_me) = (&member.name, member.id == self.id());
            let mut add = |code, message| problems.push(Problem::new(code, Some(name), message));
            if self.ring.is_rolled_back(member.id) {
                add(
                    code::ROLLED_BACK,
                    format!(
                        "The data folder of node {name} is an older copy, so the node counts as \
                         down. It mends itself once the other nodes are running; if one never \
                         will, run `ringbox-node recover`."
                    ),
                );
            } else if is_me
                && (self.own_state.aftermath.is_refilling()
                    || self.own_state.aftermath.is_rejoining())
            {
                add(
                    code::ROLLED_BACK,
                    format!(
                        "The data folder of node {name} was an older copy. The node is being sent \
                         what it lacks."
                    ),
                );
            }
            let is_clone = is_me && self.ring.standing() == Standing::Cloned;
            let seat = self.settings.ring.seat(name).filter(|_| is_clone);
            if let Some(address) =
                seat.map(|seat| seat.peer.clone()).or_else(|| self.ring.clone_of(member.id))
            {
                add(
                    code::CLONED,
                    format!(
                        "Two processes run as node {name}, on copies of one data folder. The one \
                         at {address} is turned away: stop it, or give it a name and an empty \
                         folder of its own."
                    ),
                );
            }
        }
        problems
    }
}
