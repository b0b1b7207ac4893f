//! Taking a backup. Each partition, and so each row, is read as of one instant.

use std::collections::HashSet;
use std::path::Path;

use bytes::Bytes;
use futures_util::future::join_all;
use futures_util::{StreamExt, stream};
use prost::Message;
use ringbox_proto::pb::backup::{Index, Piece, Row};
use ringbox_proto::pb::raft::StoredCell;
use ringbox_proto::pb::store::{Chunk, Export, Exported};
use ringbox_ring::{Level, NodeId, Partition, RingSettings};
use tokio::task::block_in_place;

use super::backup_folder::BackupFolder;
use super::{CHUNKS_AT_ONCE, SYSTEM_ROWS, Tally};
use crate::blobs::{LEASE, chunks_of, finished_record};
use crate::members::OperatorClient;
use crate::peers::{Answer, Ask, wrong_answer};
use crate::{Error, Result};

/// A partition is begun again if its coordinator dies while it is being read.
const TRIES: u32 = 3;

/// Brings the backup in `folder` up to date, or makes one. Needs a multi-threaded runtime.
pub async fn back_up(settings: RingSettings, folder: &Path) -> Result<Tally> {
    let client = OperatorClient::connect(&settings).await?;
    let backup = block_in_place(|| BackupFolder::make(folder))?;
    let ring_id = Bytes::copy_from_slice(client.layout.ring_id.as_bytes());
    if block_in_place(|| backup.index())
        .is_ok_and(|(old, _)| old.is_some_and(|it| it.ring_id != ring_id))
    {
        return Err(Error::Invalid(format!(
            "{} holds the backup of another ring, which this one would replace; use a new folder",
            folder.display()
        )));
    }
    let since_1970 = std::time::UNIX_EPOCH.elapsed().unwrap_or_default();
    let taken_ms = since_1970.as_millis() as i64;
    let (ring, level) = (client.layout.ring.clone(), client.level().to_field());
    let index = Index { ring, ring_id, taken_ms, level, ..Default::default() };

    let hold = |hold| {
        join_all(
            client.nodes.keys().map(|node| client.call(*node, Ask::Hold(hold))).collect::<Vec<_>>(),
        )
    };
    hold(true).await;
    let keep_holding = async {
        loop {
            tokio::time::sleep(LEASE / 6).await;
            hold(true).await;
        }
    };
    let taken = tokio::select! {
        taken = Box::pin(take(&client, &backup, index)) => taken,
        never = keep_holding => never,
    };
    hold(false).await;
    taken
}

async fn take(client: &OperatorClient, backup: &BackupFolder, mut index: Index) -> Result<Tally> {
    let (mut tally, mut used) =
        (Tally { taken_ms: index.taken_ms, ..Default::default() }, HashSet::new());
    for partition in client.layout.partitions() {
        let mut tries = 1;
        let (rows, reading) = loop {
            match take_rows(client, backup, partition).await {
                Err(Error::Unavailable(_)) if tries < TRIES => tries += 1,
                taken => break taken?,
            }
        };
        for hash in rows.iter().flat_map(|row| &row.pieces) {
            let piece = block_in_place(|| backup.get(hash)).map_err(Error::Invalid)?;
            let chunks = chunks_of(&Piece::decode(piece).map_err(|_| wrong_answer())?.cells);
            let copies = chunks
                .iter()
                .map(|chunk| async move { (chunk, take_chunk(client, backup, chunk).await) });
            let mut copies = stream::iter(copies).buffer_unordered(CHUNKS_AT_ONCE);
            while let Some((chunk, copied)) = copies.next().await {
                tally.count(chunk, copied?);
                used.insert(chunk.hash.clone());
            }
            used.insert(hash.clone());
        }
        index.version = index.version.max(reading.version);
        // The ring may rise while it is being read.
        Level::HIGHEST.check_against(reading.level, "").map_err(Error::Invalid)?;
        index.level = index.level.max(reading.level.to_field());
        index.rows.extend(rows);
    }
    index.ring_ms = client.trade_times(None).await?.map(|time| time.ms);
    tally.rows = index.rows.len() as u64;
    block_in_place(|| backup.commit(&index, &used))?;
    Ok(tally)
}

/// A partition's cells as of one instant, a page at a time.
pub(super) struct Reading<'a> {
    client: &'a OperatorClient,
    partition: Partition,
    from: Option<NodeId>,
    version: u64,
    /// Known once the last page has been read.
    level: Level,
}

impl<'a> Reading<'a> {
    pub fn new(client: &'a OperatorClient, partition: Partition) -> Self {
        Self { client, partition, from: None, version: 0, level: Level::FIRST }
    }

    pub async fn next(&mut self) -> Result<Option<Vec<StoredCell>>> {
        let (partition, begin) = (self.partition.0, self.from.is_none());
        let ask = Ask::Export(Export { partition, begin, from_any: false });
        let (from, answer) = match self.from {
            Some(from) => (from, self.client.call(from, ask).await?),
            None => self.client.call_any(&self.client.layout.holders(self.partition), ask).await?,
        };
        let Answer::Exported(Exported { cells, version, machine }) = answer else {
            return Err(wrong_answer());
        };
        (self.from, self.version) = (Some(from), version);
        self.level = Level::from_field(machine.map_or(0, |machine| machine.level));
        Ok(Some(cells).filter(|cells| !cells.is_empty()))
    }
}

async fn take_rows<'a>(
    client: &'a OperatorClient,
    backup: &BackupFolder,
    partition: Partition,
) -> Result<(Vec<Row>, Reading<'a>)> {
    let (mut reading, mut rows) = (Reading::new(client, partition), Vec::<Row>::new());
    while let Some(mut cells) = reading.next().await? {
        // Of the store's own cells, only the records of finished blobs mean anything elsewhere.
        cells.retain(|it| {
            !it.row.starts_with(SYSTEM_ROWS)
                && (!it.column.starts_with(&[0]) || finished_record(it).is_some())
        });
        for cells in cells.chunk_by(|a, b| a.row == b.row) {
            let hash =
                block_in_place(|| backup.put(&Piece { cells: cells.to_vec() }.encode_to_vec()))?;
            match rows.last_mut().filter(|row| row.name == cells[0].row) {
                Some(row) => row.pieces.push(hash),
                None => rows.push(Row { name: cells[0].row.clone(), pieces: vec![hash] }),
            }
        }
    }
    Ok((rows, reading))
}

/// Whether it had to be copied, or else why the ring could not give it.
async fn take_chunk(
    client: &OperatorClient,
    backup: &BackupFolder,
    chunk: &Chunk,
) -> Result<Result<bool, String>> {
    if block_in_place(|| backup.get(&chunk.hash)).is_ok() {
        return Ok(Ok(false));
    }
    let holders = client.layout.holders(Partition(chunk.partition));
    match client.call_any(&holders, Ask::FetchChunk(chunk.clone())).await {
        Ok((_, Answer::Chunk(data))) if block_in_place(|| backup.put(&data))? == chunk.hash => {
            Ok(Ok(true))
        }
        Ok(_) => Err(wrong_answer()),
        Err(error) => {
            // A ring that has stopped answering must not replace the backup with one full of holes.
            let mut reading = Reading::new(
                client,
                client.layout.partition_of(&chunk.id.clone().unwrap_or_default().row),
            );
            reading.next().await?;
            Ok(Err(error.to_string()))
        }
    }
}
