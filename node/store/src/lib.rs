//! Rows and blobs, replicated round the ring. [`Store`] is the way in.
//!
//! - `db`: the node's SQLite file, behind one writer that commits many changes together.
//! - `disk`: whether the node's disk works, and its peers' disks.
//! - `raft`: one Raft group a partition. No other module names openraft.
//! - `rows`: reads, batches, watches and text search, and who coordinates each partition.
//! - `blobs`: chunks on disk, and the jobs that copy, check and free them.
//! - `members`: joining, leaving, replacing, suspending, the status and recovery.
//! - `space`: what a filling disk still takes, and giving room back.
//! - `past`: data folders that were rolled back or cloned.
//! - `time`: ring time for deadlines, and the date for people.
//! - `backup`: a ring written to a folder, and read into another.
//! - `inspect`: what an admin may see of each node.
//! - `jobs`: the runner of all background work.
//!
//! This crate is internal to Ringbox, and may change in any way between releases.

mod alarm;
mod backup;
mod blobs;
mod ctx;
mod db;
mod disk;
mod error;
mod folder;
mod format;
mod inspect;
mod jobs;
mod members;
mod notes;
mod pacer;
mod past;
mod patience;
mod peers;
mod raft;
mod rows;
mod sabotage;
mod serve;
mod settings;
mod space;
mod store;
mod time;

pub use alarm::Halt;
pub use backup::{Tally, back_up, restore};
pub use blobs::{Content, ContentExt, Download, Located, Placement, Staged, Upload};
pub use ctx::Ctx;
pub use error::{Error, Result};
pub use inspect::{Hop, LocalChunk, LocalPartition};
pub use jobs::{JobHandle, JobResult, Next, Progress};
pub use members::{InFlight, MemberView, OrderError, REVIVED_TOPIC, Recovery, revive};
pub use ringbox_proto::limits::store as limits;
pub use ringbox_proto::pb::rows::{Cell, Page, Term, term::Field};
pub use ringbox_ring::{Level, RingSettings, Seat, Secret};
pub use rows::batch::{Batch, Written};
pub use rows::read::{Found, Range, Read, Scan, number};
pub use rows::template::{Taken, Template};
pub use rows::{Attempts, Document, DueCell, TextSource, WEIGHED_ROWS, Watch, Weight, weight_of};
pub use settings::Settings;
pub use store::Store;
