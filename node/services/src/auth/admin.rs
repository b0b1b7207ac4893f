//! What an admin does to an account. The ring is never left without one who can sign in.

use bytes::Bytes;
use ringbox_proto::api::accounts::AccountChange;
use ringbox_store::{Batch, Ctx, Level};

use super::account::{ACCOUNT_COLUMN, DELETED_COLUMN, Slot};
use super::deletion::queue_erasure;
use super::secret::{all_columns, columns_of};
use super::{ADMIN, Account, Auth, AuthError, Caller, SignInKind, limits};

impl Auth {
    /// Makes all of the change or none of it.
    pub async fn change_account(
        &self,
        ctx: &Ctx,
        admin: &Caller,
        name: &str,
        change: &AccountChange,
    ) -> Result<Account, AuthError> {
        let account = self.named(ctx, name).await?;
        if change.admin == Some(false) || change.disabled == Some(true) {
            require_dispensable(&account, admin)?;
        }
        let hash = match &change.password {
            Some(password) => Some(self.passwords.hash_new(password).await?),
            None => None,
        };
        let changed = self.records.change(ctx, account.id, |record, batch| {
            record.admin = change.admin.unwrap_or(record.admin);
            record.disabled = change.disabled.unwrap_or(record.disabled);
            record.drive_quota_bytes = change.drive_quota_bytes.unwrap_or(record.drive_quota_bytes);
            record.mail_quota_bytes = change.mail_quota_bytes.unwrap_or(record.mail_quota_bytes);
            if change.remove_totp {
                record.totp = None;
            }
            if let Some(hash) = &hash {
                record.password_hash.clone_from(hash);
                // Whoever had the old password may have set it.
                record.recovery_address.clear();
                batch.delete_range(all_columns());
            } else if record.disabled {
                batch.delete_range(columns_of(SignInKind::Session));
            }
            Ok(())
        });
        Ok(changed.await?.account())
    }

    /// Has the mail for an account's addresses go to another account, or with `None` to itself again.
    pub async fn redirect(
        &self,
        ctx: &Ctx,
        name: &str,
        to: Option<&str>,
    ) -> Result<Account, AuthError> {
        self.store.require_level(Level::SECOND, "redirecting an account's mail")?;
        let (account, mut target) = (self.named(ctx, name).await?, Bytes::new());
        if let Some(to) = to {
            let invalid = |why: String| AuthError::invalid("invalid_target", why);
            let missing = || invalid(format!("there is no account named {to:?}; give a user name"));
            let other = self.current_by_name(ctx, to.trim()).await?.ok_or_else(missing)?;
            if other.id == account.id || other.redirect_to.is_some() {
                return Err(invalid(format!(
                    "the mail of {} would not stay there; name another account",
                    other.name
                )));
            }
            target = other.id.to_bytes();
        }
        let changed = self.records.change(ctx, account.id, |record, _| {
            record.redirect_to = target.clone();
            Ok(())
        });
        let changed = changed.await?.account();
        tokio::time::sleep(limits::TRUST_FOR).await;
        Ok(changed)
    }

    /// Gives an account addresses at one mail domain only, or with `None` at all of them.
    pub async fn tie_to_domain(
        &self,
        ctx: &Ctx,
        name: &str,
        domain: Option<&str>,
    ) -> Result<(), AuthError> {
        self.store.require_level(Level::SECOND, "tying an account to a domain")?;
        let account = self.named(ctx, name).await?;
        self.spare_shared_addresses(ctx, &account.name, domain).await?;
        let changed = self.records.change(ctx, account.id, |record, _| {
            domain.unwrap_or_default().clone_into(&mut record.domain);
            Ok(())
        });
        changed.await?;
        tokio::time::sleep(limits::TRUST_FOR).await;
        Ok(())
    }

    /// Lets the operator back in to the account `admin`, with `password` alone.
    pub async fn reset_admin(&self, ctx: &Ctx, password: &str) -> Result<(), AuthError> {
        let id = self.named(ctx, ADMIN).await?.id;
        let hash = self.passwords.hash_new(password).await?;
        let reset = self.records.change(ctx, id, |record, batch| {
            record.password_hash.clone_from(&hash);
            record.totp = None;
            record.recovery_address.clear();
            batch.delete_range(all_columns());
            Ok(())
        });
        reset.await?;
        tracing::warn!("reset the admin's password, on an order from this machine");
        Ok(())
    }

    /// Queues all that the account stored to be freed. It returns once no node takes a write for the account any more.
    pub async fn delete_account(
        &self,
        ctx: &Ctx,
        admin: &Caller,
        name: &str,
    ) -> Result<(), AuthError> {
        let id = self.named(ctx, name).await?.id;
        let stored = self.records.current(ctx, id).await?;
        require_dispensable(&stored.account(), admin)?;
        let mut batch = Batch::new();
        batch.expect_version(ACCOUNT_COLUMN, stored.version);
        batch.delete(ACCOUNT_COLUMN);
        batch.put(DELETED_COLUMN, Bytes::new());
        batch.delete_range(all_columns());
        // By then no node admits the account any more.
        let due_ms = self.store.now_ms() + limits::TRUST_FOR.as_millis() as i64;
        queue_erasure(&mut batch, id, due_ms);
        self.records.write(ctx, Slot::of(id), batch).await?;
        tokio::time::sleep(limits::TRUST_FOR).await;
        Ok(())
    }

    pub async fn named(&self, ctx: &Ctx, name: &str) -> Result<Account, AuthError> {
        self.current_by_name(ctx, name).await?.ok_or(AuthError::NotFound("account"))
    }
}

/// Fails for an account that this admin may not disable, delete or demote.
pub fn require_dispensable(account: &Account, admin: &Caller) -> Result<(), AuthError> {
    let message = if account.name == ADMIN {
        "the account admin cannot be disabled, deleted or made an ordinary one"
    } else if account.id == admin.account.id {
        "you cannot disable, delete or demote your own account; ask another admin"
    } else {
        return Ok(());
    };
    Err(AuthError::conflict("protected_account", message))
}
