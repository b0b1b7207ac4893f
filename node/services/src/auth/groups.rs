//! Groups of accounts, which only an admin changes.
//!
//! Members are kept by id, so one that is renamed stays, and a new account under an old name joins
//! nothing. A node trusts what it read of the groups for [`limits::TRUST_FOR`], and a change is
//! answered only after that time. So by its reply, a change holds on every node.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Instant;

use futures_util::{StreamExt, TryStreamExt, stream};
use parking_lot::Mutex;
use ringbox_proto::pb::accounts as pb;
use ringbox_store::{Batch, Ctx, Error, Level, Result};

use super::account::UserName;
use super::deletion::queue_erasure;
use super::{Account, Auth, AuthError, limits, require_quorum};
use crate::address_table::{self, Tables};
use crate::{AccountId, later};

/// Never reused, so a new group under an old name inherits nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct GroupId(AccountId);

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Group {
    pub id: GroupId,
    /// In lower case.
    pub name: String,
    /// Some may have been deleted.
    members: BTreeSet<AccountId>,
    pub mailbox: Option<SharedMailbox>,
}

/// A mail volume that a group owns.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SharedMailbox {
    /// Stands wherever an account's id names a volume.
    pub id: AccountId,
    pub address: String,
    /// `None` where the ring's default applies.
    pub quota_bytes: Option<u64>,
    /// In ring time. Until then it takes no write.
    pub(super) closed_until_ms: i64,
}

/// The groups as this node last read them, and when that read began.
pub(super) type Remembered = Mutex<Option<(Instant, Arc<[Group]>)>>;

impl AccountId {
    /// An id for a volume that a group owns. Its second half is the first with every bit flipped,
    /// which tells it from an account's without a read.
    pub(crate) fn random_shared() -> Self {
        let half: [u8; 8] = rand::random();
        Self::from_halves(half, half.map(|byte| !byte))
    }

    /// Whether it names a volume that a group owns, and no account.
    pub fn is_shared(self) -> bool {
        let (first, second) = self.halves();
        first.map(|byte| !byte) == second
    }
}

impl GroupId {
    pub(crate) fn from_bytes(bytes: &[u8]) -> Option<Self> {
        AccountId::from_bytes(bytes).map(Self)
    }

    pub(crate) fn to_bytes(self) -> bytes::Bytes {
        self.0.to_bytes()
    }
}

impl Group {
    pub fn has(&self, account: AccountId) -> bool {
        self.members.contains(&account)
    }

    fn decode(record: pb::Group) -> Option<Self> {
        let mailbox = match record.mailbox {
            Some(pb::SharedMailbox { id, address, quota_bytes, closed_until_ms }) => {
                Some(SharedMailbox {
                    id: AccountId::from_bytes(&id)?,
                    address,
                    quota_bytes,
                    closed_until_ms,
                })
            }
            None => None,
        };
        let members = record.members.iter().map(|id| AccountId::from_bytes(id));
        let (id, members) = (GroupId::from_bytes(&record.id)?, members.collect::<Option<_>>()?);
        Some(Self { id, name: record.name, members, mailbox })
    }
}

impl Auth {
    /// All groups by name, as they were at most a second ago.
    pub async fn groups(&self, ctx: &Ctx) -> Result<Arc<[Group]>> {
        let remembered = self.groups.lock().clone();
        match remembered.filter(|(began, _)| began.elapsed() < limits::TRUST_FOR) {
            Some((_, groups)) => Ok(groups),
            None => self.current_groups(ctx).await,
        }
    }

    /// All groups by name, as they are now.
    pub async fn current_groups(&self, ctx: &Ctx) -> Result<Arc<[Group]>> {
        let began = Instant::now();
        let records = address_table::read_groups(&self.store, ctx).await?.groups;
        let groups: Option<Arc<[Group]>> = records.into_iter().map(Group::decode).collect();
        let groups = groups.ok_or_else(|| Error::Unavailable("a group cannot be read".into()))?;
        let mut remembered = self.groups.lock();
        if !ctx.is_stale() && remembered.as_ref().is_none_or(|(other, _)| *other < began) {
            *remembered = Some((began, groups.clone()));
        }
        Ok(groups)
    }

    /// The group of this name, in any case, as it is now.
    pub async fn group_named(&self, ctx: &Ctx, name: &str) -> Result<Group, AuthError> {
        let groups = self.current_groups(ctx).await?;
        let found = find(ctx, &groups, |group| group.name.eq_ignore_ascii_case(name))?;
        found.ok_or(AuthError::NotFound("group"))
    }

    /// As it was at most a second ago. `None` is certain.
    pub async fn group_by_id(&self, ctx: &Ctx, id: GroupId) -> Result<Option<Group>> {
        find(ctx, &self.groups(ctx).await?, |group| group.id == id)
    }

    /// The group whose volume this is, like [`group_by_id`](Self::group_by_id).
    pub async fn group_owning(&self, ctx: &Ctx, volume: AccountId) -> Result<Option<Group>> {
        if !volume.is_shared() {
            return Ok(None);
        }
        let owns = |group: &Group| group.mailbox.as_ref().is_some_and(|it| it.id == volume);
        find(ctx, &self.groups(ctx).await?, owns)
    }

    /// The shared mailbox that has this id, like [`group_by_id`](Self::group_by_id).
    pub async fn shared_mailbox(&self, ctx: &Ctx, id: AccountId) -> Result<Option<SharedMailbox>> {
        Ok(self.group_owning(ctx, id).await?.and_then(|group| group.mailbox))
    }

    /// Whether the account is in the group that owns this volume. `false` is certain.
    pub async fn shares_in(
        &self,
        ctx: &Ctx,
        account: AccountId,
        volume: AccountId,
    ) -> Result<bool> {
        let is_member = self.group_owning(ctx, volume).await?.is_some_and(|it| it.has(account));
        if !is_member && volume.is_shared() {
            require_quorum(ctx)?;
        }
        Ok(is_member)
    }

    /// The members that still exist, by name.
    pub async fn members(&self, ctx: &Ctx, group: &Group) -> Result<Vec<Account>> {
        let found: Vec<Option<Account>> = stream::iter(group.members.clone())
            .map(|id| self.account_by_id(ctx, id))
            .buffered(limits::PARALLEL_READS)
            .try_collect()
            .await?;
        let mut members: Vec<_> = found.into_iter().flatten().collect();
        members.sort_by(|one, other| one.name.cmp(&other.name));
        Ok(members)
    }

    /// Makes a group, or replaces its members.
    pub async fn set_group(
        &self,
        ctx: &Ctx,
        name: &str,
        members: &[String],
    ) -> Result<(), AuthError> {
        let name = UserName::parse(name).map_err(|error| {
            let why = error.to_string().replace("a user name", "a group's name");
            AuthError::invalid("invalid_name", why)
        })?;
        let (name, members) = (name.as_str(), self.ids_of(ctx, members).await?);
        let edit = |tables: &mut Tables, _: &mut Batch| {
            let groups = &mut tables.groups.groups;
            let at =
                groups.binary_search_by(|it| it.name.as_str().cmp(name)).unwrap_or_else(|at| {
                    let id = AccountId::random().to_bytes();
                    groups
                        .insert(at, pb::Group { id, name: name.to_owned(), ..Default::default() });
                    at
                });
            groups[at].members = members.iter().map(|id| id.to_bytes()).collect();
            at_most(groups.len(), limits::GROUPS, "groups")?;
            let memberships = groups.iter().map(|group| group.members.len()).sum();
            at_most(memberships, limits::MEMBERSHIPS, "members in all groups together")
        };
        self.change_groups(ctx, edit).await
    }

    /// Applies `edit`, queues each shared mailbox that it removed to be freed, and returns once
    /// every node goes by the result.
    pub(crate) async fn change_groups<E: From<Error>>(
        &self,
        ctx: &Ctx,
        edit: impl Fn(&mut Tables, &mut Batch) -> Result<(), E>,
    ) -> Result<(), E> {
        self.store.require_level(Level::SECOND, "a group")?;
        let volumes = |tables: &Tables| -> BTreeSet<AccountId> {
            let mailboxes = tables.groups.groups.iter().filter_map(|it| it.mailbox.as_ref());
            mailboxes.filter_map(|mailbox| AccountId::from_bytes(&mailbox.id)).collect()
        };
        let edit = |tables: &mut Tables, batch: &mut Batch| {
            let before = volumes(tables);
            edit(tables, batch)?;
            let due_ms = later(self.store.now_ms(), limits::TRUST_FOR);
            before.difference(&volumes(tables)).for_each(|id| queue_erasure(batch, *id, due_ms));
            Ok::<_, E>(())
        };
        address_table::change(&self.store, ctx, edit).await?;
        // Also where nothing changed, since this may repeat a request whose reply was lost.
        tokio::time::sleep(limits::TRUST_FOR).await;
        Ok(())
    }

    /// Fails if an account of this name, tied to `domain` or to none, would take the mail of a shared
    /// mailbox, since an account comes before an alias.
    pub(super) async fn spare_shared_addresses(
        &self,
        ctx: &Ctx,
        name: &str,
        domain: Option<&str>,
    ) -> Result<(), AuthError> {
        for group in self.groups(ctx).await?.iter() {
            let Some(SharedMailbox { address, .. }) = &group.mailbox else { continue };
            let parts = address.split_once('@');
            if parts.is_some_and(|(local, at)| local == name && domain.is_none_or(|it| it == at)) {
                let why = format!(
                    "the account {name} would get the mail for {address}, the shared mailbox of the \
                     group {}; only an account that is tied to another domain can have that name",
                    group.name
                );
                return Err(AuthError::conflict("username_taken", why));
            }
        }
        Ok(())
    }

    async fn ids_of(&self, ctx: &Ctx, names: &[String]) -> Result<BTreeSet<AccountId>, AuthError> {
        let names: BTreeSet<_> = names.iter().map(|name| name.trim().to_lowercase()).collect();
        at_most(names.len(), limits::GROUP_MEMBERS, "members in a group")?;
        let id_of = |name: String| async move {
            self.account_by_name(ctx, &name).await?.map(|account| account.id).ok_or_else(|| {
                let why = format!("there is no account named {name:?}; give user names");
                AuthError::invalid("invalid_member", why)
            })
        };
        stream::iter(names).map(id_of).buffered(limits::PARALLEL_READS).try_collect().await
    }
}

fn find(ctx: &Ctx, groups: &[Group], wanted: impl Fn(&Group) -> bool) -> Result<Option<Group>> {
    let found = groups.iter().find(|group| wanted(group)).cloned();
    if found.is_none() {
        require_quorum(ctx)?;
    }
    Ok(found)
}

fn at_most(count: usize, most: usize, what: &str) -> Result<(), AuthError> {
    match count > most {
        true => {
            Err(AuthError::conflict("over_limit", format!("there can be at most {most} {what}")))
        }
        false => Ok(()),
    }
}
