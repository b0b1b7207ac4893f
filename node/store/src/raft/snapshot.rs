//! Snapshots on their way between two replicas, in pages and in flat memory.
//!
//! The sender first copies the cells to a file, since a read that stayed open for a slow transfer
//! would keep SQLite's log from being folded in. The receiver fills a new shard.

use std::collections::VecDeque;
use std::sync::Arc;

use bytes::Bytes;
use prost::Message;
use ringbox_proto::pb::raft::{self as pb, message::Kind};
use ringbox_ring::Partition;
use tokio::fs::File;
use tokio::io::{AsyncReadExt, AsyncSeekExt, AsyncWriteExt};
use uuid::Uuid;

use super::network::Line;
use super::{Shared, Vote, wire};
use crate::db::{Durability, Fault};
use crate::peers::{Answer, wrong_answer};
use crate::rows::cells;
use crate::rows::shards::{self, Shard};
use crate::{Error, Result};

pub(super) enum Cells {
    /// The replica's own, as they are when they are sent.
    Current,
    Received(Shard, Box<pb::Machine>),
}

/// Sends the partition as it is now, and gives the receiver's vote.
pub(super) async fn send(line: &Line, vote: Vote) -> Result<Vote> {
    let shared = &line.shared;
    let _turn = shared.snapshots.acquire().await;
    if !shared.ring.is_live(line.to) {
        return Err(Error::unavailable("the receiver is down"));
    }
    let mut spool = Spool::take(shared, line.partition).await?;
    let transfer = Bytes::copy_from_slice(Uuid::new_v4().as_bytes());
    for number in 0.. {
        let cells = spool.next_page().await?;
        let machine = cells.is_empty().then(|| spool.machine.clone());
        let (is_last, vote) = (machine.is_some(), Some(wire::vote_pb(&vote)));
        let page = pb::SnapshotPage { transfer: transfer.clone(), number, vote, cells, machine };
        shared.pacer.take(page.encoded_len()).await;
        match line.call(Kind::Snapshot(page)).await? {
            Answer::Installed(vote) => return Ok(wire::vote(Some(vote))),
            _ if is_last => break,
            _ => {}
        }
    }
    Err(wrong_answer())
}

/// A partition as of one instant, in a file that has no name.
pub(crate) struct Spool {
    pub machine: pb::Machine,
    file: File,
    lengths: VecDeque<usize>,
}

impl Spool {
    pub async fn take(shared: &Shared, partition: Partition) -> Result<Self> {
        let (db, path) = (&shared.db, shared.scratch.join(Uuid::new_v4().to_string()));
        let mut file = File::options().read(true).write(true).create_new(true).open(&path).await?;
        tokio::fs::remove_file(path).await?;
        let mut reading = db.read(db.readers().begin()).await?;
        let query = sqlx::query_as("SELECT shard, machine FROM replicas WHERE partition = ?");
        let record = db.read(query.bind(partition.0).fetch_one(&mut *reading)).await?;
        let (Some(shard), Some(machine)): (Option<Shard>, Option<Vec<u8>>) = record else {
            return Err(Error::unavailable("the replica has been dropped"));
        };
        let machine =
            pb::Machine::decode(machine.as_slice()).map_err(|it| db.report(Fault::from(it)))?;
        let (mut lengths, mut after) = (VecDeque::new(), cells::Place::default());
        loop {
            let cells = db.read(cells::page_after(&mut reading, shard, &mut after)).await?;
            if cells.is_empty() {
                file.flush().await?;
                file.rewind().await?;
                return Ok(Self { machine, file, lengths });
            }
            let bytes = pb::SnapshotPage { cells, ..Default::default() }.encode_to_vec();
            file.write_all(&bytes).await?;
            lengths.push_back(bytes.len());
        }
    }

    /// No cells at the end.
    pub async fn next_page(&mut self) -> Result<Vec<pb::StoredCell>> {
        let mut bytes = vec![0; self.lengths.pop_front().unwrap_or(0)];
        self.file.read_exact(&mut bytes).await?;
        Ok(pb::SnapshotPage::decode(Bytes::from(bytes)).map_err(std::io::Error::from)?.cells)
    }
}

/// A snapshot that is coming in. Dropped, its cells are deleted unless they have been installed.
pub(super) struct Incoming {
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
            let added =
                shared.db.write(Durability::Ordered, (), |it, ()| Box::pin(shards::add(it)));
            let (shared, transfer) = (shared.clone(), page.transfer.clone());
            *slot = Some(Self { shared, transfer, pages: 0, shard: added.await? });
        }
        let incoming = slot.as_mut();
        let incoming = incoming
            .filter(|it| (&it.transfer, it.pages) == (&page.transfer, page.number))
            .ok_or_else(|| Error::unavailable("another snapshot has taken this one's place"))?;
        let input = (incoming.shard, page.cells);
        let stored = shared.db.write(Durability::Ordered, input, |connection, (shard, cells)| {
            Box::pin(async move {
                for cell in cells {
                    cells::put(connection, *shard, cell).await?;
                }
                Ok(())
            })
        });
        stored.await?;
        incoming.pages += 1;
        Ok(())
    }
}

impl Drop for Incoming {
    fn drop(&mut self) {
        shards::discard(&self.shared, self.shard);
    }
}
