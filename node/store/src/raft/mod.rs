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
use crate::alarm::Alarm;
use crate::cells::shards::{Shard, retire};
use crate::db::{Db, Durability};
use crate::pacer::Pacer;
use crate::text::Backlog;
use crate::{JobHandle, LocalNode};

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
    pub text_backlog: Arc<Backlog>,
    /// Woken when there is a blob to free, or a retired shard to delete.
    pub freer: JobHandle,
    pub cleaner: JobHandle,
}

impl Shared {
    pub fn new(node: &LocalNode, text_backlog: Arc<Backlog>) -> Arc<Self> {
        Arc::new(Self {
            db: node.db.clone(),
            ring: node.ring.clone(),
            alarm: node.alarm.clone(),
            pacer: node.pacer.clone(),
            scratch: node.folder.scratch(),
            text_backlog,
            snapshots: parking_lot::Mutex::default(),
            leadership: JobHandle::default(),
            freer: JobHandle::default(),
            cleaner: JobHandle::default(),
        })
    }

    /// Has the shard's cells deleted in the background, unless a replica has it.
    fn discard(&self, shard: Shard) {
        let cleaner = self.cleaner.clone();
        self.db.submit(Durability::Ordered, move |it| retire(it, shard), move |()| cleaner.wake());
    }
}
