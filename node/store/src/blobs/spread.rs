//! Making the copies of a new chunk.
//!
//! A chunk is safe once two nodes have synced it, and nothing waits for the copies after those. Each
//! gets a moment to finish. If it needs longer it is stopped, and the sweeper makes it later from
//! disk, since whoever has a chunk owes it to the other holders.

use std::collections::{HashSet, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use futures_util::stream::{FuturesUnordered, StreamExt};
use parking_lot::Mutex;
use ringbox_proto::pb::store::{Chunk, PutChunk};
use ringbox_ring::limits::HEARTBEAT;
use ringbox_ring::{Layout, NodeId, Partition, SIZE_CLASSES, size_class};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, oneshot};
use tokio::time::{Instant, sleep, timeout_at};
use tracing::Instrument;
use uuid::Uuid;

use super::ChunkKey;
use super::files::id_of;
use super::sweeper::HEAD_START;
use crate::limits::{CHUNK_WAIT, LATE_COPY_BYTES, NODE_CHUNKS, REQUEST_WAIT};
use crate::peers::Ask;
use crate::sabotage::is_broken;
use crate::{BlobStore, Error, Result};

/// A chunk is acknowledged once this many nodes have synced it.
const SYNCED_COPIES: usize = 2;
/// A chunk of at most this size costs little on any link.
const SMALL_CHUNK_BYTES: usize = 256 << 10;

/// [`NODE_CHUNKS`] places for each class of size, so that a message never waits for a film.
pub(super) struct Places([Arc<Semaphore>; SIZE_CLASSES]);

impl Default for Places {
    fn default() -> Self {
        Self(std::array::from_fn(|_| Arc::new(Semaphore::new(NODE_CHUNKS))))
    }
}

impl Places {
    pub async fn take(&self, bytes: usize) -> Option<OwnedSemaphorePermit> {
        self.0[size_class(bytes)].clone().acquire_owned().await.ok()
    }
}

pub(super) struct Spreading {
    /// Bounds the chunks of all uploads that are in memory and not yet safe.
    pub unsafe_chunks: Places,
    /// Bounds the bytes of the chunks that are safe, and still in memory for a further copy.
    late_bytes: Semaphore,
    /// Bounds the new chunks that are being written to this node's own disk.
    own_writes: Places,
    chunks: Mutex<HashSet<ChunkKey>>,
}

impl Default for Spreading {
    fn default() -> Self {
        Self {
            unsafe_chunks: Places::default(),
            late_bytes: Semaphore::new(LATE_COPY_BYTES),
            own_writes: Places::default(),
            chunks: Mutex::default(),
        }
    }
}

impl Spreading {
    /// Whether the chunk's copies are still being made, so that the sweeper would send it twice.
    pub fn includes(&self, chunk: &Chunk) -> bool {
        let id = id_of(chunk);
        self.chunks.lock().contains(&(id.blob, id.index))
    }
}

/// Keeps this node's sweeper off a chunk, until it is dropped.
struct Reserved(BlobStore, ChunkKey);

impl Drop for Reserved {
    fn drop(&mut self) {
        self.0.blobs.spreading.chunks.lock().remove(&self.1);
        self.0.blobs.sweeper.wake();
    }
}

impl BlobStore {
    /// Makes a chunk's copies, and calls `tell` as soon as it is safe or cannot be. `place` is
    /// whatever bounds the caller's chunks, and is dropped when this one counts no longer. The caller
    /// has seen that the bytes match the hash.
    pub(crate) async fn spread<P>(
        &self,
        id: Uuid,
        put: PutChunk,
        place: P,
        tell: impl FnOnce(Result<()>),
    ) {
        let (chunk, spreading) = (put.chunk.clone().unwrap_or_default(), &self.blobs.spreading);
        let (partition, chunk_id) = (Partition(chunk.partition), id_of(&chunk));
        let reserved = Reserved(self.clone(), (chunk_id.blob, chunk_id.index));
        spreading.chunks.lock().insert(reserved.1.clone());
        let (mut tell, mut place, mut have) = (Some(tell), Some(place), Vec::new());
        let mut deadline = None;
        let error = loop {
            let layout = match self.layout() {
                Ok(layout) => layout,
                Err(error) => break error,
            };
            let holders = layout.holders(partition);
            let wanted = if is_broken("acknowledge-one-copy") { 1 } else { holders.len() };
            let needed = wanted.min(SYNCED_COPIES);
            let (mut busy, mut others) = self.takers(&layout, partition, wanted, &have);

            let (put, mut error) = (&put, None);
            let is_large = chunk.size as usize > SMALL_CHUNK_BYTES;
            // Over a narrow link, a large copy that is not needed for safety would either be late or
            // halve the speed of the one that is needed. It gives `None` if it is left to the sweeper.
            let send = |to, is_extra: bool| {
                let can_wait = is_extra && is_large && holders.contains(&to);
                async move {
                    tokio::select! {
                        biased;
                        () = self.until_narrow(to), if can_wait => (to, None),
                        made = self.make_copy(to, id, put.clone()) => (to, Some(made)),
                    }
                }
            };
            let first = busy.iter().zip(have.len()..).map(|(to, nth)| send(*to, nth >= needed));
            let mut sending: FuturesUnordered<_> = first.collect();
            let (mut stop_at, mut _late_bytes) = (None, None);
            loop {
                // Nobody owes a copy to a stand-in, so one that has been begun is finished.
                let ended = match stop_at.filter(|_| busy.iter().all(|id| holders.contains(id))) {
                    Some(stop_at) => timeout_at(stop_at, sending.next()).await.ok().flatten(),
                    None => sending.next().await,
                };
                let Some((to, result)) = ended else { break };
                busy.retain(|id| *id != to);
                let has_failed = matches!(result, Some(Err(_)));
                match result {
                    None => others.push_front(to),
                    Some(Ok(())) => have.push(to),
                    Some(Err(failure)) => {
                        tracing::debug!(node = layout.name_of(to), "a copy failed: {failure}");
                        error =
                            error.filter(|it| matches!(it, Error::NoSpace(_))).or(Some(failure));
                    }
                }
                let is_short = have.len() + busy.len() < needed;
                if (has_failed || is_short)
                    && let Some(next) = others.pop_front()
                {
                    busy.push(next);
                    sending.push(send(next, !is_short));
                }
                if let Some(tell) = tell.take_if(|_| have.len() >= needed) {
                    tell(Ok(()));
                    let bytes = chunk.size.max(SMALL_CHUNK_BYTES as u32);
                    _late_bytes = spreading.late_bytes.try_acquire_many(bytes).ok();
                    let has_room = _late_bytes.is_some();
                    drop(place.take_if(|_| has_room));
                    let grace = if has_room { HEAD_START } else { Duration::ZERO };
                    stop_at = Some(Instant::now() + grace);
                }
            }
            if tell.is_none() {
                if others.iter().any(|id| holders.contains(id)) {
                    // The node that took the second copy may have more time to send the third.
                    self.spawn(async move {
                        sleep(3 * HEAD_START).await;
                        drop(reserved);
                    });
                }
                return;
            }
            // The time that the first tries spent on a slow link does not use up the wait for others.
            let deadline = *deadline.get_or_insert(Instant::now() + self.patience(REQUEST_WAIT));
            match error {
                Some(full @ Error::NoSpace(_)) => break full,
                _ if Instant::now() < deadline => sleep(HEARTBEAT).await,
                Some(error) => break error,
                None => break self.waiting_for("a second node to take a copy"),
            }
        };
        if let Some(tell) = tell {
            tell(Err(error));
        }
    }

    /// The live holders, with the next nodes standing in for the others, nearest first; and the nodes
    /// to try in turn if one of those fails.
    fn takers(
        &self,
        layout: &Layout,
        partition: Partition,
        wanted: usize,
        have: &[NodeId],
    ) -> (Vec<NodeId>, VecDeque<NodeId>) {
        let able = layout.around(partition).filter(|member| member.holds()).map(|member| member.id);
        let mut able = able.filter(|id| self.ring.is_live(*id) && !have.contains(id));
        let mut first: Vec<_> = able.by_ref().take(wanted.saturating_sub(have.len())).collect();
        self.ring.sort_nearest_first(&mut first);
        (first, able.collect())
    }

    async fn until_narrow(&self, node: NodeId) {
        while !self.ring.is_narrow(node) {
            sleep(HEARTBEAT).await;
        }
    }

    /// Dropped, this stops a copy that is on its way, and lets one that is being written finish.
    async fn make_copy(&self, to: NodeId, id: Uuid, put: PutChunk) -> Result<()> {
        if to != self.id() {
            return self.call_within(CHUNK_WAIT, to, id, Ask::PutChunk(put)).await.map(drop);
        }
        let place = self.blobs.spreading.own_writes.take(put.data.len()).await;
        let (store, (done, written)) = (self.clone(), oneshot::channel());
        let write = async move {
            let _ = done.send(store.call_within(CHUNK_WAIT, to, id, Ask::PutChunk(put)).await);
            drop(place);
        };
        self.spawn(write.in_current_span());
        written.await.map_err(|_| Error::stopping())?.map(drop)
    }
}
