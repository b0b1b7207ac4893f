//! The SQL on cells. Every value that is read is checked against its checksum.

use bytes::Bytes;
use ringbox_proto::pb::raft::StoredCell;
use ringbox_proto::pb::rows::{self as pb, Cell, Page};
use rusqlite::Params;

use super::shards::Shard;
use super::weights::{self, weight_of};
use crate::db::{Connection, DbResult, Fault};
use crate::limits::{COLUMN_BYTES, MESSAGE_BYTES};

/// `col, value, version, crc`. A read that leaves the value out gives no checksum.
type Columns = (Vec<u8>, Vec<u8>, i64, Option<u32>);
/// `row, kind, queue, due_ms`, and then as [`Columns`].
type WholeCell = (String, i32, Option<String>, Option<i64>, Vec<u8>, Vec<u8>, i64, Option<u32>);

pub(crate) fn checksum(row: &str, column: &[u8], value: &[u8], version: u64) -> u32 {
    let mut crc = crc32fast::Hasher::new();
    [row.as_bytes(), column, value, &version.to_be_bytes()]
        .iter()
        .for_each(|part| crc.update(part));
    crc.finalize()
}

fn checked(row: &str, (column, value, version, crc): Columns) -> DbResult<Cell> {
    let version = version as u64;
    if crc.is_some_and(|crc| crc != checksum(row, &column, &value, version)) {
        return Err(Fault::Damaged(format!("a cell of the row {row:?} has rotted")));
    }
    Ok(Cell { column: column.into(), value: value.into(), version })
}

pub(crate) fn get(
    connection: &Connection,
    shard: Shard,
    row: &str,
    column: &[u8],
) -> DbResult<Option<Cell>> {
    let found = connection.first(
        "SELECT col, value, version, crc FROM cells WHERE shard = ? AND row = ? AND col = ?",
        (shard, row, column),
    )?;
    found.map(|columns| checked(row, columns)).transpose()
}

/// Gives at least one cell if there is any, and takes what it gives off `budget`.
pub(crate) fn scan(
    connection: &Connection,
    shard: Shard,
    row: &str,
    scan: &pb::Scan,
    budget: &mut usize,
) -> DbResult<Page> {
    macro_rules! scan {
        ($columns:literal, $order:literal) => {
            concat!(
                "SELECT ",
                $columns,
                " FROM cells WHERE shard = ? AND row = ? AND col >= ? AND col < ? ",
                "ORDER BY col ",
                $order
            )
        };
    }
    let sql = match (scan.columns_only, scan.reverse) {
        (false, false) => scan!("col, value, version, crc", "ASC"),
        (false, true) => scan!("col, value, version, crc", "DESC"),
        (true, false) => scan!("col, x'', version, NULL", "ASC"),
        (true, true) => scan!("col, x'', version, NULL", "DESC"),
    };
    let range = scan.range.clone().unwrap_or_default();
    let (start, end) = bounds(&range);
    page(connection, sql, (shard, row, start, end), row, scan.limit, budget)
}

/// The first `limit` cells of a query for [`Columns`].
fn page(
    connection: &Connection,
    sql: &'static str,
    values: impl Params,
    row: &str,
    limit: u32,
    budget: &mut usize,
) -> DbResult<Page> {
    const OVERHEAD_BYTES: usize = 16;
    let mut page = Page::default();
    connection.visit(sql, values, |columns: Columns| {
        page.more = page.cells.len() >= limit as usize || (*budget == 0 && !page.cells.is_empty());
        if !page.more {
            *budget = budget.saturating_sub(columns.0.len() + columns.1.len() + OVERHEAD_BYTES);
            page.cells.push(checked(row, columns)?);
        }
        Ok(!page.more)
    })?;
    Ok(page)
}

pub(crate) fn put(connection: &Connection, shard: Shard, cell: &StoredCell) -> DbResult<()> {
    let weight = weight_of(&cell.column, &cell.value);
    weights::note_change(connection, (shard, &cell.row), || only(&cell.column), weight)?;
    let values = (
        shard,
        &cell.row,
        &cell.column[..],
        cell.version as i64,
        cell.kind,
        cell.due.as_ref().map(|due| &due.queue),
        cell.due.as_ref().map(|due| due.at_ms),
        checksum(&cell.row, &cell.column, &cell.value, cell.version),
        &cell.value[..],
    );
    let insert = "INSERT OR IGNORE INTO cells
             (shard, row, col, version, kind, unindexed, queue, due_ms, crc, value)
         VALUES (?1, ?2, ?3, ?4, ?5, 0, ?6, ?7, ?8, ?9)";
    let update = "UPDATE cells SET
             version = ?4, kind = ?5, queue = ?6, due_ms = ?7, crc = ?8, value = ?9
         WHERE shard = ?1 AND row = ?2 AND col = ?3";
    if connection.change(insert, values)? == 0 {
        connection.change(update, values)?;
    }
    Ok(())
}

pub(crate) fn delete(
    connection: &Connection,
    shard: Shard,
    row: &str,
    range: &pb::Range,
) -> DbResult<()> {
    weights::note_change(connection, (shard, row), || range.clone(), 0)?;
    let (start, end) = bounds(range);
    let sql = "DELETE FROM cells WHERE shard = ? AND row = ? AND col >= ? AND col < ?";
    connection.change(sql, (shard, row, start, end)).map(drop)
}

/// A place among a shard's cells. The default is before the first.
#[derive(Clone, Default)]
pub(crate) struct Place {
    pub row: String,
    pub column: Bytes,
}

impl Place {
    /// The place after a page; `None` if the page is empty.
    pub fn after(page: &[StoredCell]) -> Option<Self> {
        page.last().map(|last| Self { row: last.row.clone(), column: last.column.clone() })
    }
}

/// The next cells of a shard, whatever their rows; none at its end.
pub(crate) fn page_after(
    connection: &Connection,
    shard: Shard,
    after: &Place,
) -> DbResult<Vec<StoredCell>> {
    let (mut cells, mut bytes) = (Vec::new(), 0);
    connection.visit(
        "SELECT row, kind, queue, due_ms, col, value, version, crc FROM cells
         WHERE shard = ? AND (row, col) > (?, ?) ORDER BY row, col LIMIT 2000",
        (shard, &after.row, &after.column[..]),
        |(row, kind, queue, due_ms, column, value, version, crc): WholeCell| {
            bytes += row.len() + column.len() + value.len();
            let Cell { column, value, version } = checked(&row, (column, value, version, crc))?;
            let due = queue.zip(due_ms).map(|(queue, at_ms)| pb::Due { queue, at_ms });
            cells.push(StoredCell { row, column, value, version, kind, due });
            Ok(bytes < MESSAGE_BYTES)
        },
    )?;
    Ok(cells)
}

/// One version of one cell of this node.
#[derive(Clone, PartialEq, Eq)]
pub(crate) struct Address {
    pub shard: Shard,
    pub row: String,
    pub column: Bytes,
    pub version: u64,
}

pub(crate) fn is_unchanged(connection: &Connection, cell: &Address) -> DbResult<bool> {
    connection.value(
        "SELECT count(*) FROM cells WHERE shard = ? AND row = ? AND col = ? AND version = ?",
        (cell.shard, &cell.row, &cell.column[..], cell.version as i64),
    )
}

/// Hands `take` the cells of `queue` in these shards whose time has come, earliest first, for as
/// long as it says to go on.
pub(crate) fn visit_due(
    connection: &Connection,
    shards: &[Shard],
    (queue, now_ms): (&str, i64),
    mut take: impl FnMut(Address) -> bool,
) -> DbResult<()> {
    connection.visit(
        "SELECT shard, row, col, version FROM cells INDEXED BY cells_by_due
         WHERE queue = ? AND due_ms <= ? AND shard IN (SELECT value FROM json_each(?))
         ORDER BY due_ms",
        (queue, now_ms, serde_json::Value::from(shards).to_string()),
        |(shard, row, column, version): (Shard, String, Vec<u8>, i64)| {
            Ok(take(Address { shard, row, column: column.into(), version: version as u64 }))
        },
    )
}

/// Sorts after every column.
static END_OF_ROW: [u8; COLUMN_BYTES + 1] = [u8::MAX; COLUMN_BYTES + 1];

pub(crate) fn bounds(range: &pb::Range) -> (&[u8], &[u8]) {
    (&range.start, if range.end.is_empty() { &END_OF_ROW } else { &range.end })
}

/// The range that holds one column and no other.
pub(crate) fn only(column: &[u8]) -> pb::Range {
    pb::Range { start: Bytes::copy_from_slice(column), end: [column, &[0]].concat().into() }
}
