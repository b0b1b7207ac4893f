//! One node's attempt at a queued message.
//!
//! Taking a lease moves the entry's due time to the lease's end, so the entry of a node that dies
//! comes due again by itself. What was delivered is recorded even after the lease is lost: it is
//! true whoever holds it.

use std::collections::{BTreeMap, HashMap};

use bytes::Bytes;
use futures_util::future::join_all;
use parking_lot::Mutex;
use ringbox_message::Header;
use ringbox_proto::pb::outbox::{self as pb, Entry};
use ringbox_store::{
    Attempts, Batch, Cell, Content, ContentExt, Ctx, Download, DueCell, Error as StoreError,
};
use tokio::time::{Instant, sleep, timeout_at};

use super::bounce::Action;
use super::queue::{self, QueueId};
use super::reporting::Report;
use super::schedule::{self, Setback};
use super::{Error, Outbox, Problem, Result, Status, limits, off_thread};
use crate::later;
use crate::mail::MemoryPermit;

/// What became of the message for one recipient, by address.
pub type Outcome = (String, Result<(), Problem>);

/// What a node must know of a message before it sends the bytes.
pub struct Signed {
    /// The `DKIM-Signature` field, which goes first. Empty for mail that is only passed on.
    pub signature: String,
    /// With the signature.
    pub size: u64,
    pub is_ascii: bool,
    /// Such a message needs SMTPUTF8 (RFC 6532). Other 8-bit bytes in a header do not make it one.
    pub has_utf8_header: bool,
}

impl Signed {
    pub fn new(signature: String, raw: &[u8]) -> Self {
        let header = Header::exact(raw).raw();
        Self {
            size: (signature.len() + raw.len()) as u64,
            signature,
            is_ascii: raw.is_ascii(),
            has_utf8_header: !header.is_ascii() && str::from_utf8(header).is_ok(),
        }
    }
}

pub struct Lease {
    pub(super) outbox: Outbox,
    pub(crate) ctx: Ctx,
    id: QueueId,
    /// As it was when it was leased, with only the recipients whom this attempt is for.
    pub(crate) entry: Entry,
    taken: Instant,
    /// By address: what this attempt has met so far, for those who are still waiting.
    setbacks: Mutex<HashMap<String, (Setback, Problem)>>,
}

impl Outbox {
    /// Leases up to `limit` of the due messages in the rows that this node coordinates.
    pub async fn lease_due(&self, attempts: &mut Attempts, limit: u32) -> Result<Vec<Lease>> {
        let due = attempts.due(queue::DUE_ENTRIES, limit).await?;
        let outcomes = join_all(due.iter().map(|due| self.lease_anew(due))).await;
        let is_lost_race =
            |it: &Result<_>| matches!(it, Err(Error::Store(StoreError::Conflict(_))));
        let outcomes = due.iter().zip(outcomes).filter(|(_, outcome)| !is_lost_race(outcome));
        Ok(outcomes.filter_map(|(due, outcome)| attempts.note(due, outcome)).collect())
    }

    /// A regular attempt, after which every other node may be asked again.
    async fn lease_anew(&self, due: &DueCell) -> Result<Lease> {
        let (id, mut entry) = queue::decode(&due.cell)?;
        entry.unreached_by.clear();
        self.lease(&due.cell, id, entry).await
    }

    pub(super) async fn lease(&self, cell: &Cell, id: QueueId, mut entry: Entry) -> Result<Lease> {
        let (ctx, taken, now_ms) = (Ctx::strict(), Instant::now(), self.store.now_ms());
        entry.lease = Some(pb::Lease {
            token: rand::random::<[u8; 16]>().to_vec().into(),
            node: self.own_name().to_owned(),
        });
        entry.due_ms = later(now_ms, limits::LEASE);
        // A message that release 1 queued in a wrong future must still be given up in time.
        entry.queued_ms = entry.queued_ms.min(entry.due_ms);
        let mut batch = Batch::new();
        batch.expect_version(cell.column.clone(), cell.version);
        queue::put(&mut batch, id, &entry);
        self.store.write(&ctx, &id.row(), batch).await?;
        let is_due = |recipient: &pb::Recipient| recipient.not_before_ms <= now_ms;
        // If nobody's time has come, the entry was brought forward for them all.
        if entry.recipients.iter().any(is_due) {
            entry.recipients.retain(is_due);
        }
        Ok(Lease { outbox: self.clone(), ctx, id, entry, taken, setbacks: Mutex::default() })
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

    /// Whether the admin asked for this attempt.
    pub fn is_urged(&self) -> bool {
        self.entry.urged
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
            let renewal = self.change_own(|entry, _| {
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
        let key = match self.entry.unsigned {
            true => None,
            false => Some(self.outbox.dkim_key(&self.ctx, &self.entry.signing_domain).await?),
        };
        let (raw, _permit) = self.load().await?;
        let signing = off_thread(move || {
            let signature = key.map(|key| key.sign(&raw)).transpose();
            signature.map(|signature| Signed::new(signature.unwrap_or_default(), &raw))
        });
        Ok(signing.await?.map_err(|error| Error::fault("cannot sign the message", error))?)
    }

    /// The message a chunk at a time, so that a slow server ties up little memory.
    pub async fn stream(&self) -> Result<Download> {
        self.download(self.size()).await
    }

    /// Takes those who have the message, or never will, off the entry. The bounce for the latter,
    /// from the node named `host`, is queued by the same write. The others have met `setback`.
    pub async fn record(&self, outcomes: &[Outcome], setback: Setback, host: &str) -> Result<()> {
        let (store, is_hopeless) = (&self.outbox.store, self.is_hopeless(setback));
        let outcome_of = |recipient: &pb::Recipient| {
            outcomes.iter().find(|(address, _)| *address == recipient.address).map(|(_, it)| it)
        };
        let mut failures = Vec::new();
        for recipient in &self.entry.recipients {
            match outcome_of(recipient) {
                Some(Err(problem)) if problem.is_permanent() => {
                    failures.push((recipient, problem.clone()));
                }
                Some(Err(problem)) if is_hopeless => failures.push((recipient, given_up(problem))),
                Some(Err(problem)) => {
                    let met = (setback, problem.clone());
                    self.setbacks.lock().insert(recipient.address.clone(), met);
                }
                _ => {}
            }
        }
        let bounce = self.report(Action::Failed, &failures, host).await?;
        let has_failed = |address: &str| failures.iter().any(|(it, _)| it.address == address);
        let edit = |entry: &mut Entry, batch: &mut Batch| {
            if entry.recipients.iter().any(|recipient| has_failed(&recipient.address)) {
                entry.bounced = true;
                bounce.iter().for_each(|bounce| self.queue_report(batch, bounce));
            }
            entry.recipients.retain_mut(|recipient| {
                match outcome_of(recipient) {
                    Some(Ok(())) => return false,
                    Some(Err(problem)) => recipient.error = problem.to_string(),
                    None => {}
                }
                !has_failed(&recipient.address)
            });
            queue::remember_sent(batch, self.id, entry, store.now_ms());
            Ok(())
        };
        unless_gone(self.outbox.change(&self.ctx, self.id, edit).await)
    }

    /// Whether the time is up. What this node cannot reach gets a last try on each of the others.
    fn is_hopeless(&self, setback: Setback) -> bool {
        let Outbox { store, settings, .. } = &self.outbox;
        let deadline_ms = later(self.entry.queued_ms, settings.give_up_after);
        let has_hope = setback == Setback::Unreached && self.next_node().is_some();
        store.has_passed(if has_hope {
            later(deadline_ms, limits::OFFER_STANDS)
        } else {
            deadline_ms
        })
    }

    fn next_node(&self) -> Option<String> {
        self.outbox.other_node(&self.entry.unreached_by)
    }

    /// Gives up the lease, and sets the time of the next attempt for those who are left. Those whom
    /// this node could not reach are offered to another. If the message is late, the node named
    /// `host` warns its sender.
    pub async fn finish(&self, host: &str) -> Result<()> {
        let (outbox, setbacks) = (&self.outbox, self.setbacks.lock().clone());
        let is_unreached = setbacks.values().any(|(setback, _)| *setback == Setback::Unreached);
        let next_node = is_unreached.then(|| self.next_node()).flatten();
        let setback_of = |address: &str| {
            let was_tried = self.entry.recipients.iter().any(|one| one.address == address);
            was_tried.then(|| match setbacks.get(address) {
                // With no node left to try, it waits out the pause like any other.
                Some((Setback::Unreached, _)) if next_node.is_none() => Setback::Deferred,
                Some((setback, _)) => *setback,
                None => Setback::Deferred,
            })
        };
        let warn_ms = self.warn_ms();
        let is_late = warn_ms.is_some_and(|at_ms| at_ms <= outbox.store.now_ms());
        let warning = match is_late && next_node.is_none() && !setbacks.is_empty() {
            // Without a warning the lease can still be given up, and the next attempt tries again.
            true => self.warning(&setbacks, host).await.ok(),
            false => None,
        };
        let released = self.change_own(|entry, batch| {
            let is_failure = |one: &pb::Recipient| {
                matches!(setback_of(&one.address), Some(Setback::Deferred | Setback::Unreached))
            };
            // The tries of all the nodes count as one attempt.
            if entry.unreached_by.is_empty() && entry.recipients.iter().any(is_failure) {
                entry.attempts += 1;
            }
            match next_node {
                Some(_) => entry.unreached_by.push(outbox.own_name().to_owned()),
                None => (entry.unreached_by, entry.urged) = (Vec::new(), false),
            }
            if let Some(report) = &warning {
                entry.warned = true;
                report.iter().for_each(|report| self.queue_report(batch, report));
            }
            entry.lease = None;
            let now_ms = outbox.store.now_ms();
            let next_ms = schedule::next_attempt_ms(&outbox.settings, entry, warn_ms, now_ms);
            schedule::put_off(entry, setback_of, next_ms, now_ms);
            if !outbox.has_second_level() {
                entry.recipients.iter_mut().for_each(|recipient| recipient.not_before_ms = 0);
            }
        });
        match (released.await, &next_node) {
            (Ok(()), Some(node)) => outbox.offer(&self.ctx, self.id, node).await,
            (released, _) => unless_gone(released),
        }
    }

    /// It names all who wait, be they in this attempt or not.
    async fn warning(
        &self,
        setbacks: &HashMap<String, (Setback, Problem)>,
        host: &str,
    ) -> Result<Option<Report>> {
        let (Outbox { store, settings, .. }, queued_ms) = (&self.outbox, self.entry.queued_ms);
        let (_, entry) = self.outbox.entry(&self.ctx, self.id).await?;
        let problems = entry.recipients.iter().map(|one| match setbacks.get(&one.address) {
            Some((_, problem)) => (one, problem.clone()),
            None => (one, Problem::new(Status(4, 0, 0), &one.error)),
        });
        let until_ms = store.date_of(later(queued_ms, settings.give_up_after));
        self.report(Action::Delayed { until_ms }, &Vec::from_iter(problems), host).await
    }

    /// Changes the entry if this lease on it still holds.
    async fn change_own(&self, edit: impl Fn(&mut Entry, &mut Batch)) -> Result<()> {
        let edit = |entry: &mut Entry, batch: &mut Batch| {
            (entry.lease == self.entry.lease).then(|| edit(entry, batch)).ok_or(Error::NotQueued)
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

    pub(super) async fn download(&self, bytes: u64) -> Result<Download> {
        let store = &self.outbox.store;
        Ok(store.download(&self.ctx, &self.id.row(), &self.content(), 0..bytes).await?)
    }
}

impl From<Error> for Problem {
    fn from(error: Error) -> Self {
        let status = match error {
            Error::MailboxFull(_) => Status(4, 2, 2),
            Error::NoSuchRecipient(_) => Status(5, 1, 1),
            Error::TooLarge(_) => Status(5, 3, 4),
            Error::Rejected(_) => Status(5, 7, 1),
            Error::Loop(_) => Status(5, 4, 6),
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
