//! One node's attempt at a queued message.
//!
//! Taking a lease moves the entry's due time to the lease's end, so the entry of a node that dies
//! comes due again by itself. What was delivered is recorded even after the lease is lost: it is
//! true whoever holds it.

use std::collections::BTreeMap;
use std::time::Duration;

use bytes::Bytes;
use futures_util::TryStreamExt;
use futures_util::future::join_all;
use ringbox_proto::pb::outbox::{self as pb, Entry};
use ringbox_store::{
    Attempts, Batch, Content, ContentExt, Ctx, Download, DueCell, Error as StoreError, Staged,
};
use tokio::time::{Instant, sleep, timeout_at};

use super::address::Address;
use super::bounce::Bounce;
use super::queue::{self, QueueId};
use super::{Error, Outbox, OutboxSettings, Problem, Result, Status, limits, off_thread};
use crate::mail::{MemoryPermit, Recipient};
use crate::{AccountId, later};

/// What became of the message for one recipient, by address.
pub type Outcome = (String, Result<(), Problem>);

/// What a node must know of a message before it sends the bytes.
pub struct Signed {
    /// The `DKIM-Signature` field, which goes first.
    pub signature: String,
    pub is_ascii: bool,
}

pub struct Lease {
    outbox: Outbox,
    pub(crate) ctx: Ctx,
    id: QueueId,
    /// As it was when it was leased.
    pub(crate) entry: Entry,
    taken: Instant,
}

impl Outbox {
    /// Leases up to `limit` of the due messages in the rows that this node coordinates.
    pub async fn lease_due(&self, attempts: &mut Attempts, limit: u32) -> Result<Vec<Lease>> {
        let due = attempts.due(queue::DUE_ENTRIES, limit).await?;
        let outcomes = join_all(due.iter().map(|due| self.lease(due))).await;
        let is_lost_race =
            |it: &Result<_>| matches!(it, Err(Error::Store(StoreError::Conflict(_))));
        let outcomes = due.iter().zip(outcomes).filter(|(_, outcome)| !is_lost_race(outcome));
        Ok(outcomes.filter_map(|(due, outcome)| attempts.note(due, outcome)).collect())
    }

    async fn lease(&self, due: &DueCell) -> Result<Lease> {
        let (id, mut entry) = queue::decode(&due.cell)?;
        let (ctx, taken) = (Ctx::strict(), Instant::now());
        entry.lease = Some(pb::Lease {
            token: rand::random::<[u8; 16]>().to_vec().into(),
            node: self.store.settings().ring.name.clone(),
        });
        entry.due_ms = later(self.store.now_ms(), limits::LEASE);
        // A message that release 1 queued in a wrong future must still be given up in time.
        entry.queued_ms = entry.queued_ms.min(entry.due_ms);
        let mut batch = Batch::new();
        batch.expect_version(due.cell.column.clone(), due.cell.version);
        queue::put(&mut batch, id, &entry);
        self.store.write(&ctx, &due.row, batch).await?;
        Ok(Lease { outbox: self.clone(), ctx, id, entry, taken })
    }
}

impl Lease {
    pub fn id(&self) -> QueueId {
        self.id
    }

    /// The envelope's sender; empty for a bounce.
    pub fn sender(&self) -> &str {
        &self.entry.sender
    }

    pub fn size(&self) -> u64 {
        self.entry.content.as_ref().map_or(0, ContentExt::size)
    }

    /// The addresses on other servers, by domain.
    pub fn remote_recipients(&self) -> BTreeMap<&str, Vec<String>> {
        let mut domains = BTreeMap::<_, Vec<_>>::new();
        for recipient in self.entry.recipients.iter().filter(|one| one.account.is_empty()) {
            let domain = recipient.address.rsplit('@').next().unwrap_or_default();
            domains.entry(domain).or_default().push(recipient.address.clone());
        }
        domains
    }

    /// Renews the lease for as long as it is polled. It returns when the message has left the
    /// queue, or when another node may have taken it over; sending must then stop.
    pub async fn hold(&self) {
        let mut renewed = self.taken;
        loop {
            sleep(limits::RENEW_EVERY).await;
            let started = Instant::now();
            let renewal = self.change_own(|entry| {
                entry.due_ms = later(self.outbox.store.now_ms(), limits::LEASE);
            });
            match timeout_at(renewed + limits::LEASE, renewal).await {
                Ok(Ok(())) => renewed = started,
                Ok(Err(Error::NotQueued)) | Err(_) => return,
                Ok(Err(_)) if Instant::now() + limits::RENEW_EVERY > renewed + limits::LEASE => {
                    return;
                }
                Ok(Err(error)) => tracing::debug!(id = %self.id, %error, "cannot renew a lease"),
            }
        }
    }

    pub async fn sign(&self) -> Result<Signed, Problem> {
        let key = self.outbox.dkim_key(&self.ctx, &self.entry.signing_domain).await?;
        let (raw, _permit) = self.load().await?;
        let signing = off_thread(move || {
            key.sign(&raw).map(|signature| Signed { signature, is_ascii: raw.is_ascii() })
        });
        Ok(signing.await?.map_err(|error| Error::fault("cannot sign the message", error))?)
    }

    /// The message a chunk at a time, so that a slow server ties up little memory.
    pub async fn stream(&self) -> Result<Download> {
        self.download(self.size()).await
    }

    /// Takes those who have the message, or never will, off the entry. The bounce for the latter,
    /// from the node named `host`, is queued by the same write.
    pub async fn record(&self, outcomes: &[Outcome], host: &str) -> Result<()> {
        let Outbox { store, settings, .. } = &self.outbox;
        let expired = store.has_passed(later(self.entry.queued_ms, settings.give_up_after));
        let mut failures = Vec::new();
        for (address, outcome) in outcomes {
            match outcome {
                Err(problem) if problem.is_permanent() => {
                    failures.push((&**address, problem.clone()))
                }
                Err(problem) if expired => failures.push((&**address, given_up(problem))),
                _ => {}
            }
        }
        let bounce = self.bounce(&failures, host).await?;
        let has_failed = |address: &str| failures.iter().any(|(failed, _)| *failed == address);
        let edit = |entry: &mut Entry, batch: &mut Batch| {
            if entry.recipients.iter().any(|recipient| has_failed(&recipient.address)) {
                entry.bounced = true;
                if let Some((report, staged)) = &bounce {
                    batch.attach(staged);
                    queue::put(batch, self.id.sibling(), report);
                }
            }
            entry.recipients.retain_mut(|recipient| {
                match outcomes.iter().find(|(address, _)| *address == recipient.address) {
                    Some((_, Ok(()))) => return false,
                    Some((_, Err(problem))) => recipient.error = problem.to_string(),
                    None => {}
                }
                !has_failed(&recipient.address)
            });
            if entry.recipients.is_empty() && !entry.bounced {
                queue::remember_sent(batch, self.id, store.now_ms());
            }
            Ok(())
        };
        unless_gone(self.outbox.change(&self.ctx, self.id, edit).await)
    }

    /// Gives up the lease, and sets the time of the next attempt for those who are left.
    pub async fn finish(&self) -> Result<()> {
        let Outbox { store, settings, .. } = &self.outbox;
        let released = self.change_own(|entry| {
            entry.lease = None;
            entry.attempts += 1;
            entry.due_ms = next_attempt_ms(settings, entry, store.now_ms());
        });
        unless_gone(released.await)
    }

    /// Changes the entry if this lease on it still holds.
    async fn change_own(&self, edit: impl Fn(&mut Entry)) -> Result<()> {
        let edit = |entry: &mut Entry, _: &mut Batch| {
            (entry.lease == self.entry.lease).then(|| edit(entry)).ok_or(Error::NotQueued)
        };
        self.outbox.change(&self.ctx, self.id, edit).await
    }

    fn content(&self) -> Content {
        self.entry.content.clone().unwrap_or_default()
    }

    pub(crate) async fn load(&self) -> Result<(Bytes, MemoryPermit)> {
        let permit = self.outbox.mail.reserve_memory(self.size()).await?;
        Ok((self.outbox.store.load(&self.ctx, &self.id.row(), &self.content()).await?, permit))
    }

    async fn download(&self, bytes: u64) -> Result<Download> {
        let store = &self.outbox.store;
        Ok(store.download(&self.ctx, &self.id.row(), &self.content(), 0..bytes).await?)
    }

    /// The entry and the bytes of a report. A bounce is never bounced (RFC 5321 §4.5.5), and nor
    /// is junk, whose sender is likely forged.
    async fn bounce(
        &self,
        failures: &[(&str, Problem)],
        host: &str,
    ) -> Result<Option<(Entry, Staged)>> {
        let Self { entry, ctx, outbox: Outbox { store, .. }, .. } = self;
        let to = Address::parse(&entry.sender).ok().filter(|_| !failures.is_empty() && !entry.junk);
        let Some(to) = to.map(|to| to.to_string()) else { return Ok(None) };
        let account = match AccountId::from_bytes(&entry.account) {
            Some(account) => Some(account),
            None => match self.outbox.mail.resolve(ctx, &to).await? {
                Recipient::Local(account) => Some(account),
                Recipient::Remote => None,
                Recipient::Unknown => return Ok(None),
            },
        };
        // The sender must hear of the failure even when its cause is that the bytes are lost.
        let original = self.start().await.unwrap_or_default();
        let now_ms = store.now_ms();
        let bounce = Bounce {
            host,
            domain: &entry.signing_domain,
            to: &to,
            failures,
            queued_ms: store.date_of(entry.queued_ms),
            now_ms: store.date_ms(),
            original: &original,
            whole: original.len() as u64 == self.size(),
        };
        let staged = store.stage(ctx, &self.id.row(), &bounce.compose()).await?;
        let report = Entry {
            recipients: vec![queue::waiting(to, account.map(|one| (one, rand::random())))],
            content: Some(staged.content().clone()),
            queued_ms: now_ms,
            due_ms: now_ms,
            signing_domain: entry.signing_domain.clone(),
            ..Entry::default()
        };
        Ok(Some((report, staged)))
    }

    /// As much of the message as a bounce returns.
    async fn start(&self) -> Result<Vec<u8>> {
        let pieces = self.download(limits::RETURNED_BYTES as u64).await?;
        Ok(pieces.try_collect::<Vec<_>>().await?.concat())
    }
}

impl From<Error> for Problem {
    fn from(error: Error) -> Self {
        let status = match error {
            Error::MailboxFull(_) => Status(4, 2, 2),
            Error::NoSuchRecipient(_) => Status(5, 1, 1),
            Error::TooLarge(_) => Status(5, 3, 4),
            _ => Status(4, 3, 0),
        };
        Self::new(status, error)
    }
}

fn unless_gone(changed: Result<()>) -> Result<()> {
    changed.or_else(|error| if error == Error::NotQueued { Ok(()) } else { Err(error) })
}

fn given_up(last: &Problem) -> Problem {
    let text = format!("gave up after trying for too long. The last problem: {last}");
    Problem { remote: last.remote.clone(), ..Problem::new(Status(5, 4, 7), text) }
}

/// The pause doubles with each attempt, and the last attempt falls just after the deadline.
fn next_attempt_ms(settings: &OutboxSettings, entry: &Entry, now_ms: i64) -> i64 {
    let doubled = settings.first_retry.saturating_mul(2u32.saturating_pow(entry.attempts - 1));
    let pause = doubled.min(limits::LONGEST_RETRY.max(settings.first_retry));
    let deadline = later(entry.queued_ms, settings.give_up_after).max(now_ms);
    later(now_ms, pause).min(later(deadline, Duration::from_secs(1)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pauses_double_up_to_four_hours_and_end_at_the_deadline() {
        const MINUTE_MS: i64 = 60_000;
        let settings = OutboxSettings {
            first_retry: Duration::from_secs(60),
            give_up_after: Duration::from_secs(5 * 86_400),
        };
        let next = |attempts, now_ms| {
            next_attempt_ms(&settings, &Entry { attempts, ..Entry::default() }, now_ms)
        };
        let pauses = [1, 2, 3, 9, 500].map(|attempts| next(attempts, 0) / MINUTE_MS);
        assert_eq!(pauses, [1, 2, 4, 240, 240]);
        let deadline = 5 * 1440 * MINUTE_MS;
        assert_eq!(next(30, deadline - MINUTE_MS), deadline + 1000);
    }
}
