//! This node's own state: whether it takes part, whether it has caught up, and what its heartbeats
//! say of it.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};
use std::time::Duration;

use ringbox_proto::api::status::NodeState;
use ringbox_proto::pb::ring::Report;
use ringbox_ring::limits::HEARTBEAT;
use ringbox_ring::{Layout, NodeId, Partition};
use tokio::time::{Instant, sleep, timeout};

use super::problems::Sources;
use super::survey::ChunkFigures;
use crate::db::Key;
use crate::limits::REQUEST_WAIT;
use crate::peers::{Answer, DONE};
use crate::{Ctx, Error, Halt, Result, Store};

const STEP_DOWN_WAIT: Duration = Duration::from_secs(2);

#[derive(Default)]
pub(crate) struct OwnState {
    /// Most members have answered since this node started, and none knew a newer layout. Until
    /// then it may have been dropped by a recovery, and must not help old members split the ring.
    has_met_majority: AtomicBool,
    load: Arc<AtomicU32>,
    suspending: tokio::sync::Mutex<()>,
    pub(super) problem_sources: Sources,
    pub(super) chunk_figures: ChunkFigures,
}

/// A member as the heartbeats show it.
#[derive(Clone, Debug)]
pub struct MemberView {
    pub name: String,
    pub http: String,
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

impl Store {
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
            http: member.http.clone(),
            state: self.state_of(member.id),
            load: match member.id == self.id() {
                true => self.load_now(),
                false => self.ring.report(member.id).map_or(0, |report| report.load),
            },
        };
        layout.members().iter().map(view).collect()
    }

    pub fn in_flight(&self) -> InFlight {
        self.own_state.load.fetch_add(1, Ordering::Relaxed);
        InFlight(self.own_state.load.clone())
    }

    pub(super) fn load_now(&self) -> u32 {
        self.own_state.load.load(Ordering::Relaxed)
    }

    pub(super) fn state_of(&self, id: NodeId) -> NodeState {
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
        if !self.own_state.has_met_majority.load(Ordering::Relaxed) {
            let agrees = |id| {
                id == self.id()
                    || self.ring.peer(id).is_some_and(|it| it.layout_version <= layout.version)
            };
            let counted = || layout.members().iter().filter(|member| member.holds());
            if counted().filter(|member| agrees(member.id)).count() <= counted().count() / 2 {
                return Err(self.waiting_for("most of the ring's nodes to answer"));
            }
            self.own_state.has_met_majority.store(true, Ordering::Relaxed);
        }
        Ok(layout)
    }

    pub(crate) async fn until_active(&self) {
        let mut changes = self.ring.changes();
        while self.layout_if_active().is_err() {
            let _ = timeout(HEARTBEAT, changes.changed()).await;
        }
    }

    /// Hands over what this node coordinates, as far as others can take it.
    pub(crate) async fn step_down(&self) {
        self.ring.update_report(|report| report.stepping_down = true);
        let can_take = |id: &NodeId| {
            self.ring.report(*id).is_some_and(|it| !it.suspended && !it.full && !it.stepping_down)
        };
        let has_heir = |partition: Partition| {
            let seats =
                self.rows.groups.get(partition).map(|group| group.view().seats).unwrap_or_default();
            seats.spare(|id| can_take(&id)).is_some()
        };
        let deadline = Instant::now() + self.patience(STEP_DOWN_WAIT);
        while Instant::now() < deadline
            && self.own_report().claims.iter().any(|claim| has_heir(Partition(claim.partition)))
        {
            sleep(HEARTBEAT / 10).await;
        }
    }

    pub(crate) async fn serve_suspend(&self, suspend: bool) -> Result<Answer> {
        let _turn = self.own_state.suspending.lock().await;
        if suspend != self.is_suspended() {
            self.db.remember_number(Key::Suspended, suspend.into()).await?;
            if suspend {
                self.step_down().await;
            }
            self.ring.update_report(|report| {
                (report.suspended, report.recovering, report.stepping_down) =
                    (suspend, true, false);
            });
            tracing::info!("{}", if suspend { "suspended" } else { "revived" });
            // It may be switched off the moment it answers, and must not be replaced for that.
            // Without a quorum, the layout job notes it once there is one.
            let ctx = Ctx::strict();
            let noted = Box::pin(self.edit_layout(&ctx, |layout| self.mend_own_entry(layout)));
            let _ = timeout(STEP_DOWN_WAIT, noted).await;
        }
        Ok(DONE)
    }

    /// Has a damaged database set aside, if every partition here has a majority without this node.
    pub(crate) async fn halt_to_refill(&self) -> Option<Halt> {
        let damage = self.db.damage()?;
        let is_other = |id| id != self.id() && self.ring.is_live(id);
        let seats: Vec<_> = self.rows.groups.all().iter().map(|group| group.view().seats).collect();
        let can_refill = self.members().len() > 1
            && seats.iter().all(|it| !it.votes(self.id()) || it.spare(is_other).is_some());
        (can_refill && self.disk_works().await).then(|| self.folder.note_damage(damage))
    }

    pub(super) fn own_report(&self) -> Arc<Report> {
        self.ring.report(self.id()).unwrap_or_default()
    }

    /// Whether this node votes in all its partitions, is level with their coordinators, and is owed
    /// no chunk.
    fn has_caught_up(&self) -> bool {
        let Ok(layout) = self.layout_if_active() else { return false };
        let me = self.id();
        let is_level = |partition: Partition| {
            let report = self.ring.report(self.ring.coordinator(partition)?)?;
            let claim = report.claims.iter().find(|claim| claim.partition == partition.0)?;
            let view = self.rows.groups.get(partition)?.view();
            Some(view.seats.votes(me) && view.term >= claim.term && view.applied >= claim.applied)
        };
        let mut held = layout.partitions().filter(|it| layout.holders(*it).contains(&me));
        let mut reports = layout.members().iter().filter_map(|member| self.ring.report(member.id));
        held.all(|partition| is_level(partition) == Some(true))
            && !self.aftermath.is_rejoining()
            && reports.all(|it| {
                it.suspended
                    || (it.placed_version >= layout.version && !it.owes.contains(&me.to_bytes()))
            })
    }
}

pub(super) async fn keep_report(store: Store) {
    loop {
        let (folder, me) = (store.folder.clone(), store.id());
        let space =
            tokio::task::spawn_blocking(move || folder.tend_space()).await.unwrap_or_default();
        if let Some(halt) = store.halt_to_refill().await {
            return store.alarm.raise(halt);
        }
        let layout = store.ring.layout();
        if layout.as_ref().is_some_and(|layout| layout.is_retired(me)) {
            if let Some(halt) = layout.as_ref().and_then(|it| store.halt_if_superseded(it)) {
                return store.alarm.raise(halt);
            }
            // The other members learn of the layout from this node's last heartbeats too.
            sleep(HEARTBEAT).await;
            return store.alarm.raise(Halt::Removed(format!(
                "node {} is no longer a member of the ring: it was removed, or dropped by a \
                 recovery. To add this machine again, move the meta.db files out of {} and start it",
                store.name(),
                store.settings.data.display()
            )));
        }
        let members = layout.as_ref().map_or(&[][..], |layout| layout.members());
        let is_replaced = members.iter().any(|member| member.id == me && member.replaced);
        let given_up = members.iter().map(|member| member.id).filter(|id| {
            store.ring.report(*id).is_none()
                && store.ring.silent_for(*id) >= store.settings.replace_after
        });
        let given_up = given_up.map(NodeId::to_bytes).collect();
        let was_recovering = store.own_report().recovering;
        let has_caught_up = was_recovering && store.has_caught_up();
        store.ring.update_report(|report| {
            report.recovering = is_replaced || (report.recovering && !has_caught_up);
            // A peer of release 1 would refuse writes for a failing disk that is also full.
            if report.disk_fault.is_none() {
                store.report_room(space, report);
            }
            report.out_of_inodes = space.lacks_inodes;
            report.used = 1000
                - (u128::from(space.free) * 1000 / u128::from(space.total.max(1))).min(1000) as u32;
            (report.load, report.given_up) = (store.load_now(), given_up);
        });
        sleep(if was_recovering { HEARTBEAT / 4 } else { HEARTBEAT }).await;
    }
}
