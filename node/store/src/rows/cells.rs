//! The SQL on cells. Every value that is read is checked against its checksum.

use bytes::Bytes;
use futures_util::TryStreamExt;
use futures_util::stream::BoxStream;
use ringbox_proto::pb::raft::{StoredCell, stored_cell::Kind};
use ringbox_proto::pb::rows::{self as pb, Cell, Page};

use super::shards::Shard;
use crate::db::{Connection, DbResult, Fault};
use crate::limits::{COLUMN_BYTES, MESSAGE_BYTES};

/// Sorts after every column.
static END_OF_ROW: [u8; COLUMN_BYTES + 1] = [u8::MAX; COLUMN_BYTES + 1];

/// `col, value, version, crc`. A read that leaves the value out gives no checksum.
pub(super) type Columns = (Vec<u8>, Vec<u8>, i64, Option<u32>);
/// `row, kind, queue, due_ms`, and then as [`Columns`].
type WholeCell = (String, i32, Option<String>, Option<i64>, Vec<u8>, Vec<u8>, i64, Option<u32>);

fn checksum(row: &str, column: &[u8], value: &[u8], version: u64) -> u32 {
    let mut crc = crc32fast::Hasher::new();
    [row.as_bytes(), column, value, &version.to_be_bytes()]
        .iter()
        .for_each(|part| crc.update(part));
    crc.finalize()
}

pub(super) fn checked(row: &str, (column, value, version, crc): Columns) -> DbResult<Cell> {
    let version = version as u64;
    if crc.is_some_and(|crc| crc != checksum(row, &column, &value, version)) {
        return Err(Fault::Damaged(format!("a cell of the row {row:?} has rotted")));
    }
    Ok(Cell { column: column.into(), value: value.into(), version })
}

pub(super) fn bounds(range: &pb::Range) -> (&[u8], &[u8]) {
    (&range.start, if range.end.is_empty() { &END_OF_ROW } else { &range.end })
}

pub(super) async fn get(
    connection: &mut Connection,
    shard: Shard,
    row: &str,
    column: &[u8],
) -> DbResult<Option<Cell>> {
    let found = sqlx::query_as(
        "SELECT col, value, version, crc FROM cells WHERE shard = ? AND row = ? AND col = ?",
    );
    let found = found.bind(shard).bind(row).bind(column).fetch_optional(connection).await?;
    found.map(|columns| checked(row, columns)).transpose()
}

/// Gives at least one cell if there is any, and takes what it gives off `budget`.
pub(crate) async fn scan(
    connection: &mut Connection,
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
                $order,
                " LIMIT ?"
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
    let query = sqlx::query_as(sql).bind(shard).bind(row).bind(start).bind(end);
    page(query.bind(i64::from(scan.limit) + 1).fetch(connection), row, scan.limit, budget).await
}

/// `rows` must run to one more than `limit`.
pub(super) async fn page(
    mut rows: BoxStream<'_, sqlx::Result<Columns>>,
    row: &str,
    limit: u32,
    budget: &mut usize,
) -> DbResult<Page> {
    const OVERHEAD_BYTES: usize = 16;
    let mut page = Page::default();
    while let Some(columns) = rows.try_next().await? {
        if page.cells.len() >= limit as usize || (*budget == 0 && !page.cells.is_empty()) {
            page.more = true;
            break;
        }
        *budget = budget.saturating_sub(columns.0.len() + columns.1.len() + OVERHEAD_BYTES);
        page.cells.push(checked(row, columns)?);
    }
    Ok(page)
}

pub(crate) async fn put(
    connection: &mut Connection,
    shard: Shard,
    cell: &StoredCell,
) -> DbResult<()> {
    sqlx::query(
        "INSERT INTO cells (shard, row, col, version, kind, unindexed, queue, due_ms, crc, value)
         VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, ?10)
         ON CONFLICT (shard, row, col) DO UPDATE SET
             version = ?4, kind = ?5, unindexed = ?6, queue = ?7, due_ms = ?8, crc = ?9, value = ?10",
    )
    .bind(shard)
    .bind(cell.row.as_str())
    .bind(&cell.column[..])
    .bind(cell.version as i64)
    .bind(cell.kind)
    .bind(cell.kind() == Kind::Indexed)
    .bind(cell.due.as_ref().map(|due| due.queue.as_str()))
    .bind(cell.due.as_ref().map(|due| due.at_ms))
    .bind(checksum(&cell.row, &cell.column, &cell.value, cell.version))
    .bind(&cell.value[..])
    .execute(connection)
    .await?;
    Ok(())
}

pub(super) async fn delete(
    connection: &mut Connection,
    shard: Shard,
    row: &str,
    range: &pb::Range,
) -> DbResult<()> {
    let (start, end) = bounds(range);
    let query =
        sqlx::query("DELETE FROM cells WHERE shard = ? AND row = ? AND col >= ? AND col < ?");
    query.bind(shard).bind(row).bind(start).bind(end).execute(connection).await?;
    Ok(())
}

/// The range that holds one column and no other.
pub(crate) fn only(column: &[u8]) -> pb::Range {
    pb::Range { start: Bytes::copy_from_slice(column), end: [column, &[0]].concat().into() }
}

/// A place among a shard's cells. The default is before the first.
#[derive(Clone, Default)]
pub(crate) struct Place {
    pub row: String,
    pub column: Bytes,
}

/// The next cells of a shard, whatever their rows; none at its end. Moves `after` past them.
pub(crate) async fn page_after(
    connection: &mut Connection,
    shard: Shard,
    after: &mut Place,
) -> DbResult<Vec<StoredCell>> {
    let mut rows = sqlx::query_as::<_, WholeCell>(
        "SELECT row, kind, queue, due_ms, col, value, version, crc FROM cells
         WHERE shard = ? AND (row, col) > (?, ?) ORDER BY row, col LIMIT 2000",
    )
    .bind(shard)
    .bind(after.row.clone())
    .bind(after.column.to_vec())
    .fetch(connection);
    let (mut cells, mut bytes) = (Vec::new(), 0);
    while bytes < MESSAGE_BYTES
        && let Some((row, kind, queue, due_ms, column, value, version, crc)) =
            rows.try_next().await?
    {
        bytes += row.len() + column.len() + value.len();
        let Cell { column, value, version } = checked(&row, (column, value, version, crc))?;
        let due = queue.zip(due_ms).map(|(queue, at_ms)| pb::Due { queue, at_ms });
        cells.push(StoredCell { row, column, value, version, kind, due });
    }
    if let Some(last) = cells.last() {
        *after = Place { row: last.row.clone(), column: last.column.clone() };
    }
    Ok(cells)
}

/// The earliest cells of `queue` in these shards whose time has come.
pub(super) async fn due(
    connection: &mut Connection,
    shards: &[Shard],
    (queue, now_ms): (&str, i64),
    limit: u32,
) -> DbResult<Vec<(String, Cell)>> {
    type Row = (String, Vec<u8>, Vec<u8>, i64, u32);
    let rows: Vec<Row> = sqlx::query_as(
        "SELECT row, col, value, version, crc FROM cells INDEXED BY cells_by_due
         WHERE queue = ? AND due_ms <= ? AND shard IN (SELECT value FROM json_each(?))
         ORDER BY due_ms LIMIT ?",
    )
    .bind(queue)
    .bind(now_ms)
    .bind(serde_json::Value::from(shards).to_string())
    .bind(limit)
    .fetch_all(connection)
    .await?;
    let check = |(row, column, value, version, crc): Row| {
        checked(&row, (column, value, version, Some(crc))).map(|cell| (row, cell))
    };
    rows.into_iter().map(check).collect()
}
