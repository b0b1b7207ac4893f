//! The last step: a message reaches one account, whose spam filter and rules say what becomes of it.
//!
//! All mail for an account passes here, at once or from the queue. It may run again for the same copy,
//! on any node. So it knows only what the queue's [`Entry`] keeps, and each of its writes carries a key
//! that is made from the copy's. What a rule asks and the ring cannot do leaves the message in INBOX.

use bytes::Bytes;
use ringbox_proto::pb::outbox::{self as pb, Entry};
use ringbox_store::{Ctx, Error as StoreError};

use super::{Delivery, Error, Result};
use crate::AccountId;
use crate::mail::{
    self, Filing, MailError, MailSpace, MailboxId, MailboxName, Role, Subscriptions,
};
use crate::outbox::{Lease, Outcome, Problem, waiting};
use crate::rules::{Arrival, Keep, Place, Plan};

const BY_A_RULE: &str = "You have blocked its sender, or one of your rules filed it in Junk.";

/// A recipient who has mailboxes here.
pub(super) struct Local {
    /// No other recipient of the message has it.
    pub address: String,
    /// The address that the sender gave, which differs if an alias leads to several.
    pub given: String,
    pub account: AccountId,
    /// The key under which the account takes the message only once.
    pub once: [u8; 16],
}

impl Local {
    pub fn queued(&self) -> pb::Recipient {
        let original = if self.given == self.address { String::new() } else { self.given.clone() };
        pb::Recipient { original, ..waiting(self.address.clone(), Some((self.account, self.once))) }
    }

    fn of_queued(recipient: &pb::Recipient) -> Option<Self> {
        let pb::Recipient { address, original, account, once, .. } = recipient;
        Some(Self {
            address: address.clone(),
            given: if original.is_empty() { address } else { original }.clone(),
            account: AccountId::from_bytes(account)?,
            once: once.as_ref().try_into().ok()?,
        })
    }

    /// Completes the filing of a copy that the rules ask for, which has `number` others before it.
    fn copy(&self, number: usize, mut filing: Filing) -> Filing {
        let key = if number == 0 { self.once } else { self.key_for(&format!("copy {number}")) };
        let is_junk = filing.mailbox == Role::Junk.id();
        if let Some(judgement) = filing.judgement.as_mut().filter(|_| is_junk) {
            judgement.reasons = vec![BY_A_RULE.to_owned()];
        }
        Filing { key: Some(key.to_vec()), ..filing }
    }

    /// The key of one more thing that is done for this copy.
    pub fn key_for(&self, deed: &str) -> [u8; 16] {
        derived_key(self.once, &format!("{} {deed}", self.account))
    }
}

/// Adds a recipient, unless its account is there already. Outcomes are told apart by address, and
/// an alias can have the name that a group's member is listed under, so a second one gets a mark.
pub(super) fn add_local(all: &mut Vec<Local>, mut new: Local) {
    if all.iter().any(|other| other.account == new.account) {
        return;
    }
    if all.iter().any(|other| other.address == new.address) {
        new.address = new.address.replacen('@', &format!("+{}@", new.account), 1);
    }
    all.push(new);
}

pub(super) fn derived_key(key: [u8; 16], purpose: &str) -> [u8; 16] {
    let hash = blake3::hash(&[&key, purpose.as_bytes()].concat());
    std::array::from_fn(|at| hash.as_bytes()[at])
}

impl Delivery {
    /// Files a queued message for its local recipients: those whose mailboxes could not take it at
    /// once, those to whom it is forwarded, or the sender to whom it is a bounce.
    pub async fn file_queued(&self, lease: &Lease) -> Vec<Outcome> {
        let (ctx, entry) = (&lease.ctx, &lease.entry);
        let local: Vec<_> = entry.recipients.iter().filter_map(Local::of_queued).collect();
        if local.is_empty() {
            return Vec::new();
        }
        let (loaded, mut outcomes) = (lease.load().await, Vec::new());
        for to in local {
            let filing = async {
                let (raw, _permit) = loaded.as_ref().map_err(Error::clone)?;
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
        raw: &Bytes,
    ) -> Result<()> {
        let evidence = entry.evidence.as_ref();
        if self.reports.take(ctx, &to.given, raw, evidence).await? {
            return Ok(());
        }
        let of_mailbox = |error| Error::of_mailbox(&to.address, error);
        let user = self.mail_of(ctx, to.account).await?;
        let sorted = self.spam.sort(&user, evidence, entry.junk, raw).await;
        let sorted = Filing { key: Some(to.once.to_vec()), ..sorted };
        if sorted.mailbox == Role::Junk.id() {
            return keep(&user, raw, sorted).await.map_err(of_mailbox);
        }

        let arrival = Arrival { raw, sender: &entry.sender, recipient: &to.given };
        let Plan { copies, redirects, reject, reply } =
            self.rules.plan(&user, arrival).await.map_err(of_mailbox)?;
        if let Some(reason) = reject {
            return Err(Error::Rejected(reason));
        }
        let (mut filled, mut has_forwarded) = (Vec::new(), false);
        let deeds = async {
            // Copies come first, so that the tries at a full mailbox use up no allowance.
            for Keep { place, flags } in copies {
                let mailbox = mailbox_for(&user, place).await.map_err(of_mailbox)?;
                if !filled.contains(&mailbox) {
                    let filing = to.copy(filled.len(), Filing { mailbox, flags, ..sorted.clone() });
                    keep(&user, raw, filing).await.map_err(of_mailbox)?;
                    filled.push(mailbox);
                }
            }
            let forwards = self.check_redirects(&user, to, &redirects, raw).await?;
            if forwards.len() < redirects.len() && filled.is_empty() {
                keep(&user, raw, sorted.clone()).await.map_err(of_mailbox)?;
                filled.push(sorted.mailbox);
            }
            for target in &forwards {
                let key = to.key_for(&format!("forward {}", target.address));
                has_forwarded = true;
                self.forward(ctx, entry, &to.given, target, key, raw).await?;
            }
            match &reply {
                Some(reply) => self.answer(&user, entry, to, reply, raw).await,
                None => Ok(()),
            }
        };
        match deeds.await {
            // Once part is done, the rest must be tried under the same keys, as only the queue can.
            Err(error) if (has_forwarded || !filled.is_empty()) && is_passing(&error) => {
                Err(StoreError::Unknown(error.to_string()).into())
            }
            done => done,
        }
    }
}

fn is_passing(error: &Error) -> bool {
    !Problem::from(error.clone()).is_permanent()
}

async fn keep(user: &MailSpace, raw: &[u8], filing: Filing) -> mail::Result<()> {
    match user.append(raw, filing.clone()).await {
        Err(unknown @ MailError::Unknown(_)) => user.append(raw, filing).await.map_err(|_| unknown),
        Err(MailError::NoSuchMailbox) => {
            user.append(raw, Filing { mailbox: MailboxId::INBOX, ..filing }).await
        }
        filed => filed,
    }
    .map(drop)
}

/// INBOX stands in for a mailbox that is not there and cannot be made.
async fn mailbox_for(user: &MailSpace, place: Place) -> mail::Result<MailboxId> {
    let (name, create) = match place {
        Place::Inbox => return Ok(MailboxId::INBOX),
        Place::Junk => return Ok(Role::Junk.id()),
        Place::Named { name, create } => (name, create),
    };
    let Ok(name) = MailboxName::parse(&name) else { return Ok(MailboxId::INBOX) };
    let mut found = user.mailbox(&name).await;
    if create && found == Err(MailError::NoSuchMailbox) {
        found = match user.create_mailbox(&name, Subscriptions::Follow).await {
            Err(MailError::MailboxExists) => user.mailbox(&name).await,
            made => made,
        };
    }
    match found {
        Err(MailError::NoSuchMailbox | MailError::Limit(_) | MailError::Invalid(_)) => {
            Ok(MailboxId::INBOX)
        }
        found => Ok(found?.id),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_account_is_listed_once_and_under_an_address_of_its_own() {
        let mut all = Vec::new();
        for number in [1, 2, 1] {
            let account = AccountId::from_bytes(&[number; 16]).unwrap();
            let address = "ada@a.test".to_owned();
            add_local(&mut all, Local { given: address.clone(), address, account, once: [0; 16] });
        }
        assert_eq!(all.len(), 2);
        assert_ne!(all[0].address, all[1].address);
    }
}
