//! The hold that an upload has on its row until a cell names it.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use bytes::Bytes;
use ringbox_proto::pb::rows::{OpenUpload, mutation};
use tokio_util::sync::CancellationToken;
use uuid::Uuid;

use crate::requests::content::OpenBlob;
use crate::{Batch, Ctx, Error, Result, RowStore};

/// However short `collect_after` is, an upload must be able to wait out a failover.
const SHORTEST_HOLD: Duration = Duration::from_secs(6);

pub(super) async fn open_blob(store: &RowStore, ctx: &Ctx, row: &str) -> Result<Arc<OpenBlob>> {
    let id = Bytes::copy_from_slice(Uuid::now_v7().as_bytes());
    let span = store.settings.upkeep.collect_after.max(SHORTEST_HOLD);
    let hold = Hold { store: store.clone(), ctx: ctx.clone(), row: row.to_owned(), id, span };
    hold.extend(false).await.map_err(Error::harmless)?;
    let (is_attached, dropped) = (Arc::new(AtomicBool::new(false)), CancellationToken::new());
    let (id, _alive) = (hold.id.clone(), dropped.clone().drop_guard());
    store.spawn(hold.keep(dropped, is_attached.clone()));
    Ok(Arc::new(OpenBlob { id, is_attached, _alive }))
}

struct Hold {
    store: RowStore,
    ctx: Ctx,
    row: String,
    id: Bytes,
    span: Duration,
}

impl Hold {
    async fn write(&self, change: mutation::Kind) -> Result<()> {
        let mut batch = Batch::new();
        batch.change(change);
        self.store.write_unchecked(&self.ctx, &self.row, batch).await.map(drop)
    }

    async fn extend(&self, renew: bool) -> Result<()> {
        let span_ms = i64::try_from(self.span.as_millis()).unwrap_or(i64::MAX);
        let (blob, until_ms) = (self.id.clone(), self.store.now_ms().saturating_add(span_ms));
        self.write(mutation::Kind::OpenUpload(OpenUpload { blob, until_ms, renew })).await
    }

    async fn keep(self, dropped: CancellationToken, is_attached: Arc<AtomicBool>) {
        let renew = async {
            loop {
                tokio::time::sleep(self.span / 4).await;
                // If the hold has lapsed, the batch that attaches the blob fails and says so.
                if is_attached.load(Ordering::Relaxed)
                    || self.extend(true).await == Err(Error::Gone)
                {
                    return std::future::pending::<()>().await;
                }
            }
        };
        dropped.run_until_cancelled(renew).await;
        // This does nothing if a write of unknown outcome has attached it after all.
        if !is_attached.load(Ordering::Relaxed) {
            let _ = self.write(mutation::Kind::AbandonUpload(self.id.clone())).await;
        }
    }
}
