//! Handing a message to all of its recipients, though each lives in a row of its own.
//!
//! Local recipients come first. If none has it and none is remote, the error goes back to the
//! sender. Otherwise one write queues it for everybody who is left, so success always means that
//! each recipient has it or will be tried. Every write carries a key that makes a second try
//! harmless, be it ours or the sender's.

use bytes::Bytes;
use futures_util::future::join_all;
use ringbox_message::Header;
use ringbox_proto::pb::outbox::{self as pb, Entry};
use ringbox_store::{Ctx, Error as StoreError};

use super::{Error, Outbox, Problem, QueueId, Recipient, Result, limits};
use crate::AccountId;
use crate::mail::{Filing, MailError, MailboxId, Role};

/// How many recipients have the message, and how many are in the queue.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Submitted {
    pub delivered: usize,
    pub queued: usize,
}

/// Tells a message from all others, and is the same when its sender tries again.
#[derive(Clone, Copy)]
pub(super) struct Fingerprint([u8; 32]);

impl Fingerprint {
    /// Equal bytes are one message only if they hold a `Message-ID`: a script may well send the
    /// same words twice.
    pub fn of(sender: &str, raw: &[u8]) -> Self {
        if !Header::leading(raw).has("Message-ID") {
            return Self(rand::random());
        }
        let sender = blake3::hash(sender.as_bytes());
        Self(blake3::keyed_hash(sender.as_bytes(), raw).into())
    }

    fn key_for(self, recipients: &[Recipient]) -> [u8; 16] {
        let mut hasher = blake3::Hasher::new_keyed(&self.0);
        for recipient in recipients {
            hasher.update(recipient.address.as_bytes()).update(b"\n");
        }
        let mut key = [0; 16];
        hasher.finalize_xof().fill(&mut key);
        key
    }
}

pub(super) fn waiting(address: String, local: Option<(AccountId, [u8; 16])>) -> pb::Recipient {
    let (account, once) =
        local.map(|(account, once)| (account.to_bytes(), once.to_vec().into())).unwrap_or_default();
    pb::Recipient { address, account, once, error: String::new() }
}

impl Outbox {
    /// `entry` holds the envelope but for its recipients.
    pub(super) async fn dispatch(
        &self,
        ctx: &Ctx,
        mut entry: Entry,
        recipients: Vec<Recipient>,
        raw: Bytes,
        fingerprint: Fingerprint,
    ) -> Result<Submitted> {
        let id = QueueId(fingerprint.key_for(&recipients));
        let mut local: Vec<(String, AccountId, [u8; 16])> = Vec::new();
        for recipient in recipients {
            let once = fingerprint.key_for(std::slice::from_ref(&recipient));
            match recipient.account {
                Some(account) if local.iter().any(|(_, other, _)| *other == account) => {}
                Some(account) => local.push((recipient.address, account, once)),
                None if entry.recipients.iter().any(|one| one.address == recipient.address) => {}
                None => entry.recipients.push(waiting(recipient.address, None)),
            }
        }

        let mut must_queue = !entry.recipients.is_empty();
        let (mut delivered, mut refusal) = (0, None);
        for group in local.chunks(limits::RECIPIENTS_AT_ONCE) {
            let deliveries = group.iter().map(|(address, account, once)| {
                self.deliver(ctx, address, *account, &raw, entry.junk, *once)
            });
            let results = join_all(deliveries).await;
            for ((address, account, once), result) in group.iter().zip(results) {
                let Err(error) = result else {
                    delivered += 1;
                    continue;
                };
                // Only the queue can try again under the same key.
                must_queue |= matches!(error, Error::Store(StoreError::Unknown(_)));
                let problem = Problem::from(error.clone());
                let recipient = waiting(address.clone(), Some((*account, *once)));
                entry.recipients.push(pb::Recipient { error: problem.to_string(), ..recipient });
                // One reply stands for all, so it is final only if every refusal is.
                if refusal.is_none() || !problem.is_permanent() {
                    refusal = Some(error);
                }
            }
        }
        if let Some(refusal) = refusal.filter(|_| delivered == 0 && !must_queue) {
            return Err(refusal);
        }
        let queued = entry.recipients.len();
        if queued > 0 {
            self.enqueue(ctx, id, entry, &raw).await.map_err(|error| match delivered {
                0 => error,
                _ => StoreError::Unknown(format!("only some recipients have it: {error}")).into(),
            })?;
        }
        Ok(Submitted { delivered, queued })
    }

    /// Files a message for one account, unless it has one that was filed under `once`.
    pub(super) async fn deliver(
        &self,
        ctx: &Ctx,
        address: &str,
        account: AccountId,
        raw: &[u8],
        junk: bool,
        once: [u8; 16],
    ) -> Result<()> {
        let mailbox = if junk { Role::Junk.id() } else { MailboxId::INBOX };
        let filing = Filing { key: Some(once.to_vec()), ..Filing::to(mailbox) };
        let user = self.mail.of(account);
        let mut filed = user.append(ctx, raw, filing.clone()).await;
        if let Err(unknown @ MailError::Unknown(_)) = filed {
            filed = user.append(ctx, raw, filing).await.map_err(|_| unknown);
        }
        filed.map(drop).map_err(|error| Error::of_mailbox(address, error))
    }
}
