//! Deleting a shared mailbox, alone or with its group. No message goes with it unless that was asked
//! for, be it one that arrives meanwhile.

use std::time::Duration;

use ringbox_proto::pb::accounts as pb;
use ringbox_store::{Batch, Ctx};

use super::shared::record_of;
use super::targets::{Lead, leads_of};
use super::{Mail, MailError, Result};
use crate::address_table::Tables;
use crate::auth::{Group, SharedMailbox};
use crate::later;
use crate::spaces::{Actor, SpaceId};

/// How long a mailbox stays closed if the node that was deleting it dies.
const CLOSED_FOR: Duration = Duration::from_secs(60);

/// What deleting a shared mailbox does if it holds messages.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum HeldMail {
    Refuse,
    Erase,
}

impl Mail {
    /// Deletes a group's shared mailbox, if it has one, with the aliases that lead only to it.
    pub async fn delete_shared_mailbox(
        &self,
        ctx: &Ctx,
        group: &Group,
        held: HeldMail,
    ) -> Result<()> {
        self.delete_mailbox_and(ctx, group, held, |_| {}).await
    }

    /// Deletes a group with its shared mailbox. The accounts of its members stay as they are.
    pub async fn delete_group(&self, ctx: &Ctx, group: &Group, held: HeldMail) -> Result<()> {
        let id = group.id.to_bytes();
        self.delete_mailbox_and(ctx, group, held, |all| all.groups.retain(|it| it.id != id)).await
    }

    async fn delete_mailbox_and(
        &self,
        ctx: &Ctx,
        group: &Group,
        held: HeldMail,
        also: impl Fn(&mut pb::GroupTable),
    ) -> Result<()> {
        // A replica that is behind may not have the mail yet.
        let ctx = &Ctx::with_id(ctx.id());
        let closed_until_ms = match group.mailbox.as_ref().filter(|_| held == HeldMail::Refuse) {
            Some(shared) => Some(self.close_if_empty(ctx, group, shared).await?),
            None => None,
        };
        let edit = |Tables { addresses, groups }: &mut Tables, _: &mut Batch| {
            if let Some(taken) = record_of(groups, group)?.mailbox.take() {
                let is_as_left = closed_until_ms
                    .is_none_or(|ms| ms == taken.closed_until_ms && ms > self.0.store.now_ms());
                let seen = group.mailbox.as_ref().filter(|it| it.id.to_bytes() == taken.id);
                let Some(shared) = seen.filter(|_| is_as_left) else {
                    return Err(MailError::Unavailable(
                        "the group changed meanwhile; try again".into(),
                    ));
                };
                let is_its = |(lead, _): &(Lead, &str)| *lead == Lead::Volume(shared.id);
                addresses.aliases.retain(|entry| !leads_of(entry).iter().all(is_its));
            }
            also(groups);
            Ok(())
        };
        self.0.auth.change_groups(ctx, edit).await
    }

    /// Gives the time until which the mailbox is sure to stay empty.
    async fn close_if_empty(
        &self,
        ctx: &Ctx,
        group: &Group,
        shared: &SharedMailbox,
    ) -> Result<i64> {
        let close_until = |ms| {
            self.0.auth.change_groups(ctx, move |tables: &mut Tables, _: &mut Batch| {
                let mailbox = record_of(&mut tables.groups, group)?.mailbox.iter_mut();
                mailbox.for_each(|mailbox| mailbox.closed_until_ms = ms);
                Ok::<_, MailError>(())
            })
        };
        self.require_empty(ctx, shared).await?;
        let until_ms = later(self.0.store.now_ms(), CLOSED_FOR);
        close_until(until_ms).await?;
        let outcome = self.require_empty(ctx, shared).await;
        if outcome.is_err() {
            // If this fails, it opens by itself.
            let _ = close_until(0).await;
        }
        outcome.map(|()| until_ms)
    }

    async fn require_empty(&self, ctx: &Ctx, shared: &SharedMailbox) -> Result<()> {
        let space = self.open_as(ctx, Actor::Cleanup, SpaceId::home(shared.id)).await?;
        match space.overview().await?.iter().map(|(_, status)| status.messages).sum() {
            0 => Ok(()),
            messages => Err(MailError::HoldsMail { address: shared.address.clone(), messages }),
        }
    }
}
