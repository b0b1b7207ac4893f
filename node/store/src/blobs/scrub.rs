//! The scrub, which reads back all that a node stores, and the repair of what it or a read finds bad.

use std::sync::atomic::Ordering;
use std::time::Duration;

use ringbox_proto::pb::store::Chunk;
use tokio::time::{Instant, sleep};

use super::audit::chunk_of;
use super::catalog::{self, Pages, State, Which};
use super::files::{Origin, id_of};
use crate::db::Key;
use crate::limits::DISK_HUNG_AFTER;
use crate::{BlobStore, Ctx, Error, JobResult, Next, Progress, Result, cells};

/// The clock is looked at this often, so that one that was wrong does not put the scrub off.
const LONGEST_REST: Duration = Duration::from_secs(3600);

pub(super) async fn scrub(store: BlobStore, progress: Progress) -> JobResult {
    let (db, now_ms) = (&store.db, store.now_ms().max(1) as u64);
    let mut cursor = db.recall_number(Key::ScrubCursor).await?;
    let is_urgent = store.blobs.scrub_is_urgent.swap(false, Ordering::Relaxed);
    if is_urgent {
        cursor = 1;
    } else if cursor == 0 {
        let last_ms = match db.recall_number(Key::ScrubbedMs).await? {
            last_ms @ 1.. if last_ms <= now_ms => last_ms,
            _ => db.remember_number(Key::ScrubbedMs, now_ms).await.and(Ok(now_ms))?,
        };
        let rest =
            store.settings.upkeep.scrub_every.checked_sub(Duration::from_millis(now_ms - last_ms));
        if let Some(rest) = rest {
            return Ok(Next::After(rest.min(LONGEST_REST)));
        }
    }

    progress.restart(Some(catalog::holdings(db).await?.iter().map(|it| it.chunks).sum()));
    let mut pages = Pages::new(db, Which::All, cursor.saturating_sub(1) as i64);
    while let Some(page) = pages.next().await? {
        for listed in &page {
            if store.blobs.scrub_is_urgent.load(Ordering::Relaxed)
                || !store.ring.is_live(store.id())
            {
                return Ok(Next::Now);
            }
            let began = Instant::now();
            store.own_copy(&listed.chunk).await?;
            progress.advance(1);
            cursor = listed.number as u64 + 1;
            // A scrub that nobody is waiting for leaves the disk to others most of the time.
            if !is_urgent {
                sleep(began.elapsed().min(DISK_HUNG_AFTER) * 2).await;
            }
        }
        db.remember_number(Key::ScrubCursor, cursor).await?;
    }
    store.scrub_database().await?;
    store.compare_replicas().await?;
    catalog::uncheck_all(db).await?;
    store.blobs.checker.wake();
    store.sort_out_strays().await?;
    db.remember_number(Key::ScrubbedMs, store.now_ms().max(1) as u64).await?;
    db.remember_number(Key::ScrubCursor, 0).await?;
    Ok(Next::After(store.settings.upkeep.scrub_every.min(LONGEST_REST)))
}

pub(super) async fn repair(store: BlobStore, progress: Progress) -> JobResult {
    let (mut pages, mut failure) = (Pages::new(&store.db, Which::Damaged, 0), None);
    while let Some(page) = pages.next().await? {
        for listed in page {
            let repaired = store.repair_chunk(listed.chunk).await;
            progress.advance(u64::from(repaired.is_ok()));
            failure = repaired.err().or(failure);
        }
    }
    failure.map_or(Ok(Next::After(LONGEST_REST)), |error| Err(error.into()))
}

impl BlobStore {
    pub(crate) async fn request_scrub(&self) -> Result<()> {
        self.db.remember_number(Key::ScrubCursor, 1).await?;
        self.blobs.scrub_is_urgent.store(true, Ordering::Relaxed);
        self.blobs.scrubber.wake();
        Ok(())
    }

    async fn repair_chunk(&self, chunk: Chunk) -> Result<()> {
        if self.adopt(&chunk).await? {
            return Ok(());
        }
        self.pacer.take(chunk.size as usize).await;
        match self.fetch(&Ctx::strict(), &chunk).await {
            Ok(data) => self.keep_chunk(chunk, data, Origin::Peer).await,
            Err(Error::Gone) => self.delete_chunks(vec![chunk]).await,
            Err(error) => Err(error),
        }
    }

    /// Reads every vote and every cell, which checks its checksum.
    async fn scrub_database(&self) -> Result<()> {
        self.db.check().await?;
        self.rows.text.check().await;
        crate::raft::check_records(&self.db).await?;
        for group in self.rows.groups.all() {
            let (shard, mut next) = (group.replica().borrow().shard, Some(cells::Place::default()));
            while let Some(after) = next {
                let page = self.db.read(move |it| cells::page_after(it, shard, &after)).await?;
                next = cells::Place::after(&page);
            }
        }
        Ok(())
    }

    /// Asks the rows about the files that the table does not know.
    /// One that fails holds up no other.
    async fn sort_out_strays(&self) -> Result<()> {
        let mut failure = None;
        for partition in self.layout()?.partitions() {
            for file in self.on_disk(move |files| files.list(partition.0)).await? {
                failure = self.sort_out(file).await.err().or(failure);
            }
        }
        failure.map_or(Ok(()), Err)
    }

    async fn sort_out(&self, file: Chunk) -> Result<()> {
        let id = id_of(&file);
        if catalog::state(&self.db, &id).await? != State::Absent {
            return Ok(());
        }
        match self.blob_record(&Ctx::strict(), &id.row, &id.blob).await?.map(|it| it.manifest) {
            None if self.are_unknown(&id.row, std::slice::from_ref(&id.blob)).await? == [true] => {
                self.free_chunks(vec![file]).await?;
            }
            None | Some(None) => {}
            Some(Some(manifest)) => {
                if let Some(chunk) = chunk_of(&id.row, &id.blob, &manifest, id.index)
                    && !self.adopt(&chunk).await?
                {
                    self.record_damaged(chunk).await?;
                }
            }
        }
        Ok(())
    }

    /// Has a rotten stray fetched again, or dropped as surplus, like any other chunk.
    async fn record_damaged(&self, chunk: Chunk) -> Result<()> {
        let id = id_of(&chunk);
        let _lock = self.blobs.files.lock(&id).await;
        if catalog::state(&self.db, &id).await? == State::Absent {
            catalog::add(&self.db, chunk, State::Damaged).await?;
            self.blobs.repairer.wake();
        }
        Ok(())
    }
}
