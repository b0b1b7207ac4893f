//! What a node does with its own copies of chunks, for itself and for its peers.

use std::io::ErrorKind::{IsADirectory, PermissionDenied, ResourceBusy};
use std::sync::atomic::Ordering;
use std::time::Duration;

use bytes::Bytes;
use ringbox_proto::pb::store::{Chunk, Offer, PutChunk, Stock, offer::Purpose, stock::Has};
use ringbox_ring::limits::HANDSHAKE;
use ringbox_ring::{NodeId, Partition};
use tokio::time::Instant;
use uuid::Uuid;

use super::catalog::{self, Change, State};
use super::files::{Files, Origin, id_of, is_intact};
use crate::limits::CHUNK_WAIT;
use crate::peers::{Answer, Ask, DONE, wrong_answer};
use crate::sabotage::crash_point;
use crate::{BlobStore, Error, Result};

/// A peer that was told to send a chunk loses the task after this long, unless chunks keep coming from
/// it. Over a slow link, those before it can take much longer.
const PROMISE_WAIT: Duration = Duration::from_secs(15);
const LONGEST_PROMISE: Duration = Duration::from_secs(600);

impl BlobStore {
    /// Returns once the chunk's file and record are synced.
    pub(super) async fn keep_chunk(&self, chunk: Chunk, data: Bytes, origin: Origin) -> Result<()> {
        let id = id_of(&chunk);
        let _lock = self.blobs.files.lock(&id).await;
        let (store, written) = (self.clone(), chunk.clone());
        let stored = self.on_disk(move |files| {
            if origin == Origin::Peer && !is_intact(&written, &data) {
                return Err(std::io::Error::other("the chunk was changed on its way"));
            }
            // Chunks that are written side by side must not all count on the same free room.
            let (writing, size) = (&store.blobs.writing_bytes, data.len() as u64);
            let needed = writing.fetch_add(size, Ordering::SeqCst) + size;
            let room =
                store.folder.space().free.saturating_sub(store.settings.upkeep.reserve_bytes);
            let result = if needed <= room {
                files.write(&written, &data, origin)
            } else {
                Err(std::io::ErrorKind::StorageFull.into())
            };
            writing.fetch_sub(size, Ordering::SeqCst);
            result
        });
        let kept = match stored.await {
            Ok(()) => self.record_chunk(chunk).await,
            Err(Error::NoSpace(_)) => Err(Error::disk_is_full(self.name())),
            Err(error) => Err(error),
        };
        self.blobs.promised.lock().remove(&(id.blob, id.index));
        kept
    }

    /// The caller holds the chunk's lock, and has seen that its file is sound.
    pub(super) async fn record_chunk(&self, chunk: Chunk) -> Result<()> {
        catalog::add(&self.db, chunk, State::Held).await?;
        crash_point("chunk-recorded");
        self.blobs.sweeper.wake();
        self.blobs.checker.wake();
        Ok(())
    }

    /// This node's copy, verified. One that should be here and is bad is marked for repair.
    pub(crate) async fn own_copy(&self, chunk: &Chunk) -> Result<Option<Bytes>> {
        let read = || {
            let chunk = chunk.clone();
            self.on_disk(move |files| files.read(&chunk))
        };
        let (id, data) = (id_of(chunk), read().await?);
        if data.is_some() || catalog::state(&self.db, &id).await? != State::Held {
            return Ok(data);
        }
        // It may just have been written or deleted.
        let _lock = self.blobs.files.lock(&id).await;
        let data = read().await?;
        if data.is_none() && catalog::state(&self.db, &id).await? == State::Held {
            tracing::warn!(blob = hex::encode(&id.blob), id.index, "a chunk is rotten or missing");
            catalog::change(&self.db, Change::MarkDamaged, vec![id.clone()]).await?;
            self.blobs.repairer.wake();
        }
        Ok(data)
    }

    /// The file goes first, since that works on a full disk too. A file that cannot be deleted
    /// holds up no other, and gives [`Error::Invalid`] in the end.
    pub(super) async fn delete_chunks(&self, chunks: Vec<Chunk>) -> Result<()> {
        let mut undeleted = None;
        for chunk in chunks {
            let id = id_of(&chunk);
            let _lock = self.blobs.files.lock(&id).await;
            let remove = move |files: &Files| match files.remove(&chunk) {
                // These speak of one file, so they must not make the whole disk count as failing.
                Err(error)
                    if matches!(error.kind(), PermissionDenied | IsADirectory | ResourceBusy) =>
                {
                    Ok(Some(error))
                }
                removed => removed.map(|()| None),
            };
            if let Some(error) = self.on_disk(remove).await? {
                let (node, blob) = (self.name(), hex::encode(&id.blob));
                undeleted = Some(format!("node {node} cannot delete a chunk of {blob}: {error}"));
                continue;
            }
            let forgotten = catalog::change(&self.db, Change::Forget, vec![id.clone()]);
            // A stalled writer gets to it once the files that follow have made room.
            tokio::select! {
                biased;
                done = forgotten => done?,
                () = std::future::ready(()), if self.db.is_stalled() => {}
            }
        }
        undeleted.map_or(Ok(()), |why| Err(Error::Invalid(why)))
    }

    pub(crate) async fn serve_put_chunk(&self, from: NodeId, put: PutChunk) -> Result<Answer> {
        self.layout()?;
        let origin = if from == self.id() { Origin::Here } else { Origin::Peer };
        self.keep_chunk(put.chunk.unwrap_or_default(), put.data, origin).await.and(Ok(DONE))
    }

    pub(crate) async fn serve_get_chunk(&self, chunk: Chunk) -> Result<Answer> {
        let lacking = || Error::Unavailable(format!("node {} has no sound copy", self.name()));
        self.own_copy(&chunk).await?.map(Answer::Chunk).ok_or_else(lacking)
    }

    /// Asks a node which of the chunks it has.
    pub(crate) async fn offer(&self, to: NodeId, id: Uuid, offer: Offer) -> Result<Vec<Has>> {
        let count = offer.chunks.len();
        match self.call_within(CHUNK_WAIT, to, id, Ask::Offer(offer)).await? {
            Answer::Stock(stock) if stock.chunks().count() == count => Ok(stock.chunks().collect()),
            _ => Err(wrong_answer()),
        }
    }

    pub(crate) async fn serve_offer(&self, from: NodeId, offer: Offer) -> Result<Answer> {
        let (purpose, layout) = (offer.purpose(), self.layout()?);
        if purpose == Purpose::Drop {
            let holds = |it: &Chunk| layout.holders(Partition(it.partition)).contains(&self.id());
            let versions = [layout.version, self.placed_version()];
            if versions != [offer.layout_version; 2] || !offer.chunks.iter().all(holds) {
                return Err(Error::unavailable("the layout is changing"));
            }
            // Whatever this node began to drop under an older layout is gone after this.
            drop(self.blobs.dropping.lock().await);
        }
        // An empty offer only asks for a sync, to try this node's disk.
        if purpose == Purpose::Pay && !offer.chunks.is_empty() {
            self.expire_promises(from, &offer.chunks);
        }
        // A crash while a copy is dropped can leave its record without its file.
        let find = move |files: &Files| {
            Ok(Vec::from_iter(offer.chunks.into_iter().map(|it| (files.exists(&it), it))))
        };
        let mut stock = Stock::default();
        for (has_file, chunk) in self.on_disk(find).await? {
            let state = catalog::state(&self.db, &id_of(&chunk)).await?;
            let is_held = has_file && state == State::Held;
            stock.push_chunks(match purpose {
                Purpose::Drop if is_held && self.own_copy(&chunk).await?.is_some() => Has::Held,
                Purpose::Count | Purpose::Pay if is_held => Has::Held,
                Purpose::Drop | Purpose::Count => Has::Lacking,
                Purpose::Pay if self.adopt(&chunk).await? => Has::Held,
                Purpose::Pay => self.promise(from, &chunk),
            });
        }
        if purpose != Purpose::Count {
            self.db.sync().await?;
        }
        Ok(Answer::Stock(stock))
    }

    /// Records a sound file that the table does not know, as after a crash or a lost database.
    pub(super) async fn adopt(&self, chunk: &Chunk) -> Result<bool> {
        let _lock = self.blobs.files.lock(&id_of(chunk)).await;
        let sought = chunk.clone();
        let sync_if_sound = move |files: &Files| match files.read(&sought)? {
            Some(_) => files.sync(&sought).and(Ok(true)),
            None => Ok(false),
        };
        let is_sound = self.on_disk(sync_if_sound).await?;
        if is_sound {
            self.record_chunk(chunk.clone()).await?;
        }
        Ok(is_sound)
    }

    /// A node makes one offer at a time, so a new one ends its promises of other chunks.
    fn expire_promises(&self, from: NodeId, offered: &[Chunk]) {
        let offered: Vec<_> = offered.iter().map(id_of).map(|id| (id.blob, id.index)).collect();
        self.blobs.promised.lock().retain(|key, (node, at)| {
            let is_at_work = self.ring.is_delivering(*node, PROMISE_WAIT);
            // A node that has just started is called before its own link to the caller is made.
            let may_be_there = self.ring.is_live(*node) || at.elapsed() < HANDSHAKE;
            at.elapsed() < if is_at_work { LONGEST_PROMISE } else { PROMISE_WAIT }
                && may_be_there
                && (*node != from || offered.contains(key))
        });
    }

    fn promise(&self, from: NodeId, chunk: &Chunk) -> Has {
        let (id, mut promised) = (id_of(chunk), self.blobs.promised.lock());
        let (sender, _) = promised.entry((id.blob, id.index)).or_insert((from, Instant::now()));
        if *sender == from { Has::Lacking } else { Has::Coming }
    }
}
