//! Rows and blobs, replicated round the ring. [`Store`] is the way in.
//!
//! It is built in layers. Each is a type that holds the layer below and dereferences to it, so a
//! method can reach what is below it and nothing above.
//!
//! | Type | Module | Adds |
//! | --- | --- | --- |
//! | [`Store`] | `store`, `serve` | Starting, stopping, and which layer answers which peer's request |
//! | [`Membership`] | `members`, `past` | Joining, leaving, the status, recovery, and folders that were rolled back |
//! | [`BlobStore`] | `blobs`, `inspect` | Chunks on disk, and the jobs that copy, check and free them |
//! | [`RowStore`] | `rows` | Reads, batches, watches, queues and searches, and who coordinates each partition |
//! | [`LocalNode`] | `node` | This node's standing, calls to peers, time and background jobs |
//!
//! Between the last two stand `raft` (one group a partition; no other module names openraft), `text`
//! (the text index), `cells` (what a batch does to a replica) and `requests`. Below all are `db` and
//! `folder`. `backup` calls the ring as an operator's command does.
//!
//! This crate is internal to Ringbox, and may change in any way between releases.

/// Gives a layer the methods of the one below it.
macro_rules! stands_on {
    ($layer:ty, $field:ident: $below:ty) => {
        impl std::ops::Deref for $layer {
            type Target = $below;

            fn deref(&self) -> &$below {
                &self.$field
            }
        }
    };
}

mod alarm;
mod alone;
mod backup;
mod blobs;
mod cells;
mod ctx;
mod db;
mod error;
mod folder;
mod inspect;
mod jobs;
mod members;
mod node;
mod pacer;
mod past;
mod patience;
mod peers;
mod raft;
mod requests;
mod rows;
mod sabotage;
mod serve;
mod settings;
mod store;
mod text;

pub use alarm::Halt;
pub use backup::{
    BackedRow, BackupFolder, Keep, Place, Purpose, Repository, RestoreRules, Snapshot, Tally,
    back_up, restore,
};
pub use blobs::{BlobStore, Download, Located, Placement, Upload};
pub use cells::apply::SEQUENCE_LEAP;
pub use cells::weights::{WEIGHED_ROWS, weight_of};
pub use ctx::Ctx;
pub use error::{Error, Result};
pub use jobs::{JobHandle, JobResult, Next, Progress};
pub use members::{
    Membership, Operator, OrderError, REVIVED_TOPIC, Recovery, ask_as_guest, revive,
};
pub use node::{Hop, InFlight, LocalNode, MemberView};
pub use requests::batch::{Batch, Written};
pub use requests::content::{Content, ContentExt, Staged};
pub use requests::read::{Found, Range, Read, Scan, number};
pub use requests::template::{Taken, Template};
pub use ringbox_proto::limits::store as limits;
pub use ringbox_proto::pb::rows::{Cell, Page, Term, term::Field};
pub use ringbox_ring::{GUEST_TOPIC, Level, RingSettings, Seat, Secret};
pub use rows::{Attempts, DueCell, RowStore, Watch, Weight};
pub use sabotage::crash_point;
pub use settings::{Settings, Upkeep};
pub use store::Store;
pub use text::{Document, TextSource, folded};
