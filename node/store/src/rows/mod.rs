//! Rows: sorted columns with versions, replicated by partition.
//!
//! A request is sent to its partition's coordinator (`route`) and served there (`coordinator`).
//! `groups` keeps this node's replicas, `leadership` and `reseat` keep them led and in place, and
//! `compare` keeps them equal. `queues` and `retries` hand due cells to jobs, and `space` says what
//! a filling disk still takes.

mod compare;
mod coordinator;
mod erase;
mod groups;
mod leadership;
mod queues;
mod reseat;
mod route;
mod search;
mod space;
mod watch;
mod weights;

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use parking_lot::Mutex;
use ringbox_ring::Partition;
use tokio::time::Instant;

use self::groups::Groups;
use self::queues::Retries;
pub use self::queues::{Attempts, DueCell};
use self::space::InnerRoom;
pub use self::watch::Watch;
use self::watch::Watches;
pub use self::weights::Weight;
use crate::cells::shards;
use crate::cells::tickets::Tickets;
use crate::raft::Shared;
use crate::text::TextIndex;
use crate::{LocalNode, Result};

/// The layer of the store that reads, writes, watches and searches rows.
#[derive(Clone)]
pub struct RowStore {
    node: LocalNode,
    pub(crate) rows: Arc<Rows>,
}

stands_on!(RowStore, node: LocalNode);

pub(crate) struct Rows {
    pub shared: Arc<Shared>,
    pub groups: Groups,
    /// Since when each partition that has no coordinator has had none.
    leaderless: Mutex<HashMap<Partition, Instant>>,
    /// The partitions whose replicas differed at the last scrub, with no majority to go by.
    pub undecided: Mutex<BTreeSet<Partition>>,
    tickets: Tickets,
    retries: Retries,
    watches: Watches,
    inner_room: InnerRoom,
    pub text: Arc<TextIndex>,
}

impl RowStore {
    pub(crate) fn new(node: LocalNode) -> Self {
        let text = TextIndex::new(node.clone());
        let shared = Shared::new(&node, text.backlog.clone());
        let rows = Rows {
            groups: Groups::new(shared.clone()),
            tickets: Tickets::new(node.id()),
            leaderless: Mutex::default(),
            undecided: Mutex::default(),
            retries: Retries::default(),
            watches: Watches::default(),
            inner_room: InnerRoom::default(),
            text,
            shared,
        };
        Self { node, rows: Arc::new(rows) }
    }

    pub(crate) async fn start_rows(&self) -> Result<()> {
        shards::retire_unused(&self.db).await?;
        self.rows.groups.open_held().await?;
        self.answer_for_weights();
        self.spawn(leadership::tend(self.clone()));
        self.rows.text.start();
        self.start_job("old replicas", &self.rows.shared.cleaner, &self.db, shards::clean);
        Ok(())
    }
}
