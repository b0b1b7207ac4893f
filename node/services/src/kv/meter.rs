//! What one node knows of the size of an account's tables, which span every partition.
//!
//! While an account with a quota is written to, the node has the ring weigh its tables in the
//! background, and adds what it has itself admitted since. It admits nothing by a figure that is
//! older than [`USAGE_TRUSTED_FOR`], so only what other nodes took in that time can pass the quota.
//! It refuses nothing but by a figure taken for that write, so room that was freed counts at once.

use std::sync::Arc;
use std::time::Instant;

use parking_lot::Mutex;
use ringbox_proto::limits::kv::USAGE_TRUSTED_FOR;
use ringbox_store::{Ctx, Result, Store};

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
