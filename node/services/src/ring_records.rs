//! What the ring knows about itself: its settings, its nodes' ports, its keys and the work that it
//! does for itself. Each record is a JSON cell of one row, which is in no backup.
//!
//! Every node keeps a copy of the whole row, in memory and on its own disk, so that it has its
//! settings and certificates at start and without a quorum. The row is written from level 2.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use ringbox_store::{Batch, Ctx, Error, Level, Range, Result, Scan, Store};
use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::sync::{Mutex, watch};

use crate::tries::Tries;

pub(crate) const ROW: &str = "system/care";
const NOTE: &str = "ring records";
const RETRY_AFTER: Duration = Duration::from_millis(250);
const PAGE_CELLS: u32 = 1000;

type Cells = Arc<BTreeMap<String, String>>;

#[derive(Clone)]
pub struct RingRecords {
    store: Store,
    copy: watch::Sender<Cells>,
    /// Held from a read of the row until the copy has it, so that the copy never goes back.
    copying: Arc<Mutex<()>>,
}

impl RingRecords {
    /// Starts from the copy on this node's disk, and follows the row from then on.
    pub async fn start(store: Store) -> Self {
        let kept = store.recall_note(NOTE).await.ok().flatten().unwrap_or_default();
        let copy = watch::Sender::new(Arc::new(serde_json::from_slice(&kept).unwrap_or_default()));
        let records = Self { store, copy, copying: Arc::default() };
        tokio::spawn(records.clone().follow());
        records
    }

    /// From the copy, which may be behind.
    pub fn get<T: DeserializeOwned>(&self, name: &str) -> Option<T> {
        serde_json::from_str(self.copy.borrow().get(name)?).ok()
    }

    /// The records whose names start with `prefix`, by the rest of their names. From the copy.
    pub fn all<T: DeserializeOwned>(&self, prefix: &str) -> BTreeMap<String, T> {
        let cells = self.copy.borrow().clone();
        let read = |(name, json): (&String, &String)| {
            Some((name.strip_prefix(prefix)?.to_owned(), serde_json::from_str(json).ok()?))
        };
        cells.iter().filter_map(read).collect()
    }

    /// Wakes when the copy has changed.
    pub fn changes(&self) -> watch::Receiver<impl Send + Sync + use<>> {
        self.copy.subscribe()
    }

    pub fn is_writable(&self) -> bool {
        self.store.feature_level() >= Level::SECOND
    }

    /// Whether this node is the one to do what one node does for the ring. For a moment, two may be.
    pub fn is_keeper(&self) -> bool {
        self.is_writable() && self.store.coordinates(ROW)
    }

    /// Brings the copy up to the present.
    pub async fn refresh(&self, ctx: &Ctx) -> Result<()> {
        let (_turn, ctx) = (self.copying.lock().await, Ctx::with_id(ctx.id()));
        let (mut cells, mut range) = (BTreeMap::new(), Some(Range::all()));
        while let Some(rest) = range {
            let page = self.store.scan(&ctx, ROW, Scan::new(rest, PAGE_CELLS)).await?;
            range =
                page.cells.last().filter(|_| page.more).map(|it| Range::all().after(&it.column));
            let text = |bytes| String::from_utf8_lossy(bytes).into_owned();
            cells.extend(page.cells.iter().map(|cell| (text(&cell.column), text(&cell.value))));
        }
        if **self.copy.borrow() != cells {
            let note = serde_json::to_vec(&cells).unwrap_or_default();
            self.copy.send_replace(Arc::new(cells));
            if let Err(error) = self.store.keep_note(NOTE, note).await {
                tracing::debug!(%error, "the ring's records are kept in memory only");
            }
        }
        Ok(())
    }

    /// Applies `edit` to the record as it is now, again if another write came between. `None` stands
    /// for no record.
    pub async fn change<T, R, E>(
        &self,
        ctx: &Ctx,
        name: &str,
        mut edit: impl FnMut(&mut Option<T>) -> Result<R, E>,
    ) -> Result<R, E>
    where
        T: Serialize + DeserializeOwned,
        E: From<Error>,
    {
        self.store.require_level(Level::SECOND, "this")?;
        let (ctx, mut tries) = (&Ctx::with_id(ctx.id()), Tries::new());
        let unreadable =
            |error| Error::Unavailable(format!("the record {name} is damaged: {error}"));
        let outcome = loop {
            let cell = self.store.get(ctx, ROW, name.to_owned()).await?;
            let old = cell.as_ref().map(|cell| cell.value.to_vec());
            let mut record =
                old.as_deref().map(serde_json::from_slice).transpose().map_err(unreadable)?;
            let outcome = edit(&mut record)?;
            let mut batch = Batch::new();
            batch.expect_unchanged(name.to_owned(), cell.map(|cell| cell.version));
            match record.as_ref().map(serde_json::to_vec).transpose().map_err(unreadable)? {
                new if new == old => break outcome,
                Some(new) => batch.put(name.to_owned(), new),
                None => batch.delete(name.to_owned()),
            }
            match self.store.write(ctx, ROW, batch).await {
                Err(Error::Conflict(_)) => tries.again().await?,
                written => break written.map(|_| outcome)?,
            }
        };
        // The change stands whether or not the copy can be told of it now.
        let _ = self.refresh(ctx).await;
        Ok(outcome)
    }

    pub async fn put<T: Serialize>(&self, ctx: &Ctx, name: &str, record: &T) -> Result<()> {
        let json =
            serde_json::to_value(record).map_err(|error| Error::Invalid(error.to_string()))?;
        self.set(ctx, name, Some(json)).await
    }

    pub async fn delete(&self, ctx: &Ctx, name: &str) -> Result<()> {
        self.set(ctx, name, None).await
    }

    async fn set(&self, ctx: &Ctx, name: &str, json: Option<serde_json::Value>) -> Result<()> {
        self.change(ctx, name, |record| {
            record.clone_from(&json);
            Ok(())
        })
        .await
    }

    async fn follow(self) {
        while !self.is_writable() {
            tokio::time::sleep(RETRY_AFTER).await;
        }
        let mut watch = self.store.watch(ROW);
        loop {
            match self.refresh(&Ctx::strict()).await {
                Ok(()) => watch.changed().await,
                Err(_) => tokio::time::sleep(RETRY_AFTER).await,
            }
        }
    }
}
