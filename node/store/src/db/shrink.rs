//! The steps by which the database gives room back. Each is short, runs on the writer's connection
//! between two commits, and is an ordinary transaction or checkpoint, so a power cut harms nothing.
//! A step that fails, as on a full disk, is undone and holds up no write.
//!
//! A file that this release makes has `auto_vacuum`, and shrinks by moving its last pages into free
//! ones. One of release 1 is rewritten to have it, once that is little work; until then it has
//! [holes](super::holes) made in it.

use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::sync::oneshot;

use super::{Connection, Db, DbResult, Durability};
use crate::folder::LOG_FILE_BYTES;
use crate::{Error, Result};

/// A step takes on no more work once it has held the writer for this long.
pub(super) const STEP_TIME: Duration = Duration::from_millis(20);
/// A step moves this many rounds of 32 pages at most, so that it fits the room that the log keeps.
const VACUUM_ROUNDS: usize = 8;
const INCREMENTAL: u32 = 2;
/// What a page takes in SQLite's log, beyond itself.
const FRAME_HEADER_BYTES: u64 = 24;

type Chore = Box<dyn FnOnce(&Connection) + Send>;

/// Work that needs the writer's connection outside any transaction.
#[derive(Default)]
pub(super) struct Chores(Mutex<Vec<Chore>>);

impl Chores {
    pub fn run(&self, connection: &Connection) {
        let chores = std::mem::take(&mut *self.0.lock());
        chores.into_iter().for_each(|chore| chore(connection));
    }
}

/// The database's sizes at one instant, in bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Sizes {
    pub page: u64,
    /// Of the pages that are in use, and of the others.
    pub used: u64,
    pub free: u64,
    /// The file's length, and how much of that has blocks on the disk.
    pub length: u64,
    pub on_disk: u64,
    /// The same of SQLite's log, which keeps blocks beyond its length.
    pub log_length: u64,
    pub log_on_disk: u64,
    pub has_auto_vacuum: bool,
}

impl Sizes {
    /// What the file takes on the disk and does not use.
    pub fn slack(&self) -> u64 {
        self.on_disk.min(self.length).saturating_sub(self.used)
    }

    /// A long read can make the log grow, and only the next write after a checkpoint cuts it back.
    pub fn has_swollen_log(&self) -> bool {
        self.log_length > LOG_FILE_BYTES.into()
    }
}

/// A file's length, and the size of its blocks.
fn sizes_of(path: &Path) -> (u64, u64) {
    path.metadata().map_or((0, 0), |file| (file.len(), file.blocks() * 512))
}

/// Call it before anything is written to a new file. On any other it would be a needless write.
pub(super) fn prepare_if_new(connection: &Connection, path: &Path) -> DbResult<()> {
    match sizes_of(path) {
        (0, _) => connection.set("auto_vacuum", INCREMENTAL),
        _ => Ok(()),
    }
}

/// Folds the log into the file, and syncs both. Tells whether it got to the log's end, which means
/// that no reader still sees an earlier commit.
pub(super) fn checkpoint(connection: &Connection) -> DbResult<bool> {
    let outcome = connection.first::<(bool, i64, i64)>("PRAGMA wal_checkpoint(PASSIVE)", ())?;
    Ok(outcome.is_some_and(|(is_busy, frames, folded)| !is_busy && frames == folded))
}

impl Db {
    pub async fn sizes(&self) -> Result<Sizes> {
        let folder = self.health.folder.clone();
        self.read(move |connection| {
            let number = |pragma| connection.value::<u64>(pragma, ());
            let (page, free) = (number("PRAGMA page_size")?, number("PRAGMA freelist_count")?);
            let (length, on_disk) = sizes_of(&folder.database());
            let (log_length, log_on_disk) = sizes_of(&folder.database_log());
            Ok(Sizes {
                page,
                used: number("PRAGMA page_count")?.saturating_sub(free) * page,
                free: free * page,
                length,
                on_disk,
                log_length,
                log_on_disk,
                has_auto_vacuum: number("PRAGMA auto_vacuum")? == u64::from(INCREMENTAL),
            })
        })
        .await
    }

    /// Runs `work` on the writer's thread, between two commits.
    pub(super) async fn between_commits<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Connection) -> DbResult<T> + Send + 'static,
    ) -> Result<T> {
        let (health, (sender, done)) = (self.health.clone(), oneshot::channel());
        let chore = move |connection: &Connection| {
            // After a failed sync the log may lack pages, and must not be folded into the file.
            let disk = &health.folder.disk;
            if disk.must_restart() {
                return;
            }
            disk.note_committing(true);
            let outcome =
                work(connection).map_err(|fault| match health.is_for_want_of_room(&fault) {
                    true => Error::NoSpace(format!("the disk is too full for this: {fault}")),
                    false => health.report(&fault),
                });
            disk.note_committing(false);
            let _ = sender.send(outcome);
        };
        self.health.chores.0.lock().push(Box::new(chore));
        self.submit(Durability::Ordered, |_| Ok(()), drop);
        done.await.map_err(|_| Error::stopping())?
    }

    /// Moves some pages from the end of the file into free ones. Tells whether any is still free.
    pub async fn vacuum_some(&self) -> Result<bool> {
        self.between_commits(|connection| {
            let began = Instant::now();
            connection.transaction("BEGIN IMMEDIATE", || {
                for _ in 0..VACUUM_ROUNDS {
                    connection.all::<()>("PRAGMA incremental_vacuum(32)", ())?;
                    if began.elapsed() > STEP_TIME {
                        break;
                    }
                }
                connection.value("PRAGMA freelist_count", ())
            })
        })
        .await
    }

    /// Rewrites the whole file with `auto_vacuum`. All that is in use passes through memory and the
    /// log, and the writer waits for it.
    pub async fn rewrite(&self) -> Result<()> {
        self.between_commits(|connection| {
            checkpoint(connection)?;
            connection.set("auto_vacuum", INCREMENTAL)?;
            connection.change("VACUUM", ()).map(drop)
        })
        .await
    }

    /// Cuts the file to the pages that it has now, and the log to the room that it keeps.
    pub async fn cut_files(&self, sizes: Sizes) -> Result<()> {
        self.between_commits(move |connection| {
            if checkpoint(connection)? && sizes.has_swollen_log() {
                connection
                    .set("user_version", connection.value::<i64>("PRAGMA user_version", ())?)?;
            }
            Ok(())
        })
        .await
    }

    /// How much more the log can take with no new block from the disk.
    pub async fn room_in_log(&self, sizes: Sizes) -> Result<u64> {
        self.between_commits(move |connection| {
            // After a whole checkpoint, the next write starts the log from its beginning.
            if checkpoint(connection).is_ok_and(|is_whole| is_whole) {
                return Ok(sizes.log_on_disk);
            }
            let state = connection.first::<(bool, i64)>("PRAGMA wal_checkpoint(NOOP)", ())?;
            let frames = state.and_then(|(_, frames)| u64::try_from(frames).ok());
            let taken = frames.map(|frames| frames * (sizes.page + FRAME_HEADER_BYTES));
            Ok(sizes.log_on_disk.saturating_sub(taken.unwrap_or(u64::MAX)))
        })
        .await
    }
}
