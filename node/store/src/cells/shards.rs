//! Shards: the sets of cells of one node. A replica has one, and swaps it for a snapshot's.
//!
//! A retired shard's cells are deleted a page at a time, so that no commit holds up the others.

use std::time::Duration;

use crate::db::{Connection, Db, DbResult, Durability};
use crate::{JobResult, Next, Progress, Result};

pub(crate) type Shard = i64;

const CELLS_A_COMMIT: u32 = 1000;

pub(crate) fn add(connection: &Connection) -> DbResult<Shard> {
    connection.change("INSERT INTO shards DEFAULT VALUES", ())?;
    Ok(connection.last_inserted())
}

pub(crate) fn is_whole(connection: &Connection, shard: Shard) -> DbResult<bool> {
    connection.value("SELECT count(*) FROM shards WHERE id = ? AND NOT retired", [shard])
}

/// Retires the shard unless a replica has it.
pub(crate) fn retire(connection: &Connection, shard: Shard) -> DbResult<()> {
    let sql = "UPDATE shards SET retired = 1
               WHERE id = ?1 AND NOT EXISTS (SELECT 1 FROM replicas WHERE shard = ?1)";
    connection.change(sql, [shard]).map(drop)
}

/// Retires what a crash left of snapshots.
pub(crate) async fn retire_unused(db: &Db) -> Result<()> {
    let sql = "UPDATE shards SET retired = 1
               WHERE id NOT IN (SELECT shard FROM replicas WHERE shard IS NOT NULL)";
    db.write(Durability::Ordered, |connection| connection.change(sql, ())).await.map(drop)
}

pub(crate) async fn clean(db: Db, progress: Progress) -> JobResult {
    let deleted = db.write(Durability::Ordered, |connection| {
        let first = connection.column("SELECT id FROM shards WHERE retired LIMIT 1", ())?;
        let Some(shard): Option<&Shard> = first.first() else { return Ok(None) };
        let cells = connection.change(
            "DELETE FROM cells WHERE id IN (SELECT id FROM cells WHERE shard = ? LIMIT ?)",
            (shard, CELLS_A_COMMIT),
        )?;
        if cells == 0 {
            connection.change("DELETE FROM weights WHERE shard = ?", [shard])?;
            connection.change("DELETE FROM shards WHERE id = ?", [shard])?;
        }
        Ok(Some(cells))
    });
    let Some(cells) = deleted.await? else { return Ok(Next::After(Duration::from_secs(3600))) };
    progress.advance(cells as u64);
    Ok(Next::After(Duration::from_millis(5)))
}
