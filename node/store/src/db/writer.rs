//! Group commit: every waiting change goes into one transaction, and many commits share one sync.
//!
//! SQLite appends commits to its log in order, so syncing the log makes all earlier commits
//! durable too. The sync runs on a thread of its own while the next transaction is being built.

use std::fs::File;
use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use futures_util::future::BoxFuture;
use sqlx::Connection as _;
use tokio::sync::mpsc;
use tokio_util::sync::CancellationToken;

use super::{Connection, DbResult, Health};
use crate::Halt;
use crate::folder::{cannot_use, sync_folder};

const JOBS_A_COMMIT: usize = 256;
const RETRY_AFTER: Duration = Duration::from_millis(250);

pub(crate) type Work<I, T> = for<'a> fn(&'a mut Connection, &'a I) -> BoxFuture<'a, DbResult<T>>;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Durability {
    /// It survives a power cut.
    Synced,
    /// A power cut may undo it, and then all later commits too.
    Ordered,
}

trait Job: Send {
    fn run<'a>(&'a mut self, connection: &'a mut Connection) -> BoxFuture<'a, DbResult<()>>;
    fn finish(self: Box<Self>);
}

struct Task<I, T, F> {
    input: I,
    work: Work<I, T>,
    output: Option<T>,
    then: F,
}

impl<I: Send + Sync, T: Send, F: FnOnce(T) + Send> Job for Task<I, T, F> {
    fn run<'a>(&'a mut self, connection: &'a mut Connection) -> BoxFuture<'a, DbResult<()>> {
        Box::pin(async {
            self.output = Some((self.work)(connection, &self.input).await?);
            Ok(())
        })
    }

    fn finish(self: Box<Self>) {
        self.output.map(self.then);
    }
}

type Queued = (Durability, Box<dyn Job>);

#[derive(Clone)]
pub(super) struct Writer {
    /// Bounded by its users: each waits for its job, or is a Raft group with one round in flight.
    queue: mpsc::UnboundedSender<Queued>,
    stop: CancellationToken,
}

impl Writer {
    pub async fn start(mut connection: Connection, health: Arc<Health>) -> Result<Self, Halt> {
        // Once this connection has read, the log file stays in place until it closes.
        let touch = sqlx::query("SELECT count(*) FROM local").execute(&mut connection).await;
        touch.map_err(|error| health.halt_at_start(&error.into()))?;
        let path = health.folder.database().with_extension("db-wal");
        let (to_sync, committed) = mpsc::unbounded_channel();
        let start_syncing = || {
            let (log, health) = (File::open(&path)?, health.clone());
            path.parent().map_or(Ok(()), sync_folder)?;
            let thread = std::thread::Builder::new().name("sync".into());
            thread.spawn(move || sync(&log, committed, &health))
        };
        start_syncing().map_err(|error: io::Error| cannot_use(&path, error))?;

        let (queue, mut jobs) = mpsc::unbounded_channel();
        let stop = CancellationToken::new();
        let stopped = stop.clone();
        tokio::spawn(async move {
            let writing = write(&mut connection, &mut jobs, &to_sync, &health);
            stopped.run_until_cancelled(writing).await;
            let _ = connection.close().await;
            drop(jobs);
        });
        Ok(Self { queue, stop })
    }

    pub fn submit<I: Send + Sync + 'static, T: Send + 'static>(
        &self,
        durability: Durability,
        input: I,
        work: Work<I, T>,
        then: impl FnOnce(T) + Send + 'static,
    ) {
        let _ = self.queue.send((durability, Box::new(Task { input, work, output: None, then })));
    }

    pub async fn close(&self) {
        self.stop.cancel();
        self.queue.closed().await;
    }
}

async fn write(
    connection: &mut Connection,
    queue: &mut mpsc::UnboundedReceiver<Queued>,
    to_sync: &mpsc::UnboundedSender<Vec<Queued>>,
    health: &Health,
) {
    let mut jobs = Vec::new();
    while queue.recv_many(&mut jobs, JOBS_A_COMMIT).await > 0 {
        while let Err(fault) = commit(connection, &mut jobs).await {
            // SQLite may have rolled back already, and then this fails for no harm.
            let _ = sqlx::query("ROLLBACK").execute(&mut *connection).await;
            if !fault.may_pass() {
                return health.alarm.raise(health.halt_for(&fault));
            }
            health.folder.give_up_spare_room();
            if !health.stalled.swap(true, Ordering::Relaxed) {
                tracing::error!("cannot write to the database, and will keep trying: {fault}");
            }
            tokio::time::sleep(RETRY_AFTER).await;
        }
        if health.stalled.swap(false, Ordering::Relaxed) {
            tracing::info!("the database takes writes again");
        }
        let synced: Vec<_> = jobs.extract_if(.., |job| job.0 == Durability::Synced).collect();
        if !synced.is_empty() && to_sync.send(synced).is_err() {
            return;
        }
        jobs.drain(..).for_each(|(_, job)| job.finish());
    }
}

async fn commit(connection: &mut Connection, jobs: &mut [Queued]) -> DbResult<()> {
    sqlx::query("BEGIN IMMEDIATE").execute(&mut *connection).await?;
    for (_, job) in jobs {
        job.run(connection).await?;
    }
    sqlx::query("COMMIT").execute(connection).await?;
    Ok(())
}

fn sync(log: &File, mut committed: mpsc::UnboundedReceiver<Vec<Queued>>, health: &Health) {
    let mut commits = Vec::new();
    while committed.blocking_recv_many(&mut commits, usize::MAX) > 0 {
        // After a failed sync the kernel may have dropped the pages, so a second try proves nothing.
        if let Err(error) = log.sync_data() {
            return health.alarm.raise(cannot_use(&health.folder.database(), error));
        }
        commits.drain(..).flatten().for_each(|(_, job)| job.finish());
    }
}
