//! The node's SQLite file: its readers, its one writer, and what happens when it is damaged.

mod connection;
mod fault;
mod holes;
mod local;
mod readers;
mod schema;
mod shrink;
mod writer;

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

pub(crate) use self::connection::Connection;
use self::fault::Health;
pub(crate) use self::fault::{DbResult, Fault};
pub(crate) use self::local::Key;
use self::readers::Readers;
pub(crate) use self::shrink::Sizes;
pub(crate) use self::writer::Durability;
use self::writer::Writer;
use crate::alarm::Alarm;
use crate::folder::{Folder, LOG_FILE_BYTES};
use crate::{Error, Halt, Result};

/// So that a node starts quickly, only a file of up to the first size is checked before it does. One
/// of up to the second is checked just after, and a larger one only by the scrub.
const CHECKED_BEFORE_START_BYTES: u64 = 16 << 20;
const CHECKED_AFTER_START_BYTES: u64 = 256 << 20;
const QUICK_CHECK: &str = "PRAGMA quick_check(1)";
/// SQLite's log is folded in at this many pages, which fill half of the room that its file keeps.
/// The file is not cut back below that room, since writing over a file is cheaper to sync than growth.
const LOG_PAGES: u32 = 2000;
/// A connection that has had no work for this long gives its cache back.
const SHRINK_AFTER: Duration = Duration::from_secs(5);

#[derive(Clone)]
pub(crate) struct Db {
    readers: Arc<Readers>,
    writer: Arc<Writer>,
    health: Arc<Health>,
    synced_writes: Arc<AtomicU64>,
}

impl Db {
    pub async fn open(
        folder: Arc<Folder>,
        alarm: Alarm,
        alone: bool,
        cache_bytes: u64,
    ) -> Result<Self, Halt> {
        let path = folder.database();
        let health = Arc::new(Health {
            folder,
            alarm,
            alone,
            chores: Default::default(),
            holes: Default::default(),
            damage: OnceLock::new(),
            stalled: AtomicBool::new(false),
        });
        // A migration needs room too.
        if !health.folder.space().has_room_for_database {
            health.folder.give_up_spare_room();
        }
        let open = || {
            let connection = Connection::open(&path, cache_bytes / 2)?;
            shrink::prepare_if_new(&connection, &path)?;
            connection.set("journal_mode", "wal")?;
            // The writer syncs the log itself, and only for the commits that need it.
            connection.set("synchronous", "normal")?;
            connection.set("wal_autocheckpoint", LOG_PAGES)?;
            connection.set("journal_size_limit", LOG_FILE_BYTES)?;
            connection.set("foreign_keys", true)?;
            Ok(connection)
        };
        let connection = open().map_err(|fault| health.halt_at_start(&fault))?;
        let size = path.metadata().map_or(0, |file| file.len());
        if size <= CHECKED_BEFORE_START_BYTES
            && let Err(fault) = connection.check(QUICK_CHECK)
        {
            health.note(&fault);
        }
        schema::migrate(&health).await?;
        let writer = Arc::new(Writer::start(connection, health.clone())?);
        let readers = Arc::new(Readers::start(health.clone(), cache_bytes / 2)?);
        let db = Self { readers, writer, health, synced_writes: Arc::default() };
        if (CHECKED_BEFORE_START_BYTES + 1..=CHECKED_AFTER_START_BYTES).contains(&size) {
            let db = db.clone();
            tokio::spawn(async move { db.read(|connection| connection.check(QUICK_CHECK)).await });
        }
        Ok(db)
    }

    /// Runs a read of any length, which sees one instant, and notes any damage that it meets.
    pub async fn read<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Connection) -> DbResult<T> + Send + 'static,
    ) -> Result<T> {
        self.readers.long(work).await
    }

    /// Like [`read`](Self::read) but cheaper, for a read of a few rows. Others wait behind it.
    pub async fn glance<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Connection) -> DbResult<T> + Send + 'static,
    ) -> Result<T> {
        self.readers.short(work).await
    }

    pub fn report(&self, fault: Fault) -> Error {
        self.health.report(&fault)
    }

    /// Queues `work` at once, behind all that was queued before, and resolves when it is committed.
    /// It may run more than once, so it must act only on the database.
    pub fn write<T: Send + 'static, W: Fn(&Connection) -> DbResult<T> + Send + 'static>(
        &self,
        durability: Durability,
        work: W,
    ) -> impl Future<Output = Result<T>> + Send + use<T, W> {
        let (sender, committed) = tokio::sync::oneshot::channel();
        self.submit(durability, work, |output| drop(sender.send(output)));
        async { committed.await.map_err(|_| Error::stopping()) }
    }

    /// Like [`write`](Self::write), but calls `then`, which must not block; or never, on a halt.
    pub fn submit<T: Send + 'static>(
        &self,
        durability: Durability,
        work: impl Fn(&Connection) -> DbResult<T> + Send + 'static,
        then: impl FnOnce(T) + Send + 'static,
    ) {
        let count = (durability == Durability::Synced).then(|| self.synced_writes.clone());
        self.writer.submit(durability, work, move |output| {
            if let Some(count) = count {
                count.fetch_add(1, Ordering::Relaxed);
            }
            then(output);
        });
    }

    /// How many writes have been synced since the start.
    pub fn synced_writes(&self) -> u64 {
        self.synced_writes.load(Ordering::Relaxed)
    }

    /// Returns once all that has been committed is synced.
    pub async fn sync(&self) -> Result<()> {
        self.write(Durability::Synced, |_| Ok(())).await
    }

    pub fn damage(&self) -> Option<&str> {
        self.health.damage.get().map(String::as_str)
    }

    /// What an error means that keeps the store from opening.
    pub fn halt_at_start(&self, error: &Error) -> Halt {
        match self.damage() {
            Some(damage) => self.health.halt_at_start(&Fault::Damaged(damage.to_owned())),
            None => self.health.alarm.reason().unwrap_or(Halt::Failed(error.to_string())),
        }
    }

    pub fn is_stalled(&self) -> bool {
        self.health.stalled.load(Ordering::Relaxed)
    }

    /// Checks the file's structure, and its indexes against its tables.
    pub async fn check(&self) -> Result<()> {
        self.read(|connection| connection.check("PRAGMA integrity_check(1)")).await
    }

    pub async fn close(&self) {
        self.readers.close().await;
        self.writer.close().await;
    }
}
