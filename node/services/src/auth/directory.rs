//! Making accounts, and the directory that lists them.
//!
//! The directory is one row with a column for each user name and each invitation. No sign-in
//! depends on it. A name enters it before its account is made, so a crash between the two writes
//! leaves a name that listings skip, and never an account that they miss.

use futures_util::{StreamExt, TryStreamExt, stream};
use prost::Message;
use ringbox_proto::pb::accounts as pb;
use ringbox_store::{Batch, Ctx, Error, Range, Result, Scan};

use super::account::{ACCOUNT_COLUMN, Slot, Stored, UserName};
use super::{ADMIN, Account, Auth, AuthError, Paged, limits};
use crate::AccountId;

pub(super) const DIRECTORY_ROW: &str = "accounts";
const NAME_COLUMNS: &str = "name/";
const NAMES_A_PAGE: u32 = 1000;
pub(super) const CLAIM_COLUMN: &str = "claim";

/// Whether the cell lists an account other than the admin's.
pub(crate) fn names_a_user(row: &str, column: &[u8]) -> bool {
    let name = column.strip_prefix(NAME_COLUMNS.as_bytes());
    row == DIRECTORY_ROW && name.is_some_and(|name| name != ADMIN.as_bytes())
}

impl Auth {
    /// Makes the account `admin` unless it exists; any number of nodes may race to. Gives whether
    /// `password` is that account's now, and so whether a generated one is worth showing.
    pub async fn ensure_admin(&self, ctx: &Ctx, password: &str) -> Result<bool, AuthError> {
        let name = UserName::parse(ADMIN)?;
        if self.records.read(ctx, name.slot(), None).await?.is_none() {
            let hash = self.passwords.hash(password).await?;
            match self.create(ctx, &name, hash, true).await {
                Err(AuthError::Conflict { .. }) => {}
                outcome => return outcome.map(|_| true),
            }
        }
        let view = self.records.read(ctx, name.slot(), None).await?;
        Ok(self.matches(password, view.as_deref()).await?)
    }

    /// Makes an account on an admin's word, whatever the rule for sign-up.
    pub async fn create_account(
        &self,
        ctx: &Ctx,
        name: &str,
        password: &str,
        admin: bool,
    ) -> Result<Account, AuthError> {
        let name = UserName::parse(name)?;
        self.spare_shared_addresses(ctx, name.as_str(), None).await?;
        let hash = self.passwords.hash_new(password).await?;
        self.create(ctx, &name, hash, admin).await
    }

    /// Accounts in the order of their names.
    pub async fn accounts(
        &self,
        ctx: &Ctx,
        after: Option<&str>,
        limit: u32,
    ) -> Result<Paged<Account>> {
        let after = format!("{NAME_COLUMNS}{}", after.unwrap_or_default());
        let scan = Scan::new(Range::prefix(NAME_COLUMNS).after(after.as_bytes()), limit);
        let page = self.store.scan(ctx, DIRECTORY_ROW, scan).await?;
        let names: Vec<String> = (page.cells.iter())
            .filter_map(|cell| str::from_utf8(&cell.column).ok()?.strip_prefix(NAME_COLUMNS))
            .map(str::to_owned)
            .collect();
        let next = names.last().filter(|_| page.more).cloned();
        let found: Vec<Option<Account>> = stream::iter(names)
            .map(|name| async move { self.current_by_name(ctx, &name).await })
            .buffered(limits::PARALLEL_READS)
            .try_collect()
            .await?;
        Ok(Paged { items: found.into_iter().flatten().collect(), next })
    }

    /// Every account, in the order of their names.
    pub async fn all_accounts(&self, ctx: &Ctx) -> Result<Vec<Account>> {
        let (mut all, mut after) = (Vec::new(), None);
        loop {
            let page = self.accounts(ctx, after.as_deref(), NAMES_A_PAGE).await?;
            all.extend(page.items);
            after = page.next;
            if after.is_none() {
                return Ok(all);
            }
        }
    }

    /// The account as it is now, not as this node remembers it.
    pub async fn current_by_name(&self, ctx: &Ctx, name: &str) -> Result<Option<Account>> {
        let Ok(name) = UserName::parse(name) else { return Ok(None) };
        let name = &name;
        let read = |slot| async move {
            let found =
                self.records.read(ctx, slot, None).await?.map(|view| view.account.account());
            Ok::<_, Error>(found.filter(|found| found.name == name.as_str()))
        };
        if let Some(account) = read(name.slot()).await? {
            return Ok(Some(account));
        }
        let claim = self.name_row(ctx, name).await?.claim;
        match claim.and_then(|(claim, _)| AccountId::from_bytes(&claim.account)) {
            Some(id) => read(Slot::of(id)).await,
            None => Ok(None),
        }
    }

    pub(super) async fn create(
        &self,
        ctx: &Ctx,
        name: &UserName,
        password_hash: String,
        admin: bool,
    ) -> Result<Account, AuthError> {
        self.create_from(ctx, name, pb::Account { password_hash, admin, ..Default::default() })
            .await
    }

    /// Makes an account that a backup has and the ring lacks, with its password and its second step.
    pub(crate) async fn create_again(
        &self,
        ctx: &Ctx,
        record: pb::Account,
    ) -> Result<Account, AuthError> {
        let name = UserName::parse(&record.name)?;
        let domain = Some(record.domain.as_str()).filter(|it| !it.is_empty());
        self.spare_shared_addresses(ctx, name.as_str(), domain).await?;
        self.create_from(ctx, &name, pb::Account { redirect_to: Default::default(), ..record })
            .await
    }

    async fn create_from(
        &self,
        ctx: &Ctx,
        name: &UserName,
        record: pb::Account,
    ) -> Result<Account, AuthError> {
        self.list_name(ctx, name).await?;
        let row = self.name_row(ctx, name).await?;
        if row.account.as_ref().is_some_and(|it| it.record.name == name.as_str()) {
            return Err(taken(name));
        }
        // A name that an account has given up leaves that account in its row, or its claim there.
        let is_vacant = row.account.is_none() && row.claim.is_none();
        let id = AccountId::from_halves(
            if is_vacant { name.slot().0 } else { rand::random() },
            rand::random(),
        );
        let (created_ms, own_name) = (self.store.date_ms(), name.as_str().to_owned());
        let record = pb::Account { id: id.to_bytes(), name: own_name, created_ms, ..record };
        let mut batch = Batch::new();
        batch.expect_absent(ACCOUNT_COLUMN);
        batch.expect_absent(CLAIM_COLUMN);
        batch.put(ACCOUNT_COLUMN, record.encode_to_vec());
        let make = async {
            match self.store.write(ctx, &Slot::of(id).row(), batch).await {
                Err(Error::Conflict(_)) => Err(taken(name)),
                outcome => Ok(Stored { id, record, version: outcome?.version() }),
            }
        };
        let made =
            if is_vacant { make.await? } else { self.under_claim(ctx, name, id, make).await? };
        tracing::info!(account = name.as_str(), admin = made.record.admin, "made an account");
        Ok(made.account())
    }

    pub(super) async fn list_name(&self, ctx: &Ctx, name: &UserName) -> Result<()> {
        let mut listing = Batch::new();
        listing.put(format!("{NAME_COLUMNS}{}", name.as_str()), "");
        self.store.write(ctx, DIRECTORY_ROW, listing).await.map(drop)
    }
}

pub(super) fn taken(name: &UserName) -> AuthError {
    let message = format!("the user name {:?} is taken; choose another", name.as_str());
    AuthError::conflict("username_taken", message)
}
