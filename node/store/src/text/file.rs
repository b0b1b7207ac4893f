//! `text.db`: its schema, its connections, and starting it anew when it cannot be trusted.
//!
//! It has a writer of its own, so nothing here holds up a commit of the rows. A power cut may undo
//! its last commits, which the comparison after the next start makes again.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::Mutex;
use tokio::sync::Semaphore;
use tokio::task::spawn_blocking;

use crate::db::{Connection, DbResult, Fault};
use crate::{Error, Result};

/// Raise this whenever the schema changes, or the words that a cell gives. A file of any other
/// version is deleted and built again.
const VERSION: u32 = 2;
const SCHEMA: [&str; 3] = [
    "CREATE TABLE rows (id INTEGER PRIMARY KEY, name TEXT NOT NULL UNIQUE) STRICT",
    // One for each cell that has been indexed, with the checksum that the cell then had.
    "CREATE TABLE documents (
         id INTEGER PRIMARY KEY, row INTEGER NOT NULL, col BLOB NOT NULL, crc INTEGER NOT NULL,
         UNIQUE (row, col)
     ) STRICT",
    // `words` has folded and parted the text. This tokenizer only parts it at the spaces again.
    "CREATE VIRTUAL TABLE words USING fts5 (
         title, sender, recipients, body,
         content = '', contentless_delete = 1, tokenize = 'ascii'
     )",
];
const READERS: usize = 4;
const CACHE_BYTES: u64 = 1 << 20;
const LOG_BYTES: u32 = 4 << 20;
/// Fewer free pages than this are not worth giving back.
const SLACK_PAGES: u32 = 256;

pub(super) struct IndexFile {
    path: PathBuf,
    /// Tells this file from those that it replaced.
    pub number: u64,
    is_spoiled: AtomicBool,
    writer: Arc<tokio::sync::Mutex<Connection>>,
    idle_reader: Mutex<Option<Connection>>,
    readers: Arc<Semaphore>,
}

impl IndexFile {
    /// Opens the file, or makes a new one in place of one that is missing or of no use. It blocks.
    pub fn open(path: PathBuf, spoiled: Option<&Self>) -> Result<Self> {
        let kept = match spoiled {
            None if path.try_exists()? => match connect(&path) {
                Err(fault) if !fault.is_damage() => return Err(failed(&fault)),
                kept => kept.inspect_err(announce).ok(),
            },
            _ => None,
        };
        if kept.is_none() {
            for suffix in ["db-wal", "db-shm", "db"] {
                match fs::remove_file(path.with_extension(suffix)) {
                    Err(error) if error.kind() == std::io::ErrorKind::NotFound => {}
                    removed => removed?,
                }
            }
        }
        let writer = kept.map_or_else(|| create(&path), Ok).and_then(|writer| {
            writer.set("synchronous", "normal")?;
            writer.set("journal_size_limit", LOG_BYTES).and(Ok(writer))
        });
        Ok(Self {
            number: spoiled.map_or(0, |old| old.number + 1),
            is_spoiled: AtomicBool::new(false),
            writer: Arc::new(writer.map_err(|fault| failed(&fault))?.into()),
            idle_reader: Mutex::default(),
            readers: Arc::new(Semaphore::new(READERS)),
            path,
        })
    }

    pub fn is_spoiled(&self) -> bool {
        self.is_spoiled.load(Ordering::Relaxed)
    }

    /// Runs a read that sees one instant.
    pub async fn read<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Connection) -> DbResult<T> + Send + 'static,
    ) -> Result<T> {
        let (turn, file) = (self.readers.clone().acquire_owned().await, self.clone());
        self.run(move || {
            let (_turn, idle) = (turn, file.idle_reader.lock().take());
            let reader = idle.map_or_else(|| connect(&file.path), Ok)?;
            let output = reader.transaction("BEGIN", || work(&reader))?;
            *file.idle_reader.lock() = Some(reader);
            Ok(output)
        })
        .await
    }

    pub async fn write<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Connection) -> DbResult<T> + Send + 'static,
    ) -> Result<T> {
        let writer = self.writer.clone().lock_owned().await;
        self.run(move || writer.transaction("BEGIN IMMEDIATE", || work(&writer))).await
    }

    /// Takes one short step towards dropping the words of deleted cells and giving their room back.
    /// Tells whether there was one to take.
    pub async fn tidy(&self) -> Result<bool> {
        let writer = self.writer.clone().lock_owned().await;
        self.run(move || {
            let changes = || writer.value::<i64>("SELECT total_changes()", ());
            let is_slack =
                || Ok::<_, Fault>(writer.value::<u32>("PRAGMA freelist_count", ())? >= SLACK_PAGES);
            let before = changes()?;
            writer.change("INSERT INTO words (words, rank) VALUES ('merge', 64)", ())?;
            if changes()? - before > 1 {
                return Ok(true);
            } else if !is_slack()? {
                return Ok(false);
            }
            writer.all::<()>("PRAGMA incremental_vacuum(511)", ())?;
            if !is_slack()? {
                writer.all::<()>("PRAGMA wal_checkpoint(PASSIVE)", ())?;
            }
            Ok(true)
        })
        .await
    }

    pub async fn check(self: &Arc<Self>) -> Result<()> {
        self.read(|reader| {
            // FTS5 checks its index against the list of segments that this connection last read, and
            // takes one that has since been merged away for damage. A query reads the list anew.
            reader.column::<i64>("SELECT rowid FROM words('a') LIMIT 1", ())?;
            reader.check("PRAGMA integrity_check(1)")
        })
        .await
    }

    async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> DbResult<T> + Send + 'static,
    ) -> Result<T> {
        match spawn_blocking(work).await.map_err(|_| Error::stopping())? {
            Err(fault) => {
                if fault.is_damage() && !self.is_spoiled.swap(true, Ordering::Relaxed) {
                    announce(&fault);
                }
                Err(failed(&fault))
            }
            // A reader that has just connected may have read the file that replaces this one.
            Ok(_) if self.is_spoiled() => Err(incomplete()),
            Ok(output) => Ok(output),
        }
    }
}

fn connect(path: &Path) -> DbResult<Connection> {
    let connection = Connection::open(path, CACHE_BYTES)?;
    match connection.value::<u32>("PRAGMA user_version", ())? {
        VERSION => Ok(connection),
        other => Err(Fault::Damaged(format!("it has version {other}, not {VERSION}"))),
    }
}

fn create(path: &Path) -> DbResult<Connection> {
    let connection = Connection::open(path, CACHE_BYTES)?;
    // A file that a power cut tears here has no version yet, and is made again.
    connection.set("synchronous", "off")?;
    connection.set("auto_vacuum", "incremental")?;
    connection.set("journal_mode", "wal")?;
    connection.transaction("BEGIN IMMEDIATE", || {
        SCHEMA.into_iter().try_for_each(|sql| connection.change(sql, ()).map(drop))?;
        connection.set("user_version", VERSION)
    })?;
    Ok(connection)
}

fn announce(fault: &Fault) {
    tracing::warn!("the text index is of no use, and is being built again: {fault}");
}

fn failed(fault: &Fault) -> Error {
    Error::Unavailable(format!("this node's text index failed: {fault}"))
}

pub(super) fn incomplete() -> Error {
    Error::unavailable("the search index is still being built")
}
