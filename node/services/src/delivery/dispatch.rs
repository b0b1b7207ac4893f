//! The fourth step: handing a message to all its recipients, though each lives in a row of its own.
//!
//! Forwards by aliases come first, and then local recipients. If none has it and none is remote, the
//! error goes back to the sender. Otherwise one write queues it for everybody who is left, so success
//! always means that each recipient has it or will be tried. Every write carries a key that makes a
//! second try harmless, be it ours or the sender's.

use bytes::Bytes;
use futures_util::future::join_all;
use ringbox_proto::pb::outbox::{self as pb, Entry};
use ringbox_store::{Ctx, Error as StoreError, Level};

use super::admit::{Envelope, Origin};
use super::allowance::Kind;
use super::file::{Local, add_local};
use super::forward::fit_to_leave;
use super::judge::Verdict;
use super::stamp::Stamped;
use super::{Delivery, Error, Result, limits};
use crate::mail;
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
        Verdict { junk, evidence, .. }: Verdict,
        Stamped { raw, fingerprint }: Stamped,
        of_draft: bool,
    ) -> Result<Accepted> {
        // Mail from outside is not signed, but a bounce of it is.
        let (account, signing_domain) = match origin {
            Origin::Account { account, author } => (Some(account), author.address.domain),
            Origin::Server(_) => (None, self.mail.default_domain(ctx).await?.unwrap_or_default()),
        };
        let mut entry =
            Entry { sender, signing_domain, junk, evidence, of_draft, ..Entry::default() };
        entry.account = account.map(|id| id.to_bytes()).unwrap_or_default();
        if account.is_some()
            && let mail::Recipient::Local(owner) = self.mail.resolve(ctx, &entry.sender).await?
            && owner.is_shared()
        {
            entry.bounce_to = entry.sender.clone();
        }
        let (mut local, mut remote, mut forwarded) = (Vec::<Local>::new(), Vec::new(), 0);
        for recipient in &recipients {
            let once = fingerprint.key_for(std::slice::from_ref(recipient));
            for (account, address) in recipient.route.mailboxes.clone() {
                let given = recipient.address.clone();
                add_local(&mut local, Local { address, given, account, once });
            }
            if account.is_none() && !recipient.route.outside.is_empty() {
                forwarded += self.forward_by_alias(ctx, &entry, recipient, once, &raw).await?;
                continue;
            }
            for address in recipient.remote_addresses() {
                if !remote.contains(address) {
                    remote.push(address.clone());
                }
            }
        }
        if let Some(account) = account.filter(|_| !remote.is_empty()) {
            let user = self.mail_of(ctx, account).await?;
            self.spend(&user, Kind::Written, remote.len()).await?;
            self.spam.wrote_to(&user, &remote).await;
        }

        let (waiting_here, refusal) = self.file_all(ctx, &entry, &local, &raw).await;
        let delivered = local.len() - waiting_here.len();
        if let Some(refusal) = refusal.filter(|_| delivered + forwarded + remote.len() == 0) {
            return Err(refusal);
        }
        let raw = if remote.is_empty() { raw } else { fit_to_leave(raw).await? };
        let remote = remote.into_iter().map(|address| waiting(address, None));
        entry.recipients = remote.chain(waiting_here).collect();
        let queued = entry.recipients.len();
        if queued > 0 {
            entry.evidence.take_if(|_| self.store.feature_level() < Level::SECOND);
            let id = QueueId(fingerprint.key_for(&recipients));
            let partly =
                |error| StoreError::Unknown(format!("only some recipients have it: {error}"));
            let is_first = delivered + forwarded == 0;
            let enqueued = self.outbox.enqueue(ctx, id, entry, &raw).await;
            enqueued.map_err(|error| if is_first { error } else { partly(error).into() })?;
        }
        Ok(Accepted { delivered, queued: queued + forwarded })
    }

    /// Gives those who do not have it, and the one error that may stand for them all. There is none
    /// if some copy may have been filed, since only the queue can try again under the same key.
    async fn file_all(
        &self,
        ctx: &Ctx,
        entry: &Entry,
        local: &[Local],
        raw: &Bytes,
    ) -> (Vec<pb::Recipient>, Option<Error>) {
        let (mut left, mut refusal, mut is_unknown) = (Vec::new(), None, false);
        for group in local.chunks(limits::RECIPIENTS_AT_ONCE) {
            let results = join_all(group.iter().map(|to| self.file(ctx, entry, to, raw))).await;
            for (to, result) in group.iter().zip(results) {
                let Err(error) = result else { continue };
                is_unknown |= matches!(error, Error::Store(StoreError::Unknown(_)));
                let problem = Problem::from(error.clone());
                left.push(pb::Recipient { error: problem.to_string(), ..to.queued() });
                // One reply stands for all, so it is final only if every refusal is.
                if refusal.is_none() || !problem.is_permanent() {
                    refusal = Some(error);
                }
            }
        }
        (left, refusal.filter(|_| !is_unknown))
    }
}
