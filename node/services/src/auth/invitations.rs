//! Signing up, and the invitations that a ring may ask for.
//!
//! An invitation is claimed for one user name before the account is made, and deleted after. So it
//! makes one account however many race with it, and a sign-up that is cut short can be repeated.

use prost::Message;
use ringbox_proto::api::accounts::{InvitationInfo, NewInvitation, SignupRequest};
use ringbox_proto::pb::accounts as pb;
use ringbox_store::{Batch, Ctx, Error, Range, Result, Scan};

use super::account::{UserName, decode, timestamp};
use super::directory::{DIRECTORY_ROW, taken};
use super::secret::{typed_code, typed_digest};
use super::sign_ins::check_label;
use super::{ADMIN, Account, Auth, AuthError, Paged, Signup, limits};

const INVITATION_COLUMNS: &str = "invitation/";
const CODE_GROUPS: usize = 5;
/// Whoever gets mail at these speaks for the domain, to certificate authorities among others.
const RESERVED_NAMES: [&str; 9] = [
    ADMIN,
    "administrator",
    "postmaster",
    "hostmaster",
    "webmaster",
    "abuse",
    "mailer-daemon",
    "dmarc-reports",
    "tls-reports",
];

impl Auth {
    /// Of racing sign-ups for one name, exactly one succeeds.
    pub async fn sign_up(&self, ctx: &Ctx, request: &SignupRequest) -> Result<Account, AuthError> {
        let code = request.invitation.as_deref().filter(|code| !code.trim().is_empty());
        let invitation = match (self.signup.get(), code) {
            (Signup::Open, _) => None,
            (Signup::Invite, Some(code)) => Some(self.invitation(ctx, code).await?),
            (Signup::Invite, None) => {
                let message = "sign-up here needs an invitation; ask an admin for one";
                return Err(AuthError::forbidden("invitation_required", message));
            }
            (Signup::Closed, _) => {
                let message = "sign-up is closed; ask an admin to make an account for you";
                return Err(AuthError::forbidden("signup_closed", message));
            }
        };
        let name = UserName::parse(&request.username)?;
        if self.is_reserved(&name)
            || crate::address_table::has_alias(&self.store, ctx, name.as_str()).await?
            || self.has_been_used(ctx, &name).await?
        {
            return Err(taken(&name));
        }
        let hash = self.passwords.hash_new(&request.password).await?;
        // Hashing may have waited long for its turn.
        if self.has_been_used(ctx, &name).await? {
            return Err(taken(&name));
        }
        match invitation {
            Some(invitation) => self.create_invited(ctx, &name, hash, invitation).await,
            None => self.create(ctx, &name, hash, false).await,
        }
    }

    /// The reply has the code, which is not stored.
    pub async fn invite(
        &self,
        ctx: &Ctx,
        new: &NewInvitation,
    ) -> Result<InvitationInfo, AuthError> {
        check_label(&new.note)?;
        let days = new.days.unwrap_or(limits::INVITATION_DAYS);
        if !(1..=limits::INVITATION_MAX_DAYS).contains(&days) {
            let message =
                format!("an invitation holds for 1 to {} days", limits::INVITATION_MAX_DAYS);
            return Err(AuthError::invalid("invalid_days", message));
        }
        let mut batch = Batch::new();
        for (id, old) in self.scan_invitations(ctx, None, limits::INVITATIONS_SWEPT).await?.items {
            if self.store.has_passed(old.expires_ms) {
                batch.delete(column(&id));
            }
        }
        let code = typed_code(CODE_GROUPS);
        let expires_ms = self.store.now_ms() + (limits::DAY * days).as_millis() as i64;
        let record = pb::Invitation { note: new.note.clone(), expires_ms, ..Default::default() };
        batch.put(column(&id_of(&code)), record.encode_to_vec());
        self.store.write(ctx, DIRECTORY_ROW, batch).await?;
        Ok(InvitationInfo { code: Some(code.clone()), ..self.info(id_of(&code), record) })
    }

    /// The invitations that can still be used.
    pub async fn invitations(
        &self,
        ctx: &Ctx,
        after: Option<&str>,
        limit: u32,
    ) -> Result<Paged<InvitationInfo>> {
        let Paged { items, next } = self.scan_invitations(ctx, after, limit).await?;
        let open = items.into_iter().filter(|(_, record)| record.expires_ms > self.store.now_ms());
        Ok(Paged { items: open.map(|(id, record)| self.info(id, record)).collect(), next })
    }

    /// Gives its note.
    pub async fn withdraw_invitation(&self, ctx: &Ctx, id: &str) -> Result<String, AuthError> {
        let cell = self.store.get(ctx, DIRECTORY_ROW, column(id)).await?;
        let record: pb::Invitation = decode(&cell.ok_or(AuthError::NotFound("invitation"))?)?;
        let mut batch = Batch::new();
        batch.expect_present(column(id));
        batch.delete(column(id));
        match self.store.write(ctx, DIRECTORY_ROW, batch).await {
            Err(Error::Conflict(_)) => Err(AuthError::NotFound("invitation")),
            outcome => Ok(outcome.map(|_| record.note)?),
        }
    }

    fn info(&self, id: String, record: pb::Invitation) -> InvitationInfo {
        let expires = timestamp(self.store.date_of(record.expires_ms));
        InvitationInfo { id, note: record.note, expires, code: None }
    }

    fn is_reserved(&self, name: &UserName) -> bool {
        let aliases = self.aliases.keys().filter_map(|alias| alias.split('@').next());
        aliases.chain(RESERVED_NAMES).any(|reserved| reserved == name.as_str())
    }

    /// Mail still comes for a name that was deleted or changed, so only an admin gives it out again.
    async fn has_been_used(&self, ctx: &Ctx, name: &UserName) -> Result<bool> {
        let row = self.name_row(ctx, name).await?;
        Ok(row.account.is_some() || row.claim.is_some() || row.has_deleted)
    }

    async fn invitation(&self, ctx: &Ctx, code: &str) -> Result<Held, AuthError> {
        let id = id_of(code);
        let cell = self.store.get(ctx, DIRECTORY_ROW, column(&id)).await?.ok_or_else(unusable)?;
        let record: pb::Invitation = decode(&cell)?;
        if record.expires_ms <= self.store.now_ms() {
            return Err(unusable());
        }
        Ok(Held { id, record, version: cell.version })
    }

    async fn create_invited(
        &self,
        ctx: &Ctx,
        name: &UserName,
        hash: String,
        mut held: Held,
    ) -> Result<Account, AuthError> {
        let was_free = held.record.claimed_for.is_empty();
        if !was_free && held.record.claimed_for != name.as_str() {
            return Err(unusable());
        }
        self.claim(ctx, &mut held, name.as_str()).await?;
        let outcome = self.create(ctx, name, hash, false).await;
        let tidied = match &outcome {
            Ok(_) => self.withdraw_invitation(ctx, &held.id).await.map(drop),
            Err(AuthError::Conflict { .. }) if was_free => self.claim(ctx, &mut held, "").await,
            Err(_) => Ok(()),
        };
        if let Err(error) = tidied {
            tracing::debug!(%error, "an invitation stays claimed until it expires");
        }
        outcome
    }

    async fn claim(&self, ctx: &Ctx, held: &mut Held, name: &str) -> Result<(), AuthError> {
        held.record.claimed_for = name.to_owned();
        let mut batch = Batch::new();
        batch.expect_version(column(&held.id), held.version);
        batch.put(column(&held.id), held.record.encode_to_vec());
        held.version = match self.store.write(ctx, DIRECTORY_ROW, batch).await {
            Err(Error::Conflict(_)) => return Err(unusable()),
            outcome => outcome?.version(),
        };
        Ok(())
    }

    async fn scan_invitations(
        &self,
        ctx: &Ctx,
        after: Option<&str>,
        limit: u32,
    ) -> Result<Paged<(String, pb::Invitation)>> {
        let range = Range::prefix(INVITATION_COLUMNS).after(column(after.unwrap_or("")).as_bytes());
        let page = self.store.scan(ctx, DIRECTORY_ROW, Scan::new(range, limit)).await?;
        let id =
            |column: &[u8]| String::from_utf8_lossy(&column[INVITATION_COLUMNS.len()..]).into();
        let items: Vec<(String, _)> = (page.cells.iter())
            .map(|cell| Ok((id(&cell.column), decode(cell)?)))
            .collect::<Result<_>>()?;
        let next = items.last().filter(|_| page.more).map(|(id, _)| id.clone());
        Ok(Paged { items, next })
    }
}

/// An invitation as it was read.
struct Held {
    id: String,
    record: pb::Invitation,
    version: u64,
}

fn id_of(code: &str) -> String {
    hex::encode(&typed_digest(code).as_bytes()[..16])
}

fn column(id: &str) -> String {
    format!("{INVITATION_COLUMNS}{id}")
}

fn unusable() -> AuthError {
    let message = "this invitation is mistyped, used or expired; ask an admin for a new one";
    AuthError::forbidden("invalid_invitation", message)
}
