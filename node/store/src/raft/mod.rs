//! One Raft group a partition, run by openraft. No other module names that crate, and all that is
//! stored or sent has a protobuf form of our own.
//!
//! openraft's timers are off: the ring's heartbeats say who is alive, and `leadership` in `rows`
//! tells each [`Group`] when to elect, hand over or compact.

mod digest;
mod election;
mod fork;
mod group;
mod lag;
mod log;
mod machine;
mod network;
mod queues;
mod record;
mod retention;
mod snapshot;
mod understood;
mod wire;

use std::collections::HashMap;
use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;

use ringbox_proto::pb::{raft as pb, rows::Outcome};
use ringbox_ring::{NodeId, Ring};
use tokio::sync::Semaphore;

pub(crate) use self::group::{Group, Seats, Stop, View};
pub(crate) use self::machine::Replica;
pub(crate) use self::record::{
    check_records, drop_replica, forget_votes_before, held_partitions, raise_floor, refound,
    replace_cells, seed,
};
pub(crate) use self::snapshot::{Incoming, Spool};
use crate::JobHandle;
use crate::alarm::Alarm;
use crate::db::Db;
use crate::pacer::Pacer;

openraft::declare_raft_types!(
    Types: D = Proposal, R = Vec<Outcome>, NodeId = NodeId, Node = openraft::EmptyNode
);

type Raft = openraft::Raft<Types, machine::Machine>;
type LogId = openraft::type_config::alias::LogIdOf<Types>;
type Vote = openraft::type_config::alias::VoteOf<Types>;
type Entry = openraft::type_config::alias::EntryOf<Types>;
type Membership = openraft::Membership<NodeId, openraft::EmptyNode>;
type Snapshot = openraft::type_config::alias::SnapshotOf<Types, snapshot::Cells>;

/// The writes of one log entry. It prints none of them, since they are users' data.
#[derive(Clone, Default)]
struct Proposal(Arc<pb::Proposal>);

impl fmt::Display for Proposal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} writes", self.0.writes.len())
    }
}

impl fmt::Debug for Proposal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// What all the groups of a node share.
pub(crate) struct Shared {
    pub db: Db,
    pub ring: Arc<Ring>,
    alarm: Alarm,
    pacer: Arc<Pacer>,
    scratch: PathBuf,
    /// Bounds the snapshots on their way to each node, so that a slow one holds up no other.
    snapshots: parking_lot::Mutex<HashMap<NodeId, Arc<Semaphore>>>,
    /// Woken when a group's leader, term or members change.
    pub leadership: JobHandle,
    /// Woken when there is text to index, a blob to free, or a retired shard to delete.
    pub indexer: JobHandle,
    pub freer: JobHandle,
    pub cleaner: JobHandle,
}

impl Shared {
    pub fn new(
        db: &Db,
        ring: &Arc<Ring>,
        alarm: &Alarm,
        pacer: &Arc<Pacer>,
        scratch: PathBuf,
    ) -> Arc<Self> {
        Arc::new(Self {
            db: db.clone(),
            ring: ring.clone(),
            alarm: alarm.clone(),
            pacer: pacer.clone(),
            scratch,
            snapshots: parking_lot::Mutex::default(),
            leadership: JobHandle::default(),
            indexer: JobHandle::default(),
            freer: JobHandle::default(),
            cleaner: JobHandle::default(),
        })
    }
}
