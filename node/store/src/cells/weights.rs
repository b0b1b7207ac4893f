//! What the cells of a family of rows weigh in one replica.
//!
//! Each replica keeps its own running sums, in the commit that changes the cells. They are never
//! replicated, so no snapshot, restore or failover can put them out of step with the cells. Only
//! rows named `kv/OWNER/NN` are weighed, and their family is the name without its last hex digits.
//! The migration that adds the table sums the cells of release 1 by the same rules.

use ringbox_proto::pb::rows as pb;

use super::shards::Shard;
use super::sql::bounds;
use crate::db::{Connection, DbResult};
use crate::limits::CELL_WEIGHT_BYTES;

/// What the names of the rows that are weighed begin with.
pub const WEIGHED_ROWS: &str = "kv/";

/// What one cell counts for.
pub fn weight_of(column: &[u8], value: &[u8]) -> u64 {
    (column.len() + value.len()) as u64 + CELL_WEIGHT_BYTES
}

/// Call this just before the cells in `range` give way to `new`, which may be none.
pub(super) fn note_change(
    connection: &Connection,
    (shard, row): (Shard, &str),
    range: impl FnOnce() -> pb::Range,
    new: u64,
) -> DbResult<()> {
    if !row.starts_with(WEIGHED_ROWS) {
        return Ok(());
    }
    let range = range();
    let (start, end) = bounds(&range);
    let old: i64 = connection.value(
        "SELECT ifnull(sum(length(col) + length(value) + ?), 0) FROM cells
         WHERE shard = ? AND row = ? AND col >= ? AND col < ?",
        (CELL_WEIGHT_BYTES, shard, row, start, end),
    )?;
    let family = row.trim_end_matches(|digit| matches!(digit, '0'..='9' | 'a'..='f'));
    let change = new.cast_signed() - old;
    if change != 0 {
        connection.change(
            "INSERT INTO weights VALUES (?1, ?2, ?3) ON CONFLICT DO UPDATE SET bytes = bytes + ?3",
            (family, shard, change),
        )?;
    }
    if change < 0 {
        let sql = "DELETE FROM weights WHERE family = ? AND shard = ? AND bytes <= 0";
        connection.change(sql, (family, shard))?;
    }
    Ok(())
}
