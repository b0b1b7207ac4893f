//! Rows: sorted columns with versions, replicated by partition.
//!
//! A request is built (`batch`, `read`, `template`), sent to its partition's coordinator (`route`),
//! served there (`coordinator`) and, if it writes, applied on every replica (`apply`, `cells`).
//! `groups` keeps this node's replicas, `leadership` and `reseat` keep them led and in place, and
//! `compare` keeps them equal.

pub(crate) mod apply;
pub mod batch;
pub(crate) mod cells;
mod compare;
mod coordinator;
mod erase;
mod groups;
mod leadership;
mod plan;
pub mod read;
mod reseat;
mod retries;
mod route;
pub(crate) mod shards;
pub mod template;
mod text;
pub(crate) mod tickets;
mod watch;
mod weights;

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use parking_lot::Mutex;
use ringbox_ring::Partition;
use tokio::time::Instant;

pub use self::coordinator::DueCell;
use self::groups::Groups;
pub use self::retries::Attempts;
use self::retries::Retries;
use self::text::Indexer;
pub use self::text::{Document, TextSource};
use self::tickets::Tickets;
pub use self::watch::Watch;
use self::watch::Watches;
pub use self::weights::{WEIGHED_ROWS, Weight, weight_of};
use crate::raft::Shared;
use crate::{Result, Store};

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
    indexer: Indexer,
}

impl Rows {
    pub fn new(shared: Arc<Shared>) -> Self {
        Self {
            groups: Groups::new(shared.clone()),
            tickets: Tickets::new(shared.ring.id()),
            leaderless: Mutex::default(),
            undecided: Mutex::default(),
            retries: Retries::default(),
            watches: Watches::default(),
            indexer: Indexer::default(),
            shared,
        }
    }
}

impl Store {
    pub(crate) async fn start_rows(&self) -> Result<()> {
        shards::retire_unused(&self.db).await?;
        self.rows.groups.open_held().await?;
        self.answer_for_weights();
        self.spawn(leadership::tend(self.clone()));
        self.start_job("text index", &self.rows.shared.indexer, text::index);
        self.start_job("old replicas", &self.rows.shared.cleaner, shards::clean);
        Ok(())
    }
}
