//! Names that are not where their slot says: renaming, and giving out a name that has been used.
//!
//! An account stays in its row for life, so that its id, its tokens and its volumes keep their keys.
//! When it takes another name, a *claim* in that name's row leads to it. The claim is written first,
//! and counts only once the account's record has the name too. It is never deleted, so a name that
//! was once used stays known as such, and mail to it finds its last holder.

use std::time::Duration;

use prost::Message;
use ringbox_proto::pb::accounts as pb;
use ringbox_store::{Batch, Ctx, Error, Level, Read, Result};

use super::account::{ACCOUNT_COLUMN, DELETED_COLUMN, Slot, Stored, UserName, decode};
use super::directory::{CLAIM_COLUMN, taken};
use super::{ADMIN, Account, Auth, AuthError};
use crate::{AccountId, later};

/// How long a claim keeps others off a name that its account has not taken yet.
const HOLD: Duration = Duration::from_secs(60);

/// What the row of a name holds, at one instant.
pub(super) struct NameRow {
    pub account: Option<Stored>,
    pub claim: Option<(pb::NameClaim, u64)>,
    pub has_deleted: bool,
}

impl NameRow {
    fn claimant(&self) -> Option<AccountId> {
        AccountId::from_bytes(&self.claim.as_ref()?.0.account)
    }
}

impl Auth {
    /// The row of the account of this name, if there is such an account.
    pub(super) async fn slot_of(&self, ctx: &Ctx, name: &UserName) -> Result<Slot> {
        let own = name.slot();
        let has_it = |slot| {
            self.records
                .remembered(slot, None)
                .is_some_and(|it| it.account.record.name == name.as_str())
        };
        if let Some(home) = self.homes.get(&own).filter(|home| has_it(*home)) {
            return Ok(home);
        }
        let at_home = self.records.recent(ctx, own, None).await?;
        if at_home.is_some_and(|view| view.account.record.name == name.as_str()) {
            return Ok(own);
        }
        let home = self.name_row(ctx, name).await?.claimant().map(Slot::of);
        Ok(home.inspect(|home| self.homes.insert(own, *home)).unwrap_or(own))
    }

    pub(super) async fn name_row(&self, ctx: &Ctx, name: &UserName) -> Result<NameRow> {
        let mut read = Read::new();
        let [account, claim, deleted] =
            [ACCOUNT_COLUMN, CLAIM_COLUMN, DELETED_COLUMN].map(|it| read.get(it));
        let found = self.store.read(ctx, &name.slot().row(), read).await?;
        Ok(NameRow {
            account: found.cell(account).map(Stored::decode).transpose()?,
            claim: found
                .cell(claim)
                .map(|cell| decode(cell).map(|it| (it, cell.version)))
                .transpose()?,
            has_deleted: found.cell(deleted).is_some(),
        })
    }

    /// The account that has this name, or else the last that had it and still exists.
    pub async fn last_holder_of(&self, ctx: &Ctx, name: &str) -> Result<Option<Account>> {
        if let Some(account) = self.account_by_name(ctx, name).await? {
            return Ok(Some(account));
        }
        let Ok(name) = UserName::parse(name) else { return Ok(None) };
        let row = self.name_row(ctx, &name).await?;
        match row.claimant() {
            Some(id) => self.account_by_id(ctx, id).await,
            None => Ok(row.account.map(|stored| stored.account())),
        }
    }

    /// Changes the name that an account signs in with and sends from.
    pub async fn rename(&self, ctx: &Ctx, name: &str, new: &str) -> Result<Account, AuthError> {
        let (account, new) = (self.named(ctx, name).await?, UserName::parse(new.trim())?);
        if account.name == ADMIN {
            return Err(AuthError::conflict(
                "protected_account",
                "the account admin cannot be renamed",
            ));
        }
        let added = crate::address_table::read(&self.store, ctx).await?.aliases;
        let is_in_the_way = |alias: &String| match alias.split_once('@') {
            Some((local, domain)) => local == new.as_str() && account.has_addresses_at(domain),
            None => alias == new.as_str(),
        };
        if self.aliases.keys().chain(added.iter().map(|entry| &entry.alias)).any(is_in_the_way) {
            let message = format!("{} is a mail alias; remove that first", new.as_str());
            return Err(AuthError::conflict("username_taken", message));
        }
        self.list_name(ctx, &new).await?;
        let take = self.records.change(ctx, account.id, |record, _| {
            new.as_str().clone_into(&mut record.name);
            Ok(())
        });
        let renamed = self.under_claim(ctx, &new, account.id, take).await?;
        // By then every node knows the account by its new name.
        tokio::time::sleep(super::limits::TRUST_FOR).await;
        Ok(renamed.account())
    }

    /// Claims a name that nobody has for the account, and runs `take`, which gives it that name.
    pub(super) async fn under_claim(
        &self,
        ctx: &Ctx,
        name: &UserName,
        id: AccountId,
        take: impl Future<Output = Result<Stored, AuthError>>,
    ) -> Result<Stored, AuthError> {
        self.store.require_level(Level::SECOND, "renaming an account")?;
        let row = self.name_row(ctx, name).await?;
        let is_held =
            row.claim.as_ref().is_some_and(|(it, _)| it.held_until_ms > self.store.now_ms());
        let holder = self.current_by_name(ctx, name.as_str()).await?;
        if holder.is_some_and(|it| it.id != id) || (is_held && row.claimant() != Some(id)) {
            return Err(taken(name));
        }
        let claim = |held_until_ms, seen| {
            let mut batch = Batch::new();
            batch.expect_unchanged(CLAIM_COLUMN, seen);
            batch.put(
                CLAIM_COLUMN,
                pb::NameClaim { account: id.to_bytes(), held_until_ms }.encode_to_vec(),
            );
            batch
        };
        let mut first =
            claim(later(self.store.now_ms(), HOLD), row.claim.map(|(_, version)| version));
        first.expect_unchanged(ACCOUNT_COLUMN, row.account.map(|it| it.version));
        let version = match self.store.write(ctx, &name.slot().row(), first).await {
            Err(Error::Conflict(_)) => return Err(taken(name)),
            written => written?.version(),
        };
        let stored = take.await?;
        // If this fails, the hold lapses.
        let _ = self.store.write(ctx, &name.slot().row(), claim(0, Some(version))).await;
        Ok(stored)
    }
}
