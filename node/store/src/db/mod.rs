//! The node's SQLite file: a pool of readers, one writer, and what happens when it is damaged.

mod local;
mod writer;

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use sqlx::migrate::{MigrateError, Migrator};
use sqlx::sqlite::{SqliteConnectOptions, SqliteJournalMode, SqlitePoolOptions, SqliteSynchronous};
use sqlx::{ConnectOptions, SqlitePool};

pub(crate) use self::local::Key;
use self::writer::Writer;
pub(crate) use self::writer::{Durability, Work};
use crate::alarm::Alarm;
use crate::folder::Folder;
use crate::{Error, Halt, Result};

pub(crate) static MIGRATIONS: Migrator = sqlx::migrate!("../../migrations");

/// Opened as needed. Snapshots, a backup and the scrub may each keep one for a while.
const READERS: u32 = 8;
/// A larger file is checked only by the scrub, so that a node starts quickly.
const CHECKED_AT_START_BYTES: u64 = 256 << 20;

pub(crate) type Connection = sqlx::SqliteConnection;
pub(crate) type DbResult<T> = std::result::Result<T, Fault>;

#[derive(Debug, thiserror::Error)]
pub(crate) enum Fault {
    #[error(transparent)]
    Sql(#[from] sqlx::Error),
    #[error("{0}")]
    Damaged(String),
}

impl From<prost::DecodeError> for Fault {
    fn from(error: prost::DecodeError) -> Self {
        Self::Damaged(error.to_string())
    }
}

impl Fault {
    /// SQLite's primary result code.
    fn code(&self) -> Option<u32> {
        let Self::Sql(sqlx::Error::Database(error)) = self else { return None };
        Some(error.code()?.parse::<u32>().ok()? & 0xff)
    }

    fn is_damage(&self) -> bool {
        const CORRUPT: u32 = 11;
        const NOT_A_DATABASE: u32 = 26;
        matches!(self, Self::Damaged(_) | Self::Sql(sqlx::Error::ColumnDecode { .. }))
            || matches!(self.code(), Some(CORRUPT | NOT_A_DATABASE))
    }

    /// Whether the same statements may succeed later, as when the disk has room again.
    fn may_pass(&self) -> bool {
        const BUSY: u32 = 5;
        const IO_ERROR: u32 = 10;
        const FULL: u32 = 13;
        matches!(self.code(), Some(BUSY | IO_ERROR | FULL))
    }
}

/// Decides what a fault means for the node.
struct Health {
    folder: Arc<Folder>,
    alarm: Alarm,
    /// With no peer to refill from, a damaged file is worth more than none.
    alone: bool,
    /// The first damage that was met. The node serves on with it until its peers can refill it.
    damage: OnceLock<String>,
    /// The writer is waiting for the disk to take its commit.
    stalled: AtomicBool,
}

impl Health {
    fn note(&self, fault: &Fault) {
        if fault.is_damage() && self.damage.set(fault.to_string()).is_ok() {
            tracing::error!("the database is damaged: {fault}");
        }
    }

    fn halt_for(&self, fault: &Fault) -> Halt {
        self.note(fault);
        let path = self.folder.database();
        Halt::Failed(match self.damage.get() {
            Some(damage) => format!(
                "{} is damaged ({damage}), and too few other nodes are running to refill it; start \
                 them and then this one, or restore a backup",
                path.display()
            ),
            None => format!("cannot use {}: {fault}", path.display()),
        })
    }

    /// For a file that a node cannot even start with, and that is so of no use where it is.
    fn halt_at_start(&self, fault: &Fault) -> Halt {
        let failed = self.halt_for(fault);
        match self.damage.get() {
            Some(damage) if !self.alone => self.folder.note_damage(damage),
            _ => failed,
        }
    }
}

#[derive(Clone)]
pub(crate) struct Db {
    readers: SqlitePool,
    writer: Writer,
    health: Arc<Health>,
}

impl Db {
    pub async fn open(folder: Arc<Folder>, alarm: Alarm, alone: bool) -> Result<Self, Halt> {
        let path = folder.database();
        let health = Arc::new(Health {
            folder,
            alarm,
            alone,
            damage: OnceLock::new(),
            stalled: AtomicBool::new(false),
        });
        let halt = |error: sqlx::Error| health.halt_at_start(&error.into());
        // The writer syncs the log itself, and only for the commits that need it.
        let options = SqliteConnectOptions::new()
            .filename(&path)
            .create_if_missing(true)
            .journal_mode(SqliteJournalMode::Wal)
            .synchronous(SqliteSynchronous::Normal)
            .pragma("journal_size_limit", "8388608")
            .pragma("temp_store", "memory")
            .disable_statement_logging();
        let mut connection = options.connect().await.map_err(halt)?;
        let readers = SqlitePoolOptions::new()
            .max_connections(READERS)
            .test_before_acquire(false)
            .idle_timeout(Duration::from_secs(60))
            .connect_lazy_with(options);
        if path.metadata().is_ok_and(|file| file.len() < CHECKED_AT_START_BYTES)
            && let Err(fault) = check(&mut connection, "PRAGMA quick_check(1)").await
        {
            health.note(&fault);
        }
        MIGRATIONS.run(&readers).await.map_err(|error| match error {
            MigrateError::Execute(error) | MigrateError::ExecuteMigration(error, _) => halt(error),
            MigrateError::VersionMissing(_) => Halt::Failed(format!(
                "{} was written by a newer release of Ringbox; run that one",
                path.display()
            )),
            other => Halt::Failed(format!("cannot upgrade {}: {other}", path.display())),
        })?;
        let writer = Writer::start(connection, health.clone()).await?;
        Ok(Self { readers, writer, health })
    }

    pub fn readers(&self) -> &SqlitePool {
        &self.readers
    }

    /// Awaits a read on [`readers`](Self::readers), and notes any damage that it meets.
    pub async fn read<T, E: Into<Fault>>(
        &self,
        read: impl Future<Output = Result<T, E>>,
    ) -> Result<T> {
        read.await.map_err(|fault| self.report(fault.into()))
    }

    pub fn report(&self, fault: Fault) -> Error {
        self.health.note(&fault);
        Error::Unavailable(format!("this node's database failed: {fault}"))
    }

    /// Queues `work` at once, behind all that was queued before, and resolves when it is committed.
    /// It may run more than once, so it must act only on the database.
    pub fn write<I: Send + Sync + 'static, T: Send + 'static>(
        &self,
        durability: Durability,
        input: I,
        work: Work<I, T>,
    ) -> impl Future<Output = Result<T>> + Send + use<I, T> {
        let (sender, committed) = tokio::sync::oneshot::channel();
        self.submit(durability, input, work, |output| drop(sender.send(output)));
        async { committed.await.map_err(|_| Error::stopping()) }
    }

    /// Like [`write`](Self::write), but calls `then`, which must not block; or never, on a halt.
    pub fn submit<I: Send + Sync + 'static, T: Send + 'static>(
        &self,
        durability: Durability,
        input: I,
        work: Work<I, T>,
        then: impl FnOnce(T) + Send + 'static,
    ) {
        self.writer.submit(durability, input, work, then);
    }

    /// Returns once all that has been committed is synced.
    pub async fn sync(&self) -> Result<()> {
        self.write(Durability::Synced, (), |_, ()| Box::pin(async { Ok(()) })).await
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
        self.read(async {
            check(&mut *self.readers.acquire().await?, "PRAGMA integrity_check(1)").await
        })
        .await
    }

    pub async fn close(&self) {
        self.readers.close().await;
        self.writer.close().await;
    }
}

async fn check(connection: &mut Connection, pragma: &'static str) -> DbResult<()> {
    let verdict: String = sqlx::query_scalar(pragma).fetch_one(connection).await?;
    if verdict == "ok" { Ok(()) } else { Err(Fault::Damaged(verdict.replace('\n', " "))) }
}
