//! Cutting a stream into chunks, and sending each to its holders while the next comes in.

use std::collections::VecDeque;
use std::sync::Arc;

use bytes::Bytes;
use futures_util::future::BoxFuture;
use rand::seq::IndexedRandom;
use ringbox_proto::pb::blobs::{BlobRef, Content, Manifest, Piece, piece::Kind};
use ringbox_proto::pb::store::{Chunk, ChunkId, PutChunk};
use ringbox_ring::{Partition, bulk_threads};
use tokio::sync::oneshot;
use tracing::Instrument;

use super::hold::open_blob;
use crate::limits::{self, CHUNK_BYTES, INLINE_BYTES};
use crate::requests::content::{OpenBlob, Staged};
use crate::{BlobStore, Ctx, Error, Result};

/// How much fuller, in thousandths of a disk, a node's own partitions may be than the best others.
const MUCH_FULLER: u32 = 200;

/// The partition in which an upload's chunks are placed. BlobStore the number to resume elsewhere.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Placement(pub u32);

/// Bytes on their way to disk. Dropped unfinished, its chunks are freed.
pub struct Upload {
    store: BlobStore,
    ctx: Ctx,
    row: String,
    placement: Placement,
    size: u64,
    buffer: Vec<u8>,
    blob: Option<Arc<OpenBlob>>,
    /// The hashes of the chunks that are not yet known to be safe, in order.
    sent: VecDeque<oneshot::Receiver<Result<blake3::Hash>>>,
    hashes: Vec<u8>,
    failure: Option<Error>,
}

impl Upload {
    /// Waits only while the chunks in flight are at their bound.
    pub async fn write(&mut self, mut bytes: &[u8]) -> Result<()> {
        while !bytes.is_empty() {
            if self.buffer.len() == CHUNK_BYTES {
                self.send_chunk().await?;
                self.buffer.reserve_exact(CHUNK_BYTES);
            }
            let (now, later) = bytes.split_at(bytes.len().min(CHUNK_BYTES - self.buffer.len()));
            let needed = (self.buffer.len() + now.len()).next_power_of_two().min(CHUNK_BYTES);
            self.buffer.reserve_exact(needed - self.buffer.len());
            self.buffer.extend_from_slice(now);
            self.size += now.len() as u64;
            bytes = later;
        }
        Ok(())
    }

    pub fn size(&self) -> u64 {
        self.size
    }

    /// Waits until every chunk is synced on two nodes. A small body stays inline.
    pub async fn finish(self) -> Result<Staged> {
        if self.size == 0 || self.size > INLINE_BYTES as u64 {
            return self.finish_as_chunks().await;
        }
        self.store.check_room(&self.row)?;
        let pieces = vec![Piece { kind: Some(Kind::Inline(self.buffer.into())) }];
        Ok(Staged { content: Content { pieces }, blob: None })
    }

    /// Like [`finish`](Self::finish), but never inline: for one of many pieces.
    pub async fn finish_as_chunks(mut self) -> Result<Staged> {
        if !self.buffer.is_empty() {
            self.send_chunk().await?;
        }
        self.collect(0).await?;
        let Some(blob) = self.blob else {
            return Ok(Staged { content: Content::default(), blob: None });
        };
        let kind = Some(Kind::Blob(BlobRef { id: blob.id.clone(), size: self.size }));
        let manifest = Manifest {
            partition: self.placement.0,
            size: self.size,
            chunk_bytes: CHUNK_BYTES as u32,
            hashes: self.hashes.into(),
        };
        Ok(Staged {
            content: Content { pieces: vec![Piece { kind }] },
            blob: Some((blob, manifest)),
        })
    }

    /// Waits until at most `left` chunks are unconfirmed.
    async fn collect(&mut self, left: usize) -> Result<()> {
        while self.failure.is_none()
            && self.sent.len() > left
            && let Some(oldest) = self.sent.front_mut()
        {
            match oldest.await.unwrap_or_else(|_| Err(Error::stopping())) {
                Ok(hash) => self.hashes.extend_from_slice(hash.as_bytes()),
                Err(error) => self.failure = Some(error),
            }
            self.sent.pop_front();
        }
        self.failure.clone().map_or(Ok(()), Err)
    }

    async fn open_blob(&mut self) -> Result<Arc<OpenBlob>> {
        if let Some(blob) = &self.blob {
            return Ok(blob.clone());
        }
        if self.row.len() > limits::BLOB_ROW_BYTES {
            return Err(Error::Invalid("the row's name is too long for it to have chunks".into()));
        }
        self.placement.0 %= self.store.layout()?.partitions().len() as u32;
        Ok(self.blob.insert(open_blob(&self.store, &self.ctx, &self.row).await?).clone())
    }

    fn send_chunk(&mut self) -> BoxFuture<'_, Result<()>> {
        Box::pin(async {
            self.collect(limits::UPLOAD_CHUNKS - 1).await?;
            let blob = self.open_blob().await?;
            let place = self.store.blobs.spreading.unsafe_chunks.take(self.buffer.len()).await;

            let index = (self.hashes.len() / blake3::OUT_LEN + self.sent.len()) as u32;
            let id = Some(ChunkId { row: self.row.clone(), blob: blob.id.clone(), index });
            let data = Bytes::from(std::mem::take(&mut self.buffer));
            let (partition, size) = (self.placement.0, data.len() as u32);
            let (store, correlation) = (self.store.clone(), self.ctx.id());
            let (safe, hash) = oneshot::channel();
            self.sent.push_back(hash);
            let task = async move {
                let hashed = data.clone();
                if let Ok(hash) = bulk_threads().spawn_blocking(move || blake3::hash(&hashed)).await
                {
                    let chunk =
                        Chunk { id, partition, size, hash: hash.as_bytes().to_vec().into() };
                    let tell = |result: Result<()>| drop(safe.send(result.and(Ok(hash))));
                    let put = PutChunk { chunk: Some(chunk), data };
                    store.spread(correlation, put, place, tell).await;
                }
                // The blob is not given up while a copy of it is awaited. One that is written after
                // that is caught by the check of new chunks.
                drop(blob);
            };
            self.store.spawn(task.in_current_span());
            Ok(())
        })
    }
}

impl BlobStore {
    /// Where an upload that starts on this node should go.
    pub fn place(&self) -> Placement {
        let Ok(layout) = self.layout() else { return Placement(0) };
        let fullness = |partition: &Partition| {
            let reports =
                layout.holders(*partition).into_iter().filter_map(|id| self.ring.report(id));
            reports
                .map(
                    |it| if it.full || it.out_of_inodes { 1000 + MUCH_FULLER + 1 } else { it.used },
                )
                .max()
                .unwrap_or(0)
        };
        let least = layout.partitions().map(|it| fullness(&it)).min().unwrap_or(0);
        let (own, others): (Vec<_>, Vec<_>) = layout
            .partitions()
            .filter(|partition| fullness(partition) <= least + MUCH_FULLER)
            .partition(|partition| layout.owner(*partition).id == self.id());
        let chosen =
            own.choose(&mut rand::rng()).or_else(|| others.iter().min_by_key(|it| fullness(it)));
        Placement(chosen.map_or(0, |partition| partition.0))
    }

    /// Like [`place`](Self::place), but at no cost for a body that is known to live in its row.
    pub fn place_for(&self, length: Option<u64>) -> Placement {
        if length.is_some_and(|length| length <= INLINE_BYTES as u64) {
            Placement(0)
        } else {
            self.place()
        }
    }

    /// Starts content that a cell of `row`, and only of that row, may name.
    pub fn upload(&self, ctx: &Ctx, row: &str, placement: Placement) -> Upload {
        Upload {
            store: self.clone(),
            ctx: ctx.clone(),
            row: row.to_owned(),
            placement,
            size: 0,
            buffer: Vec::new(),
            blob: None,
            sent: VecDeque::new(),
            hashes: Vec::new(),
            failure: None,
        }
    }

    /// Uploads bytes that are at hand.
    pub async fn stage(&self, ctx: &Ctx, row: &str, bytes: &[u8]) -> Result<Staged> {
        let mut upload = self.upload(ctx, row, self.place_for(Some(bytes.len() as u64)));
        upload.write(bytes).await?;
        upload.finish().await
    }
}
