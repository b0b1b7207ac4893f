//! Keeping a deleted account's rows empty, whatever was under way when it was deleted.
//!
//! A batch cannot have a condition on another row, so the account is checked on both sides of each
//! write, by what the node has read of it in the last second. Deleting it takes that second too.
//! So a write that ends after the deletion was answered is refused, and one that slipped in behind
//! the erasure has it run again.

use bytes::Bytes;
use ringbox_store::{Batch, Ctx, Error, Result, Written};

use super::Auth;
use super::account::Slot;
use crate::AccountId;

/// Deleted accounts whose files, mail and tables are still to be freed.
pub(crate) const ERASURE_QUEUE: &str = "account-erasure";
const ERASURE_COLUMNS: &str = "erasure/";

/// The account that a cell of [`ERASURE_QUEUE`] stands for.
pub(crate) fn erased_account(column: &[u8]) -> Option<AccountId> {
    str::from_utf8(column).ok()?.strip_prefix(ERASURE_COLUMNS)?.parse().ok()
}

/// For a batch on the account's own row.
pub(super) fn queue_erasure(batch: &mut Batch, id: AccountId, due_ms: i64) {
    batch.put_due(format!("{ERASURE_COLUMNS}{id}"), Bytes::new(), ERASURE_QUEUE, due_ms);
}

impl Auth {
    /// Runs a write to one of the rows that hold an account's data. `None` if it has been deleted.
    pub(crate) async fn write_for(
        &self,
        ctx: &Ctx,
        id: AccountId,
        write: impl Future<Output = Result<Written>>,
    ) -> Result<Option<Written>> {
        if self.account_by_id(ctx, id).await?.is_none() {
            return Ok(None);
        }
        let outcome = write.await;
        if matches!(outcome, Ok(_) | Err(Error::Unknown(_) | Error::Gone))
            && self.is_known_deleted(ctx, id).await
        {
            let mut again = Batch::new();
            queue_erasure(&mut again, id, self.store.now_ms());
            if let Err(error) = self.store.write(ctx, &Slot::of(id).row(), again).await {
                tracing::warn!(%error, "a late write is left for the last pass of the erasure");
            }
            return Ok(None);
        }
        outcome.map(Some)
    }

    /// Whether a quorum says that the account is gone. It never makes the request stale.
    pub(crate) async fn is_known_deleted(&self, ctx: &Ctx, id: AccountId) -> bool {
        self.account_by_id(&Ctx::with_id(ctx.id()), id).await == Ok(None)
    }
}
