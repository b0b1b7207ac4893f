//! Shards: the sets of cells of one node. A replica has one, and swaps it for a snapshot's.
//!
//! A retired shard's cells are deleted a page at a time, so that no commit holds up the others.

use std::time::Duration;

use crate::db::{Connection, Db, DbResult, Durability};
use crate::raft::Shared;
use crate::{JobResult, Next, Progress, Result, Store};

pub(crate) type Shard = i64;

const CELLS_A_COMMIT: u32 = 1000;

pub(crate) async fn add(connection: &mut Connection) -> DbResult<Shard> {
    let added = sqlx::query("INSERT INTO shards DEFAULT VALUES").execute(connection).await?;
    Ok(added.last_insert_rowid())
}

pub(crate) async fn is_whole(connection: &mut Connection, shard: Shard) -> DbResult<bool> {
    let query = sqlx::query("SELECT 1 FROM shards WHERE id = ? AND NOT retired").bind(shard);
    Ok(query.fetch_optional(connection).await?.is_some())
}

/// Retires the shard unless a replica has it.
pub(crate) async fn retire(connection: &mut Connection, shard: Shard) -> DbResult<()> {
    sqlx::query(
        "UPDATE shards SET retired = 1
         WHERE id = ?1 AND NOT EXISTS (SELECT 1 FROM replicas WHERE shard = ?1)",
    )
    .bind(shard)
    .execute(connection)
    .await?;
    Ok(())
}

/// [`retire`] in the background.
pub(crate) fn discard(shared: &Shared, shard: Shard) {
    let cleaner = shared.cleaner.clone();
    let then = move |()| cleaner.wake();
    shared.db.submit(Durability::Ordered, shard, |it, shard| Box::pin(retire(it, *shard)), then);
}

/// Retires what a crash left of snapshots.
pub(super) async fn retire_unused(db: &Db) -> Result<()> {
    db.write(Durability::Ordered, (), |connection, ()| {
        Box::pin(async {
            sqlx::query(
                "UPDATE shards SET retired = 1
                 WHERE id NOT IN (SELECT shard FROM replicas WHERE shard IS NOT NULL)",
            )
            .execute(connection)
            .await?;
            Ok(())
        })
    })
    .await
}

pub(super) async fn clean(store: Store, progress: Progress) -> JobResult {
    let deleted = store.db.write(Durability::Ordered, (), |connection, ()| {
        Box::pin(async {
            let first = sqlx::query_scalar("SELECT id FROM shards WHERE retired LIMIT 1");
            let Some(shard): Option<Shard> = first.fetch_optional(&mut *connection).await? else {
                return Ok(None);
            };
            let page = sqlx::query(
                "DELETE FROM cells WHERE id IN (SELECT id FROM cells WHERE shard = ? LIMIT ?)",
            );
            let page = page.bind(shard).bind(CELLS_A_COMMIT).execute(&mut *connection).await?;
            if page.rows_affected() == 0 {
                sqlx::query("DELETE FROM shards WHERE id = ?")
                    .bind(shard)
                    .execute(connection)
                    .await?;
            }
            Ok(Some(page.rows_affected()))
        })
    });
    let Some(cells) = deleted.await? else { return Ok(Next::After(Duration::from_secs(3600))) };
    progress.advance(cells);
    Ok(Next::After(Duration::from_millis(5)))
}
