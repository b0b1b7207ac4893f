//! Reading content: from this node's disk, else from the nearest holder, else from whoever a lookup finds.
//! Every chunk is checked against the hash in its row before any of it is given out.

use std::ops::Range;

use bytes::Bytes;
use futures_util::future::BoxFuture;
use futures_util::stream::{self, BoxStream, StreamExt, TryStreamExt};
use prost::Message;
use ringbox_proto::pb::blobs::{BlobRecord, Content, Manifest, piece::Kind};
use ringbox_proto::pb::store::Chunk;
use ringbox_ring::{NodeId, Partition, bulk_threads};
use tokio::time::{Instant, sleep};
use tokio_util::task::AbortOnDropHandle;
use tracing::Instrument;

use super::audit::chunk_of;
use super::files::{id_of, is_intact};
use crate::cells::blob_columns as columns;
use crate::limits::{CHUNK_WAIT, HOPELESS_AFTER, REQUEST_WAIT};
use crate::peers::{Answer, Ask};
use crate::requests::content::size_of_piece;
use crate::{BlobStore, Ctx, Error, Result};

/// Chunks being fetched for one download.
const READ_AHEAD: usize = 2;

/// Verified bytes, a chunk or less at a time.
pub type Download = BoxStream<'static, Result<Bytes>>;

enum Part {
    Inline(Bytes),
    Of(Chunk, Range<usize>),
}

/// The part of `range` that falls in the `length` bytes from `start`, counted from `start`.
fn overlap(range: &Range<u64>, start: u64, length: u64) -> Range<u64> {
    range.start.saturating_sub(start).min(length)..range.end.saturating_sub(start).min(length)
}

fn narrow(range: Range<u64>) -> Range<usize> {
    range.start as usize..range.end as usize
}

impl BlobStore {
    /// Streams `range` (cut to the content's size). The first chunk is fetched before this returns.
    pub fn download<'a>(
        &'a self,
        ctx: &'a Ctx,
        row: &'a str,
        content: &Content,
        range: Range<u64>,
    ) -> BoxFuture<'a, Result<Download>> {
        let (mut pieces, mut start) = (Vec::new(), 0);
        for piece in &content.pieces {
            let wanted = overlap(&range, start, size_of_piece(piece));
            start += size_of_piece(piece);
            pieces.extend(
                piece.kind.clone().filter(|_| !wanted.is_empty()).map(|kind| (kind, wanted)),
            );
        }
        let shared = (self.clone(), ctx.clone(), row.to_owned());
        let (store, ctx, _) = shared.clone();
        let parts = stream::iter(pieces).then(move |(piece, wanted)| {
            let (store, ctx, row) = shared.clone();
            async move { store.parts(&ctx, &row, piece, wanted).await }
        });
        let parts = parts.map_ok(|parts| stream::iter(parts).map(Ok)).try_flatten();
        let fetches = parts.map_ok(move |part| store.start_fetching(&ctx, part));
        let mut bytes = fetches.try_buffered(READ_AHEAD).boxed();
        Box::pin(async move {
            let first = bytes.try_next().await?;
            Ok(stream::iter(first.map(Ok)).chain(bytes.fuse()).boxed())
        })
    }

    /// All of a content, in memory.
    pub async fn load(&self, ctx: &Ctx, row: &str, content: &Content) -> Result<Bytes> {
        let parts: Vec<_> =
            self.download(ctx, row, content, 0..u64::MAX).await?.try_collect().await?;
        Ok(match &parts[..] {
            [only] => only.clone(),
            many => many.concat().into(),
        })
    }

    async fn parts(
        &self,
        ctx: &Ctx,
        row: &str,
        piece: Kind,
        wanted: Range<u64>,
    ) -> Result<Vec<Part>> {
        let blob = match piece {
            Kind::Inline(bytes) => return Ok(vec![Part::Inline(bytes.slice(narrow(wanted)))]),
            Kind::Blob(blob) => blob.id,
        };
        let manifest = self.manifest(ctx, row, &blob).await?;
        let step = u64::from(manifest.chunk_bytes.max(1));
        let part = |index: u64| {
            let chunk = chunk_of(row, &blob, &manifest, index as u32)
                .ok_or_else(|| Error::Invalid("the content is longer than its chunks".into()))?;
            let within = overlap(&wanted, index * step, chunk.size.into());
            Ok(Part::Of(chunk, narrow(within)))
        };
        (wanted.start / step..wanted.end.div_ceil(step)).map(part).collect()
    }

    pub(super) async fn blob_record(
        &self,
        ctx: &Ctx,
        row: &str,
        blob: &[u8],
    ) -> Result<Option<BlobRecord>> {
        let cell = self.get(ctx, row, columns::record(blob)).await?;
        let record = cell.map(|cell| BlobRecord::decode(cell.value)).transpose();
        record
            .map_err(|error| Error::Unavailable(format!("a blob's record cannot be read: {error}")))
    }

    async fn manifest(&self, ctx: &Ctx, row: &str, blob: &[u8]) -> Result<Manifest> {
        match self.blob_record(ctx, row, blob).await?.and_then(|record| record.manifest) {
            Some(manifest) => Ok(manifest),
            None if ctx.is_stale() => Err(Error::unavailable("the content's row has no quorum")),
            None => Err(Error::Gone),
        }
    }

    fn start_fetching(&self, ctx: &Ctx, part: Part) -> BoxFuture<'static, Result<Bytes>> {
        let (chunk, within) = match part {
            Part::Inline(bytes) => return Box::pin(async { Ok(bytes) }),
            Part::Of(chunk, within) => (chunk, within),
        };
        let (store, ctx) = (self.clone(), ctx.clone());
        let fetch = async move { store.any_copy(&ctx, &chunk).await };
        let fetch = AbortOnDropHandle::new(tokio::spawn(fetch.in_current_span()));
        Box::pin(async { Ok(fetch.await.map_err(|_| Error::stopping())??.slice(within)) })
    }

    pub(crate) async fn any_copy(&self, ctx: &Ctx, chunk: &Chunk) -> Result<Bytes> {
        match self.own_copy(chunk).await {
            Ok(Some(data)) => Ok(data),
            _ => self.fetch(ctx, chunk).await,
        }
    }

    /// Gets a chunk from another node. [`Error::Gone`] if its row has freed it meanwhile.
    pub(super) async fn fetch(&self, ctx: &Ctx, chunk: &Chunk) -> Result<Bytes> {
        let mut deadline = None;
        loop {
            let layout = self.layout()?;
            if let Some(data) =
                self.fetch_from(ctx, chunk, layout.holders(Partition(chunk.partition))).await
            {
                return Ok(data);
            }
            let found = self.look_for_chunk(ctx, chunk).await.unwrap_or_default();
            if let Some(data) = self.fetch_from(ctx, chunk, found).await {
                return Ok(data);
            }
            let id = id_of(chunk);
            if self.blob_record(ctx, &id.row, &id.blob).await?.is_none() && !ctx.is_stale() {
                return Err(Error::Gone);
            }
            let deadline = *deadline.get_or_insert(Instant::now() + REQUEST_WAIT);
            // A link that has only just broken, or not yet come up, may be there in a moment.
            let may_return =
                |id| !self.ring.is_live(id) && self.ring.silent_for(id) < HOPELESS_AFTER;
            if Instant::now() >= deadline || !layout.members().iter().any(|it| may_return(it.id)) {
                return Err(self.waiting_for("a node with a sound copy of the content"));
            }
            sleep(ringbox_ring::limits::HEARTBEAT).await;
        }
    }

    async fn fetch_from(&self, ctx: &Ctx, chunk: &Chunk, mut nodes: Vec<NodeId>) -> Option<Bytes> {
        self.ring.sort_nearest_first(&mut nodes);
        for node in nodes.into_iter().filter(|id| *id != self.id() && self.ring.is_live(*id)) {
            let asked = self.call_within(CHUNK_WAIT, node, ctx.id(), Ask::GetChunk(chunk.clone()));
            if let Ok(Answer::Chunk(data)) = asked.await {
                let chunk = chunk.clone();
                let check =
                    bulk_threads().spawn_blocking(move || is_intact(&chunk, &data).then_some(data));
                if let Ok(Some(data)) = check.await {
                    return Some(data);
                }
            }
        }
        None
    }
}
