//! Content, and the hold that an upload has on its row until a cell names it.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use bytes::Bytes;
use prost::Message;
pub use ringbox_proto::pb::blobs::Content;
use ringbox_proto::pb::blobs::{BlobRecord, BlobRef, Manifest, Piece, piece::Kind};
use ringbox_proto::pb::raft::StoredCell;
use ringbox_proto::pb::rows::{OpenUpload, mutation};
use ringbox_proto::pb::store::{Chunk, ChunkId};
use tokio_util::sync::{CancellationToken, DropGuard};
use uuid::Uuid;

use super::columns;
use crate::{Batch, Ctx, Error, Result, Store};

/// However short `collect_after` is, an upload must be able to wait out a failover.
const SHORTEST_HOLD: Duration = Duration::from_secs(6);

/// Methods of [`Content`], which is a protobuf message so that stored records can hold it.
pub trait ContentExt {
    fn size(&self) -> u64;
    /// Puts `other`, of the same row, at the end. Its references come along.
    fn append(&mut self, other: Content);
    fn blobs(&self) -> impl Iterator<Item = &BlobRef>;
}

impl ContentExt for Content {
    fn size(&self) -> u64 {
        self.pieces.iter().map(size_of_piece).sum()
    }

    fn append(&mut self, other: Content) {
        self.pieces.extend(other.pieces);
    }

    fn blobs(&self) -> impl Iterator<Item = &BlobRef> {
        self.pieces.iter().filter_map(|piece| match &piece.kind {
            Some(Kind::Blob(blob)) => Some(blob),
            _ => None,
        })
    }
}

pub(super) fn size_of_piece(piece: &Piece) -> u64 {
    match &piece.kind {
        Some(Kind::Inline(bytes)) => bytes.len() as u64,
        Some(Kind::Blob(blob)) => blob.size,
        None => 0,
    }
}

/// The chunk at `index`, if the blob has one.
pub(super) fn chunk_of(row: &str, blob: &Bytes, manifest: &Manifest, index: u32) -> Option<Chunk> {
    let hash = manifest.hashes.chunks_exact(blake3::OUT_LEN).nth(index as usize)?;
    let rest = manifest.size.checked_sub(u64::from(index) * u64::from(manifest.chunk_bytes))?;
    Some(Chunk {
        id: Some(ChunkId { row: row.to_owned(), blob: blob.clone(), index }),
        partition: manifest.partition,
        size: rest.min(manifest.chunk_bytes.into()) as u32,
        hash: Bytes::copy_from_slice(hash),
    })
}

/// The record in this cell, if it is that of a finished blob.
pub(crate) fn finished_record(cell: &StoredCell) -> Option<(BlobRecord, Manifest)> {
    let record =
        BlobRecord::decode(cell.value.clone()).ok().filter(|_| columns::is_record(&cell.column))?;
    record.manifest.clone().map(|manifest| (record, manifest))
}

/// The chunks that these cells name.
pub(crate) fn chunks_of(cells: &[StoredCell]) -> Vec<Chunk> {
    let mut chunks = Vec::new();
    for cell in cells {
        if let Some((_, manifest)) = finished_record(cell) {
            let blob = columns::blob_of(&cell.column);
            chunks.extend((0..).map_while(|index| chunk_of(&cell.row, &blob, &manifest, index)));
        }
    }
    chunks
}

/// Bytes that are durable on two nodes and that no cell names yet. Dropped without a successful
/// batch that attaches it, its chunks are freed.
#[derive(Debug)]
pub struct Staged {
    pub(super) content: Content,
    pub(crate) blob: Option<(Arc<OpenBlob>, Manifest)>,
}

impl Staged {
    pub fn content(&self) -> &Content {
        &self.content
    }
}

/// A blob whose row lets it store chunks. The hold is renewed while this lives, and given up when
/// it is dropped. If the node dies, it lapses after `collect_after`.
pub(crate) struct OpenBlob {
    pub id: Bytes,
    is_attached: Arc<AtomicBool>,
    _alive: DropGuard,
}

impl fmt::Debug for OpenBlob {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "blob {}", hex::encode(&self.id))
    }
}

impl OpenBlob {
    pub(super) async fn open(store: &Store, ctx: &Ctx, row: &str) -> Result<Arc<Self>> {
        let id = Bytes::copy_from_slice(Uuid::now_v7().as_bytes());
        let span = store.settings.collect_after.max(SHORTEST_HOLD);
        let hold = Hold { store: store.clone(), ctx: ctx.clone(), row: row.to_owned(), id, span };
        hold.extend(false).await.map_err(Error::harmless)?;
        let (is_attached, dropped) = (Arc::new(AtomicBool::new(false)), CancellationToken::new());
        let (id, _alive) = (hold.id.clone(), dropped.clone().drop_guard());
        store.spawn(hold.keep(dropped, is_attached.clone()));
        Ok(Arc::new(Self { id, is_attached, _alive }))
    }

    pub fn note_attached(&self) {
        self.is_attached.store(true, Ordering::Relaxed);
    }
}

struct Hold {
    store: Store,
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
