//! The signatures of the store, ahead of their bodies.
use crate::*;
use bytes::Bytes;
use futures_util::{Stream, future::BoxFuture, stream::BoxStream};
use ringbox_proto::api::status::{NodeState, RingStatus};
use std::{path::PathBuf, sync::Arc, time::Duration};

/// A node as `nodes.json` lists it. Addresses are `host:port`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Seat {
    pub name: String,
    pub peer: String,
    pub http: String,
}

/// The ring's secret. Its `Debug` form hides it.
#[derive(Clone, Debug)]
pub struct Secret;
impl Secret {
    pub const MIN_CHARS: usize = 32;
    /// `None` if `text` is shorter than [`Self::MIN_CHARS`].
    pub fn new(text: &str) -> Option<Self> {
        unimplemented!()
    }
    /// A key for another purpose, the same on every node.
    pub fn derive(&self, purpose: &str) -> [u8; 32] {
        unimplemented!()
    }
}

#[derive(Clone, Debug)]
pub struct RingSettings {
    pub ring: String,
    /// This node's name, which is in `seats`.
    pub name: String,
    pub seats: Vec<Seat>,
    pub secret: Secret,
    /// Used at founding only. 1 to 1024; 64 by default.
    pub partitions: u32,
    /// 3 to 9.
    pub copies: u32,
}

#[derive(Clone, Debug)]
pub struct Settings {
    pub ring: RingSettings,
    pub data: PathBuf,
    pub sweep_every: Duration,
    pub replace_after: Duration,
    pub collect_after: Duration,
    pub scrub_every: Duration,
    /// The most bytes a second that a node sends to move or repair data.
    pub move_rate: Option<u64>,
    /// Writes are refused while the disk has less than this free.
    pub reserve_bytes: u64,
}

/// Why a node cannot start or go on. The text tells the operator what to do.
#[derive(Clone, Debug, thiserror::Error)]
pub enum Halt {
    /// `meta.db` is damaged. Start the node again (in a new process): it will set the file aside
    /// and refill from its peers as a new member.
    #[error("{0}")]
    Damaged(String),
    /// The ring has dropped this node.
    #[error("{0}")]
    Removed(String),
    #[error("{0}")]
    Failed(String),
}

#[derive(Clone)]
pub struct Store;

/// A cell whose time has come.
#[derive(Clone, Debug)]
pub struct DueCell {
    pub row: String,
    pub cell: Cell,
}

/// Tells when a row may have changed.
pub struct Watch;
impl Watch {
    /// Returns once the row may have changed since the watch was made or this last returned. It
    /// can return for no change, and never misses one. Cancel-safe.
    pub async fn changed(&mut self) {
        unimplemented!()
    }
}

/// The partition in which an upload's chunks are placed. Store the number to resume elsewhere.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Placement(pub u32);

/// Bytes on their way to disk. Dropped unfinished, its chunks are freed.
pub struct Upload;
impl Upload {
    /// Waits only while the chunks in flight are at their bound.
    pub async fn write(&mut self, bytes: &[u8]) -> Result<()> {
        unimplemented!()
    }
    pub fn size(&self) -> u64 {
        unimplemented!()
    }
    /// Waits until every chunk is synced on two nodes. A small body stays inline.
    pub async fn finish(self) -> Result<Staged> {
        unimplemented!()
    }
    /// Like [`finish`](Self::finish), but never inline: for one of many pieces.
    pub async fn finish_as_chunks(self) -> Result<Staged> {
        unimplemented!()
    }
}

/// Verified bytes, a chunk or less at a time.
pub type Download = BoxStream<'static, Result<Bytes>>;

/// What a lookup found.
#[derive(Clone, Debug)]
pub struct Located {
    /// The nodes that it passed, starting with this one.
    pub route: Vec<String>,
    /// For each content: the nodes that have all of it, in ring order from its owner.
    pub holders: Vec<Vec<String>>,
}

/// The text of one cell.
#[derive(Clone, Debug, Default)]
pub struct Document {
    pub title: String,
    pub from: String,
    pub to: String,
    pub body: String,
}

/// Gives the text of cells written by [`Batch::put_indexed`]. Each holder calls it after the commit.
pub trait TextSource: Send + Sync + 'static {
    /// [`Error::Gone`] and [`Error::Invalid`] leave the cell without text; others are tried again.
    fn text<'a>(
        &'a self,
        store: &'a Store,
        row: &'a str,
        cell: &'a Cell,
    ) -> BoxFuture<'a, Result<Document>>;
}

/// When a job runs again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Next {
    Now,
    After(Duration),
}
pub type JobResult = std::result::Result<Next, Box<dyn std::error::Error + Send + Sync>>;

/// Where a job tells the status page how far it is.
#[derive(Clone)]
pub struct Progress;
impl Progress {
    pub fn advance(&self, units: u64) {
        unimplemented!()
    }
    /// Starts counting again, towards `total`.
    pub fn restart(&self, total: Option<u64>) {
        unimplemented!()
    }
}

#[derive(Clone)]
pub struct JobHandle;
impl JobHandle {
    /// Runs the job now, or once more if it is running.
    pub fn wake(&self) {
        unimplemented!()
    }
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
pub struct InFlight;

/// Why an order about a node was not carried out.
#[derive(Clone, Debug, thiserror::Error)]
pub enum OrderError {
    #[error("no node of this ring is named {0:?}")]
    NoSuchNode(String),
    /// It would do harm; the text says what.
    #[error("{0}")]
    Refused(String),
    #[error("{0}")]
    Unavailable(String),
}

/// What `ringbox-node recover` would do.
pub struct Recovery;
impl Recovery {
    /// Asks the running nodes of `settings.seats`; `settings.name` is not used.
    pub async fn plan(settings: RingSettings) -> Result<Self> {
        unimplemented!()
    }
    /// Whether any partition has lost its majority.
    pub fn is_needed(&self) -> bool {
        unimplemented!()
    }
    /// For the operator: who is dropped, what is rebuilt, and what may be lost.
    pub fn describe(&self) -> String {
        unimplemented!()
    }
    /// Returns once every partition is writable.
    pub async fn apply(self) -> Result<()> {
        unimplemented!()
    }
}

impl Store {
    /// Opens the data folder, and then founds, joins or resumes the ring in the background.
    pub async fn open(settings: Settings, peers: tokio::net::TcpListener) -> Result<Self, Halt> {
        unimplemented!()
    }
    /// Resolves when the node must stop.
    pub async fn halted(&self) -> Halt {
        unimplemented!()
    }
    /// Hands over what this node coordinates (2 s at most), stops the jobs and closes the database.
    pub async fn close(&self) {
        unimplemented!()
    }
    pub fn settings(&self) -> &Settings {
        unimplemented!()
    }
    /// `Ok` if this node is a member, is not suspended and sees a coordinator for every partition;
    /// else what it is waiting for.
    pub fn readiness(&self) -> Result<()> {
        unimplemented!()
    }
    /// A suspended node's doors serve nothing but health checks and the order to revive. Its
    /// store still forwards reads and writes, so that the order's sign-in can be checked.
    pub fn is_suspended(&self) -> bool {
        unimplemented!()
    }

    pub async fn get(
        &self,
        ctx: &Ctx,
        row: &str,
        column: impl Into<Bytes>,
    ) -> Result<Option<Cell>> {
        unimplemented!()
    }
    pub async fn scan(&self, ctx: &Ctx, row: &str, scan: Scan) -> Result<Page> {
        unimplemented!()
    }
    pub async fn read(&self, ctx: &Ctx, row: &str, read: Read) -> Result<Found> {
        unimplemented!()
    }
    /// Applied at most once, however often it is forwarded again inside.
    pub async fn write(&self, ctx: &Ctx, row: &str, batch: Batch) -> Result<Written> {
        unimplemented!()
    }
    /// Make the watch first, then read. Watches of one row on one node share their traffic.
    pub fn watch(&self, row: &str) -> Watch {
        unimplemented!()
    }
    /// Cells of `queue` whose time has come, earliest first, in the partitions that this node
    /// coordinates. It is a cheap local read; act on a cell under a condition on its version.
    pub async fn due(&self, queue: &str, limit: u32) -> Result<Vec<DueCell>> {
        unimplemented!()
    }

    /// Milliseconds since 1970 by the ring's clock, for stamps and deadlines. No single node's
    /// clock can make it early.
    pub fn now_ms(&self) -> i64 {
        unimplemented!()
    }
    /// Whether a second node confirms that `at_ms` has passed. Ask this before deleting by age.
    pub fn has_passed(&self, at_ms: i64) -> bool {
        unimplemented!()
    }

    /// Where an upload that starts on this node should go.
    pub fn place(&self) -> Placement {
        unimplemented!()
    }
    /// Starts content that a cell of `row`, and only of that row, may name.
    pub fn upload(&self, ctx: &Ctx, row: &str, placement: Placement) -> Upload {
        unimplemented!()
    }
    /// Uploads bytes that are at hand.
    pub async fn stage(&self, ctx: &Ctx, row: &str, bytes: &[u8]) -> Result<Staged> {
        unimplemented!()
    }
    /// Streams `range` (cut to the content's size). The first chunk is fetched before this returns.
    pub async fn download(
        &self,
        ctx: &Ctx,
        row: &str,
        content: &Content,
        range: std::ops::Range<u64>,
    ) -> Result<Download> {
        unimplemented!()
    }
    /// All of a content, in memory.
    pub async fn load(&self, ctx: &Ctx, row: &str, content: &Content) -> Result<Bytes> {
        unimplemented!()
    }
    /// Sends one lookup round the ring for up to 1,000 contents of a row.
    pub async fn locate(&self, ctx: &Ctx, row: &str, contents: &[Content]) -> Result<Located> {
        unimplemented!()
    }

    /// Starts filling the text index for rows whose names begin with `row_prefix`.
    pub fn index_text(&self, row_prefix: &str, source: Arc<dyn TextSource>) {
        unimplemented!()
    }
    /// The indexed cells in the scan's range that match all `terms`. Waits for the index to catch up.
    pub async fn search(&self, ctx: &Ctx, row: &str, terms: Vec<Term>, scan: Scan) -> Result<Page> {
        unimplemented!()
    }

    /// Runs `run` again and again until the node stops, backing off after errors, and not while
    /// the node is suspended or not yet a member. Its progress and last error show in the status.
    pub fn spawn_job<F, R>(&self, name: &str, run: F) -> JobHandle
    where
        F: FnMut(Progress) -> R + Send + 'static,
        R: Future<Output = JobResult> + Send + 'static,
    {
        unimplemented!()
    }

    /// Asks every node. Needs no quorum.
    pub async fn status(&self, ctx: &Ctx) -> Result<RingStatus> {
        unimplemented!()
    }
    /// The members in ring order, with no traffic.
    pub fn members(&self) -> Vec<MemberView> {
        unimplemented!()
    }
    pub fn in_flight(&self) -> InFlight {
        unimplemented!()
    }
    pub async fn suspend(&self, ctx: &Ctx, node: &str) -> Result<(), OrderError> {
        unimplemented!()
    }
    pub async fn revive(&self, ctx: &Ctx, node: &str) -> Result<(), OrderError> {
        unimplemented!()
    }
    pub async fn remove(&self, ctx: &Ctx, node: &str) -> Result<(), OrderError> {
        unimplemented!()
    }
    /// Tells every node that answers to check its chunks now.
    pub async fn scrub(&self, ctx: &Ctx) -> Result<(), OrderError> {
        unimplemented!()
    }
}
