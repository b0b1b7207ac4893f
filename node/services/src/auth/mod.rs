//! Accounts, their sign-ins, and groups of them.
//!
//! An account's record, sessions, app passwords and API tokens share one row, so a check depends on
//! one partition, and a new password and the end of the old sign-ins are one write. Secrets are
//! stored only as hashes. A refusal is given only on a quorum's word.

mod account;
mod admin;
mod check;
mod deletion;
mod directory;
mod error;
mod groups;
mod invitations;
mod login;
mod names;
mod passwords;
mod records;
mod reset;
mod secret;
mod sign_ins;
mod sign_outs;
mod throttle;
mod totp;

use std::collections::BTreeMap;
use std::sync::Arc;

pub(crate) use self::directory::names_a_user;
use moka::sync::Cache;
pub use ringbox_proto::api::accounts::{SignInKind, SignupMode as Signup};
pub use ringbox_proto::limits::auth as limits;
use ringbox_store::{Ctx, Result, Store};

pub use account::Account;
use account::{Slot, UserName};
pub use admin::require_dispensable;
pub use check::Caller;
pub(crate) use deletion::{ERASURE_QUEUE, erased_account};
pub use error::{AuthError, Refusal, SignInError};
pub use groups::{Group, GroupId, SharedMailbox};
pub use passwords::Passwords;
use records::{Records, require_quorum};
pub use reset::ResetLink;
pub use secret::SignInId;
pub use sign_ins::Origin;
pub use sign_outs::SignedOut;
pub use throttle::{Attempt, Throttle, Throttled};

use crate::{AccountId, Live};

/// The name of the account that is made with the ring. It is always an admin, and never disabled.
pub const ADMIN: &str = "admin";

#[derive(Clone, Debug)]
pub struct AuthSettings {
    pub signup: Signup,
    /// The mail aliases of `nodes.json`, each with the user name that it leads to.
    pub aliases: BTreeMap<String, String>,
}

/// Part of a list.
pub struct Paged<T> {
    pub items: Vec<T>,
    /// What to ask for the rest after, if there is more.
    pub next: Option<String>,
}

#[derive(Clone)]
pub struct Auth {
    store: Store,
    pub signup: Live<Signup>,
    aliases: Arc<BTreeMap<String, String>>,
    /// Where the accounts of names that lead to another row were last found.
    homes: Cache<Slot, Slot>,
    records: Records,
    groups: Arc<groups::Remembered>,
    passwords: Passwords,
    throttle: Throttle,
    pending: Arc<sign_outs::Pending>,
    /// The sign-ins whose use this node has lately recorded.
    noted: Cache<SignInId, ()>,
}

impl Auth {
    pub fn start(store: Store, settings: AuthSettings) -> Self {
        let noted = Cache::builder().max_capacity(limits::CACHE_ENTRIES);
        let auth = Self {
            records: Records::new(store.clone()),
            throttle: Throttle::start(store.clone()),
            store,
            signup: Live::new(settings.signup),
            aliases: Arc::new(settings.aliases),
            homes: Cache::new(limits::CACHE_ENTRIES),
            passwords: Passwords::new(),
            pending: Arc::default(),
            groups: Arc::default(),
            noted: noted.time_to_live(limits::LAST_USED_STEP).build(),
        };
        auth.start_sign_outs();
        auth
    }

    /// Argon2 for any password, within the node's one bound on how many run at once.
    pub fn passwords(&self) -> &Passwords {
        &self.passwords
    }

    pub fn throttle(&self) -> &Throttle {
        &self.throttle
    }

    /// The account of this name, in any case, as it was at most a second ago. `None` is certain.
    pub async fn account_by_name(&self, ctx: &Ctx, name: &str) -> Result<Option<Account>> {
        let Ok(name) = UserName::parse(name) else { return Ok(None) };
        self.account_in(ctx, self.slot_of(ctx, &name).await?, |account| {
            account.name == name.as_str()
        })
        .await
    }

    /// Like [`account_by_name`](Self::account_by_name).
    pub async fn account_by_id(&self, ctx: &Ctx, id: AccountId) -> Result<Option<Account>> {
        if id.is_shared() {
            return Ok(None);
        }
        self.account_in(ctx, Slot::of(id), |account| account.id == id).await
    }

    async fn account_in(
        &self,
        ctx: &Ctx,
        slot: Slot,
        wanted: impl Fn(&Account) -> bool,
    ) -> Result<Option<Account>> {
        let view = self.records.recent(ctx, slot, None).await?;
        let account = view.map(|view| view.account.account()).filter(wanted);
        if account.is_none() {
            require_quorum(ctx)?;
        }
        Ok(account)
    }
}
