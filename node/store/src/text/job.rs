//! The job that works through the backlog, and tidies the index while there is none.

use std::sync::Arc;
use std::time::Duration;

use futures_util::{StreamExt, stream};
use tokio::time::{Instant, sleep};

use super::{TextIndex, documents};
use crate::cells::shards::Shard;
use crate::{JobResult, Next, Progress, Result};

/// A burst of writes has ended when this passes without one.
const GATHER_FOR: Duration = Duration::from_millis(250);
/// Indexing takes CPU time from the writes, so it waits for a burst to end. It waits no longer than
/// this, or for more changes than this, since a search must first index all that has gathered.
const LONGEST_BURST: Duration = Duration::from_secs(3);
const LARGEST_BURST: usize = 2000;
const ROWS_AT_ONCE: usize = 2;
const REST_BETWEEN_TIDYING: Duration = Duration::from_millis(20);

pub(super) async fn run(index: Arc<TextIndex>, progress: Progress) -> JobResult {
    if !index.backlog.waiting_rows().is_empty() {
        wait_out_burst(&index).await;
    }
    let file = index.file().await?;
    let sql = "SELECT shard FROM replicas WHERE shard IS NOT NULL ORDER BY shard";
    let shards: Vec<Shard> = index.node.db.glance(|it| it.column(sql, ())).await?;
    let (now, mut rows) = (Some((shards.clone(), file.number)), index.backlog.waiting_rows());
    if *index.surveyed.lock() != now {
        rows.extend(index.node.db.read(move |it| documents::rows_with_text(it, &shards)).await?);
        rows.extend(file.read(|it| it.column::<String>("SELECT name FROM rows", ())).await?);
        rows.sort_unstable();
        rows.dedup();
    }
    progress.restart(Some(rows.len() as u64));
    let (noted, passes) = (index.backlog.noted(), stream::iter(rows));
    let passes = passes.map(|row| {
        let (index, progress) = (index.clone(), progress.clone());
        async move { index.catch_up(&row).await.inspect(|_| progress.advance(1)) }
    });
    let passes: Vec<_> = passes.buffer_unordered(ROWS_AT_ONCE).collect().await;
    let passes = passes.into_iter().collect::<Result<Vec<_>>>()?;
    *index.surveyed.lock() = now;

    let has_room = || index.node.folder.last_space().has_room_for_database;
    while index.backlog.noted() == noted && has_room() && file.tidy().await? {
        sleep(REST_BETWEEN_TIDYING).await;
    }
    match passes.into_iter().find_map(|pass| pass.failure) {
        Some(failure) => Err(failure.into()),
        None => Ok(Next::After(Duration::from_secs(3600))),
    }
}

async fn wait_out_burst(index: &TextIndex) {
    let (deadline, first) = (Instant::now() + LONGEST_BURST, index.backlog.noted());
    let mut noted = first;
    while Instant::now() < deadline && noted - first < LARGEST_BURST {
        sleep(GATHER_FOR).await;
        if std::mem::replace(&mut noted, index.backlog.noted()) == noted {
            break;
        }
    }
}
