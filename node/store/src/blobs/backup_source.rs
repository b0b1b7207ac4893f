//! A node's side of a backup: partitions as of one instant, and a hold on freeing chunks, so that
//! those which the instant names are still there when they are asked for.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use bytes::Bytes;
use parking_lot::Mutex;
use ringbox_proto::limits::store::BACKUPS_AT_ONCE;
use ringbox_proto::pb::rows::{OpenUpload, mutation};
use ringbox_proto::pb::store::{Chunk, Export, Exported, PutChunk};
use ringbox_ring::Partition;
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;
use uuid::Uuid;

use super::files::is_intact;
use crate::peers::{Answer, DONE};
use crate::raft::Spool;
use crate::requests::content::OpenBlob;
use crate::{Batch, BlobStore, Ctx, Error, Result, RowStore};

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

/// However short `collect_after` is, an upload must be able to wait out a failover.
const SHORTEST_HOLD: Duration = Duration::from_secs(6);

pub(super) async fn open_blob(store: &RowStore, ctx: &Ctx, row: &str) -> Result<Arc<OpenBlob>> {
    let id = Bytes::copy_from_slice(Uuid::now_v7().as_bytes());
    let span = store.settings.upkeep.collect_after.max(SHORTEST_HOLD);
    let hold = Hold { store: store.clone(), ctx: ctx.clone(), row: row.to_owned(), id, span };
    hold.extend(false).await.map_err(Error::harmless)?;
    let (is_attached, dropped) = (Arc::new(AtomicBool::new(false)), CancellationToken::new());
    let (id, _alive) = (hold.id.clone(), dropped.clone().drop_guard());
    store.spawn(hold.keep(dropped, is_attached.clone()));
    Ok(Arc::new(OpenBlob { id, is_attached, _alive }))
}

struct Hold {
    store: RowStore,
    ctx: Ctx,
    row: String,
    id: Bytes,
    span: Duration,
}

impl Hold {
    async fn write(&self, change: mutation::Kind) -> Result<()> {
        let mut batch = Batch::new();
        batch.change(change);
        self.store.write_unchecked(&self.ctx, &self.row, batch).await.map(drop)
    }

    async fn extend(&self, renew: bool) -> Result<()> {
        let span_ms = i64::try_from(self.span.as_millis()).unwrap_or(i64::MAX);
        let (blob, until_ms) = (self.id.clone(), self.store.now_ms().saturating_add(span_ms));
        self.write(mutation::Kind::OpenUpload(OpenUpload { blob, until_ms, renew })).await
    }

    async fn keep(self, dropped: CancellationToken, is_attached: Arc<AtomicBool>) {
        let renew = async {
            loop {
                tokio::time::sleep(self.span / 4).await;
                // If the hold has lapsed, the batch that attaches the blob fails and says so.
                if is_attached.load(Ordering::Relaxed)
                    || self.extend(true).await == Err(Error::Gone)
                {
                    return std::future::pending::<()>().await;
                }
            }
        };
        dropped.run_until_cancelled(renew).await;
        // This does nothing if a write of unknown outcome has attached it after all.
        if !is_attached.load(Ordering::Relaxed) {
            let _ = self.write(mutation::Kind::AbandonUpload(self.id.clone())).await;
        }
    }
}
