//! The fourth step: handing a message to all its recipients, though each lives in a row of its own.
//!
//! Local recipients come first. If none has it and none is remote, the error goes back to the
//! sender. Otherwise one write queues it for everybody who is left, so success always means that
//! each recipient has it or will be tried. Every write carries a key that makes a second try
//! harmless, be it ours or the sender's.

use futures_util::future::join_all;
use ringbox_proto::pb::outbox::{self as pb, Entry};
use ringbox_store::{Ctx, Error as StoreError};

use super::admit::{Envelope, Origin};
use super::file::Local;
use super::judge::Verdict;
use super::stamp::Stamped;
use super::{Delivery, Error, Result, limits};
use crate::outbox::{Problem, QueueId, waiting};

/// How many recipients have the message, and how many are in the queue.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Accepted {
    pub delivered: usize,
    pub queued: usize,
}

impl Delivery {
    pub(super) async fn dispatch(
        &self,
        ctx: &Ctx,
        Envelope { origin, sender, recipients }: Envelope,
        verdict: &Verdict,
        Stamped { raw, fingerprint }: Stamped,
    ) -> Result<Accepted> {
        // Mail from outside is not signed, but a bounce of it is.
        let (account, signing_domain) = match origin {
            Origin::Account { account, author } => (account.to_bytes(), author.domain),
            Origin::Server(_) => {
                (Default::default(), self.mail.default_domain(ctx).await?.unwrap_or_default())
            }
        };
        let mut entry =
            Entry { sender, account, signing_domain, junk: verdict.junk, ..Entry::default() };
        let id = QueueId(fingerprint.key_for(&recipients));
        let mut local: Vec<Local> = Vec::new();
        for recipient in recipients {
            let once = fingerprint.key_for(std::slice::from_ref(&recipient));
            match recipient.account {
                Some(account) if local.iter().any(|other| other.account == account) => {}
                Some(account) => local.push(Local { address: recipient.address, account, once }),
                None if entry.recipients.iter().any(|one| one.address == recipient.address) => {}
                None => entry.recipients.push(waiting(recipient.address, None)),
            }
        }

        let mut must_queue = !entry.recipients.is_empty();
        let (mut delivered, mut refusal) = (0, None);
        for group in local.chunks(limits::RECIPIENTS_AT_ONCE) {
            let results = join_all(group.iter().map(|to| self.file(ctx, &entry, to, &raw))).await;
            for (Local { address, account, once }, result) in group.iter().zip(results) {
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
            self.outbox.enqueue(ctx, id, entry, &raw).await.map_err(|error| match delivered {
                0 => error,
                _ => StoreError::Unknown(format!("only some recipients have it: {error}")).into(),
            })?;
        }
        Ok(Accepted { delivered, queued })
    }
}
