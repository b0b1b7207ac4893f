//! Each account's own tables of raw bytes.
//!
//! An account's rows are hashed into a fixed number of the store's, where a cell's column is the
//! row's name, a zero byte and the column's name. So they spread over the ring, a batch is still
//! one write, and all that an account stored can be found with no index to keep.

mod quota;

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use moka::sync::Cache;
pub use ringbox_proto::limits::kv::{BATCH_STEPS, COLUMN_NAME_BYTES, ROW_NAME_BYTES};
use ringbox_store::{Batch, Ctx, Error, Range, Result, Scan, Store, Written};

use self::quota::Meter;
use crate::auth::{Account, Auth};
use crate::{AccountId, Live};

pub(crate) const ROW_PREFIX: &str = ringbox_store::WEIGHED_ROWS;
pub const VALUE_BYTES: usize = ringbox_store::limits::VALUE_BYTES;
/// A meter outlasts every write that it has admitted.
const METER_KEPT: Duration = Duration::from_secs(600);

#[derive(Clone, Copy, Debug)]
pub struct KvSettings {
    /// For every account. With none, an account's tables may be as large as its drive.
    pub quota_bytes: Option<u64>,
    /// For the drives of accounts that have no quota of their own.
    pub drive_quota_bytes: Option<u64>,
}

#[derive(Clone, Debug, thiserror::Error)]
pub enum KvError {
    #[error("this would take the tables past their quota; delete cells, or ask for more room")]
    OverQuota,
    #[error("this account has been deleted")]
    AccountDeleted,
    #[error(transparent)]
    Store(#[from] Error),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Cell {
    pub column: String,
    pub value: Bytes,
    pub version: u64,
}

/// What a cell must be for a batch to apply.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Test {
    Exists(bool),
    Version(u64),
    Value(Bytes),
}

#[derive(Clone)]
pub struct Kv {
    store: Store,
    auth: Auth,
    pub settings: Live<KvSettings>,
    meters: Cache<AccountId, Arc<Meter>>,
}

impl Kv {
    pub fn new(store: Store, auth: Auth, settings: KvSettings) -> Self {
        Self {
            store,
            auth,
            settings: Live::new(settings),
            meters: Cache::builder().time_to_idle(METER_KEPT).build(),
        }
    }

    pub fn row<'a>(&'a self, ctx: &'a Ctx, account: &'a Account, name: &'a str) -> Result<Row<'a>> {
        check_name("row", name, ROW_NAME_BYTES)?;
        let bucket = bucket(account.id, blake3::hash(name.as_bytes()).as_bytes()[0]);
        Ok(Row { kv: self, ctx, account, bucket, name })
    }
}

/// One row of one account, for one request.
pub struct Row<'a> {
    kv: &'a Kv,
    ctx: &'a Ctx,
    account: &'a Account,
    bucket: String,
    name: &'a str,
}

impl Row<'_> {
    pub async fn get(&self, column: &str) -> Result<Option<Cell>> {
        let cell = self.kv.store.get(self.ctx, &self.bucket, self.checked_key(column)?).await?;
        Ok(cell.map(|cell| self.cell(cell)))
    }

    /// Cells in the bytewise order of their columns, and whether more follow.
    pub async fn scan(
        &self,
        prefix: &str,
        after: Option<&str>,
        limit: u32,
    ) -> Result<(Vec<Cell>, bool)> {
        let range = Range::prefix(self.key(prefix)).after(&self.key(after.unwrap_or_default()));
        let page = self.kv.store.scan(self.ctx, &self.bucket, Scan::new(range, limit)).await?;
        Ok((page.cells.into_iter().map(|cell| self.cell(cell)).collect(), page.more))
    }

    /// Applies all the writes, of which `None` deletes, and gives their version. If a condition
    /// does not hold it applies none, and [`Error::Conflict`] has that condition's index.
    pub async fn write(
        &self,
        conditions: &[(String, Test)],
        writes: &[(String, Option<Bytes>)],
    ) -> Result<u64, KvError> {
        let batch = (self.batch(conditions, writes)?, conditions.len());
        Ok(self.write_within_quota(batch, writes).await?.version())
    }

    async fn commit(&self, batch: Batch) -> Result<Written, KvError> {
        let write = self.kv.store.write(self.ctx, &self.bucket, batch);
        let written = self.kv.auth.write_for(self.ctx, self.account.id, write);
        written.await?.ok_or(KvError::AccountDeleted)
    }

    fn batch(
        &self,
        conditions: &[(String, Test)],
        writes: &[(String, Option<Bytes>)],
    ) -> Result<Batch> {
        if writes.is_empty() || writes.len().max(conditions.len()) > BATCH_STEPS {
            return Err(Error::Invalid(format!(
                "a batch has 1 to {BATCH_STEPS} writes, and up to {BATCH_STEPS} conditions"
            )));
        }
        let mut batch = Batch::new();
        for (column, test) in conditions {
            let key = self.checked_key(column)?;
            match test {
                Test::Exists(true) => batch.expect_present(key),
                Test::Exists(false) => batch.expect_absent(key),
                Test::Version(version) => batch.expect_version(key, *version),
                Test::Value(value) => batch.expect_value(key, value.clone()),
            };
        }
        for (column, value) in writes {
            let key = self.checked_key(column)?;
            match value {
                Some(value) if value.len() > VALUE_BYTES => {
                    return Err(Error::Invalid(format!(
                        "the value for {column:?} has more than {VALUE_BYTES} bytes"
                    )));
                }
                Some(value) => batch.put(key, value.clone()),
                None => batch.delete(key),
            }
        }
        Ok(batch)
    }

    fn key(&self, column: &str) -> Bytes {
        format!("{}\0{column}", self.name).into()
    }

    fn checked_key(&self, column: &str) -> Result<Bytes> {
        check_name("column", column, COLUMN_NAME_BYTES).map(|()| self.key(column))
    }

    fn cell(&self, cell: ringbox_store::Cell) -> Cell {
        let column = cell.column.get(self.name.len() + 1..).unwrap_or_default();
        let column = String::from_utf8_lossy(column).into_owned();
        Cell { column, value: cell.value, version: cell.version }
    }
}

/// What the store weighs an account's rows under.
fn family(account: AccountId) -> String {
    format!("{ROW_PREFIX}{account}/")
}

fn bucket(account: AccountId, number: u8) -> String {
    format!("{}{number:02x}", family(account))
}

/// The store's rows that hold an account's tables.
pub(crate) fn buckets(account: AccountId) -> Vec<String> {
    (0..=u8::MAX).map(|number| bucket(account, number)).collect()
}

fn check_name(what: &str, name: &str, most_bytes: usize) -> Result<()> {
    if name.is_empty() || name.len() > most_bytes || name.contains('\0') {
        let message = format!("a {what}'s name has 1 to {most_bytes} bytes, and no zero byte");
        return Err(Error::Invalid(message));
    }
    Ok(())
}
