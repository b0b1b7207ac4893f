//! Taking a backup. Each partition, and so each row, is read as of one instant.

use std::collections::HashSet;

use bytes::Bytes;
use futures_util::future::{BoxFuture, join_all};
use futures_util::{StreamExt, stream};
use parking_lot::Mutex;
use prost::Message;
use ringbox_proto::pb::backup::{Index, Piece, Row};
use ringbox_proto::pb::raft::StoredCell;
use ringbox_proto::pb::store::{Chunk, Export, Exported};
use ringbox_ring::{Level, NodeId, Partition, RingSettings};

use super::repository::OBJECTS;
use super::{CHUNKS_AT_ONCE, Keep, Repository, SYSTEM_ROWS, Tally};
use crate::blobs::{LEASE, chunks_of, finished_record};
use crate::members::OperatorClient;
use crate::peers::{Answer, Ask, wrong_answer};
use crate::{Error, Result};

/// A partition is begun again if its coordinator dies while it is being read.
const TRIES: u32 = 3;

/// Of a place that is far, each backup reads back one in so many of the objects that were there.
const SAMPLE: u32 = 30;

/// Adds a snapshot to the backup, and prunes it.
pub fn back_up(
    settings: RingSettings,
    backup: Repository,
    keep: Keep,
) -> BoxFuture<'static, Result<Tally>> {
    Box::pin(async move {
        // What failed runs left is of use to the next, but only as long as there is room for it.
        let mut outcome = attempt(&settings, &backup, keep).await;
        if matches!(outcome, Err(Error::NoSpace(_))) && backup.sweep().await?.is_empty() {
            outcome = attempt(&settings, &backup, keep).await;
            if matches!(outcome, Err(Error::NoSpace(_))) {
                backup.sweep().await?;
            }
        }
        outcome
    })
}

async fn attempt(settings: &RingSettings, backup: &Repository, keep: Keep) -> Result<Tally> {
    let client = OperatorClient::connect(settings).await?;
    let ring_id = Bytes::copy_from_slice(client.layout.ring_id.as_bytes());
    let earlier = backup.read_indexes().await?.0;
    if earlier.iter().any(|it| it.index.ring_id != ring_id) {
        return Err(Error::Invalid(format!(
            "{} holds the backup of another ring, which this one would replace; use a new folder",
            backup.show()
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
        taken = Box::pin(take(&client, backup, index, keep)) => taken,
        never = keep_holding => never,
    };
    hold(false).await;
    taken
}

/// A backup that is being added to.
struct Target<'a> {
    backup: &'a Repository,
    /// The names of objects that are taken to be sound without being read.
    trusted: Mutex<HashSet<String>>,
}

impl Target<'_> {
    async fn has(&self, hash: &Bytes) -> Result<bool> {
        let name = self.backup.object_name(hash);
        Ok(self.trusted.lock().contains(&name) || self.backup.get_object(hash).await?.is_ok())
    }
}

async fn take(
    client: &OperatorClient,
    backup: &Repository,
    mut index: Index,
    keep: Keep,
) -> Result<Tally> {
    let mut tally = Tally { taken_ms: index.taken_ms, ..Default::default() };
    let mut trusted =
        if backup.place.is_near() { Vec::new() } else { backup.list(OBJECTS).await? };
    trusted.retain(|_| !rand::random_ratio(1, SAMPLE));
    let target = &Target { backup, trusted: Mutex::new(trusted.into_iter().collect()) };
    for partition in client.layout.partitions() {
        let mut tries = 1;
        let (rows, chunks, reading) = loop {
            match take_rows(client, target, partition).await {
                Err(Error::Unavailable(_)) if tries < TRIES => tries += 1,
                taken => break taken?,
            }
        };
        let copies = stream::iter(chunks).map(|chunk| async move {
            let copied = take_chunk(client, target, &chunk).await;
            (chunk, copied)
        });
        let mut copies = copies.buffer_unordered(CHUNKS_AT_ONCE);
        while let Some((chunk, copied)) = copies.next().await {
            tally.count(&chunk, copied?);
        }
        index.version = index.version.max(reading.version);
        // The ring may rise while it is being read.
        Level::HIGHEST.check_against(reading.level, "").map_err(Error::Invalid)?;
        index.level = index.level.max(reading.level.to_field());
        index.rows.extend(rows);
    }
    index.ring_ms = client.trade_times(None).await?.map(|time| time.ms);
    tally.rows = index.rows.len() as u64;
    tally.damage.extend(backup.commit(index, keep).await?);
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
    target: &Target<'_>,
    partition: Partition,
) -> Result<(Vec<Row>, Vec<Chunk>, Reading<'a>)> {
    let mut chunks = Vec::new();
    let (mut reading, mut rows) = (Reading::new(client, partition), Vec::<Row>::new());
    while let Some(mut cells) = reading.next().await? {
        // Of the store's own cells, only the records of finished blobs mean anything elsewhere.
        cells.retain(|it| {
            !it.row.starts_with(SYSTEM_ROWS)
                && (!it.column.starts_with(&[0]) || finished_record(it).is_some())
        });
        for cells in cells.chunk_by(|a, b| a.row == b.row) {
            let piece = Bytes::from(Piece { cells: cells.to_vec() }.encode_to_vec());
            let hash = Bytes::copy_from_slice(blake3::hash(&piece).as_bytes());
            if target.backup.get_object(&hash).await?.is_err() {
                target.backup.put_object(&hash, piece).await?;
            }
            // A slice would keep its whole page in memory.
            let detached =
                |chunk: Chunk| Chunk::decode(&chunk.encode_to_vec()[..]).unwrap_or(chunk);
            chunks.extend(chunks_of(cells).into_iter().map(detached));
            match rows.last_mut().filter(|row| row.name == cells[0].row) {
                Some(row) => row.pieces.push(hash),
                None => rows.push(Row { name: cells[0].row.clone(), pieces: vec![hash] }),
            }
        }
    }
    Ok((rows, chunks, reading))
}

/// Whether it had to be copied, or else why the ring could not give it.
async fn take_chunk(
    client: &OperatorClient,
    target: &Target<'_>,
    chunk: &Chunk,
) -> Result<Result<bool, String>> {
    if target.has(&chunk.hash).await? {
        return Ok(Ok(false));
    }
    let holders = client.layout.holders(Partition(chunk.partition));
    match client.call_any(&holders, Ask::FetchChunk(chunk.clone())).await {
        Ok((_, Answer::Chunk(data))) => {
            target.backup.put_object(&chunk.hash, data).await?;
            target.trusted.lock().insert(target.backup.object_name(&chunk.hash));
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
