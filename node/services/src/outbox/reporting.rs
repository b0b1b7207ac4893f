//! Who is told of a message that has failed or is late. `bounce` writes the words.
//!
//! A report is queued by the write that records its cause, so it is sent exactly once.

use futures_util::TryStreamExt;
use ringbox_message::Header;
use ringbox_proto::pb::outbox::{Entry, Recipient as Waiting};
use ringbox_store::{Batch, Staged};

use super::bounce::{Action, Bounce, Failure};
use super::{Address, Lease, Problem, Result, limits, queue};
use crate::mail::{Recipient, Target};
use crate::{AccountId, later};

/// A report whose bytes are stored, and which is not in the queue yet.
pub(super) struct Report {
    entry: Entry,
    staged: Staged,
}

impl Lease {
    /// A bounce is never reported on (RFC 5321 §4.5.5), and nor is junk, whose sender is likely
    /// forged.
    fn reports_to(&self) -> Option<String> {
        let Entry { sender, bounce_to, junk, .. } = &self.entry;
        let to = if bounce_to.is_empty() { sender } else { bounce_to };
        Address::parse(to).ok().filter(|_| !junk).map(|to| to.to_string())
    }

    /// When the sender is to be warned, if that is still to be done.
    pub(super) fn warn_ms(&self) -> Option<i64> {
        let (entry, after) = (&self.entry, self.outbox.settings.warn_after);
        let is_wanted = !entry.warned && !entry.automatic;
        (is_wanted && self.outbox.has_second_level() && self.reports_to().is_some())
            .then(|| later(entry.queued_ms, after))
    }

    /// `None` if nobody is to be told.
    pub(super) async fn report(
        &self,
        action: Action,
        problems: &[(&Waiting, Problem)],
        host: &str,
    ) -> Result<Option<Report>> {
        let (Self { entry, ctx, .. }, store) = (self, &self.outbox.store);
        let Some(to) = self.reports_to().filter(|_| !problems.is_empty()) else { return Ok(None) };
        let recipients = self.readers(&to).await?;
        // The sender must hear of the failure even when its cause is that the bytes are lost.
        let original = self.start().await.unwrap_or_default();
        let is_warning = action != Action::Failed;
        if recipients.is_empty() || is_warning && is_automatic(Header::leading(&original)) {
            return Ok(None);
        }
        let failures = problems.iter().map(|(recipient, problem)| Failure {
            address: &recipient.address,
            original: &recipient.original,
            problem,
        });
        let bounce = Bounce {
            action,
            host,
            domain: &entry.signing_domain,
            to: &to,
            failures: &Vec::from_iter(failures),
            queued_ms: store.date_of(entry.queued_ms),
            now_ms: store.date_ms(),
            original: &original,
            whole: !is_warning && original.len() as u64 == self.size(),
            leaves_the_ring: recipients.iter().any(|reader| reader.account.is_empty()),
        };
        let staged = store.stage(ctx, &self.id().row(), &bounce.compose()).await?;
        let now_ms = store.now_ms();
        let entry = Entry {
            recipients,
            content: Some(staged.content().clone()),
            queued_ms: now_ms,
            due_ms: now_ms,
            signing_domain: entry.signing_domain.clone(),
            ..Entry::default()
        };
        Ok(Some(Report { entry, staged }))
    }

    pub(super) fn queue_report(&self, batch: &mut Batch, report: &Report) {
        batch.attach(&report.staged);
        queue::put(batch, self.id().sibling(), &report.entry);
    }

    /// Those whom a report for the address `to` reaches.
    async fn readers(&self, to: &str) -> Result<Vec<Waiting>> {
        let local = |address, account| queue::waiting(address, Some((account, rand::random())));
        let author = AccountId::from_bytes(&self.entry.account);
        if let Some(author) = author.filter(|_| self.entry.bounce_to.is_empty()) {
            return Ok(vec![local(to.to_owned(), author)]);
        }
        Ok(match self.outbox.mail.resolve(&self.ctx, to).await? {
            Recipient::Local(account) => vec![local(to.to_owned(), account)],
            Recipient::Remote => vec![queue::waiting(to.to_owned(), None)],
            Recipient::Unknown => Vec::new(),
            // A report is not passed on, since nobody could be told if that failed too.
            Recipient::Several(targets) => {
                let domain = to.rsplit('@').next().unwrap_or_default();
                let readers = targets.into_iter().filter_map(|target| match target {
                    Target::Local { id, name } if name.contains('@') => Some(local(name, id)),
                    Target::Local { id, name } => Some(local(format!("{name}@{domain}"), id)),
                    Target::Outside(_) => None,
                });
                readers.collect()
            }
        })
    }

    /// As much of the message as a bounce returns.
    async fn start(&self) -> Result<Vec<u8>> {
        let pieces = self.download(limits::RETURNED_BYTES as u64).await?;
        Ok(pieces.try_collect::<Vec<_>>().await?.concat())
    }
}

/// Whether a program wrote it, so that nobody waits for it to arrive (RFC 3834 §2).
fn is_automatic(header: Header) -> bool {
    let word = |name| {
        let value = header.value(name)?.to_ascii_lowercase();
        Some(value.into_iter().take_while(u8::is_ascii_alphabetic).collect::<Vec<_>>())
    };
    word("Auto-Submitted").is_some_and(|word| word != b"no")
        || word("Precedence").is_some_and(|word| matches!(&word[..], b"bulk" | b"list" | b"junk"))
}
