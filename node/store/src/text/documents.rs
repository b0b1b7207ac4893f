//! The SQL on the index's documents, and on the cells that they stand for.

use ringbox_proto::pb::store::Search;

use super::backlog::Span;
use super::{Document, words};
use crate::cells::bounds;
use crate::cells::shards::Shard;
use crate::db::{Connection, DbResult};

/// The most cells that one step compares.
pub(super) const STEP: usize = 256;
/// A search with no more matches than this in its row starts from them, and not from its range.
const FEW_MATCHES: u32 = 2000;

/// A column, and the checksum of its cell.
pub(super) type Entry = (Vec<u8>, u32);

/// Lists the entries that `meta.db` has, or those that the index has.
pub(super) const IN_CELLS: &str = "SELECT col, crc FROM cells
    WHERE kind = 2 AND shard = ?1 AND row = ?2 AND col >= ?3 AND col < ?4 ORDER BY col";
pub(super) const IN_INDEX: &str = "SELECT col, crc FROM documents
    WHERE row = (SELECT id FROM rows WHERE name = ?2) AND col >= ?3 AND col < ?4 ORDER BY col";

/// The first [`STEP`] entries in the spans, in order.
pub(super) fn list(
    connection: &Connection,
    sql: &'static str,
    (shard, row): (Option<Shard>, &str),
    spans: &[Span],
) -> DbResult<Vec<Entry>> {
    let mut entries = Vec::new();
    for (start, end) in spans {
        if entries.len() < STEP {
            connection.visit(sql, (shard, row, start, end), |entry| {
                entries.push(entry);
                Ok(entries.len() < STEP)
            })?;
        }
    }
    Ok(entries)
}

/// Every row of these shards that has a cell with text.
pub(super) fn rows_with_text(connection: &Connection, shards: &[Shard]) -> DbResult<Vec<String>> {
    let sql = "SELECT row FROM cells WHERE kind = 2 AND shard = ? AND row > ? ORDER BY row LIMIT 1";
    let mut rows = Vec::new();
    for shard in shards {
        let mut last = String::new();
        while let Some((row,)) = connection.first(sql, (shard, &last))? {
            last = row;
            rows.push(last.clone());
        }
    }
    Ok(rows)
}

/// Removes the documents of the `stale` columns, and then adds the `new` ones.
pub(super) fn replace(
    connection: &Connection,
    row: &str,
    stale: &[Entry],
    new: &[(Entry, Document)],
) -> DbResult<()> {
    connection.change("INSERT OR IGNORE INTO rows (name) VALUES (?)", [row])?;
    let row: i64 = connection.value("SELECT id FROM rows WHERE name = ?", [row])?;
    let mut ids = Vec::<i64>::new();
    for (column, _) in stale {
        let sql = "DELETE FROM documents WHERE row = ? AND col = ? RETURNING id";
        ids.extend(connection.column::<i64>(sql, (row, column))?);
    }
    // FTS5 writes out what it has gathered whenever an id is lower than the one before.
    ids.sort_unstable();
    for id in ids {
        connection.change("DELETE FROM words WHERE rowid = ?", [id])?;
    }
    let mut added = Vec::new();
    for ((column, crc), document) in new {
        connection
            .change("INSERT INTO documents (row, col, crc) VALUES (?, ?, ?)", (row, column, crc))?;
        added.push((connection.last_inserted(), document));
    }
    for (id, Document { title, from, to, body }) in added {
        let [title, from, to, body] = [title, from, to, body].map(|text| words::tagged(row, text));
        let sql =
            "INSERT INTO words (rowid, title, sender, recipients, body) VALUES (?, ?, ?, ?, ?)";
        connection.change(sql, (id, title, from, to, body))?;
    }
    let sql =
        "DELETE FROM rows WHERE id = ?1 AND NOT EXISTS (SELECT 1 FROM documents WHERE row = ?1)";
    connection.change(sql, [row]).map(drop)
}

/// The columns that match, in the scan's order: one more than its limit, if there are so many.
pub(super) fn matches(
    connection: &Connection,
    row: &str,
    search: &Search,
) -> DbResult<Vec<Vec<u8>>> {
    macro_rules! select {
        ($reverse:expr, $from:literal, $filter:literal) => {
            if $reverse { select!(@ $from, $filter, "DESC") } else { select!(@ $from, $filter, "ASC") }
        };
        (@ $from:literal, $filter:literal, $order:literal) => {
            concat!(
                "SELECT col FROM ", $from, " WHERE row = ?1 AND col >= ?2 AND col < ?3 ", $filter,
                " ORDER BY col ", $order, " LIMIT ?5"
            )
        };
    }
    let Some((row,)) = connection.first::<(i64,)>("SELECT id FROM rows WHERE name = ?", [row])?
    else {
        return Ok(Vec::new());
    };
    let (scan, query) = (search.scan.clone().unwrap_or_default(), words::query(row, &search.terms));
    let count = "SELECT count(*) FROM (SELECT rowid FROM words(?) LIMIT ?)";
    let sql = if search.terms.is_empty() {
        select!(scan.reverse, "documents", "")
    } else if connection.value::<u32>(count, (&query, FEW_MATCHES))? < FEW_MATCHES {
        select!(scan.reverse, "documents NOT INDEXED", "AND id IN (SELECT rowid FROM words(?4))")
    } else {
        select!(scan.reverse, "documents", "AND +id IN (SELECT rowid FROM words(?4))")
    };
    let range = scan.range.unwrap_or_default();
    let (start, end) = bounds(&range);
    connection.column(sql, (row, start, end, query, i64::from(scan.limit) + 1))
}
