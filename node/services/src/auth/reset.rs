//! Resetting a forgotten password by a link to the account's recovery address.
//!
//! The link's digest covers the password's hash and the address, so it is void once either changes,
//! and works once. Two-step verification stays on.

use std::net::IpAddr;

use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use ringbox_proto::limits::care::{RESET_LINK_PAUSE, RESET_LINK_TIME};
use ringbox_proto::pb::accounts as pb;
use ringbox_store::{Ctx, Level};

use super::account::{Slot, UserName};
use super::secret::all_columns;
use super::{Account, Auth, AuthError, Caller};
use crate::later;

/// A token that is to be sent, and is not stored.
pub struct ResetLink {
    pub username: String,
    pub address: String,
    pub token: String,
}

fn digest(token: &str, record: &pb::Account) -> blake3::Hash {
    blake3::hash(format!("{token} {} {}", record.password_hash, record.recovery_address).as_bytes())
}

impl Auth {
    /// The address is one that the outbox has checked. With `None`, the account has none any more.
    pub async fn set_recovery_address(
        &self,
        ctx: &Ctx,
        caller: &Caller,
        (password, client): (&str, IpAddr),
        address: Option<&str>,
    ) -> Result<Account, AuthError> {
        self.store.require_level(Level::SECOND, "a recovery address")?;
        let checked = self.confirm_password(ctx, caller, password, client).await?;
        let changed = self.records.change(ctx, checked.id, |record, batch| {
            record.recovery_address = address.unwrap_or_default().to_owned();
            record.reset_asked_ms = 0;
            caller.vouch(record, batch)
        });
        Ok(changed.await?.account())
    }

    /// `None` if no link is to be sent: the account is unknown or disabled, has no recovery address,
    /// or has just been sent one.
    pub async fn begin_reset(&self, ctx: &Ctx, user: &str) -> Result<Option<ResetLink>, AuthError> {
        let Some(name) = UserName::from_login(user) else { return Ok(None) };
        let account = self.current_by_name(ctx, name.as_str()).await?;
        let Some(account) = account.filter(|it| it.recovery_address.is_some() && !it.disabled)
        else {
            return Ok(None);
        };
        let bytes = [&Slot::of(account.id).0[..], &rand::random::<[u8; 32]>()].concat();
        let (token, now_ms) = (BASE64_URL_SAFE_NO_PAD.encode(bytes), self.store.now_ms());
        let changed = self.records.change(ctx, account.id, |record, _| {
            if later(record.reset_asked_ms, RESET_LINK_PAUSE) > now_ms {
                return Err(AuthError::conflict("too_soon", "a link has just been sent"));
            }
            record.reset_digest = digest(&token, record).as_bytes().to_vec().into();
            record.reset_asked_ms = now_ms;
            Ok(())
        });
        match changed.await {
            Err(AuthError::Conflict { .. }) => Ok(None),
            stored => {
                let pb::Account { name: username, recovery_address: address, .. } = stored?.record;
                Ok(Some(ResetLink { username, address, token }))
            }
        }
    }

    /// Sets the password and ends all the account's sign-ins.
    pub async fn finish_reset(
        &self,
        ctx: &Ctx,
        token: &str,
        password: &str,
    ) -> Result<Account, AuthError> {
        let void = || {
            AuthError::forbidden(
                "invalid_link",
                "this link has been used or has expired; ask for a new one",
            )
        };
        let holds = |record: &pb::Account| {
            digest(token, record) == *record.reset_digest
                && later(record.reset_asked_ms, RESET_LINK_TIME) > self.store.now_ms()
                && !record.disabled
        };
        let slot =
            BASE64_URL_SAFE_NO_PAD.decode(token).ok().and_then(|it| it.first_chunk().copied());
        let view = self.records.read(ctx, Slot(slot.ok_or_else(void)?), None).await?;
        let id = view.filter(|view| holds(&view.account.record)).ok_or_else(void)?.account.id;
        let hash = self.passwords.hash_new(password).await?;
        let changed = self.records.change(ctx, id, |record, batch| {
            if !holds(record) {
                return Err(void());
            }
            record.password_hash.clone_from(&hash);
            record.reset_asked_ms = 0;
            batch.delete_range(all_columns());
            Ok(())
        });
        let account = changed.await?.account();
        tracing::info!(account = account.name, "the password was reset by a link");
        Ok(account)
    }
}
