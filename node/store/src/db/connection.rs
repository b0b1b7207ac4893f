//! One connection to a database. Every call blocks, so it is never used on the async threads.
//!
//! Statements go through rusqlite and not sqlx, which would hand each one, and each row, to another
//! thread and back.

use std::path::Path;

use rusqlite::config::DbConfig;
use rusqlite::types::FromSql;
use rusqlite::{CachedStatement, OptionalExtension, Params, Row};

use super::DbResult;

const STATEMENTS_KEPT: usize = 64;

/// A tuple of columns.
pub(crate) trait FromRow: for<'a> TryFrom<&'a Row<'a>, Error = rusqlite::Error> {}

impl<T: for<'a> TryFrom<&'a Row<'a>, Error = rusqlite::Error>> FromRow for T {}

pub(crate) struct Connection(rusqlite::Connection);

impl Connection {
    pub fn open(path: &Path, cache_bytes: u64) -> DbResult<Self> {
        let connection = rusqlite::Connection::open(path)?;
        connection.set_prepared_statement_cache_capacity(STATEMENTS_KEPT);
        // Otherwise SQLite plans a statement anew whenever a value that it looked at is bound again.
        connection.set_db_config(DbConfig::SQLITE_DBCONFIG_ENABLE_QPSG, true)?;
        connection.pragma_update(None, "cache_size", -((cache_bytes >> 10).max(1) as i64))?;
        connection.pragma_update(None, "temp_store", "memory")?;
        Ok(Self(connection))
    }

    pub fn set(&self, pragma: &str, value: impl rusqlite::ToSql) -> DbResult<()> {
        Ok(self.0.pragma_update(None, pragma, value)?)
    }

    /// Gives the cache's memory back.
    pub(super) fn shrink(&self) {
        let _ = self.0.execute_batch("PRAGMA shrink_memory");
    }

    /// A page that cannot be read is among a check's findings, so it fails as any statement that
    /// meets such a page does, and the disk is suspected first.
    pub fn check(&self, pragma: &'static str) -> DbResult<()> {
        let verdict: String = self.value(pragma, ())?;
        if verdict == "ok" {
            return Ok(());
        }
        let code = rusqlite::ffi::Error::new(rusqlite::ffi::SQLITE_CORRUPT);
        Err(rusqlite::Error::SqliteFailure(code, Some(verdict.replace('\n', " "))).into())
    }

    /// Runs `work` in a transaction that `begin` starts. A fault undoes it.
    pub fn transaction<T>(
        &self,
        begin: &'static str,
        work: impl FnOnce() -> DbResult<T>,
    ) -> DbResult<T> {
        self.change(begin, ())?;
        let result = work().and_then(|output| self.change("COMMIT", ()).and(Ok(output)));
        if self.is_in_transaction() {
            let _ = self.change("ROLLBACK", ());
        }
        result
    }

    /// SQLite ends a transaction by itself after some faults.
    pub(super) fn is_in_transaction(&self) -> bool {
        !self.0.is_autocommit()
    }

    fn prepare(&self, sql: &'static str) -> DbResult<CachedStatement<'_>> {
        Ok(self.0.prepare_cached(sql)?)
    }

    /// Gives the number of rows that it changed.
    pub fn change(&self, sql: &'static str, values: impl Params) -> DbResult<usize> {
        Ok(self.prepare(sql)?.execute(values)?)
    }

    pub fn last_inserted(&self) -> i64 {
        self.0.last_insert_rowid()
    }

    /// For a query that always gives one row of one column.
    pub fn value<T: FromSql>(&self, sql: &'static str, values: impl Params) -> DbResult<T> {
        Ok(self.prepare(sql)?.query_row(values, |row| row.get(0))?)
    }

    pub fn column<T: FromSql>(&self, sql: &'static str, values: impl Params) -> DbResult<Vec<T>> {
        Ok(self.prepare(sql)?.query_map(values, |row| row.get(0))?.collect::<Result<_, _>>()?)
    }

    pub fn first<T: FromRow>(&self, sql: &'static str, values: impl Params) -> DbResult<Option<T>> {
        Ok(self.prepare(sql)?.query_row(values, |row| T::try_from(row)).optional()?)
    }

    pub fn all<T: FromRow>(&self, sql: &'static str, values: impl Params) -> DbResult<Vec<T>> {
        let mut rows = Vec::new();
        self.visit(sql, values, |row| {
            rows.push(row);
            Ok(true)
        })?;
        Ok(rows)
    }

    /// Hands rows to `take` for as long as it says to go on.
    pub fn visit<T: FromRow>(
        &self,
        sql: &'static str,
        values: impl Params,
        mut take: impl FnMut(T) -> DbResult<bool>,
    ) -> DbResult<()> {
        let mut statement = self.prepare(sql)?;
        let mut rows = statement.query(values)?;
        while let Some(row) = rows.next()?
            && take(T::try_from(row)?)?
        {}
        Ok(())
    }
}
