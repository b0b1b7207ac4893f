//! Group commit: every waiting change goes into one transaction, and many commits share one sync.
//!
//! SQLite appends commits to its log in order, so syncing the log makes all earlier commits
//! durable too. The sync runs on a thread of its own while the next transaction is being built.

use std::fs::File;
use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use tokio_util::sync::CancellationToken;

use super::{Connection, DbResult, Fault, Health, SHRINK_AFTER};
use crate::Halt;
use crate::folder::{Area, cannot_use, sync_folder};
use crate::sabotage::{crash_point, is_broken};

const JOBS_A_COMMIT: usize = 256;
const RETRY_AFTER: Duration = Duration::from_millis(250);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Durability {
    /// It survives a power cut.
    Synced,
    /// A power cut may undo it, and then all later commits too.
    Ordered,
}

trait Job: Send {
    fn run(&mut self, connection: &Connection) -> DbResult<()>;
    fn finish(self: Box<Self>);
}

struct Task<W, T, F> {
    work: W,
    output: Option<T>,
    then: F,
}

impl<W: Fn(&Connection) -> DbResult<T> + Send, T: Send, F: FnOnce(T) + Send> Job for Task<W, T, F> {
    fn run(&mut self, connection: &Connection) -> DbResult<()> {
        self.output = Some((self.work)(connection)?);
        Ok(())
    }

    fn finish(self: Box<Self>) {
        self.output.map(self.then);
    }
}

type Queued = (Durability, Box<dyn Job>);

pub(super) struct Writer {
    /// Bounded by its users: each waits for its job, or is a Raft group with one round in flight.
    queue: mpsc::Sender<Queued>,
    stop: CancellationToken,
    ended: CancellationToken,
}

impl Writer {
    pub fn start(connection: Connection, health: Arc<Health>) -> Result<Self, Halt> {
        // Once this connection has read, the log file stays in place until it closes.
        let touch = connection.value::<i64>("SELECT count(*) FROM local", ());
        touch.map_err(|fault| health.halt_at_start(&fault))?;
        let path = health.folder.database_log();
        let ((queue, jobs), (to_sync, committed)) = (mpsc::channel(), mpsc::channel());
        let (stop, ended) = (CancellationToken::new(), CancellationToken::new());
        let start_threads = || {
            let (log, watcher) = (File::open(&path)?, health.clone());
            // A process that was killed leaves commits that can be read and are not synced.
            log.sync_data()?;
            path.parent().map_or(Ok(()), sync_folder)?;
            let thread = |name: &str| std::thread::Builder::new().name(name.into());
            thread("sync").spawn(move || sync(&log, &committed, &watcher))?;
            let (stop, running) = (stop.clone(), ended.clone().drop_guard());
            thread("write").spawn(move || {
                write(&connection, &jobs, &to_sync, &health, &stop);
                // Closing it would fold the log into the file, and the log may have holes.
                if health.folder.disk.must_restart() {
                    std::mem::forget(connection);
                } else {
                    drop(connection);
                }
                drop(running);
            })
        };
        start_threads().map_err(|error: io::Error| cannot_use(&path, error))?;
        Ok(Self { queue, stop, ended })
    }

    pub fn submit<T: Send + 'static>(
        &self,
        durability: Durability,
        work: impl Fn(&Connection) -> DbResult<T> + Send + 'static,
        then: impl FnOnce(T) + Send + 'static,
    ) {
        let _ = self.queue.send((durability, Box::new(Task { work, output: None, then })));
    }

    pub async fn close(&self) {
        self.stop.cancel();
        self.submit(Durability::Ordered, |_| Ok(()), drop);
        self.ended.cancelled().await;
    }
}

fn write(
    connection: &Connection,
    queue: &mpsc::Receiver<Queued>,
    to_sync: &mpsc::Sender<Vec<Queued>>,
    health: &Health,
    stop: &CancellationToken,
) {
    while !stop.is_cancelled() {
        let first = match queue.recv_timeout(SHRINK_AFTER) {
            Ok(first) => first,
            Err(RecvTimeoutError::Disconnected) => return,
            Err(RecvTimeoutError::Timeout) => {
                connection.shrink();
                continue;
            }
        };
        let mut jobs: Vec<_> =
            [first].into_iter().chain(queue.try_iter()).take(JOBS_A_COMMIT).collect();
        if !commit_patiently(connection, &mut jobs, health, stop) {
            return;
        }
        crash_point("commit-written");
        if health.stalled.swap(false, Ordering::Relaxed) {
            tracing::info!("the database takes writes again");
        }
        let synced: Vec<_> = jobs.extract_if(.., |job| job.0 == Durability::Synced).collect();
        if !synced.is_empty() && to_sync.send(synced).is_err() {
            return;
        }
        jobs.into_iter().for_each(|(_, job)| job.finish());
        health.chores.run(connection);
    }
}

/// Waits out a full disk or another program's lock. `false` if the writer must end.
fn commit_patiently(
    connection: &Connection,
    jobs: &mut [Queued],
    health: &Health,
    stop: &CancellationToken,
) -> bool {
    let disk = &health.folder.disk;
    while !disk.must_restart() {
        disk.note_committing(true);
        let committed = commit(connection, jobs);
        disk.note_committing(committed.as_ref().is_err_and(Fault::is_busy));
        match committed {
            Ok(()) => return true,
            Err(fault) if fault.is_busy() => {}
            Err(fault) if health.is_for_want_of_room(&fault) => {
                health.folder.give_up_spare_room();
                if !health.stalled.swap(true, Ordering::Relaxed) {
                    tracing::error!("cannot write to the database, and will keep trying: {fault}");
                }
            }
            Err(fault) => {
                health.alarm.raise(health.halt_for(&fault));
                return false;
            }
        }
        if stop.is_cancelled() {
            return false;
        }
        std::thread::sleep(RETRY_AFTER);
    }
    false
}

fn commit(connection: &Connection, jobs: &mut [Queued]) -> DbResult<()> {
    connection.transaction("BEGIN IMMEDIATE", || {
        jobs.iter_mut().try_for_each(|(_, job)| job.run(connection))?;
        crash_point("commit-built");
        Ok(())
    })
}

fn sync(log: &File, committed: &mpsc::Receiver<Vec<Queued>>, health: &Health) {
    while let Ok(mut jobs) = committed.recv() {
        jobs.extend(committed.try_iter().flatten());
        // After a failed sync the kernel may have dropped the pages, so a second try proves nothing.
        let disk = &health.folder.disk;
        if !is_broken("skip-log-sync")
            && let Err(error) = disk.sync(Area::Database, || log.sync_data())
        {
            disk.note_fault(Area::Database, error);
        }
        if disk.must_restart() {
            return;
        }
        crash_point("commit-synced");
        jobs.into_iter().for_each(|(_, job)| job.finish());
    }
}
