//! Queues: the cells that are due on this node. One whose work has failed is tried again on a
//! schedule of its own, and meanwhile left out, so that no number of bad cells holds up the rest.
//!
//! A failure changes nothing that is stored: a cell that cannot be understood stays as it is. Only
//! the coordinator remembers it, in memory, so after a restart or a failover it is tried at once.

use std::collections::{BTreeMap, HashMap};
use std::fmt::Display;
use std::time::Duration;

use bytes::Bytes;
use parking_lot::Mutex;
use ringbox_proto::pb::rows::Cell;
use tokio::time::{Instant, sleep};

use crate::cells::shards::Shard;
use crate::cells::{self, Address};
use crate::db::{Connection, DbResult};
use crate::{Batch, Ctx, Next, Progress, Result, RowStore};

/// The pause before a cell is tried again doubles from the first to the last.
const FIRST_PAUSE: Duration = Duration::from_millis(250);
const LAST_PAUSE: Duration = Duration::from_secs(30);
/// A cell that has failed for longer than any failover takes needs a person.
const STUCK_AFTER: Duration = Duration::from_secs(10);
/// A job whose cells all failed goes on to the next ones after this.
const REST_AFTER_FAILURES: Duration = Duration::from_millis(100);

/// A cell whose time has come.
#[derive(Clone, Debug)]
pub struct DueCell {
    pub row: String,
    pub cell: Cell,
    queue: String,
    shard: Shard,
}

impl DueCell {
    fn address(&self) -> Address {
        let Self { row, cell, shard, .. } = self;
        let (row, column) = (row.clone(), cell.column.clone());
        Address { shard: *shard, row, column, version: cell.version }
    }
}

struct Failure {
    address: Address,
    count: u32,
    first_at: Instant,
    last_at: Instant,
    error: String,
}

impl Failure {
    fn retry_at(&self) -> Instant {
        self.last_at + LAST_PAUSE.min(FIRST_PAUSE * (1 << self.count.min(10)) / 2)
    }

    fn is_stuck(&self) -> bool {
        self.last_at - self.first_at >= STUCK_AFTER
    }
}

/// The failures of one queue, by row and column.
type Failures = HashMap<(String, Bytes), Failure>;

#[derive(Default)]
pub(super) struct Retries(Mutex<BTreeMap<String, Failures>>);

impl Retries {
    fn fail(&self, queue: &str, address: Address, error: String) {
        let (mut queues, now) = (self.0.lock(), Instant::now());
        let failures = queues.entry(queue.to_owned()).or_default();
        let key = (address.row.clone(), address.column.clone());
        let (count, first_at) = match failures.get(&key) {
            Some(earlier) => (earlier.count.saturating_add(1), earlier.first_at),
            None => {
                tracing::warn!(queue, "{error}; this will be tried again");
                (1, now)
            }
        };
        failures.insert(key, Failure { address, count, first_at, last_at: now, error });
    }

    fn forget(&self, queue: &str, row: &str, column: &Bytes) {
        if let Some(failures) = self.0.lock().get_mut(queue) {
            failures.remove(&(row.to_owned(), column.clone()));
        }
    }

    /// A cell that has been written since it failed counts as new.
    fn has_failed(&self, queue: &str, address: &Address) -> bool {
        let (queues, key) = (self.0.lock(), (address.row.clone(), address.column.clone()));
        let failure = queues.get(queue).and_then(|failures| failures.get(&key));
        failure.is_some_and(|failure| failure.address == *address)
    }

    /// The cells whose pause is over, the longest overdue first.
    fn ready(&self, queue: &str) -> Vec<Address> {
        let (queues, now) = (self.0.lock(), Instant::now());
        let failures = queues.get(queue).into_iter().flat_map(HashMap::values);
        let mut ready: Vec<_> = failures.filter(|it| it.retry_at() <= now).collect();
        ready.sort_by_key(|failure| failure.retry_at());
        ready.into_iter().map(|failure| failure.address.clone()).collect()
    }

    /// The cells to work on next. New ones come first, but for a share that keeps a busy queue from
    /// starving the retries.
    fn choose(
        &self,
        connection: &Connection,
        shards: &[Shard],
        (queue, at_ms): (&str, i64),
        limit: usize,
    ) -> DbResult<Vec<Address>> {
        let mut retries = Vec::new();
        for address in self.ready(queue) {
            if retries.len() == limit {
                break;
            } else if shards.contains(&address.shard) && cells::is_unchanged(connection, &address)?
            {
                retries.push(address);
            } else {
                self.forget(queue, &address.row, &address.column);
            }
        }
        let later = retries.split_off(retries.len().min(limit / 4));
        let mut chosen = retries;
        cells::visit_due(connection, shards, (queue, at_ms), |address| {
            if !self.has_failed(queue, &address) {
                chosen.push(address);
            }
            chosen.len() < limit
        })?;
        chosen.extend(later);
        chosen.truncate(limit);
        Ok(chosen)
    }
}

/// One run of a job over due cells. The job tells it how the work on each cell ended.
pub struct Attempts {
    store: RowStore,
    progress: Progress,
    queues: Vec<String>,
    done: u64,
    failed: u64,
}

impl Attempts {
    /// The cells of `queue` to work on; see [`RowStore::due`].
    pub async fn due(&mut self, queue: &str, limit: u32) -> Result<Vec<DueCell>> {
        self.follow(queue);
        self.store.due(queue, limit).await
    }

    /// Has the job answer for the failures of a queue that it reads by other means.
    pub(crate) fn follow(&mut self, queue: &str) {
        self.queues.push(queue.to_owned());
    }

    /// Records how the work on a cell ended, and gives its result if it did not fail.
    pub fn note<T>(&mut self, due: &DueCell, outcome: Result<T, impl Display>) -> Option<T> {
        let retries = &self.store.rows.retries;
        match &outcome {
            Ok(_) => {
                self.done += 1;
                retries.forget(&due.queue, &due.row, &due.cell.column);
            }
            Err(error) => {
                self.failed += 1;
                retries.fail(&due.queue, due.address(), describe(&due.address(), error));
            }
        }
        outcome.ok()
    }

    /// Ends the run, and tells the status of the cells that still fail. The job runs again after
    /// `rest` if there was nothing to do.
    pub fn finish(self, rest: Duration) -> Next {
        self.progress.advance(self.done);
        let queues = self.store.rows.retries.0.lock();
        let failures = self.queues.iter().filter_map(|queue| queues.get(queue));
        let last = failures.flat_map(HashMap::values).max_by_key(|failure| failure.last_at);
        self.progress.show_failing_item(last.map(|it| (it.count, it.last_at, it.error.clone())));
        match last {
            _ if self.done > 0 => Next::Now,
            _ if self.failed > 0 => Next::After(REST_AFTER_FAILURES),
            Some(last) => {
                let pause = last.retry_at().saturating_duration_since(Instant::now());
                Next::After(rest.min(pause.max(FIRST_PAUSE)))
            }
            None => Next::After(rest),
        }
    }
}

fn describe(address: &Address, error: impl Display) -> String {
    format!("row {}, column {}: {error}", address.row, address.column.escape_ascii())
}

impl RowStore {
    pub fn attempts(&self, progress: &Progress) -> Attempts {
        let (store, progress) = (self.clone(), progress.clone());
        Attempts { store, progress, queues: Vec::new(), done: 0, failed: 0 }
    }

    /// Reads the cells of `queue` in these shards that are due by `at_ms` and not waiting for a retry.
    pub(super) async fn read_due(
        &self,
        shards: Vec<Shard>,
        (queue, at_ms): (&str, i64),
        limit: u32,
    ) -> Result<Vec<DueCell>> {
        let (store, queue) = (self.clone(), queue.to_owned());
        let read = move |connection: &Connection| {
            let (retries, mut due) = (&store.rows.retries, Vec::new());
            for address in retries.choose(connection, &shards, (&queue, at_ms), limit as usize)? {
                let Address { shard, row, column, .. } = address.clone();
                match cells::get(connection, shard, &row, &column) {
                    Ok(cell) => {
                        due.extend(cell.map(|cell| DueCell {
                            row,
                            cell,
                            queue: queue.clone(),
                            shard,
                        }));
                    }
                    // A node that nobody can refill serves on with a rotten cell.
                    Err(fault) => {
                        let error = describe(&address, store.db.report(fault));
                        retries.fail(&queue, address, error);
                    }
                }
            }
            Ok(due)
        };
        self.db.read(read).await
    }

    /// A sentence for each queue in which work has been failing for a while.
    pub(crate) fn stuck_work(&self) -> Vec<String> {
        let queues = self.rows.retries.0.lock();
        let sentence = |(queue, failures): (&String, &Failures)| {
            let stuck = || failures.values().filter(|failure| failure.is_stuck());
            let (count, oldest) = (stuck().count(), stuck().min_by_key(|it| it.first_at)?);
            Some(format!(
                "Background work keeps failing for {count} of the items in the queue {queue:?}. \
                 They are kept and tried again, and the other items go on. The oldest is {}",
                oldest.error
            ))
        };
        queues.iter().filter_map(sentence).collect()
    }
}

const BOUND_EVERY: Duration = Duration::from_secs(10);
/// What the clocks of a ring that is being upgraded may differ by.
const BOUND_SLACK: Duration = Duration::from_secs(3600);

impl RowStore {
    /// Cells of `queue` whose time has come, earliest first, in the partitions that this node
    /// coordinates. It is a cheap local read; act on a cell under a condition on its version.
    /// A cell that [`Attempts`](crate::Attempts) was told has failed is left out until its retry.
    pub async fn due(&self, queue: &str, limit: u32) -> Result<Vec<DueCell>> {
        Box::pin(self.due_by(queue, self.now_ms(), limit)).await
    }

    /// Like [`due`](Self::due), with the cells whose time is still to come.
    pub async fn queued(&self, queue: &str, limit: u32) -> Result<Vec<DueCell>> {
        Box::pin(self.due_by(queue, i64::MAX, limit)).await
    }

    pub(crate) async fn due_by(&self, queue: &str, at_ms: i64, limit: u32) -> Result<Vec<DueCell>> {
        let groups = self.rows.groups.all().into_iter();
        let led = groups.filter(|group| self.ring.coordinator(group.partition) == Some(self.id()));
        let shards: Vec<_> = led.map(|group| group.replica().borrow().shard).collect();
        self.read_due(shards, (queue, at_ms), limit).await
    }

    /// Says that no cell of `queue` is ever put off for longer than `longest`. One that is was
    /// stamped by release 1 in a wrong future, and is made due now.
    pub fn bound_queue(&self, queue: &'static str, longest: Duration) {
        let store = self.clone();
        self.spawn(async move {
            loop {
                store.until_active().await;
                if let Err(error) = store.bring_forward(queue, longest).await {
                    tracing::debug!(queue, "cannot bring work forward yet: {error}");
                }
                sleep(BOUND_EVERY).await;
            }
        });
    }

    async fn bring_forward(&self, queue: &'static str, longest: Duration) -> Result<()> {
        let Some(now_ms) = self.ring.confirmed_ms() else { return Ok(()) };
        let span_ms = i64::try_from(longest.saturating_add(BOUND_SLACK).as_millis());
        let bound_ms = now_ms.saturating_add(span_ms.unwrap_or(i64::MAX));
        let sql = "SELECT row, col, version FROM cells INDEXED BY cells_by_due
                   WHERE queue = ? AND due_ms > ? AND shard IN (SELECT shard FROM replicas)
                   LIMIT 1000";
        let cells: Vec<(String, Vec<u8>, u64)> =
            self.db.glance(move |connection| connection.all(sql, (queue, bound_ms))).await?;
        let ctx = Ctx::strict();
        for (row, column, version) in cells {
            if self.ring.coordinator(self.partition_of(&row)?) == Some(self.id())
                && let Some(cell) = self.get(&ctx, &row, column).await?
            {
                let mut batch = Batch::new();
                batch.expect_version(cell.column.clone(), version);
                batch.put_due(cell.column, cell.value, queue, now_ms);
                self.write(&ctx, &row, batch).await?;
            }
        }
        Ok(())
    }
}
