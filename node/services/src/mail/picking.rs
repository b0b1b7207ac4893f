//! Putting a search's conditions to one mailbox: its words to the text index, and the rest to the
//! catalog.
//!
//! The index is only ever asked for words that must all be found, which a node of any release can
//! answer. `OR` and exclusions are worked out here, from the sets of UIDs that it gives.

use std::sync::Arc;

use ringbox_store::Term;

use super::catalog::Entry;
use super::{Condition, Filter, MailSpace, MailboxId, Query, Result, Uid};

/// The heads of so few matches are read, and the catalog is not.
const FEW_MATCHES: usize = 500;
/// How many of an account's addresses `from:me` looks for.
const OWN_ADDRESSES: usize = 16;

/// The messages of one mailbox that meet a condition.
pub(super) struct Picked {
    candidates: Arc<Vec<Entry>>,
    condition: Condition,
}

impl Picked {
    /// In order of UID.
    pub fn entries(&self) -> impl DoubleEndedIterator<Item = &Entry> {
        self.candidates.iter().filter(|entry| self.condition.holds_for(entry))
    }

    /// Of going through the entries, for [`work`](super::work).
    pub fn cost(&self) -> usize {
        self.candidates.len() * 16
    }
}

impl Condition {
    /// What is about words or mailboxes must have been settled.
    fn holds_for(&self, entry: &Entry) -> bool {
        match self {
            Self::Flag(flag) => entry.flags.has(*flag),
            Self::Keyword(keyword) => entry.flags.has_keyword(keyword),
            Self::Attachment => entry.has_attachments,
            Self::Before(second) => entry.date_s < *second,
            Self::Larger(bytes) => entry.size > *bytes,
            Self::Smaller(bytes) => entry.size < *bytes,
            Self::Among(uids) => uids.binary_search(&entry.uid.0).is_ok(),
            Self::All(parts) => parts.iter().all(|part| part.holds_for(entry)),
            Self::Any(parts) => parts.iter().any(|part| part.holds_for(entry)),
            Self::Not(inner) => !inner.holds_for(entry),
            Self::Words(_) | Self::Me(_) | Self::In(_) | Self::Anywhere => false,
        }
    }

    /// The same for the messages of one mailbox, with nothing left that is about mailboxes.
    fn within(&self, mailbox: MailboxId) -> Self {
        let each = |parts: &[Self], idle: Self| -> Vec<Self> {
            parts.iter().map(|part| part.within(mailbox)).filter(|part| *part != idle).collect()
        };
        match self {
            Self::In(named) if *named != mailbox => Self::NEVER,
            Self::In(_) | Self::Anywhere => Self::ALWAYS,
            Self::All(parts) => match each(parts, Self::ALWAYS) {
                parts if parts.contains(&Self::NEVER) => Self::NEVER,
                parts => Self::All(parts),
            },
            Self::Any(parts) => match each(parts, Self::NEVER) {
                parts if parts.contains(&Self::ALWAYS) => Self::ALWAYS,
                parts => Self::Any(parts),
            },
            Self::Not(inner) => match inner.within(mailbox) {
                inner if inner == Self::NEVER => Self::ALWAYS,
                inner if inner == Self::ALWAYS => Self::NEVER,
                inner => inner.negated(),
            },
            other => other.clone(),
        }
    }

    /// The UIDs outside which nothing can match, ascending, if the index has told them.
    fn bound(&self) -> Option<Vec<u32>> {
        match self {
            Self::Among(uids) => Some(uids.clone()),
            Self::All(parts) => parts.iter().filter_map(Self::bound).min_by_key(Vec::len),
            Self::Any(parts) => {
                let mut uids = parts.iter().map(Self::bound).collect::<Option<Vec<_>>>()?.concat();
                uids.sort_unstable();
                uids.dedup();
                Some(uids)
            }
            _ => None,
        }
    }

    /// Whether all within its [`bound`](Self::bound) match.
    fn is_only_words(&self) -> bool {
        match self {
            Self::Among(_) => true,
            Self::All(parts) => matches!(&parts[..], [one] if one.is_only_words()),
            Self::Any(parts) => parts.iter().all(Self::is_only_words),
            _ => false,
        }
    }
}

impl MailSpace {
    pub(super) async fn pick(
        &self,
        mailbox: MailboxId,
        filter: &Filter,
        with_keys: bool,
    ) -> Result<Picked> {
        self.pick_by(mailbox, self.settle(mailbox, filter).await?, with_keys).await
    }

    /// The UIDs of all that match, newest first. A search for words alone reads no message.
    pub(super) async fn pick_uids(&self, mailbox: MailboxId, filter: &Filter) -> Result<Vec<Uid>> {
        let condition = self.settle(mailbox, filter).await?;
        if condition.is_only_words() {
            return Ok(condition.bound().unwrap_or_default().into_iter().rev().map(Uid).collect());
        }
        let picked = self.pick_by(mailbox, condition, false).await?;
        super::work(picked.cost(), move || picked.entries().rev().map(|it| it.uid).collect()).await
    }

    async fn pick_by(
        &self,
        mailbox: MailboxId,
        condition: Condition,
        with_keys: bool,
    ) -> Result<Picked> {
        let candidates = match condition.bound().filter(|uids| uids.len() <= FEW_MATCHES) {
            Some(uids) => {
                let uids = Vec::from_iter(uids.into_iter().map(Uid));
                Arc::new(self.entries_of(mailbox, &uids, with_keys).await?)
            }
            None => self.catalog(mailbox, with_keys).await?,
        };
        Ok(Picked { candidates, condition })
    }

    /// The filter's condition, with its words replaced by what the index finds for them.
    async fn settle(&self, mailbox: MailboxId, filter: &Filter) -> Result<Condition> {
        let mut whole = filter.condition().within(mailbox);
        let mut open = vec![&mut whole];
        while let Some(condition) = open.pop() {
            if let Condition::Me(field) = *condition {
                let addresses = self.addresses().await?.into_iter().take(OWN_ADDRESSES);
                let term = |phrase| Term { field: field.into(), phrase, prefix: false };
                *condition = Condition::Any(addresses.map(term).map(Condition::Words).collect());
            } else if let Condition::Words(term) = condition {
                let terms = vec![term.clone()];
                *condition = self.among(mailbox, terms).await?;
            }
            match condition {
                Condition::All(parts) => {
                    let mut terms = Vec::new();
                    parts.retain(|part| match part {
                        Condition::Words(term) => {
                            terms.push(term.clone());
                            false
                        }
                        _ => true,
                    });
                    if !terms.is_empty() {
                        parts.push(self.among(mailbox, terms).await?);
                    }
                    open.extend(parts);
                }
                Condition::Any(parts) => open.extend(parts),
                Condition::Not(inner) => open.push(inner),
                _ => {}
            }
        }
        Ok(whole)
    }

    async fn among(&self, mailbox: MailboxId, terms: Vec<Term>) -> Result<Condition> {
        let uids = self.search(mailbox, &Query(terms), usize::MAX).await?;
        Ok(Condition::Among(uids.into_iter().rev().map(|uid| uid.0).collect()))
    }
}
