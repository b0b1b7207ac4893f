//! Queues: the cells that were put with a time, in the partitions that this node coordinates.

use std::time::Duration;

use tokio::time::sleep;

use crate::{Batch, Ctx, DueCell, Result, RowStore};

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
