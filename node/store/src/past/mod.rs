//! A data folder that was rolled back or cloned. The ring layer notices it from the marks that
//! peers have witnessed; this module stores those marks and decides what the node then does.
//!
//! - `history`: writes the folder's marks, and those seen of others, into `meta.db`.
//! - `chunk_mark`: ties `blobs/` to `meta.db`, since either may be put back alone.
//! - `verdict`: whether a node that was rolled back is refilled, rejoins in place, or waits.

mod chunk_mark;
mod history;
mod verdict;

use std::sync::atomic::{AtomicBool, Ordering};

use ringbox_proto::api::status::{Problem, code};
use ringbox_proto::pb::ring::{History, Standing};

pub(crate) use self::history::recall;
use crate::{Error, Result, Store};

/// What is left to do after a rollback, once the node takes part again.
pub(crate) struct Aftermath {
    /// It is a new member, and the old database is still kept.
    is_refilling: AtomicBool,
    /// It is the same member, and the others have yet to learn that it may lack chunks.
    is_rejoining: AtomicBool,
}

impl Aftermath {
    pub fn new(history: &History, keeps_old_database: bool) -> Self {
        Self { is_refilling: keeps_old_database.into(), is_rejoining: history.rejoining.into() }
    }

    pub fn is_rejoining(&self) -> bool {
        self.is_rejoining.load(Ordering::Relaxed)
    }

    fn is_refilling(&self) -> bool {
        self.is_refilling.load(Ordering::Relaxed)
    }
}

impl Store {
    pub(crate) fn start_past(&self, stored: History, now: History) {
        self.spawn(history::keep(self.clone(), stored, now));
        self.spawn(verdict::finish_refill(self.clone()));
        self.spawn(verdict::finish_rejoining(self.clone()));
    }

    /// Fails while this node's folder is, or may yet turn out to be, from the past.
    pub(crate) fn check_standing(&self) -> Result<()> {
        let name = self.name();
        match self.ring.standing() {
            Standing::RolledBack => {
                Err(Error::Unavailable(format!("the data folder of node {name} was rolled back")))
            }
            Standing::Cloned => {
                Err(Error::Unavailable(format!("another process runs as node {name}")))
            }
            Standing::Sound if self.ring.awaits_witnesses() => {
                Err(self.waiting_for("the other nodes to vouch for this one's data folder"))
            }
            Standing::Sound => Ok(()),
        }
    }

    /// The rollbacks and clones that this node knows of, its own and others'.
    pub(crate) fn problems_of_the_past(&self) -> Vec<Problem> {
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
            } else if is_me && (self.aftermath.is_refilling() || self.aftermath.is_rejoining()) {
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
