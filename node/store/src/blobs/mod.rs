//! Blobs: bytes kept as chunks on disk, and named by rows.
//!
//! A row keeps a record of each of its blobs from before the first chunk is written until the last
//! reference is dropped. A chunk may be deleted only if its row has no such record (`free`,
//! `scrub`), or if all the nodes that should hold it have just proved that they do (`surplus`).

mod audit;
mod backup_source;
pub(crate) mod catalog;
mod debts;
mod direct;
mod download;
mod files;
mod free;
mod hold;
mod holder;
mod lookup;
mod scrub;
mod spread;
mod surplus;
mod sweeper;
mod upload;

use std::collections::HashMap;
use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::Duration;

use bytes::Bytes;
use parking_lot::Mutex;
use ringbox_ring::{NodeId, bulk_threads};
use tokio::time::Instant;

pub(crate) use self::audit::{chunks_of, finished_record, lost_chunks};
pub(crate) use self::backup_source::LEASE;
use self::backup_source::Source;
pub use self::download::Download;
use self::files::Files;
pub use self::lookup::Located;
use self::lookup::Lookups;
use self::spread::Spreading;
pub use self::upload::{Placement, Upload};
use crate::folder::Area;
use crate::{Error, JobHandle, Result, RowStore};

const RELEASE_BUFFERS_EVERY: Duration = Duration::from_secs(5);

/// A blob's id and a chunk's position in it.
type ChunkKey = (Bytes, u32);

/// The layer of the store that takes, keeps and gives out the bytes which rows name.
#[derive(Clone)]
pub struct BlobStore {
    row_store: RowStore,
    blobs: Arc<Blobs>,
}

stands_on!(BlobStore, row_store: RowStore);

struct Blobs {
    backups: Source,
    files: Files,
    lookups: Lookups,
    spreading: Spreading,
    /// The size of the chunks that are being written to this node's disk.
    writing_bytes: AtomicU64,
    /// Chunks that a peer has been told to send, so that no other sends them too.
    promised: Mutex<HashMap<ChunkKey, (NodeId, Instant)>>,
    /// Held while surplus chunks are deleted.
    dropping: tokio::sync::Mutex<()>,
    /// Someone is waiting for the scrub, so it takes no rests.
    scrub_is_urgent: AtomicBool,
    placer: JobHandle,
    sweeper: JobHandle,
    checker: JobHandle,
    repairer: JobHandle,
    scrubber: JobHandle,
}

impl BlobStore {
    pub(crate) fn new(row_store: RowStore) -> io::Result<Self> {
        let folder = &row_store.folder;
        let blobs = Arc::new(Blobs {
            backups: Source::default(),
            files: Files::open(folder.blobs(), folder.disk.clone())?,
            lookups: Lookups::default(),
            spreading: Spreading::default(),
            writing_bytes: AtomicU64::new(0),
            promised: Mutex::default(),
            dropping: tokio::sync::Mutex::default(),
            scrub_is_urgent: AtomicBool::new(false),
            placer: JobHandle::default(),
            sweeper: JobHandle::default(),
            checker: JobHandle::default(),
            repairer: JobHandle::default(),
            scrubber: JobHandle::default(),
        });
        Ok(Self { row_store, blobs })
    }

    pub(crate) fn start_blobs(&self) {
        let blobs = &self.blobs;
        self.start_job("placement", &blobs.placer, self, debts::follow_layout);
        self.start_job("sweeper", &blobs.sweeper, self, sweeper::sweep);
        self.start_job("free chunks", &self.rows.shared.freer, self, free::free);
        self.start_job("check new chunks", &blobs.checker, self, free::check);
        self.start_job("repair", &blobs.repairer, self, scrub::repair);
        self.start_job("scrub", &blobs.scrubber, self, scrub::scrub);
        self.spawn_release_of_buffers();
        let store = self.clone();
        self.spawn(async move {
            let (mut changes, blobs) = (store.ring.changes(), &store.blobs);
            while changes.changed().await.is_ok() {
                let freer = &store.rows.shared.freer;
                for job in [&blobs.placer, &blobs.sweeper, &blobs.checker, &blobs.repairer, freer] {
                    job.wake();
                }
                tokio::time::sleep(ringbox_ring::limits::HEARTBEAT / 5).await;
            }
        });
    }

    fn spawn_release_of_buffers(&self) {
        let store = self.clone();
        self.spawn(async move {
            loop {
                tokio::time::sleep(RELEASE_BUFFERS_EVERY).await;
                store.blobs.files.direct.release_buffers();
            }
        });
    }

    /// Runs file work off the async threads. It stops waiting once the disk is known to be failing.
    async fn on_disk<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Files) -> io::Result<T> + Send + 'static,
    ) -> Result<T> {
        let (store, disk) = (self.clone(), &self.folder.disk);
        let work = move || {
            work(&store.blobs.files)
                .inspect_err(|it| store.folder.disk.note_error(Area::Chunks, it))
        };
        disk.note_use(Area::Chunks);
        tokio::select! {
            biased;
            _ = disk.failed() => Err(self.failing_disk().unwrap_or_else(Error::stopping)),
            done = async { bulk_threads().spawn_blocking(work).await } => {
                Ok(done.map_err(|_| Error::stopping())??)
            }
        }
    }
}
