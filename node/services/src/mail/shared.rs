//! Shared mailboxes: mail volumes that groups own.
//!
//! One has an id of its own and an alias that leads to it, and is otherwise kept, filled and erased
//! as an account's mail is. Its members share all of it, flags included, but for their subscriptions.
//! Those are in each member's own mail row:
//!
//! | Column | Value |
//! | --- | --- |
//! | `p` volume box | From level 2. Empty: the account has unsubscribed from this shared mailbox |

use futures_util::{StreamExt, TryStreamExt, stream};
use ringbox_proto::api::groups::{GroupInfo, SharedMailboxInfo, SharedMailboxSetting};
use ringbox_proto::pb::accounts as pb;
use ringbox_store::{Batch, Ctx, Error as StoreError, Range, Scan, Snapshot};

use super::aliases::refuse_rival;
use super::targets::{Lead, alias_to};
use super::{Mail, MailError, MailSpace, Mailbox, MailboxId, MailboxName, Result, limits};
use crate::AccountId;
use crate::address_table::{self, Tables};
use crate::auth::{Caller, Group, SharedMailbox};
use crate::family::{self, Family};
use crate::spaces::{Actor, Denied, SpaceId};

const UNSUBSCRIBED: Family = Family(b'p');

impl Mail {
    /// The shared mailboxes that the caller reaches, each with its group's name, in that order.
    pub async fn shared_with(
        &self,
        ctx: &Ctx,
        caller: &Caller,
    ) -> Result<Vec<(String, SharedMailbox)>> {
        let groups = self.0.auth.groups(ctx).await?;
        let own = groups.iter().filter(|group| group.has(caller.account().id));
        Ok(own.filter_map(|group| Some((group.name.clone(), group.mailbox.clone()?))).collect())
    }

    /// Like [`shared_with`](Self::shared_with), with their counts.
    pub async fn shared_reports(
        &self,
        ctx: &Ctx,
        caller: &Caller,
    ) -> Result<Vec<SharedMailboxInfo>> {
        stream::iter(self.shared_with(ctx, caller).await?)
            .map(|(name, shared)| self.shared_report(ctx, Actor::Account(caller), name, shared))
            .buffered(limits::MAILBOXES_AT_ONCE)
            .try_collect()
            .await
    }

    /// Groups as an admin sees them, which shows how full a shared mailbox is and none of its mail.
    pub async fn group_reports(
        &self,
        ctx: &Ctx,
        admin: &Caller,
        groups: Vec<Group>,
    ) -> Result<Vec<GroupInfo>> {
        let report = |group: Group| async move {
            let members = self.0.auth.members(ctx, &group).await?;
            let mut mailbox = None;
            if let Some(shared) = group.mailbox {
                let name = group.name.clone();
                mailbox = Some(self.shared_report(ctx, Actor::Admin(admin), name, shared).await?);
            }
            let members = members.into_iter().map(|account| account.name).collect();
            Ok(GroupInfo::new(group.name, members, mailbox))
        };
        stream::iter(groups).map(report).buffered(limits::MAILBOXES_AT_ONCE).try_collect().await
    }

    /// Gives a group a shared mailbox, or changes the one that it has. A former address stays as an
    /// alias.
    pub async fn set_shared_mailbox(
        &self,
        ctx: &Ctx,
        group: &Group,
        setting: &SharedMailboxSetting,
    ) -> Result<()> {
        let address = setting.address.to_lowercase();
        if !address.contains('@') || address.starts_with('*') {
            let why = "give the shared mailbox a whole address, like info@example.org";
            return Err(MailError::Invalid(why.into()));
        }
        if group.mailbox.as_ref().is_none_or(|old| old.address != address) {
            self.check_name(ctx, &address).await?;
        }
        let edit = |Tables { addresses, groups }: &mut Tables, _: &mut Batch| {
            let record = record_of(groups, group)?;
            let old = record.mailbox.as_ref().and_then(|old| AccountId::from_bytes(&old.id));
            let id = old.unwrap_or_else(AccountId::random_shared);
            let entry = alias_to(&address, &[(Lead::Volume(id), &address)]);
            refuse_rival(addresses, &entry)
                .map_err(|rival| MailError::Invalid(format!("{rival}; remove it first")))?;
            let (address, quota_bytes) = (address.clone(), setting.quota_bytes);
            record.mailbox = Some(pb::SharedMailbox {
                id: id.to_bytes(),
                address,
                quota_bytes,
                closed_until_ms: 0,
            });
            self.put_alias(addresses, entry)
        };
        self.0.auth.change_groups(ctx, edit).await
    }

    /// A snapshot's shared mailboxes, each with its group's name as `@group`.
    pub(crate) async fn shared_in(
        snapshot: &Snapshot,
    ) -> ringbox_store::Result<Vec<(AccountId, String)>> {
        let groups = match address_table::groups_in(snapshot).await {
            // A damaged record must not hide the accounts.
            Err(StoreError::Invalid(_)) => Vec::new(),
            table => table?.groups,
        };
        let shared = |group: pb::Group| {
            Some((AccountId::from_bytes(&group.mailbox?.id)?, format!("@{}", group.name)))
        };
        Ok(groups.into_iter().filter_map(shared).collect())
    }

    /// Where one of those is restored to: itself, or else the mailbox that the group of that name has
    /// now. No group is made, since its members of that time may have no right to the mail today.
    pub(crate) async fn shared_home_of(
        &self,
        ctx: &Ctx,
        id: AccountId,
        name: &str,
    ) -> ringbox_store::Result<AccountId> {
        let (groups, name) = (self.0.auth.current_groups(ctx).await?, name.trim_start_matches('@'));
        let living = || groups.iter().filter_map(|it| Some((&it.name, it.mailbox.as_ref()?.id)));
        let home = living().find(|it| it.1 == id).or_else(|| living().find(|it| it.0 == name));
        home.map(|(_, id)| id).ok_or_else(|| {
            StoreError::Invalid(format!("make the group {name} and its shared mailbox first"))
        })
    }

    async fn shared_report(
        &self,
        ctx: &Ctx,
        actor: Actor<'_>,
        name: String,
        SharedMailbox { id, address, quota_bytes, .. }: SharedMailbox,
    ) -> Result<SharedMailboxInfo> {
        let space = self.open_as(ctx, actor, SpaceId::home(id)).await?;
        let (usage, inbox) = tokio::try_join!(space.usage(), space.status(MailboxId::INBOX))?;
        let mut info = SharedMailboxInfo::default();
        (info.id, info.name, info.address) = (id.to_string(), name, address);
        (info.quota_bytes, info.quota) = (quota_bytes, usage.quota_bytes);
        (info.used, info.unseen) = (usage.used_bytes, inbox.unseen);
        Ok(info)
    }
}

impl MailSpace {
    pub fn id(&self) -> SpaceId {
        SpaceId::home(self.space.owner())
    }

    pub fn is_shared(&self) -> bool {
        self.space.owner().is_shared()
    }

    /// Fails once the member who opened it has left the group. Whatever goes on reading or waiting
    /// asks every [`MEMBERSHIP_CHECK_EVERY`](crate::auth::limits::MEMBERSHIP_CHECK_EVERY).
    pub async fn check_access(&self) -> Result<()> {
        Ok(self.space.is_open().await?.then_some(()).ok_or(Denied::NoSuchSpace)?)
    }

    /// The mailboxes of `shared` that this account is subscribed to, which at first is all.
    pub async fn subscriptions_in(&self, shared: &Self) -> Result<Vec<Mailbox>> {
        let (mut all, unsubscribed) =
            tokio::try_join!(shared.mailboxes(), self.unsubscribed_in(shared))?;
        all.retain(|mailbox| unsubscribed.binary_search(&mailbox.id).is_err());
        Ok(all)
    }

    pub async fn subscribe_in(
        &self,
        shared: &Self,
        name: &MailboxName,
        subscribed: bool,
    ) -> Result<()> {
        let (all, unsubscribed) =
            tokio::try_join!(shared.mailboxes(), self.unsubscribed_in(shared))?;
        // Programs unsubscribe from a mailbox after they have deleted it.
        let Some(mailbox) = all.iter().find(|mailbox| mailbox.name == *name) else {
            return if subscribed { Err(MailError::NoSuchMailbox) } else { Ok(()) };
        };
        let volume = shared.space.owner().to_bytes();
        let column = |id: MailboxId| UNSUBSCRIBED.with(&[&volume, &id.0.to_be_bytes()]);
        let mut batch = Batch::new();
        let deleted = unsubscribed.into_iter().filter(|id| all.iter().all(|it| it.id != *id));
        deleted.take(limits::BATCH_MESSAGES).for_each(|id| batch.delete(column(id)));
        match subscribed {
            true => batch.delete(column(mailbox.id)),
            false => batch.put(column(mailbox.id), ""),
        }
        self.space.write(batch).await??;
        Ok(())
    }

    /// In ascending order.
    async fn unsubscribed_in(&self, shared: &Self) -> Result<Vec<MailboxId>> {
        let range = Range::prefix(UNSUBSCRIBED.with(&[&shared.space.owner().to_bytes()]));
        let page = self.space.scan(Scan::new(range, limits::PAGE).columns_only()).await?;
        Ok(page.cells.iter().map(|cell| MailboxId(family::last_number(&cell.column))).collect())
    }
}

pub(super) fn record_of<'a>(
    groups: &'a mut pb::GroupTable,
    group: &Group,
) -> Result<&'a mut pb::Group> {
    let found = groups.groups.iter_mut().find(|record| record.id == group.id.to_bytes());
    found.ok_or_else(|| MailError::Invalid(format!("the group {} has been deleted", group.name)))
}
