//! Reads and writes of an account's row, and the brief trust that a node puts in what it read.
//!
//! Only what was found is kept, so a new account or token works everywhere at once. An entry ages
//! from the moment its read began, and a write through this node voids all of them.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Instant;

use moka::sync::Cache;
use prost::Message;
use ringbox_proto::pb::accounts as pb;
use ringbox_store::{Batch, Ctx, Error, Read, Result, Store};

use super::account::{ACCOUNT_COLUMN, Slot, Stored, decode};
use super::{AuthError, Caller, SignInId, limits};
use crate::AccountId;
use crate::tries::Tries;

/// An account, and the sign-in that was asked for if it has it, at one instant.
pub(super) struct View {
    pub account: Stored,
    pub sign_in: Option<(pb::SignIn, u64)>,
    began: Instant,
    generation: u64,
}

#[derive(Clone)]
pub(super) struct Records {
    store: Store,
    views: Cache<(Slot, Option<SignInId>), Arc<View>>,
    /// The number of writes made through this node.
    generation: Arc<AtomicU64>,
}

impl Records {
    pub fn new(store: Store) -> Self {
        let views = Cache::builder().max_capacity(limits::CACHE_ENTRIES);
        let views = views.time_to_live(limits::TRUST_FOR).build();
        Self { store, views, generation: Arc::default() }
    }

    /// A view that is at most [`limits::TRUST_FOR`] old, if this node has one.
    pub fn remembered(&self, slot: Slot, sign_in: Option<SignInId>) -> Option<Arc<View>> {
        self.views.get(&(slot, sign_in)).filter(|view| {
            view.began.elapsed() < limits::TRUST_FOR
                && view.generation == self.generation.load(Ordering::Acquire)
        })
    }

    pub async fn recent(
        &self,
        ctx: &Ctx,
        slot: Slot,
        sign_in: Option<SignInId>,
    ) -> Result<Option<Arc<View>>> {
        match self.remembered(slot, sign_in) {
            Some(view) => Ok(Some(view)),
            None => self.read(ctx, slot, sign_in).await,
        }
    }

    pub async fn read(
        &self,
        ctx: &Ctx,
        slot: Slot,
        sign_in: Option<SignInId>,
    ) -> Result<Option<Arc<View>>> {
        let (began, generation) = (Instant::now(), self.generation.load(Ordering::Acquire));
        let mut read = Read::new();
        let account_step = read.get(ACCOUNT_COLUMN);
        let sign_in_step = sign_in.map(|id| read.get(id.column()));
        let found = self.store.read(ctx, &slot.row(), read).await?;
        let Some(account) = found.cell(account_step) else { return Ok(None) };
        let cell = sign_in_step.and_then(|step| found.cell(step));
        let view = Arc::new(View {
            account: Stored::decode(account)?,
            sign_in: cell.map(|cell| decode(cell).map(|it| (it, cell.version))).transpose()?,
            began,
            generation,
        });
        if !ctx.is_stale() {
            self.views.insert((slot, sign_in.filter(|_| cell.is_some())), view.clone());
            if cell.is_some() {
                // The request's write checks the account again, and should not read it again.
                let account = View { account: view.account.clone(), sign_in: None, ..*view };
                self.views.insert((slot, None), Arc::new(account));
            }
        }
        Ok(Some(view))
    }

    /// The account as it is now.
    pub async fn current(&self, ctx: &Ctx, id: AccountId) -> Result<Stored, AuthError> {
        let view = self.read(ctx, Slot::of(id), None).await?;
        let account = view.map(|view| view.account.clone()).filter(|account| account.id == id);
        account.ok_or(AuthError::NotFound("account"))
    }

    /// Writes what may end a sign-in or change the account.
    pub async fn write(&self, ctx: &Ctx, slot: Slot, batch: Batch) -> Result<()> {
        let outcome = self.store.write(ctx, &slot.row(), batch).await;
        self.generation.fetch_add(1, Ordering::AcqRel);
        outcome.map(drop)
    }

    /// Writes to the caller's row, provided that the caller's sign-in still holds.
    pub async fn write_as(
        &self,
        ctx: &Ctx,
        caller: &Caller,
        batch: Batch,
    ) -> Result<(), AuthError> {
        let change = |record: &mut pb::Account, whole: &mut Batch| {
            *whole = batch.clone();
            caller.vouch(record, whole)
        };
        self.change(ctx, caller.account.id, change).await.map(drop)
    }

    /// Applies `change` to the account's record, again if another write came between.
    pub async fn change(
        &self,
        ctx: &Ctx,
        id: AccountId,
        change: impl Fn(&mut pb::Account, &mut Batch) -> Result<(), AuthError>,
    ) -> Result<Stored, AuthError> {
        let mut tries = Tries::new();
        loop {
            let mut account = self.current(ctx, id).await?;
            let mut batch = Batch::new();
            change(&mut account.record, &mut batch)?;
            let unchanged = batch.expect_version(ACCOUNT_COLUMN, account.version);
            batch.put(ACCOUNT_COLUMN, account.record.encode_to_vec());
            match self.write(ctx, Slot::of(id), batch).await {
                Err(Error::Conflict(failed)) if failed == unchanged => tries.again().await?,
                outcome => return Ok(outcome.map(|()| account)?),
            }
        }
    }
}

/// Lets a "no" stand only if a quorum said it.
pub(super) fn require_quorum(ctx: &Ctx) -> Result<()> {
    if ctx.is_stale() {
        let message = "too few nodes are up to check this account; try again when more are back";
        return Err(Error::Unavailable(message.to_owned()));
    }
    Ok(())
}
