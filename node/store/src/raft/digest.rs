//! Digests of a replica's cells, taken where its log has a mark.
//!
//! Replicas that have applied the same entries must have the same cells. The next entry waits only
//! until the read has begun, since a read sees one instant however long it takes.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use parking_lot::Mutex;
use prost::Message;
use tokio::sync::{oneshot, watch};
use tokio::time::timeout;

use crate::cells::shards::Shard;
use crate::cells::{self, Place};
use crate::db::{Connection, Db, DbResult};

/// Each holder's scrub sets a mark of its own, and a ring may keep nine copies.
const KEPT: usize = 16;
/// If every reader is busy for this long, the mark gets no digest rather than hold up the writes.
const START_WAIT: Duration = Duration::from_secs(2);

/// `None` while it is being taken. Its sender is dropped if it cannot be.
pub(crate) type Digest = watch::Receiver<Option<Bytes>>;

/// The digests at the latest marks.
#[derive(Clone, Default)]
pub(super) struct Digests(Arc<Mutex<VecDeque<(u64, Digest)>>>);

impl Digests {
    pub fn at(&self, mark: u64) -> Option<Digest> {
        self.0.lock().iter().find(|(other, _)| *other == mark).map(|(_, digest)| digest.clone())
    }

    /// Returns once later commits can no longer change the digest.
    pub async fn begin(&self, db: &Db, shard: Shard, marks: Vec<u64>) {
        let ((done, digest), (begun, has_begun)) = (watch::channel(None), oneshot::channel());
        let db = db.clone();
        tokio::spawn(async move {
            if let Ok(digest) = db.read(move |connection| take(connection, shard, begun)).await {
                done.send_replace(digest);
            }
        });
        // One that begins too late is kept as a digest that could not be taken.
        let is_in_time = matches!(timeout(START_WAIT, has_begun).await, Ok(Ok(())));
        let digest = if is_in_time { digest } else { watch::channel(None).1 };
        let mut kept = self.0.lock();
        kept.extend(marks.into_iter().map(|mark| (mark, digest.clone())));
        let excess = kept.len().saturating_sub(KEPT);
        kept.drain(..excess);
    }
}

fn take(
    connection: &Connection,
    shard: Shard,
    begun: oneshot::Sender<()>,
) -> DbResult<Option<Bytes>> {
    // A transaction's instant is that of its first read.
    let mut page = cells::page_after(connection, shard, &Place::default())?;
    if begun.send(()).is_err() {
        return Ok(None);
    }
    let mut hasher = blake3::Hasher::new();
    while let Some(next) = Place::after(&page) {
        for cell in &page {
            hasher.update(&cell.encode_length_delimited_to_vec());
        }
        page = cells::page_after(connection, shard, &next)?;
    }
    Ok(Some(Bytes::copy_from_slice(hasher.finalize().as_bytes())))
}
