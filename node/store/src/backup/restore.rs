//! Restoring a backup into a new ring, of any size, by ordinary writes.
//!
//! A note in the ring says which backup is being restored, so that a restore which is cut off can be
//! run again. Cells enter their queues last, so that no job acts on half a row.

use std::collections::BTreeSet;

use bytes::Bytes;
use futures_util::{StreamExt, stream};
use prost::Message;
use ringbox_proto::pb::backup::{Index, Row};
use ringbox_proto::pb::raft::{StoredCell, Write, stored_cell};
use ringbox_proto::pb::ring::RingTime;
use ringbox_proto::pb::rows::{self as pb, mutation, outcome};
use ringbox_proto::pb::store::{Chunk, PutChunk, RowRequest, row_request::Kind};
use ringbox_ring::{Level, NodeId, Partition, RingSettings};

use super::take::Reading;
use super::{CHUNKS_AT_ONCE, Repository, SYSTEM_ROWS, Snapshot, Tally};
use crate::blobs::{chunks_of, finished_record};
use crate::cells::apply::{SEQUENCE_LEAP, epoch_of};
use crate::cells::tickets::Tickets;
use crate::members::OperatorClient;
use crate::peers::{Answer, Ask, wrong_answer};
use crate::{Batch, Error, Range, Result, Template, number};

const NOTE_ROW: &str = "system/restore";
const NOTE_COLUMN: &str = "backup";

/// What the layers above know of the cells.
#[derive(Clone, Copy)]
pub struct RestoreRules {
    /// Whether a cell shows that the ring is in use. Any blob does.
    pub is_users_data: fn(&StoredCell) -> bool,
    /// Takes a cell out of its queue if its work must wait for a person, and says so.
    pub hold: fn(&mut StoredCell) -> bool,
}

/// Replaces all that the ring holds with the snapshot. It refuses a ring that is in use.
pub async fn restore(
    settings: RingSettings,
    snapshot: Snapshot,
    rules: RestoreRules,
) -> Result<Tally> {
    let Snapshot { backup, index, damage } = snapshot;
    let client = OperatorClient::connect(&settings).await?;
    let (needed, reached) = (Level::from_field(index.level), client.level());
    if needed > reached {
        return Err(Error::Invalid(format!(
            "the backup is of feature level {needed}, and this ring is at {reached}: its upgrade is \
             not finished; run the newer release on every node first"
        )));
    }
    let restore = Restore { client, backup, rules, tickets: Tickets::new(NodeId::default()) };
    let tally = Tally { taken_ms: index.taken_ms, damage, ..Default::default() };
    let restored = Box::pin(restore.run(index, tally)).await;
    let client = &restore.client;
    for node in client.nodes.keys() {
        let _ = client.call(*node, Ask::Hold(false)).await;
    }
    restored
}

struct Restore {
    client: OperatorClient,
    backup: Repository,
    rules: RestoreRules,
    tickets: Tickets,
}

impl Restore {
    async fn run(&self, index: Index, mut tally: Tally) -> Result<Tally> {
        let note = Bytes::from([&index.ring_id[..], &index.taken_ms.to_be_bytes()].concat());
        let old_rows = self.rows_to_replace(&note).await?;
        let mut batch = Batch::new();
        batch.put(NOTE_COLUMN, note);
        self.write(NOTE_ROW, batch).await?;
        if self.client.level() >= Level::SECOND {
            // Every deadline is as far off as it was in the backup, whatever the clocks say now.
            let era = self.client.trade_times(None).await?.map_or(0, |time| time.era) + 1;
            let ms = index.ring_ms.unwrap_or(index.taken_ms);
            self.client.trade_times(Some(RingTime { era, ms })).await?;
        }
        // Clients may have seen versions from after the backup, and from one recovery after it.
        for partition in self.client.layout.partitions() {
            let leap = Write { leap_to_epoch: epoch_of(index.version) + 2, ..Default::default() };
            self.propose(partition, leap).await?;
        }
        for row in old_rows {
            let mut batch = Batch::new();
            batch.delete_range(Range::all());
            self.write(&row, batch).await?;
        }

        let mut queued = Vec::new();
        for row in &index.rows {
            self.restore_row(row, &mut tally, &mut queued).await?;
        }
        for hash in queued {
            let (mut cells, _) = self.cells(&hash).await?.map_err(Error::Invalid)?;
            cells.retain(|cell| cell.due.is_some());
            self.put(cells).await?;
        }
        let mut batch = Batch::new();
        batch.delete(NOTE_COLUMN);
        self.write(NOTE_ROW, batch).await?;
        Ok(tally)
    }

    async fn rows_to_replace(&self, note: &Bytes) -> Result<BTreeSet<String>> {
        let (mut rows, mut in_use, mut is_resumed) = (BTreeSet::new(), None, false);
        for partition in self.client.layout.partitions() {
            let mut reading = Reading::new(&self.client, partition);
            while let Some(cells) = reading.next().await? {
                for cell in cells {
                    is_resumed |= cell.row == NOTE_ROW && cell.value == note;
                    if finished_record(&cell).is_some() || (self.rules.is_users_data)(&cell) {
                        in_use = Some(cell.row.clone());
                    }
                    rows.insert(cell.row);
                }
            }
        }
        if let Some(row) = in_use.filter(|_| !is_resumed) {
            return Err(Error::Invalid(format!(
                "the ring is in use (see its row {row}), and a restore would replace all that it \
                 holds; restore into a new ring, started with empty data folders"
            )));
        }
        rows.retain(|row| !row.starts_with(SYSTEM_ROWS));
        Ok(rows)
    }

    /// Adds to `queued` the pieces whose cells have yet to enter their queues.
    async fn restore_row(
        &self,
        row: &Row,
        tally: &mut Tally,
        queued: &mut Vec<Bytes>,
    ) -> Result<()> {
        tally.rows += 1;
        for (place, hash) in row.pieces.iter().enumerate() {
            let mut cells = match self.cells(hash).await? {
                Ok((cells, held)) => {
                    tally.held += held;
                    cells
                }
                Err(why) => {
                    let (name, pieces) = (&row.name, row.pieces.len());
                    tally
                        .damage
                        .push(format!("piece {} of {pieces} of the row {name}: {why}", place + 1));
                    continue;
                }
            };
            if cells.iter_mut().filter_map(|cell| cell.due.take()).count() > 0 {
                queued.push(hash.clone());
            }
            // The records go first, since a chunk that has none is deleted.
            let chunks = chunks_of(&cells);
            self.put(cells).await?;
            let copies =
                chunks.iter().map(|chunk| async move { (chunk, self.restore_chunk(chunk).await) });
            let mut copies = stream::iter(copies).buffer_unordered(CHUNKS_AT_ONCE);
            while let Some((chunk, copied)) = copies.next().await {
                tally.count(chunk, copied?);
            }
        }
        Ok(())
    }

    /// A piece's cells as the new ring is to have them, and how many of them are held.
    async fn cells(&self, hash: &Bytes) -> Result<Result<(Vec<StoredCell>, u64), String>> {
        let mut cells = match self.backup.cells(hash).await? {
            Ok(cells) => cells,
            Err(why) => return Ok(Err(why)),
        };
        let mut held = 0;
        for cell in &mut cells {
            held += u64::from((self.rules.hold)(cell));
            if let Some((mut record, mut manifest)) = finished_record(cell) {
                manifest.partition %= self.client.layout.partitions().len() as u32;
                record.manifest = Some(manifest);
                cell.value = record.encode_to_vec().into();
            } else if cell.kind() == stored_cell::Kind::Sequence {
                let leapt = number(&cell.value).unwrap_or(0).saturating_add(2 * SEQUENCE_LEAP);
                cell.value = leapt.to_be_bytes().to_vec().into();
            }
        }
        Ok(Ok((cells, held)))
    }

    async fn restore_chunk(&self, chunk: &Chunk) -> Result<Result<bool, String>> {
        let data = match self.backup.get_object(&chunk.hash).await? {
            Ok(data) => data,
            Err(why) => return Ok(Err(why)),
        };
        let holders = self.client.layout.holders(Partition(chunk.partition));
        let put = PutChunk { chunk: Some(chunk.clone()), data };
        self.client.call_any(&holders, Ask::SpreadChunk(put)).await?;
        Ok(Ok(true))
    }

    /// The cells are of one row.
    async fn put(&self, cells: Vec<StoredCell>) -> Result<()> {
        let Some(row) = cells.first().map(|cell| cell.row.clone()) else { return Ok(()) };
        let mut batch = Batch::new();
        for cell in cells {
            batch.change(mutation::Kind::Put(pb::Put {
                indexed: cell.kind() == stored_cell::Kind::Indexed,
                sequence: cell.kind() == stored_cell::Kind::Sequence,
                column: Some(Template::from(cell.column).0),
                value: Some(Template::from(cell.value).0),
                due: cell.due,
            }));
        }
        self.write(&row, batch).await
    }

    async fn write(&self, row: &str, batch: Batch) -> Result<()> {
        let write = Write { row: row.to_owned(), batch: Some(batch.body), ..Default::default() };
        self.propose(self.client.layout.partition_of(row), write).await
    }

    /// What a lower level stored is right at every higher one, so a rise only restamps the write.
    async fn propose(&self, partition: Partition, mut write: Write) -> Result<()> {
        write.level = self.client.level().to_field();
        let holders = self.client.layout.holders(partition);
        loop {
            let issued = self.tickets.issue(partition);
            write.ticket = Some(issued.ticket.clone());
            let kind = Some(Kind::Write(write.clone()));
            let request =
                RowRequest { partition: partition.0, kind, may_relay: true, ..Default::default() };
            let Answer::Outcome(outcome) =
                self.client.call_any(&holders, Ask::Row(request)).await?.1
            else {
                return Err(wrong_answer());
            };
            match outcome.kind {
                Some(outcome::Kind::Applied(_)) => return Ok(()),
                Some(outcome::Kind::Outdated(risen)) if Level::from_field(risen).is_known() => {
                    write.level = risen;
                }
                _ => return Err(wrong_answer()),
            }
        }
    }
}
