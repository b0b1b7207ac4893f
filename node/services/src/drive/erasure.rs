//! Freeing the whole drive of an account that has been deleted.

use ringbox_store::Ctx;

use super::columns::{self, EntryId};
use super::{Drive, Entry, Paging, Result};
use crate::AccountId;

impl Drive {
    /// Hands everything to the cleanup job. It may be repeated.
    pub async fn erase(&self, ctx: &Ctx, account: AccountId) -> Result<()> {
        let drive = self.without_quota(ctx, account);
        let mut edit = drive.edit();
        edit.mark_garbage(&Entry::root());
        edit.batch.delete(EntryId::ROOT.column(columns::PROPERTIES));
        drive.try_commit(edit).await?;
        drive.empty_trash().await?;
        let mut after = None;
        loop {
            let page = drive.uploads(&Paging::new(None, after.as_deref())?).await?;
            for upload in page.items {
                drive.cancel_upload(upload.id).await?;
            }
            let Some(next) = page.next else { return Ok(()) };
            after = Some(next);
        }
    }
}
