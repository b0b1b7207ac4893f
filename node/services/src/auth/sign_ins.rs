//! An account's sessions, app passwords and API tokens: making, listing and ending them.

use std::net::IpAddr;

use prost::Message;
use ringbox_proto::api::accounts::{CreatedSignIn, SignInInfo};
use ringbox_proto::pb::accounts as pb;
use ringbox_store::{Batch, Ctx, Error, Range, Result, Scan};

use super::account::{Slot, decode, timestamp};
use super::check::{has_lapsed, last_active_ms};
use super::secret::{Digest, all_columns, columns_of};
use super::{Auth, AuthError, Caller, Paged, SignInId, SignInKind, limits};

/// What the list of sign-ins shows of where one came from.
#[derive(Clone, Copy, Debug)]
pub struct Origin<'a> {
    /// The user's name for it; for a session, the program's `User-Agent`.
    pub name: &'a str,
    pub address: IpAddr,
}

impl Auth {
    /// Makes an app password or an API token.
    pub async fn create_sign_in(
        &self,
        ctx: &Ctx,
        caller: &Caller,
        kind: SignInKind,
        origin: Origin<'_>,
    ) -> Result<CreatedSignIn, AuthError> {
        caller.require_person()?;
        if kind == SignInKind::Session {
            let message = "the kind is app_password or api_token; a session is made by logging in";
            return Err(AuthError::invalid("invalid_kind", message));
        }
        if origin.name.trim().is_empty() {
            return Err(AuthError::invalid("invalid_name", "give it a name to know it by"));
        }
        check_label(origin.name)?;
        let slot = Slot::of(caller.account.id);
        let most = limits::PROGRAM_SIGN_INS;
        let scan = Scan::new(columns_of(kind), most).columns_only();
        if self.store.scan(ctx, &slot.row(), scan).await?.cells.len() >= most as usize {
            let message = format!("an account may have {most} of these; revoke one first");
            return Err(AuthError::conflict("too_many_sign_ins", message));
        }
        let mut addition = Batch::new();
        let (secret, id) = self.add_sign_in(slot, kind, origin, &mut addition);
        self.records.write_as(ctx, caller, addition).await?;
        Ok(CreatedSignIn { id: id.to_string(), secret })
    }

    /// The caller's sign-ins, in the order of their ids.
    pub async fn sign_ins(
        &self,
        ctx: &Ctx,
        caller: &Caller,
        after: Option<SignInId>,
        limit: u32,
    ) -> Result<Paged<SignInInfo>, AuthError> {
        caller.require_person()?;
        let range = after.map_or_else(all_columns, |id| all_columns().after(&id.column()));
        let found = self.scan_sign_ins(ctx, Slot::of(caller.account.id), range, limit).await?;
        let now_ms = self.store.now_ms();
        let items = (found.items.into_iter())
            .filter(|(id, sign_in)| !has_lapsed(id.kind, sign_in, now_ms))
            .map(|(id, sign_in)| SignInInfo {
                id: id.to_string(),
                kind: id.kind,
                created: timestamp(sign_in.created_ms),
                last_used: sign_in.last_used_ms.map(|at_ms| timestamp(self.store.date_of(at_ms))),
                name: sign_in.name,
                address: sign_in.address,
                current: caller.sign_in() == Some(id),
            });
        Ok(Paged { items: items.collect(), next: found.next })
    }

    pub async fn revoke(&self, ctx: &Ctx, caller: &Caller, id: SignInId) -> Result<(), AuthError> {
        if caller.sign_in() != Some(id) {
            caller.require_person()?;
        }
        let mut batch = Batch::new();
        batch.expect_present(id.column());
        batch.delete(id.column());
        match self.records.write(ctx, Slot::of(caller.account.id), batch).await {
            Err(Error::Conflict(_)) => Err(AuthError::NotFound("sign-in")),
            outcome => Ok(outcome?),
        }
    }

    /// Ends every session but the caller's.
    pub async fn revoke_other_sessions(&self, ctx: &Ctx, caller: &Caller) -> Result<(), AuthError> {
        caller.require_person()?;
        let mut batch = Batch::new();
        end_all_but(caller.sign_in(), columns_of(SignInKind::Session), &mut batch);
        self.records.write_as(ctx, caller, batch).await
    }

    /// Ends the sign-in that the caller came with, if it was not the account's own password.
    pub async fn log_out(&self, ctx: &Ctx, caller: &Caller) -> Result<(), AuthError> {
        let Some(id) = caller.sign_in() else { return Ok(()) };
        match self.revoke(ctx, caller, id).await {
            Err(AuthError::NotFound(_)) => Ok(()),
            outcome => outcome,
        }
    }

    /// Gives the secret, which is not stored.
    pub(super) fn add_sign_in(
        &self,
        slot: Slot,
        kind: SignInKind,
        origin: Origin<'_>,
        batch: &mut Batch,
    ) -> (String, SignInId) {
        let (secret, digest) = Digest::generate(kind, slot);
        let now_ms = self.store.now_ms();
        let sign_in = pb::SignIn {
            digest: digest.hash.as_bytes().to_vec().into(),
            name: origin.name.trim().chars().take(limits::LABEL_CHARS).collect(),
            address: origin.address.to_string(),
            created_ms: self.store.date_ms(),
            last_used_ms: (kind == SignInKind::Session).then_some(now_ms),
        };
        batch.put(digest.id().column(), sign_in.encode_to_vec());
        (secret, digest.id())
    }

    /// Ends the sessions that have lapsed, and the least used of those over the bound.
    pub(super) async fn make_room_for_session(
        &self,
        ctx: &Ctx,
        slot: Slot,
        batch: &mut Batch,
    ) -> Result<()> {
        let range = columns_of(SignInKind::Session);
        let mut sessions = self.scan_sign_ins(ctx, slot, range, 2 * limits::SESSIONS).await?.items;
        sessions.sort_by_key(|(_, session)| std::cmp::Reverse(last_active_ms(session)));
        let idle_ms = limits::SESSION_IDLE.as_millis() as i64;
        for (rank, (id, session)) in (1..).zip(&sessions) {
            if rank >= limits::SESSIONS || self.store.has_passed(last_active_ms(session) + idle_ms)
            {
                batch.delete(id.column());
            }
        }
        Ok(())
    }

    async fn scan_sign_ins(
        &self,
        ctx: &Ctx,
        slot: Slot,
        range: Range,
        limit: u32,
    ) -> Result<Paged<(SignInId, pb::SignIn)>> {
        let page = self.store.scan(ctx, &slot.row(), Scan::new(range, limit)).await?;
        let items: Vec<_> = (page.cells.iter())
            .filter_map(|cell| Some((SignInId::from_column(&cell.column)?, cell)))
            .map(|(id, cell)| Ok((id, decode(cell)?)))
            .collect::<Result<_>>()?;
        let next = items.last().filter(|_| page.more).map(|(id, _)| id.to_string());
        Ok(Paged { items, next })
    }
}

pub(super) fn end_all_but(kept: Option<SignInId>, range: Range, batch: &mut Batch) {
    match kept.map(SignInId::column) {
        Some(kept) => {
            batch.delete_range(range.clone().before(&kept));
            batch.delete_range(range.after(&kept));
        }
        None => batch.delete_range(range),
    }
}

pub(super) fn check_label(label: &str) -> Result<(), AuthError> {
    if label.chars().count() > limits::LABEL_CHARS || label.contains(char::is_control) {
        let message =
            format!("a name or note is one line of up to {} characters", limits::LABEL_CHARS);
        return Err(AuthError::invalid("invalid_name", message));
    }
    Ok(())
}
