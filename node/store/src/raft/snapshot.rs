//! Snapshots on their way between two replicas, in pages and in flat memory.
//!
//! The sender first copies the cells to a file, since a read that stayed open for a slow transfer
//! would keep SQLite's log from being folded in. The receiver fills a new shard.

use std::collections::VecDeque;
use std::io::{Seek, Write};
use std::sync::Arc;

use bytes::Bytes;
use prost::Message;
use ringbox_proto::pb::raft::{self as pb, message::Kind};
use ringbox_ring::Partition;
use ringbox_ring::limits::HEARTBEAT;
use tokio::fs::File;
use tokio::io::AsyncReadExt;
use tokio::sync::Semaphore;
use tokio::time::{Instant, sleep};
use uuid::Uuid;

use super::network::Line;
use super::record::Part;
use super::retention::BREAK_WAIT;
use super::{Shared, Vote, wire};
use crate::cells::shards::{self, Shard};
use crate::db::{Connection, DbResult, Durability};
use crate::limits::CHUNK_WAIT;
use crate::peers::{Answer, wrong_answer};
use crate::sabotage::crash_point;
use crate::{Error, Result, cells};

/// To one node.
const SNAPSHOTS_AT_ONCE: usize = 2;

pub(super) enum Cells {
    /// The replica's own, as they are when they are sent.
    Current,
    Received(Shard, Box<pb::Machine>),
}

/// Sends the partition as it is now, and gives the receiver's vote. openraft will go on with the
/// entries after the position `named`.
pub(super) async fn send(line: &Line, vote: Vote, named: Option<u64>) -> Result<Vote> {
    let shared = &line.shared;
    let new_turns = || Arc::new(Semaphore::new(SNAPSHOTS_AT_ONCE));
    let turns = shared.snapshots.lock().entry(line.to).or_insert_with(new_turns).clone();
    let _turn = turns.acquire().await;
    if !shared.ring.is_live(line.to) {
        return Err(Error::unavailable("the receiver is down"));
    }
    // The next try names a later position.
    if !line.retention.keeps_all_after(named) {
        return Err(Error::unavailable("the log was purged while the snapshot waited its turn"));
    }
    let mut spool = Spool::take(shared, line.partition).await?;
    let bytes = spool.lengths.iter().sum::<usize>() as u64;
    line.retention.allow_for_snapshot(bytes);
    tracing::debug!(partition = %line.partition, to = %line.to, bytes, "sending a snapshot");
    let transfer = Bytes::copy_from_slice(Uuid::new_v4().as_bytes());
    for number in 0.. {
        let cells = spool.next_page().await?;
        let machine = cells.is_empty().then(|| spool.machine.clone());
        let (is_last, vote) = (machine.is_some(), Some(wire::vote_pb(&vote)));
        let page = pb::SnapshotPage { transfer: transfer.clone(), number, vote, cells, machine };
        shared.pacer.take(page.encoded_len()).await;
        match send_page(line, page).await? {
            Answer::Installed(vote) => return Ok(wire::vote(Some(vote))),
            _ if is_last => break,
            _ => crash_point("snapshot-page-sent"),
        }
    }
    Err(wrong_answer())
}

/// Waits out a short break of the link, which would else cost all the pages sent so far.
async fn send_page(line: &Line, page: pb::SnapshotPage) -> Result<Answer> {
    let mut deadline = None;
    loop {
        let error = match line.call_within(Some(CHUNK_WAIT), Kind::Snapshot(page.clone())).await {
            Ok(answer) => return Ok(answer),
            Err(error) => error,
        };
        let is_break =
            matches!(error, Error::Unknown(_)) || line.shared.ring.peer(line.to).is_none();
        if !is_break || Instant::now() >= *deadline.get_or_insert(Instant::now() + BREAK_WAIT) {
            return Err(error);
        }
        sleep(HEARTBEAT).await;
    }
}

/// A partition as of one instant, in a file that has no name.
pub(crate) struct Spool {
    pub machine: pb::Machine,
    file: File,
    lengths: VecDeque<usize>,
}

impl Spool {
    pub async fn take(shared: &Shared, partition: Partition) -> Result<Self> {
        let path = shared.scratch.join(Uuid::new_v4().to_string());
        let file = File::options().read(true).write(true).create_new(true).open(&path).await?;
        tokio::fs::remove_file(path).await?;
        let file = file.into_std().await;
        shared.db.read(move |connection| Self::fill(connection, partition, file)).await?
    }

    /// The outer error is the database's.
    fn fill(
        connection: &Connection,
        partition: Partition,
        mut file: std::fs::File,
    ) -> DbResult<Result<Self>> {
        let sql = "SELECT shard FROM replicas WHERE partition = ?";
        let shard = connection.column::<Option<Shard>>(sql, [partition.0])?.pop().flatten();
        let Some((shard, machine)) = shard.zip(Part::Machine.load(connection, partition)?) else {
            return Ok(Err(Error::unavailable("the replica has been dropped")));
        };
        let (mut lengths, mut after) = (VecDeque::new(), cells::Place::default());
        let written = loop {
            let cells = cells::page_after(connection, shard, &after)?;
            let Some(next) = cells::Place::after(&cells) else { break file.rewind() };
            let bytes = pb::SnapshotPage { cells, ..Default::default() }.encode_to_vec();
            if let Err(error) = file.write_all(&bytes) {
                break Err(error);
            }
            lengths.push_back(bytes.len());
            after = next;
        };
        Ok(written.map(|()| Self { machine, file: file.into(), lengths }).map_err(Error::from))
    }

    /// No cells at the end.
    pub async fn next_page(&mut self) -> Result<Vec<pb::StoredCell>> {
        let mut bytes = vec![0; self.lengths.pop_front().unwrap_or(0)];
        self.file.read_exact(&mut bytes).await?;
        Ok(pb::SnapshotPage::decode(Bytes::from(bytes)).map_err(std::io::Error::from)?.cells)
    }
}

/// A snapshot that is coming in. Dropped, its cells are deleted unless they have been installed.
pub(crate) struct Incoming {
    shared: Arc<Shared>,
    transfer: Bytes,
    pages: u64,
    pub shard: Shard,
}

impl Incoming {
    /// Stores a page. The first of a transfer takes the place of any other transfer.
    pub async fn take(
        slot: &mut Option<Self>,
        shared: &Arc<Shared>,
        page: pb::SnapshotPage,
    ) -> Result<()> {
        if page.number == 0 {
            let added = shared.db.write(Durability::Ordered, shards::add);
            let (shared, transfer) = (shared.clone(), page.transfer.clone());
            *slot = Some(Self { shared, transfer, pages: 0, shard: added.await? });
        }
        // A page comes again if the answer to it was lost.
        if slot
            .as_ref()
            .is_some_and(|it| (&it.transfer, it.pages) == (&page.transfer, page.number + 1))
        {
            return Ok(());
        }
        let incoming = slot.as_mut();
        let incoming = incoming
            .filter(|it| (&it.transfer, it.pages) == (&page.transfer, page.number))
            .ok_or_else(|| Error::unavailable("another snapshot has taken this one's place"))?;
        let (shard, cells) = (incoming.shard, page.cells);
        let store =
            move |it: &Connection| cells.iter().try_for_each(|cell| cells::put(it, shard, cell));
        shared.db.write(Durability::Ordered, store).await?;
        crash_point("snapshot-page-stored");
        incoming.pages += 1;
        Ok(())
    }
}

impl Drop for Incoming {
    fn drop(&mut self) {
        self.shared.discard(self.shard);
    }
}
