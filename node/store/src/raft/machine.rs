//! A group's state machine: it applies committed entries to the cells.
//!
//! The cells are always the latest snapshot, so taking one costs nothing until it is sent.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::io;
use std::sync::Arc;

use futures_util::{Stream, TryStreamExt};
use openraft::storage::{EntryResponder, RaftStateMachine};
use openraft::type_config::alias::{SnapshotMetaOf, StoredMembershipOf};
use openraft::{EntryPayload, RaftSnapshotBuilder};
use parking_lot::Mutex;
use ringbox_proto::pb::{raft as pb, rows::Outcome};
use ringbox_ring::{Level, Partition};
use tokio::sync::watch;

use super::digest::Digests;
use super::record::{Record, save_machine};
use super::snapshot::Cells;
use super::{Entry, LogId, Shared, Snapshot, Types, wire};
use crate::cells::apply::{Effects, apply};
use crate::cells::shards::{self, Shard};
use crate::db::{Connection, DbResult, Durability};
use crate::sabotage::crash_point;

const ENTRIES_A_COMMIT: usize = 64;
/// Rows share this many marks of their last change, so a watch can wake for a neighbour.
const CHANGE_SLOTS: usize = 64;

/// What readers need to know of the applied state.
#[derive(Clone)]
pub(crate) struct Replica {
    pub shard: Shard,
    /// The version of the last write.
    pub version: u64,
    /// It has applied nothing, so it cannot say that anything is absent.
    pub is_blank: bool,
    changed: [u64; CHANGE_SLOTS],
}

impl Replica {
    fn new(shard: Shard, state: &pb::Machine) -> Self {
        let (version, is_blank) = (state.version, state.applied.is_none());
        Self { shard, version, is_blank, changed: [version; CHANGE_SLOTS] }
    }

    pub fn may_have_changed(&self, row: &str, since: u64) -> bool {
        self.changed[slot(row)] > since
    }
}

fn slot(row: &str) -> usize {
    let mut hasher = DefaultHasher::new();
    row.hash(&mut hasher);
    hasher.finish() as usize % CHANGE_SLOTS
}

#[derive(Clone)]
pub(super) struct Machine {
    shared: Arc<Shared>,
    partition: Partition,
    state: Arc<Mutex<pb::Machine>>,
    pub replica: watch::Sender<Replica>,
    pub digests: Digests,
}

struct Round {
    partition: Partition,
    shard: Shard,
    state: pb::Machine,
    entries: Vec<Entry>,
}

impl Round {
    fn run(&self, connection: &Connection) -> DbResult<(pb::Machine, Vec<Vec<Outcome>>, Effects)> {
        let (mut state, mut outcomes, mut effects) =
            (self.state.clone(), Vec::new(), Effects::default());
        for entry in &self.entries {
            state.applied = Some(wire::log_id_pb(entry.log_id));
            outcomes.push(match &entry.payload {
                EntryPayload::Blank => Vec::new(),
                EntryPayload::Normal(proposal) => {
                    apply(connection, self.shard, &mut state, &proposal.0, &mut effects)?
                }
                EntryPayload::Membership(members) => {
                    state.membership = Some(wire::membership_pb(members));
                    state.membership_id = state.applied.clone();
                    Vec::new()
                }
            });
        }
        save_machine(connection, self.partition, self.shard, &state)?;
        Ok((state, outcomes, effects))
    }
}

fn digest_marks(entry: &Entry) -> Vec<u64> {
    let EntryPayload::Normal(proposal) = &entry.payload else { return Vec::new() };
    proposal.0.writes.iter().map(|write| write.digest_mark).filter(|mark| *mark != 0).collect()
}

impl Machine {
    pub fn new(shared: Arc<Shared>, partition: Partition, record: Record) -> Self {
        let replica = watch::Sender::new(Replica::new(record.shard, &record.machine));
        let state = Arc::new(Mutex::new(record.machine));
        Self { shared, partition, state, replica, digests: Digests::default() }
    }

    fn snapshot(&self) -> Snapshot {
        Snapshot { meta: wire::meta(&self.state.lock()), snapshot: Cells::Current }
    }

    // The synced log covers these entries until they are purged, so this needs no sync.
    async fn apply_together(&self, batch: Vec<EntryResponder<Types>>) -> io::Result<()> {
        let (entries, responders): (Vec<_>, Vec<_>) = batch.into_iter().unzip();
        let (shard, state) = (self.replica.borrow().shard, self.state.lock().clone());
        let round = Round { partition: self.partition, shard, state, entries };
        let applied = self.shared.db.write(Durability::Ordered, move |it| round.run(it));
        let (state, outcomes, effects) = applied.await.map_err(io::Error::other)?;
        crash_point("entry-applied");
        for (row, ranges, adds_text) in effects.texts {
            self.shared.text_backlog.note(row, ranges, adds_text);
        }
        self.replica.send_modify(|replica| {
            (replica.version, replica.is_blank) = (state.version, false);
            effects.rows.iter().for_each(|row| replica.changed[slot(row)] = state.version);
            if effects.leapt {
                replica.changed.fill(state.version);
            }
        });
        self.shared.ring.offer_level(Level::from_field(state.level));
        *self.state.lock() = state;
        if effects.frees_blobs {
            self.shared.freer.wake();
        }
        for (responder, outcomes) in responders.into_iter().zip(outcomes) {
            if let Some(responder) = responder {
                responder.send(outcomes);
            }
        }
        Ok(())
    }
}

impl RaftSnapshotBuilder<Types> for Machine {
    type SnapshotData = Cells;

    async fn build_snapshot(&mut self) -> io::Result<Snapshot> {
        Ok(self.snapshot())
    }
}

impl RaftStateMachine<Types> for Machine {
    type SnapshotData = Cells;
    type SnapshotBuilder = Self;

    async fn applied_state(&mut self) -> io::Result<(Option<LogId>, StoredMembershipOf<Types>)> {
        let meta = self.snapshot().meta;
        Ok((meta.last_log_id, meta.last_membership))
    }

    async fn apply<S>(&mut self, mut entries: S) -> io::Result<()>
    where
        S: Stream<Item = io::Result<EntryResponder<Types>>> + Unpin + Send,
    {
        let mut batch = Vec::new();
        while let Some(entry) = entries.try_next().await? {
            let marks = digest_marks(&entry.0);
            batch.push(entry);
            if batch.len() == ENTRIES_A_COMMIT || !marks.is_empty() {
                self.apply_together(std::mem::take(&mut batch)).await?;
            }
            if !marks.is_empty() {
                let shard = self.replica.borrow().shard;
                self.digests.begin(&self.shared.db, shard, marks).await;
            }
        }
        if batch.is_empty() { Ok(()) } else { self.apply_together(batch).await }
    }

    async fn get_snapshot_builder(&mut self) -> Self {
        self.clone()
    }

    async fn install_snapshot(
        &mut self,
        _: &SnapshotMetaOf<Types>,
        cells: Cells,
    ) -> io::Result<()> {
        let Cells::Received(shard, state) = cells else {
            return Err(io::Error::other("a replica cannot install its own cells"));
        };
        let (partition, stored) = (self.partition, state.clone());
        let saved = self.shared.db.write(Durability::Synced, move |connection| {
            let is_whole = shards::is_whole(connection, shard)?;
            if is_whole {
                save_machine(connection, partition, shard, &stored)?;
            }
            Ok(is_whole)
        });
        if !saved.await.map_err(io::Error::other)? {
            return Err(io::Error::other("the snapshot was given up before it was installed"));
        }
        crash_point("snapshot-installed");
        let old = self.replica.send_replace(Replica::new(shard, &state));
        *self.state.lock() = *state;
        // Only now that readers can tell that the shard has changed may its cells go.
        self.shared.discard(old.shard);
        self.shared.text_backlog.job.wake();
        Ok(())
    }

    async fn get_current_snapshot(&mut self) -> io::Result<Option<Snapshot>> {
        Ok(Some(self.snapshot()).filter(|snapshot| snapshot.meta.last_log_id.is_some()))
    }
}
