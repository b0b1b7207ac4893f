//! Reading the database off the async threads. Each read sees one instant.
//!
//! Short reads queue for one thread, which serves all that are waiting from one transaction. A read
//! that may be long gets a thread and a connection to itself, so that it holds up no other.

use std::sync::Arc;
use std::sync::mpsc::{self, RecvTimeoutError};

use parking_lot::Mutex;
use tokio::sync::{Semaphore, oneshot};

use super::{Connection, DbResult, Health, SHRINK_AFTER};
use crate::folder::cannot_use;
use crate::{Error, Halt, Result};

/// Snapshots, a backup and the scrub may each take one for a while.
const LONG_READS: usize = 8;
const IDLE_CONNECTIONS: usize = 2;
const READS_A_TRANSACTION: usize = 256;

/// A short read, or `None` to stop.
type Job = Option<Box<dyn FnOnce(&Connection) + Send>>;

pub(super) struct Readers {
    health: Arc<Health>,
    /// Bounded by its users, each of whom waits for its read.
    short: mpsc::Sender<Job>,
    turns: Arc<Semaphore>,
    idle: Mutex<Vec<Connection>>,
    cache_bytes_each: u64,
}

impl Readers {
    pub fn start(health: Arc<Health>, cache_bytes: u64) -> Result<Self, Halt> {
        let path = health.folder.database();
        let connection = Connection::open(&path, cache_bytes / 2);
        let connection = connection.map_err(|fault| health.halt_at_start(&fault))?;
        let (short, jobs) = mpsc::channel();
        let thread = std::thread::Builder::new().name("read".into());
        let reporter = health.clone();
        let serving = thread.spawn(move || serve(&connection, &jobs, &reporter));
        serving.map_err(|error| cannot_use(&path, error))?;
        Ok(Self {
            turns: Arc::new(Semaphore::new(LONG_READS)),
            idle: Mutex::default(),
            cache_bytes_each: cache_bytes / 2 / LONG_READS as u64,
            health,
            short,
        })
    }

    pub async fn short<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Connection) -> DbResult<T> + Send + 'static,
    ) -> Result<T> {
        let (sender, answer) = oneshot::channel();
        let _ = self.short.send(Some(Box::new(|connection| drop(sender.send(work(connection))))));
        let answer = answer.await.map_err(|_| Error::unavailable("the database cannot be read"))?;
        answer.map_err(|fault| self.health.report(&fault))
    }

    pub async fn long<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Connection) -> DbResult<T> + Send + 'static,
    ) -> Result<T> {
        let turn = self.turns.clone().acquire_owned().await.map_err(|_| Error::stopping())?;
        let readers = self.clone();
        let read = tokio::task::spawn_blocking(move || {
            let (_turn, idle) = (turn, readers.idle.lock().pop());
            let open =
                || Connection::open(&readers.health.folder.database(), readers.cache_bytes_each);
            let connection = idle.map_or_else(open, Ok)?;
            let output = connection.transaction("BEGIN", || work(&connection))?;
            let mut idle = readers.idle.lock();
            if idle.len() < IDLE_CONNECTIONS && !readers.turns.is_closed() {
                idle.push(connection);
            }
            Ok(output)
        });
        read.await.map_err(|_| Error::stopping())?.map_err(|fault| self.health.report(&fault))
    }

    pub async fn close(&self) {
        self.turns.close();
        self.idle.lock().clear();
        let _ = self.short.send(None);
        let _ = self.short(|_| Ok(())).await;
    }
}

fn serve(connection: &Connection, queue: &mpsc::Receiver<Job>, health: &Health) {
    loop {
        let first = match queue.recv_timeout(SHRINK_AFTER) {
            Ok(first) => first,
            Err(RecvTimeoutError::Disconnected) => return,
            Err(RecvTimeoutError::Timeout) => {
                connection.shrink();
                continue;
            }
        };
        // All are taken before the transaction begins, so none sees a time before it was asked for.
        let jobs = [first].into_iter().chain(queue.try_iter()).take(READS_A_TRANSACTION);
        let Some(jobs) = jobs.collect::<Option<Vec<_>>>() else { return };
        let served = connection.transaction("BEGIN", || {
            let in_time = jobs.into_iter().take_while(|_| connection.is_in_transaction());
            in_time.for_each(|job| job(connection));
            Ok(())
        });
        if let Err(fault) = served {
            health.note(&fault);
        }
    }
}
