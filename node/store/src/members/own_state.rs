//! This node's own state: suspending it, whether it has caught up, and what its heartbeats say of it.

use std::time::Duration;

use ringbox_proto::pb::ring::Standing;
use ringbox_ring::limits::HEARTBEAT;
use ringbox_ring::{Layout, NodeId, Partition};
use tokio::time::{Instant, sleep, timeout};

use super::aftermath::Aftermath;
use super::problems::Sources;
use super::survey::ChunkFigures;
use crate::db::Key;
use crate::peers::{Answer, DONE};
use crate::{Ctx, Halt, Membership, Result};

const STEP_DOWN_WAIT: Duration = Duration::from_secs(2);

#[derive(Default)]
pub(crate) struct OwnState {
    suspending: tokio::sync::Mutex<()>,
    pub(super) problem_sources: Sources,
    pub(super) chunk_figures: ChunkFigures,
    pub aftermath: Aftermath,
}

impl Membership {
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

    /// Has the database set aside if it is from before this machine was last refilled, as shown by
    /// another member with this one's name and address.
    fn halt_if_superseded(&self, layout: &Layout) -> Option<Halt> {
        let (heir, seat) = (layout.named(self.name())?, self.settings.ring.seat(self.name())?);
        (heir.peer == seat.peer && self.ring.standing() != Standing::Cloned)
            .then(|| self.folder.note_rollback())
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
            && !self.own_state.aftermath.is_rejoining()
            && reports.all(|it| {
                it.suspended
                    || (it.placed_version >= layout.version && !it.owes.contains(&me.to_bytes()))
            })
    }
}

pub(super) async fn keep_report(store: Membership) {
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
                && store.ring.silent_for(*id) >= store.settings.upkeep.replace_after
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
