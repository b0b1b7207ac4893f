//! Keeping the folder's history in `meta.db`.
//!
//! A mark follows synced writes and nothing else, so an idle node syncs nothing. The marks seen of
//! others are written without a sync: losing one can only hide a rollback, and never feign one.

use std::io;
use std::path::Path;
use std::time::Duration;

use prost::Message;
use ringbox_proto::pb::ring::History;
use ringbox_ring::limits::HEARTBEAT;
use tokio::task::spawn_blocking;
use tokio::time::{Instant, sleep};

use super::chunk_mark;
use super::verdict::{Trial, Verdict};
use crate::blobs::catalog;
use crate::db::{Db, Durability, Fault, Key};
use crate::folder::{Folder, copy_stamp};
use crate::node::TimeKeeper;
use crate::{Error, Membership, Result};

/// A slow disk rests this many times as long as a mark took, so that marks take little of its time.
const REST_FACTOR: u32 = 4;
const SYNCS_A_MARK: u32 = 3;

/// The history as it is stored, and as it stands after a look at the folder. `has_new_chunk_disk`
/// says that the operator has vouched for `blobs/`.
pub(crate) async fn recall(
    db: &Db,
    folder: &Folder,
    has_new_chunk_disk: bool,
) -> Result<(History, History)> {
    let bytes = db.recall(Key::History).await?.unwrap_or_default();
    let stored = History::decode(bytes.as_slice()).map_err(|it| db.report(Fault::from(it)))?;
    let on_disk = chunk_mark::highest(&folder.blobs())?;
    let is_torn = !has_new_chunk_disk
        && stored.chunk_mark.is_some_and(|recorded| !chunk_mark::agrees(on_disk, recorded));
    if is_torn {
        tracing::error!(
            "this data folder was rolled back: its meta.db and its blobs are of different times"
        );
    }
    let now = History {
        rolled_back: stored.rolled_back || is_torn,
        chunk_mark: Some(on_disk),
        copy_stamp: copy_stamp(folder.path()),
        ..stored.clone()
    };
    Ok((stored, now))
}

struct Keeper {
    store: Membership,
    stored: History,
    history: History,
    /// The count of the database's synced writes, as far as they have been dealt with.
    synced_writes: u64,
    is_mark_owed: bool,
    latest_chunk: i64,
    time: TimeKeeper,
}

pub(super) async fn keep(store: Membership, stored: History, history: History) {
    let mut trial = Trial::default();
    let mut keeper = Keeper {
        store: store.clone(),
        stored,
        history,
        synced_writes: 0,
        is_mark_owed: false,
        latest_chunk: 0,
        time: TimeKeeper::default(),
    };
    let (mut ended, mut took) = (Instant::now(), Duration::ZERO);
    loop {
        // A write would stall the database, and with it the reads of a node that has no room.
        let has_room = store.ring.report(store.id()).is_some_and(|it| !it.out_of_room);
        // A mark that met a hang says nothing of a disk that is quick again.
        let usual = store.folder.disk.sync_times().0 * SYNCS_A_MARK;
        if has_room && ended.elapsed() >= took.min(usual) * REST_FACTOR {
            let began = Instant::now();
            if let Err(error) = keeper.keep_up().await {
                tracing::debug!("the folder's history was not written: {error}");
            }
            (ended, took) = (Instant::now(), began.elapsed());
        }
        match trial.judge(&store) {
            Verdict::Wait => {}
            Verdict::Refill => return store.alarm.raise(store.folder.note_rollback()),
            verdict => {
                if let Err(error) = keeper.rejoin(verdict).await {
                    tracing::warn!("cannot rejoin the ring yet: {error}");
                }
                trial.start_over(&store);
            }
        }
        sleep(HEARTBEAT).await;
    }
}

impl Keeper {
    async fn keep_up(&mut self) -> Result<()> {
        let store = self.store.clone();
        store.ring.note_testimony(&mut self.history);
        self.history.rejoining = store.own_state.aftermath.is_rejoining();
        // The mark that was found at the start is recorded before the next one is made.
        if self.history.chunk_mark != self.stored.chunk_mark {
            self.write().await?;
        }
        let synced_writes = store.db.synced_writes();
        let has_written =
            std::mem::replace(&mut self.synced_writes, synced_writes) != synced_writes;
        self.is_mark_owed |= has_written;
        // The mark's sync covers this too.
        self.time.keep_up(&store, has_written).await?;
        let has_new_chunks = has_written && self.mark_chunks().await?;
        // Alone, a machine that was resumed from a snapshot could overtake the marks that it lost.
        if self.is_mark_owed && !store.ring.is_withheld() && store.ring.is_examined() {
            (self.history.runs, self.is_mark_owed) = (store.ring.next_runs(), false);
        }
        self.write().await?;
        store.ring.show(self.stored.runs.clone());
        if let Some(number) = self.stored.chunk_mark.filter(|_| has_new_chunks) {
            let _ = self.on_chunk_disk(number, chunk_mark::remove_below).await;
        }
        Ok(())
    }

    /// Whether it made a new mark. A disk that takes none, being full, is left with the old one.
    async fn mark_chunks(&mut self) -> Result<bool> {
        let latest = catalog::latest(&self.store.db).await?;
        let number = self.history.chunk_mark.unwrap_or(0) + 1;
        let is_marked = latest != self.latest_chunk
            && self.on_chunk_disk(number, chunk_mark::add).await.is_ok();
        if is_marked {
            (self.history.chunk_mark, self.latest_chunk) = (Some(number), latest);
        }
        Ok(is_marked)
    }

    async fn on_chunk_disk(
        &self,
        number: u64,
        work: fn(&Path, u64) -> io::Result<()>,
    ) -> Result<()> {
        let blobs = self.store.folder.blobs();
        Ok(spawn_blocking(move || work(&blobs, number)).await.map_err(|_| Error::stopping())??)
    }

    async fn write(&mut self) -> Result<()> {
        if self.history == self.stored {
            return Ok(());
        }
        let own = |it: &History| History { witnessed: Vec::new(), ..it.clone() };
        let needs_sync = own(&self.history) != own(&self.stored);
        let durability = if needs_sync { Durability::Synced } else { Durability::Ordered };
        self.store.db.remember_as(durability, Key::History, self.history.encode_to_vec()).await?;
        self.synced_writes += u64::from(needs_sync);
        self.stored = self.history.clone();
        Ok(())
    }

    /// Takes part again as the same member, with a history that no witness contradicts.
    async fn rejoin(&mut self, verdict: Verdict) -> Result<()> {
        let store = self.store.clone();
        if verdict == Verdict::Rejoin {
            Box::pin(store.defer_to_longest_logs()).await?;
            tracing::warn!(
                "this node rejoins as the same member, since other data folders were rolled back \
                 too or the ring cannot do without it. Each partition goes on from its longest log"
            );
        } else {
            tracing::error!(
                "this data folder was rolled back while its only witness was down, and the ring \
                 has gone on with it. Writes that only those two nodes had may be lost"
            );
        }
        store.own_state.aftermath.is_rejoining.store(true, std::sync::atomic::Ordering::Relaxed);
        store.ring.update_report(|report| report.recovering = true);
        self.history.runs = store.ring.fresh_runs();
        (self.history.rolled_back, self.history.rejoining) = (false, true);
        self.write().await?;
        store.ring.start_anew(self.stored.runs.clone());
        Ok(())
    }
}
