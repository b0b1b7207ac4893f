//! Logging in, and changing the password.
//!
//! A session is written on the condition that the account is still as the password check saw it,
//! so none can slip past a password change, and a code is spent in the same write.

use std::net::IpAddr;

use prost::Message;
use ringbox_proto::api::accounts::{LoginRequest, PasswordChange};
use ringbox_store::{Batch, Ctx, Error};

use super::account::{ACCOUNT_COLUMN, Slot, Stored, UserName};
use super::check::wrong_password;
use super::records::require_quorum;
use super::secret::{all_columns, columns_of};
use super::sign_ins::end_all_but;
use super::{Auth, AuthError, Caller, Origin, Refusal, SignInError, SignInKind, totp};
use crate::tries::Tries;

impl Auth {
    /// Starts a session and gives its token.
    pub async fn log_in(
        &self,
        ctx: &Ctx,
        request: &LoginRequest,
        origin: Origin<'_>,
    ) -> Result<String, SignInError> {
        let name = UserName::from_login(&request.username).ok_or(Refusal::WrongPassword)?;
        let slot = self.slot_of(ctx, &name).await?;
        let attempt = self.throttle.attempt(&slot.row(), origin.address).await?;
        let mut tries = Tries::new();
        loop {
            let view = self.records.read(ctx, slot, None).await?;
            // A stale check would tell right from wrong by its reply, and could start no session.
            require_quorum(ctx)?;
            let view = view.filter(|view| view.account.record.name == name.as_str());
            let matched = self.matches(&request.password, view.as_deref()).await?;
            let Some(view) = view.filter(|_| matched) else {
                attempt.failed().await;
                return Err(Refusal::WrongPassword.into());
            };
            let mut record = view.account.record.clone();
            if record.disabled {
                return Err(Refusal::Disabled.into());
            }
            let mut batch = Batch::new();
            batch.expect_version(ACCOUNT_COLUMN, view.account.version);
            if let Some(second_step) = &mut record.totp {
                let code = request.code.as_deref().filter(|code| !code.trim().is_empty());
                if !totp::spend(
                    second_step,
                    code.ok_or(Refusal::CodeRequired)?,
                    self.store.date_ms(),
                ) {
                    attempt.failed().await;
                    return Err(Refusal::WrongCode.into());
                }
                batch.put(ACCOUNT_COLUMN, record.encode_to_vec());
            }
            self.make_room_for_session(ctx, slot, &mut batch).await?;
            let (token, _) = self.add_sign_in(slot, SignInKind::Session, origin, &mut batch);
            match self.records.write(ctx, slot, batch).await {
                Err(Error::Conflict(_)) => tries.again().await?,
                outcome => {
                    attempt.passed().await;
                    return Ok(outcome.map(|()| token)?);
                }
            }
        }
    }

    /// Also ends the account's other sign-ins.
    pub async fn change_password(
        &self,
        ctx: &Ctx,
        caller: &Caller,
        change: &PasswordChange,
        address: IpAddr,
    ) -> Result<(), AuthError> {
        let checked = self.confirm_password(ctx, caller, &change.old, address).await?;
        let hash = self.passwords.hash_new(&change.new).await?;
        let ended =
            if change.keep_programs { columns_of(SignInKind::Session) } else { all_columns() };
        self.records
            .change(ctx, checked.id, |record, batch| {
                if record.password_hash != checked.record.password_hash {
                    return Err(wrong_password());
                }
                record.password_hash.clone_from(&hash);
                end_all_but(caller.sign_in(), ended.clone(), batch);
                Ok(())
            })
            .await?;
        tracing::info!(account = caller.account.name, "the password was changed");
        Ok(())
    }

    /// Asks a signed-in person for the password again. Gives the account that it matched.
    pub(super) async fn confirm_password(
        &self,
        ctx: &Ctx,
        caller: &Caller,
        password: &str,
        address: IpAddr,
    ) -> Result<Stored, AuthError> {
        caller.require_person()?;
        let slot = Slot::of(caller.account.id);
        // Apart from logins, whose count of wrong codes a right password here must not clear.
        let attempt = self.throttle.attempt(&format!("again/{}", slot.row()), address).await?;
        let view = self.records.read(ctx, slot, None).await?;
        require_quorum(ctx)?;
        let view = view.filter(|view| view.account.id == caller.account.id);
        let view = view.ok_or(AuthError::NotFound("account"))?;
        if !self.matches(password, Some(&view)).await? {
            attempt.failed().await;
            return Err(wrong_password());
        }
        attempt.passed().await;
        Ok(view.account.clone())
    }
}
