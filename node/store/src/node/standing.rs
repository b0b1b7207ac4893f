//! Whether this node may take part and serve users, and how the heartbeats show the members.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use ringbox_proto::api::status::NodeState;
use ringbox_proto::pb::ring::{Report, Standing};
use ringbox_ring::limits::HEARTBEAT;
use ringbox_ring::{Layout, Level, NodeId};
use tokio::time::timeout;

use crate::limits::REQUEST_WAIT;
use crate::{Error, LocalNode, Result};

/// A member as the heartbeats show it.
#[derive(Clone, Debug)]
pub struct MemberView {
    pub name: String,
    pub peer: String,
    pub http: String,
    pub leaving: bool,
    /// The highest feature level that it knows, if it answers.
    pub level: Option<Level>,
    pub state: NodeState,
    pub load: u32,
}

/// Counts one request as in flight until it is dropped.
pub struct InFlight(Arc<AtomicU32>);

impl Drop for InFlight {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Ordering::Relaxed);
    }
}

impl LocalNode {
    /// `Ok` if this node is a member, is not suspended and sees a coordinator for every partition;
    /// else what it is waiting for.
    pub fn readiness(&self) -> Result<()> {
        let layout = self.layout_if_active()?;
        match layout.partitions().filter(|it| self.ring.coordinator(*it).is_none()).count() {
            0 => Ok(()),
            count => Err(self.waiting_for(&format!("a quorum in {count} of the partitions"))),
        }
    }

    /// A suspended node's doors serve nothing but health checks and the order to revive. Its
    /// store still forwards reads and writes, so that the order's sign-in can be checked.
    pub fn is_suspended(&self) -> bool {
        self.own_report().suspended
    }

    /// Why this node can serve nobody, if its disk gives errors, is read-only or hangs.
    pub fn failing_disk(&self) -> Option<Error> {
        let (name, fault) = (self.name(), self.folder.disk.fault()?);
        // Anyone may read this in a refusal, so the path of the folder is left to the admin's status.
        let cause = fault.rsplit_once(": ").map_or(&fault[..], |(_, cause)| cause);
        Some(Error::Unavailable(format!(
            "the disk of node {name} is failing ({cause}); use another node"
        )))
    }

    /// The members in ring order, with no traffic.
    pub fn members(&self) -> Vec<MemberView> {
        let Ok(layout) = self.layout() else { return Vec::new() };
        let view = |member: &ringbox_ring::Member| MemberView {
            name: member.name.clone(),
            peer: member.peer.clone(),
            http: member.http.clone(),
            leaving: member.leaving,
            level: self.level_known_by(member),
            state: self.state_of(member.id),
            load: match member.id == self.id() {
                true => self.load_now(),
                false => self.ring.report(member.id).map_or(0, |report| report.load),
            },
        };
        layout.members().iter().map(view).collect()
    }

    /// The highest level that a member knows. `None` if it cannot say so now.
    pub(crate) fn level_known_by(&self, member: &ringbox_ring::Member) -> Option<Level> {
        if member.id == self.id() {
            return Some(Level::HIGHEST);
        }
        Some(Level::from_field(self.ring.peer(member.id)?.hello.level))
    }

    /// Whether this node coordinates the row, and so is the one to do the work that it stands for.
    pub fn coordinates(&self, row: &str) -> bool {
        self.layout().is_ok_and(|it| self.ring.coordinator(it.partition_of(row)) == Some(self.id()))
    }

    pub fn in_flight(&self) -> InFlight {
        self.load.fetch_add(1, Ordering::Relaxed);
        InFlight(self.load.clone())
    }

    pub(crate) fn load_now(&self) -> u32 {
        self.load.load(Ordering::Relaxed)
    }

    pub(crate) fn state_of(&self, id: NodeId) -> NodeState {
        match self.ring.report(id) {
            None => NodeState::Crashed,
            Some(report) if report.disk_fault.is_some() => NodeState::Crashed,
            Some(_) if id == self.id() && self.ring.is_withheld() => NodeState::Crashed,
            Some(report) if report.suspended => NodeState::Suspended,
            Some(report) if report.recovering => NodeState::Recovering,
            Some(_) => NodeState::Running,
        }
    }

    /// The layout, if this node may take part in its groups and run its jobs.
    pub(crate) fn layout_if_active(&self) -> Result<Arc<Layout>> {
        self.failing_disk().map_or(Ok(()), Err)?;
        let layout = self.layout()?;
        self.check_standing()?;
        if layout.member(self.id()).is_none() {
            return Err(self.waiting_for("the ring to admit this node"));
        }
        if self.is_suspended() {
            return Err(Error::Unavailable(format!("node {} is suspended", self.name())));
        }
        // Its peers get time to show up and take over, before it answers from a damaged file.
        if self.db.damage().is_some() && self.started.elapsed() < REQUEST_WAIT {
            return Err(self.waiting_for("nodes to refill this one's damaged database"));
        }
        if !self.has_met_majority.load(Ordering::Relaxed) {
            let agrees = |id| {
                id == self.id()
                    || self.ring.peer(id).is_some_and(|it| it.layout_version <= layout.version)
            };
            let counted = || layout.members().iter().filter(|member| member.holds());
            if counted().filter(|member| agrees(member.id)).count() <= counted().count() / 2 {
                return Err(self.waiting_for("most of the ring's nodes to answer"));
            }
            self.has_met_majority.store(true, Ordering::Relaxed);
        }
        Ok(layout)
    }

    pub(crate) async fn until_active(&self) {
        let mut changes = self.ring.changes();
        while self.layout_if_active().is_err() {
            let _ = timeout(HEARTBEAT, changes.changed()).await;
        }
    }

    pub(crate) fn own_report(&self) -> Arc<Report> {
        self.ring.report(self.id()).unwrap_or_default()
    }

    /// Fails while this node's folder is, or may yet turn out to be, from the past.
    fn check_standing(&self) -> Result<()> {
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

    /// While this is false, the mail ports are closed, so that programs try another node.
    pub fn takes_clients(&self) -> bool {
        !self.is_suspended() && self.ring.aside(self.id()).is_none()
    }

    /// Returns once [`takes_clients`](Self::takes_clients) gives `wanted`. Cancel-safe.
    pub async fn until_takes_clients_is(&self, wanted: bool) {
        let mut changes = self.ring.changes();
        while self.takes_clients() != wanted {
            let _ = timeout(4 * HEARTBEAT, changes.changed()).await;
        }
    }

    /// What may be stored and sent in anything replicated. It can rise at any moment, so a batch
    /// that depends on it goes through [`write_at_level`](crate::RowStore::write_at_level).
    pub fn feature_level(&self) -> Level {
        self.ring.level()
    }

    /// Refuses a feature that needs a level which the ring has not reached.
    pub fn require_level(&self, level: Level, feature: &str) -> Result<()> {
        if self.feature_level() >= level {
            return Ok(());
        }
        Err(Error::Unavailable(format!(
            "{feature} needs feature level {level}, and the ring's upgrade is not finished; \
             `ringbox status` names the nodes that it waits for"
        )))
    }
}
