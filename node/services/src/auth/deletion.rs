//! Keeping a deleted account's rows empty, whatever was under way when it was deleted.
//!
//! A batch cannot have a condition on another row, so the account is checked on both sides of each
//! write, by what the node has read of it in the last second. Deleting it takes that second too.
//! So a write that ends after the deletion was answered is refused, and one that slipped in behind
//! the erasure has it run again. A shared mailbox is treated as an account is.
//!
//! One that is to be deleted only if it is empty is first *closed*, and looked at a second later. A
//! write that found it open on both sides is then seen, and no other was acknowledged.

use bytes::Bytes;
use ringbox_store::{Batch, Ctx, Error, Result, Written};

use super::Auth;
use super::account::Slot;
use crate::{AccountId, address_table};

/// Deleted accounts whose files, mail and tables are still to be freed.
pub(crate) const ERASURE_QUEUE: &str = "account-erasure";
const ERASURE_COLUMNS: &str = "erasure/";
const CLOSED: &str = "the shared mailbox may be about to be deleted; try again";

/// The account that a cell of [`ERASURE_QUEUE`] stands for.
pub(crate) fn erased_account(column: &[u8]) -> Option<AccountId> {
    str::from_utf8(column).ok()?.strip_prefix(ERASURE_COLUMNS)?.parse().ok()
}

/// For a batch on the row that has the record of the account, or of the shared mailbox.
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
        if !self.owner_exists(ctx, id).await? {
            return Ok(None);
        }
        if self.is_closed(ctx, id).await? {
            return Err(Error::Unavailable(CLOSED.into()));
        }
        let mut outcome = write.await;
        if outcome.is_ok() && self.is_closed(&Ctx::with_id(ctx.id()), id).await != Ok(false) {
            outcome = Err(Error::Unknown(CLOSED.into()));
        }
        if matches!(outcome, Ok(_) | Err(Error::Unknown(_) | Error::Gone))
            && self.is_known_deleted(ctx, id).await
        {
            let mut again = Batch::new();
            queue_erasure(&mut again, id, self.store.now_ms());
            let row = if id.is_shared() { address_table::ROW.into() } else { Slot::of(id).row() };
            if let Err(error) = self.store.write(ctx, &row, again).await {
                tracing::warn!(%error, "a late write is left for the last pass of the erasure");
            }
            return Ok(None);
        }
        outcome.map(Some)
    }

    async fn is_closed(&self, ctx: &Ctx, id: AccountId) -> Result<bool> {
        let shared = self.shared_mailbox(ctx, id).await?;
        Ok(shared.is_some_and(|it| it.closed_until_ms > self.store.now_ms()))
    }

    /// Whether a quorum says that the account is gone. It never makes the request stale.
    pub(crate) async fn is_known_deleted(&self, ctx: &Ctx, id: AccountId) -> bool {
        self.owner_exists(&Ctx::with_id(ctx.id()), id).await == Ok(false)
    }

    /// Whether the account or shared mailbox was there at most a second ago. `false` is certain.
    pub async fn owner_exists(&self, ctx: &Ctx, id: AccountId) -> Result<bool> {
        Ok(match id.is_shared() {
            true => self.group_owning(ctx, id).await?.is_some(),
            false => self.account_by_id(ctx, id).await?.is_some(),
        })
    }
}
