//! Checks a token or a password. Each check reads one row, and often none.

use std::net::IpAddr;
use std::sync::Arc;

use prost::Message;
use ringbox_proto::pb::accounts as pb;
use ringbox_store::{Batch, Ctx, Result};

use super::account::{Slot, Stored, UserName};
use super::records::{View, require_quorum};
use super::secret::Digest;
use super::{Account, Auth, AuthError, Refusal, SignInError, SignInId, SignInKind, limits};

/// Someone who has proved to be an account. Only a check in this module makes or changes one.
#[derive(Clone, Debug)]
pub struct Caller {
    pub(super) account: Account,
    pub(super) proof: Proof,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Proof {
    /// The account's own password, known by a digest of the stored hash that it matched.
    Password(blake3::Hash),
    SignIn(SignInId),
}

impl Proof {
    pub fn of_password(record: &pb::Account) -> Self {
        Self::Password(blake3::hash(record.password_hash.as_bytes()))
    }
}

impl Caller {
    pub fn account(&self) -> &Account {
        &self.account
    }

    /// `None` for a caller who sent the account's own password.
    pub fn sign_in(&self) -> Option<SignInId> {
        match self.proof {
            Proof::Password(_) => None,
            Proof::SignIn(id) => Some(id),
        }
    }

    /// An app password, which lies about on phones, never carries an admin's powers.
    pub fn require_admin(&self) -> Result<(), AuthError> {
        if !self.account.admin {
            return Err(AuthError::forbidden("not_admin", "only an admin may do this"));
        }
        if self.sign_in().is_some_and(|id| id.kind == SignInKind::AppPassword) {
            let message = "an app password cannot administer the ring; log in, or use an API token";
            return Err(AuthError::forbidden("login_required", message));
        }
        Ok(())
    }

    /// A program's secret cannot make others, nor end the owner's.
    pub(super) fn require_person(&self) -> Result<(), AuthError> {
        if self.sign_in().is_some_and(|id| id.kind != SignInKind::Session) {
            let message = "an app password or an API token cannot manage the account; log in";
            return Err(AuthError::forbidden("login_required", message));
        }
        Ok(())
    }

    /// Makes `batch` depend on what the caller signed in with, which was checked up to a second
    /// ago. Otherwise a revoked sign-in could make its own successor.
    pub(super) fn vouch(&self, record: &pb::Account, batch: &mut Batch) -> Result<(), AuthError> {
        match self.proof {
            Proof::SignIn(id) => {
                batch.expect_present(id.column());
            }
            proof if proof == Proof::of_password(record) => {}
            Proof::Password(_) => return Err(wrong_password()),
        }
        Ok(())
    }
}

/// Not a 401, since the caller is still signed in.
pub(super) fn wrong_password() -> AuthError {
    AuthError::forbidden("wrong_password", "that is not the account's present password")
}

impl Auth {
    /// Checks a session's token or an API token.
    pub async fn check_token(&self, ctx: &Ctx, token: &str) -> Result<Caller, SignInError> {
        let (slot, digest) = Digest::of_token(token).ok_or(Refusal::UnknownToken)?;
        if self.pending.contains(slot, digest.id()) {
            return Err(Refusal::UnknownToken.into());
        }
        let caller = self.check_secret(ctx, slot, digest).await?;
        caller.ok_or_else(|| refuse(ctx, Refusal::UnknownToken))
    }

    /// Checks what WebDAV, IMAP, SMTP or Basic auth sent: an app password, or the account's own
    /// while two-step verification is off. `user` is a name or a mail address, in any case. After
    /// failures from `address` it pauses briefly, or gives [`SignInError::Throttled`].
    pub async fn check_password(
        &self,
        ctx: &Ctx,
        user: &str,
        password: &str,
        address: IpAddr,
    ) -> Result<Caller, SignInError> {
        let name = UserName::from_login(user).ok_or(Refusal::WrongProgramPassword)?;
        let slot = self.slot_of(ctx, &name).await?;
        // An app password is too long to guess, so it need not wait behind those who try.
        if let Some(digest) = Digest::of_app_password(password)
            && let Some(caller) = self.check_secret(ctx, slot, digest).await?
        {
            return Ok(caller);
        }
        let usable = |view: &Arc<View>| {
            view.account.record.name == name.as_str() && view.account.record.totp.is_none()
        };
        let remembered = self.records.remembered(slot, None).filter(usable);
        let mut view = match &remembered {
            Some(view) => Some(view.clone()),
            None => self.records.read(ctx, slot, None).await?.filter(usable),
        };
        let attempt = self.throttle.attempt(&slot.row(), address).await?;
        let mut matched = self.matches(password, view.as_deref()).await?;
        if let Some(old) = remembered.filter(|_| !matched) {
            // The password may have been changed through another node a moment ago.
            view = self.records.read(ctx, slot, None).await?.filter(usable);
            if view.as_ref().is_some_and(|view| view.account.version != old.account.version) {
                matched = self.matches(password, view.as_deref()).await?;
            }
        }
        let Some(view) = view.filter(|_| matched) else {
            attempt.failed().await;
            return Err(refuse(ctx, Refusal::WrongProgramPassword));
        };
        attempt.passed().await;
        admit(ctx, &view.account, Proof::of_password(&view.account.record))
    }

    /// Whether what `caller` signed in with still holds. A connection that lasts asks before each
    /// command, or every second or so; most calls cost no read.
    pub async fn still_valid(&self, ctx: &Ctx, caller: &Caller) -> Result<bool> {
        let view = self.records.recent(ctx, Slot::of(caller.account.id), caller.sign_in()).await?;
        let valid = view.is_some_and(|view| {
            let Stored { id, record, .. } = &view.account;
            let proven = match caller.proof {
                Proof::SignIn(_) => view.sign_in.is_some(),
                proof => record.totp.is_none() && proof == Proof::of_password(record),
            };
            proven && *id == caller.account.id && !record.disabled
        });
        if !valid {
            require_quorum(ctx)?;
        }
        Ok(valid)
    }

    /// Takes as long where there is no account, so that the time tells nothing.
    pub(super) async fn matches(&self, password: &str, view: Option<&View>) -> Result<bool> {
        match view {
            _ if password.len() > limits::PASSWORD_MAX_BYTES => Ok(false),
            Some(view) => self.passwords.verify(password, &view.account.record.password_hash).await,
            None => self.passwords.hash(password).await.map(|_| false),
        }
    }

    async fn check_secret(
        &self,
        ctx: &Ctx,
        slot: Slot,
        digest: Digest,
    ) -> Result<Option<Caller>, SignInError> {
        let id = digest.id();
        let Some(view) = self.records.recent(ctx, slot, Some(id)).await? else { return Ok(None) };
        let Some((sign_in, version)) = &view.sign_in else { return Ok(None) };
        let now_ms = self.store.now_ms();
        // `Hash` compares in constant time.
        if digest.hash != *sign_in.digest || has_lapsed(id.kind, sign_in, now_ms) {
            return Ok(None);
        }
        let caller = admit(ctx, &view.account, Proof::SignIn(id))?;
        let step_ms = limits::LAST_USED_STEP.as_millis() as i64;
        if !ctx.is_stale()
            && sign_in.last_used_ms.is_none_or(|used| (now_ms - used).abs() > step_ms)
        {
            let used = pb::SignIn { last_used_ms: Some(now_ms), ..sign_in.clone() };
            self.note_use(ctx, slot, id, &used, *version);
        }
        Ok(Some(caller))
    }

    /// In the background, since no request should wait for this or fail by it.
    fn note_use(&self, ctx: &Ctx, slot: Slot, id: SignInId, used: &pb::SignIn, version: u64) {
        if !self.noted.entry(id).or_insert(()).is_fresh() {
            return;
        }
        let mut batch = Batch::new();
        batch.expect_version(id.column(), version);
        batch.put(id.column(), used.encode_to_vec());
        let (store, ctx) = (self.store.clone(), Ctx::with_id(ctx.id()));
        tokio::spawn(async move {
            if let Err(error) = store.write(&ctx, &slot.row(), batch).await {
                tracing::debug!(%error, "a sign-in's last use was not recorded");
            }
        });
    }
}

pub(super) fn last_active_ms(sign_in: &pb::SignIn) -> i64 {
    sign_in.last_used_ms.unwrap_or(sign_in.created_ms)
}

pub(super) fn has_lapsed(kind: SignInKind, sign_in: &pb::SignIn, now_ms: i64) -> bool {
    let idle_ms = now_ms - last_active_ms(sign_in);
    kind == SignInKind::Session && idle_ms > limits::SESSION_IDLE.as_millis() as i64
}

fn admit(ctx: &Ctx, account: &Stored, proof: Proof) -> Result<Caller, SignInError> {
    if account.record.disabled {
        return Err(refuse(ctx, Refusal::Disabled));
    }
    Ok(Caller { account: account.account(), proof })
}

fn refuse(ctx: &Ctx, refusal: Refusal) -> SignInError {
    require_quorum(ctx).map_or_else(SignInError::from, |()| refusal.into())
}
