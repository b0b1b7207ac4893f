//! What an import needs of the mail service beyond filing.

use ringbox_store::Ctx;

use super::{Mail, MailSpace, Mailbox, Result};
use crate::AccountId;
use crate::spaces::{Actor, Denied, SpaceId};

impl Mail {
    /// The space of an import that the ring runs for an account. It is [`Denied`] once the account
    /// is deleted or disabled, or has left the group, so the import must ask again now and then.
    pub async fn open_for_import(
        &self,
        ctx: &Ctx,
        account: AccountId,
        space: &str,
    ) -> Result<MailSpace> {
        let (auth, id) = (&self.0.auth, SpaceId::parse(space, account)?);
        let owner: AccountId = space.parse().map_err(|_| Denied::NoSuchSpace)?;
        let starter = auth.account_by_id(ctx, account).await?.ok_or(Denied::AccountDeleted)?;
        if starter.disabled || !(owner == account || auth.shares_in(ctx, account, owner).await?) {
            return Err(Denied::NoSuchSpace.into());
        }
        self.open_as(ctx, Actor::Delivery, id).await
    }
}

impl Mailbox {
    /// The key under which bytes of this hash are added to the mailbox only once for each `text`.
    pub fn key_for_once(&self, bytes: blake3::Hash, text: &str) -> Vec<u8> {
        format!("append {} {bytes} {text}", self.uid_validity).into_bytes()
    }
}
