//! What an account's tables use and may use.
//!
//! A cell counts with its value, the names of its row and column, and a fixed overhead. A write is
//! refused only if it makes the tables larger, so an account over its quota can always shrink.
//!
//! While an account with a quota is written to, the node has the ring weigh its tables in the
//! background, and adds what it has itself admitted since. It admits nothing by a figure that is
//! older than [`USAGE_TRUSTED_FOR`], so only what other nodes took in that time can pass the quota.
//! It refuses nothing but by a figure taken for that write, so room that was freed counts at once.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Instant;

use bytes::Bytes;
use parking_lot::Mutex;
use ringbox_proto::api::kv::TablesUsage;
use ringbox_proto::limits::kv::USAGE_TRUSTED_FOR;
use ringbox_store::{Cell, Ctx, Error, Read, Result, Store, Written, weight_of};

use super::{Kv, KvError, Row, VALUE_BYTES, family};
use crate::auth::Account;
use crate::tries::Tries;

/// As many of the largest cells as one read may gather.
const CELLS_A_READ: usize = ringbox_store::limits::READ_BYTES / VALUE_BYTES - 1;

impl Kv {
    /// One for each account, in their order.
    pub async fn usage(&self, ctx: &Ctx, accounts: &[Account]) -> Result<Vec<TablesUsage>> {
        let families: Vec<_> = accounts.iter().map(|account| family(account.id)).collect();
        let weights = self.store.weigh(ctx, &families).await?.into_iter().zip(accounts);
        let usage =
            weights.map(|(it, of)| TablesUsage::new(it.bytes, self.quota(of), it.is_complete));
        Ok(usage.collect())
    }

    fn quota(&self, account: &Account) -> Option<u64> {
        let settings = self.settings.get();
        settings.quota_bytes.or(account.drive_quota_bytes).or(settings.drive_quota_bytes)
    }
}

impl Row<'_> {
    /// Writes a batch of `conditions` conditions that makes `writes`, unless that passes the quota.
    pub(super) async fn write_within_quota(
        &self,
        (batch, conditions): (ringbox_store::Batch, usize),
        writes: &[(String, Option<Bytes>)],
    ) -> Result<Written, KvError> {
        // Of several writes to one column, the last holds.
        let writes: BTreeMap<_, _> =
            writes.iter().map(|(to, value)| (self.key(to), value)).collect();
        let weights =
            writes.iter().filter_map(|(key, value)| Some(weight_of(key, value.as_ref()?)));
        let weight: u64 = weights.sum();
        if weight > 0 {
            self.kv.store.check_room_to_add(&self.bucket, weight)?;
        }
        let Some(quota) = self.kv.quota(self.account).filter(|_| weight > 0) else {
            return self.commit(batch).await;
        };
        let (id, store) = (self.account.id, &self.kv.store);
        let meter = self.kv.meters.get_with(id, || Meter::new(store.clone(), family(id)));
        if let Some(_admission) = meter.admit_if_known_to_fit(weight, quota) {
            return self.commit(batch).await;
        }
        let keys: Vec<_> = writes.into_keys().collect();
        let mut tries = Tries::new();
        loop {
            meter.refresh(self.ctx).await?;
            if let Some(_admission) = meter.admit(weight, quota) {
                return self.commit(batch).await;
            }
            // It may still fit for what it replaces, provided that stays as it was read.
            let (mut batch, mut growth) = (batch.clone(), weight);
            for old in self.replaced(&keys, weight).await? {
                growth = growth.saturating_sub(old.weight);
                batch.expect_version(old.column, old.version);
            }
            let admission = match growth {
                0 => None,
                _ => Some(meter.admit(growth, quota).ok_or(KvError::OverQuota)?),
            };
            match self.commit(batch).await {
                Err(KvError::Store(Error::Conflict(index))) if index >= conditions => {}
                outcome => return outcome,
            }
            // Its share of the quota must not be held through the pause.
            drop(admission);
            tries.again().await?;
        }
    }

    /// The cells that are at these keys now, or as many of them as weigh `enough`.
    async fn replaced(&self, keys: &[Bytes], enough: u64) -> Result<Vec<Replaced>> {
        let mut cells: Vec<Replaced> = Vec::new();
        for keys in keys.chunks(CELLS_A_READ) {
            let mut read = Read::new();
            keys.iter().for_each(|key| _ = read.get(key.clone()));
            let pages = self.kv.store.read(self.ctx, &self.bucket, read).await?.pages;
            for Cell { column, value, version } in pages.into_iter().flat_map(|page| page.cells) {
                let weight = weight_of(&column, &value);
                // A copy, since a slice would keep the whole reply in memory.
                cells.push(Replaced { column: column.to_vec(), version, weight });
            }
            if cells.iter().map(|cell| cell.weight).sum::<u64>() >= enough {
                break;
            }
        }
        Ok(cells)
    }
}

struct Replaced {
    column: Vec<u8>,
    version: u64,
    weight: u64,
}

pub(super) struct Meter {
    store: Store,
    family: String,
    figures: Mutex<Figures>,
    /// Held while the ring is asked, so that all who wait share one answer.
    weighing: Arc<tokio::sync::Mutex<()>>,
}

#[derive(Default)]
struct Figures {
    /// When the last weighing began, and what it gave.
    weighed_at: Option<Instant>,
    weighed: u64,
    /// The bytes of the writes admitted here that the weighing may have missed.
    unweighed: u64,
    /// The part of those that is still being written.
    in_flight: u64,
}

/// A write that has been admitted. Drop it when the write has ended.
pub(super) struct Admission(Arc<Meter>, u64);

impl Drop for Admission {
    fn drop(&mut self) {
        self.0.figures.lock().in_flight -= self.1;
    }
}

impl Meter {
    pub fn new(store: Store, family: String) -> Arc<Self> {
        Arc::new(Self { store, family, figures: Mutex::default(), weighing: Arc::default() })
    }

    /// Admits `bytes` more if they fit by what the node knows now. This asks nobody.
    pub fn admit_if_known_to_fit(self: &Arc<Self>, bytes: u64, quota: u64) -> Option<Admission> {
        let age = self.figures.lock().weighed_at?.elapsed();
        let admission = (age < USAGE_TRUSTED_FOR).then(|| self.admit(bytes, quota))??;
        if age > USAGE_TRUSTED_FOR / 2
            && let Ok(turn) = self.weighing.clone().try_lock_owned()
        {
            let meter = self.clone();
            // If this fails, the figure grows old and a write asks for itself.
            tokio::spawn(async move { drop((meter.weigh(&Ctx::strict()).await, turn)) });
        }
        Some(admission)
    }

    /// Admits `bytes` more if they fit by the last weighing, however long that took.
    pub fn admit(self: &Arc<Self>, bytes: u64, quota: u64) -> Option<Admission> {
        let mut figures = self.figures.lock();
        if figures.weighed + figures.unweighed + bytes > quota {
            return None;
        }
        figures.unweighed += bytes;
        figures.in_flight += bytes;
        Some(Admission(self.clone(), bytes))
    }

    /// Returns after a weighing that began no earlier than this call.
    pub async fn refresh(&self, ctx: &Ctx) -> Result<()> {
        let asked_at = Instant::now();
        let _turn = self.weighing.lock().await;
        let is_done = self.figures.lock().weighed_at.is_some_and(|at| at >= asked_at);
        if is_done { Ok(()) } else { self.weigh(ctx).await }
    }

    /// The caller holds `weighing`. A partition that does not answer counts as empty: its nodes
    /// are down and take no writes, or run release 1, and an upgrade must not stop the tables.
    async fn weigh(&self, ctx: &Ctx) -> Result<()> {
        let (began, ended_before) = {
            let figures = self.figures.lock();
            (Instant::now(), figures.unweighed - figures.in_flight)
        };
        let weights = self.store.weigh(ctx, std::slice::from_ref(&self.family)).await?;
        let mut figures = self.figures.lock();
        (figures.weighed_at, figures.weighed) =
            (Some(began), weights.iter().map(|it| it.bytes).sum());
        figures.unweighed -= ended_before;
        Ok(())
    }
}
