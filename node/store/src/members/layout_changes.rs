//! Changes to the layout. Each is a compare-and-swap on one system row, so they have one order.
//!
//! Every node keeps its own entry true. What concerns a node that may be dead is left to the
//! node that coordinates that row.

use std::sync::Arc;
use std::time::Duration;

use prost::Message;
use ringbox_proto::pb::store::Join;
use ringbox_ring::limits::HEARTBEAT;
use ringbox_ring::{Layout, Level, Member, NodeId, Seat};
use tokio::time::sleep;
use uuid::Uuid;

use crate::db::Key;
use crate::limits::ANSWER_WAIT;
use crate::peers::{Answer, Ask, DONE};
use crate::raft::Seats;
use crate::{Batch, Ctx, Error, JobResult, Membership, Next, Progress, Read, Result};

pub(super) const ROW: &str = "system/ring";
const EVERY: Duration = Duration::from_millis(500);
/// How often its coordinator reads the row, in case its writer died before spreading it.
const READ_EVERY_SECONDS: u64 = 10;

/// The newest layout and feature level.
pub(super) struct SystemRow {
    pub layout: Layout,
    pub level: Level,
    /// The versions of their cells, where those exist.
    versions: [Option<u64>; 2],
}

impl SystemRow {
    const LAYOUT: &str = "layout";
    pub const LEVEL: &str = "level";

    /// A batch that is applied only if neither has changed since the read.
    pub fn unchanged(&self) -> Batch {
        let mut batch = Batch::new();
        for (column, version) in [Self::LAYOUT, Self::LEVEL].into_iter().zip(self.versions) {
            batch.expect_unchanged(column, version);
        }
        batch
    }
}

impl Membership {
    pub(super) async fn read_system_row(&self, ctx: &Ctx) -> Result<SystemRow> {
        let mut read = Read::new();
        let steps @ [layout, level] = [SystemRow::LAYOUT, SystemRow::LEVEL].map(|it| read.get(it));
        let found = self.read(ctx, ROW, read).await?;
        let stored = found
            .cell(layout)
            .and_then(|cell| Layout::from_pb(Message::decode(cell.value.clone()).ok()?));
        let level = Level::from_field(found.number(level) as u32);
        self.ring.offer_level(level);
        // What a ring was founded with, and a recovered layout, are not in the row.
        let cached = Layout::clone(&*self.layout()?);
        Ok(SystemRow {
            layout: stored.filter(|stored| stored.version > cached.version).unwrap_or(cached),
            level: level.max(self.feature_level()),
            versions: steps.map(|step| found.cell(step).map(|cell| cell.version)),
        })
    }

    /// Applies `edit` to the newest layout. It may be called more than once.
    pub(crate) async fn edit_layout(&self, ctx: &Ctx, edit: impl Fn(&mut Layout)) -> Result<()> {
        let edit = |layout: &mut Layout, _| {
            edit(layout);
            Ok(())
        };
        self.try_edit_layout(ctx, edit).await
    }

    /// Like [`edit_layout`](Self::edit_layout), for an edit that the feature level may forbid.
    async fn try_edit_layout(
        &self,
        ctx: &Ctx,
        edit: impl Fn(&mut Layout, Level) -> Result<()>,
    ) -> Result<()> {
        loop {
            let row = self.read_system_row(ctx).await?;
            let mut next = row.layout.clone();
            edit(&mut next, row.level)?;
            if next != row.layout {
                next.version += 1;
                let mut batch = row.unchanged();
                batch.put(SystemRow::LAYOUT, next.to_pb().encode_to_vec());
                match self.write_unchecked(ctx, ROW, batch).await {
                    Err(Error::Conflict(_)) => continue,
                    written => written?,
                };
            }
            self.ring.offer_layout(next);
            return Ok(());
        }
    }

    /// Like [`edit_layout`](Self::edit_layout), with no traffic if the cached layout needs no edit.
    async fn mend_layout(&self, layout: &Layout, edit: impl Fn(&mut Layout)) -> Result<()> {
        let mut edited = layout.clone();
        edit(&mut edited);
        if edited == *layout { Ok(()) } else { self.edit_layout(&Ctx::strict(), edit).await }
    }

    pub(crate) async fn serve_join(&self, id: Uuid, join: Join) -> Result<Answer> {
        let Join { name, id: node, peer, http, after, level } = join;
        let node = NodeId::from_bytes(&node);
        let layout = self.layout_if_active()?;
        if let Some(old) = layout.named(&name).filter(|old| old.id != node) {
            if self.ring.report(old.id).is_some() {
                return Err(Error::Unavailable(format!(
                    "a node named {name} is already running; give this one another name"
                )));
            }
            // The old member is retired for good, and its disk may only be unmounted.
            self.until_led(&layout).await.map_err(|why| Error::Unavailable(format!(
                "the ring may still need the data folder that node {name} had, since {why}; start it \
                 with that folder, or else run `ringbox-node recover`"
            )))?;
            // The wait may have ended because the old folders are back, and the caller gone.
            if self.ring.report(old.id).is_some() || self.ring.report(node).is_none() {
                return Err(self.waiting_for(&format!("a link to the new node {name}")));
            }
        }
        let member = Member::new(Seat { name, peer, http }, node);
        let seat = |layout: &mut Layout, ring_level| {
            let is_new_enough = Level::from_field(level).check_against(ring_level, &member.name);
            is_new_enough.map_err(Error::Unavailable)?;
            if layout.member(node).is_none() && !layout.is_retired(node) {
                layout.join(member.clone(), &after);
            }
            Ok(())
        };
        self.try_edit_layout(&Ctx::with_id(id), seat).await.and(Ok(DONE))
    }

    pub(super) fn mend_own_entry(&self, layout: &mut Layout) {
        let seat = self.settings.ring.seat(self.name());
        for me in layout.members_mut().iter_mut().filter(|member| member.id == self.id()) {
            if let Some(seat) = seat {
                (me.peer, me.http) = (seat.peer.clone(), seat.http.clone());
            }
            me.suspended = self.is_suspended();
            me.returns += u32::from(std::mem::take(&mut me.replaced));
        }
    }

    /// Carries an edit of `copies` in this node's `nodes.json` into the layout. A file that has
    /// not changed says nothing, so nodes with different files do not fight.
    async fn follow_copies(&self, layout: &Layout) -> Result<()> {
        let (before, now) = (self.db.recall_number(Key::Copies).await?, self.settings.ring.copies);
        if before != u64::from(now) {
            if before != 0 {
                self.mend_layout(layout, |layout| layout.copies = now).await?;
            }
            self.db.remember_number(Key::Copies, now.into()).await?;
        }
        Ok(())
    }

    /// Notes who is suspended, and replaces those whom every live member has given up.
    fn mend_others(&self, layout: &mut Layout) {
        let reports: Vec<_> =
            layout.members().iter().filter_map(|it| self.ring.report(it.id)).collect();
        let mut holding = layout.members().iter().filter(|member| member.holds()).count();
        let copies = layout.copies as usize;
        for member in layout.members_mut() {
            // Only the member itself takes this back, since a heartbeat may be out of date.
            member.suspended |= self.ring.report(member.id).is_some_and(|report| report.suspended);
            let is_given_up =
                reports.iter().all(|report| report.given_up.contains(&member.id.to_bytes()));
            if is_given_up && member.holds() && !member.suspended && holding > copies {
                (member.replaced, holding) = (true, holding - 1);
            }
        }
    }

    /// Whether no partition counts on the leaving member, and all its chunks are elsewhere.
    async fn has_handed_on(&self, layout: &Arc<Layout>, id: NodeId) -> Result<bool> {
        let ctx = Ctx::strict();
        let is_done = |member: &Member| match self.ring.report(member.id) {
            Some(report) => report.owes.is_empty() && report.placed_version == layout.version,
            None => true,
        };
        if !layout.members().iter().all(is_done) {
            return Ok(false);
        }
        let surveys = self.survey_all(&ctx, layout, None).await;
        let led =
            surveys.values().flat_map(|it| &it.replicas).filter(|replica| replica.coordinates);
        let without = led
            .filter(|it| it.membership.as_ref().is_some_and(|it| !Seats::from_pb(it).includes(id)));
        let without: std::collections::BTreeSet<_> =
            without.map(|replica| replica.partition).collect();
        if without.len() < layout.partitions().len() {
            return Ok(false);
        }
        match surveys.get(&id) {
            Some(survey) => Ok(survey.holdings.is_empty()),
            None => match self.count_lost_chunks(&ctx, layout).await? {
                0 => Ok(true),
                lost => Err(Error::Unavailable(format!(
                    "node {} cannot be dropped yet: no running node has {lost} of the chunks",
                    layout.name_of(id)
                ))),
            },
        }
    }
}

pub(super) async fn keep_layout(store: Membership, _: Progress) -> JobResult {
    let layout = store.layout()?;
    store.follow_copies(&layout).await?;
    store.mend_layout(&layout, |layout| store.mend_own_entry(layout)).await?;
    if store.ring.coordinator(layout.partition_of(ROW)) == Some(store.id()) {
        if store.started.elapsed().as_secs().is_multiple_of(READ_EVERY_SECONDS) {
            store.edit_layout(&Ctx::strict(), |_| {}).await?;
        }
        store.mend_layout(&layout, |layout| store.mend_others(layout)).await?;
        store.raise_level(&layout).await?;
        for leaver in layout.members().iter().filter(|member| member.leaving) {
            if store.has_handed_on(&layout, leaver.id).await? {
                store.edit_layout(&Ctx::strict(), |layout| layout.retire(leaver.id)).await?;
            }
        }
    }
    Ok(Next::After(EVERY))
}

/// Asks the members in turn to admit this node, until the layout has it.
pub(super) async fn join(store: Membership) {
    let (me, settings) = (store.id(), &store.settings.ring);
    let Some(place) = settings.seats.iter().position(|seat| seat.name == settings.name) else {
        return;
    };
    let (before, after) = settings.seats.split_at(place);
    let request = Join {
        name: settings.name.clone(),
        id: me.to_bytes(),
        level: Level::HIGHEST.to_field(),
        peer: after[0].peer.clone(),
        http: after[0].http.clone(),
        after: before
            .iter()
            .rev()
            .chain(after[1..].iter().rev())
            .map(|it| it.name.clone())
            .collect(),
    };
    let mut complaint = None;
    for turn in 0_usize.. {
        if let Some(layout) = store.ring.layout() {
            if layout.is_retired(me) {
                return;
            }
            if layout.member(me).is_some() {
                let strangers = settings.seats.iter().filter(|it| layout.named(&it.name).is_none());
                return strangers.for_each(|Seat { name, .. }| {
                    tracing::warn!(
                        "nodes.json lists {name}, which is not a member of this node's ring; it \
                         joins when it is started with an empty data folder"
                    );
                });
            }
            let live: Vec<_> =
                layout.members().iter().filter(|it| store.ring.is_live(it.id)).collect();
            if let Some(member) = turn.checked_rem(live.len()).map(|index| live[index]) {
                let asked = store.call_within(
                    ANSWER_WAIT,
                    member.id,
                    Uuid::new_v4(),
                    Ask::Join(request.clone()),
                );
                if let Err(error) = asked.await
                    && complaint.replace(error.clone()).as_ref() != Some(&error)
                {
                    tracing::warn!("cannot join yet: {error}");
                }
            }
        }
        sleep(HEARTBEAT).await;
    }
}
