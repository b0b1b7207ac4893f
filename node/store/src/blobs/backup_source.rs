//! A node's side of a backup: partitions as of one instant, and a hold on freeing chunks, so that
//! those which the instant names are still there when they are asked for.

use std::collections::HashMap;
use std::time::Duration;

use parking_lot::Mutex;
use ringbox_proto::limits::store::BACKUPS_AT_ONCE;
use ringbox_proto::pb::store::{Chunk, Export, Exported, PutChunk};
use ringbox_ring::Partition;
use tokio::time::Instant;
use uuid::Uuid;

use super::files::is_intact;
use crate::peers::{Answer, DONE};
use crate::raft::Spool;
use crate::{BlobStore, Ctx, Error, Result};

/// A backup that has said nothing for this long has died.
pub(crate) const LEASE: Duration = Duration::from_secs(60);

struct Reader {
    heard: Instant,
    export: Option<(Partition, Spool)>,
}

/// The backups that are reading from this node, by their correlation ids.
#[derive(Default)]
pub(crate) struct Source(Mutex<HashMap<Uuid, Reader>>);

impl Source {
    pub fn is_being_read(&self) -> bool {
        let mut readers = self.0.lock();
        readers.retain(|_, reader| reader.heard.elapsed() < LEASE);
        !readers.is_empty()
    }

    fn with_reader<T>(&self, id: Uuid, act: impl FnOnce(&mut Reader) -> T) -> Result<T> {
        let mut readers = self.0.lock();
        if readers.len() >= BACKUPS_AT_ONCE && !readers.contains_key(&id) {
            return Err(Error::unavailable("too many backups are running"));
        }
        let reader = readers.entry(id).or_insert(Reader { heard: Instant::now(), export: None });
        reader.heard = Instant::now();
        Ok(act(reader))
    }
}

impl BlobStore {
    pub(crate) fn serve_hold(&self, id: Uuid, hold: bool) -> Result<Answer> {
        if hold {
            self.blobs.backups.with_reader(id, |_| DONE)
        } else {
            self.blobs.backups.0.lock().remove(&id);
            Ok(DONE)
        }
    }

    pub(crate) async fn serve_export(&self, id: Uuid, export: Export) -> Result<Answer> {
        let partition = Partition(export.partition);
        let mut spool = if export.begin && export.from_any {
            Spool::take(&self.rows.shared, partition).await?
        } else if export.begin {
            let group = self.rows.groups.get(partition);
            let group = group.filter(|_| self.ring.coordinator(partition) == Some(self.id()));
            let no_quorum = || Error::Unavailable(format!("partition {partition} has no quorum"));
            group.ok_or_else(no_quorum)?.confirm().await?;
            Spool::take(&self.rows.shared, partition).await?
        } else {
            let begun = self.blobs.backups.with_reader(id, |reader| reader.export.take())?;
            let lost = || Error::unavailable("the node has lost its place in the partition");
            begun.filter(|(it, _)| *it == partition).ok_or_else(lost)?.1
        };
        let (cells, version) = (spool.next_page().await?, spool.machine.version);
        let machine = cells.is_empty().then(|| spool.machine.clone());
        if !cells.is_empty() {
            self.blobs
                .backups
                .with_reader(id, |reader| reader.export = Some((partition, spool)))?;
        }
        Ok(Answer::Exported(Exported { cells, version, machine }))
    }

    pub(crate) async fn serve_fetch_chunk(&self, id: Uuid, chunk: Chunk) -> Result<Answer> {
        self.any_copy(&Ctx::with_id(id), &chunk).await.map(Answer::Chunk)
    }

    pub(crate) async fn serve_spread_chunk(&self, id: Uuid, put: PutChunk) -> Result<Answer> {
        let check = tokio::task::spawn_blocking(|| {
            put.chunk.as_ref().is_some_and(|chunk| is_intact(chunk, &put.data)).then_some(put)
        });
        let changed = || Error::unavailable("the chunk was changed on its way");
        let put = check.await.map_err(|_| Error::stopping())?.ok_or_else(changed)?;
        let mut outcome = Err(Error::stopping());
        self.spread(id, put, (), |result| outcome = result).await;
        outcome.and(Ok(DONE))
    }
}
