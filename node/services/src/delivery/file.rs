//! The last step: one copy of a message goes into one account's mailbox.
//!
//! All mail for an account passes here, at once or from the queue, so this is the place for what
//! differs from one account to the next. It may run again for the same copy, on any node. So it
//! knows only what the queue's [`Entry`] keeps, and each of its writes carries the copy's key.

use ringbox_proto::pb::outbox::Entry;
use ringbox_store::Ctx;

use super::{Delivery, Error, Result};
use crate::AccountId;
use crate::mail::{Filing, MailError, MailboxId, Role};
use crate::outbox::{Lease, Outcome, Problem};

/// A recipient who has an account here.
pub(super) struct Local {
    pub address: String,
    pub account: AccountId,
    /// The key under which the account takes the message only once.
    pub once: [u8; 16],
}

impl Delivery {
    /// Files a queued message for its local recipients: those whose mailboxes could not take it at
    /// once, or the sender to whom it is a bounce.
    pub async fn file_queued(&self, lease: &Lease) -> Vec<Outcome> {
        let (ctx, entry) = (&lease.ctx, &lease.entry);
        let local = entry.recipients.iter().filter_map(|recipient| {
            let once = recipient.once.as_ref().try_into().ok()?;
            let account = AccountId::from_bytes(&recipient.account)?;
            Some(Local { address: recipient.address.clone(), account, once })
        });
        let local: Vec<_> = local.collect();
        if local.is_empty() {
            return Vec::new();
        }
        let (loaded, mut outcomes) = (lease.load().await, Vec::new());
        for to in local {
            let filing = async {
                let (raw, _permit) = loaded.as_ref().map_err(Error::clone)?;
                // The account may have been deleted meanwhile.
                self.account_of(ctx, &to.address).await?;
                self.file(ctx, entry, &to, raw).await
            };
            let outcome = filing.await.map_err(Problem::from);
            outcomes.push((to.address, outcome));
        }
        outcomes
    }

    pub(super) async fn file(
        &self,
        ctx: &Ctx,
        entry: &Entry,
        to: &Local,
        raw: &[u8],
    ) -> Result<()> {
        let filing = Filing { key: Some(to.once.to_vec()), ..sort(entry) };
        let user = self.mail_of(ctx, to.account).await?;
        let mut filed = user.append(raw, filing.clone()).await;
        if let Err(unknown @ MailError::Unknown(_)) = filed {
            filed = user.append(raw, filing).await.map_err(|_| unknown);
        }
        filed.map(drop).map_err(|error| Error::of_mailbox(&to.address, error))
    }
}

/// Chooses the mailbox and the flags.
fn sort(entry: &Entry) -> Filing {
    Filing::to(if entry.junk { Role::Junk.id() } else { MailboxId::INBOX })
}
