//! The UIDs and flags of a whole mailbox at one instant, which is what IMAP's SELECT needs.
//!
//! A node remembers the snapshots of large mailboxes, and brings one up to date from the change log
//! each time it is asked for. So nothing old is ever given out, and a program that selects its
//! inbox again and again has it listed once.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use moka::sync::Cache;
use ringbox_store::SEQUENCE_LEAP;

use super::limits::PAGE;
use super::{Change, Flags, MailSpace, MailboxId, ModSeq, Order, Result, Status, Uid};
use crate::tries::Tries;
use crate::{AccountId, Since};

/// A smaller mailbox is as quickly listed again.
const REMEMBERED_FROM_MESSAGES: u64 = 500;
const REMEMBERED_BYTES: u64 = 2 << 20;
const FORGOTTEN_AFTER: Duration = Duration::from_secs(60 * 60);
/// How many sets of flags a snapshot looks through for one to share.
const SHARED_FLAG_SETS: usize = 32;

/// Messages with consecutive UIDs and the same flags.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Run {
    pub first: Uid,
    pub last: Uid,
    pub flags: Arc<Flags>,
}

#[derive(Debug)]
pub struct Snapshot {
    pub status: Status,
    runs: Runs,
}

impl Snapshot {
    /// In order of UID.
    pub fn runs(&self) -> &[Run] {
        &self.runs.list
    }
}

impl Status {
    /// The number that a message counts as having at least, for a reader that compares numbers.
    ///
    /// A restore or a recovery can undo a change without giving the message a new number, but it
    /// makes the sequence leap. This follows far enough behind to be below every number that the log
    /// answers from, and near enough to pass all those from before a leap. It moves in rare steps.
    pub fn least_modseq(&self) -> ModSeq {
        let step = SEQUENCE_LEAP.unsigned_abs() / 4;
        ModSeq((self.modseq.0 / step).saturating_sub(2) * step)
    }
}

pub(super) type Snapshots = Cache<(AccountId, MailboxId), Arc<Snapshot>>;

pub(super) fn none_remembered() -> Snapshots {
    let weigh =
        |_: &_, snapshot: &Arc<Snapshot>| u32::try_from(snapshot.runs.bytes).unwrap_or(u32::MAX);
    let snapshots = Cache::builder().max_capacity(REMEMBERED_BYTES).weigher(weigh);
    snapshots.time_to_idle(FORGOTTEN_AFTER).build()
}

/// The flags that each changed message has now, or `None` if it is gone.
type News = BTreeMap<Uid, Option<Flags>>;

fn note(news: &mut News, changes: Vec<Change>) {
    news.extend(changes.into_iter().map(|change| match change {
        Change::Present(message) => (message.uid, Some(message.flags)),
        Change::Expunged(uid) => (uid, None),
    }));
}

#[derive(Debug, Default)]
struct Runs {
    list: Vec<Run>,
    flag_sets: Vec<Arc<Flags>>,
    messages: u64,
    /// About what it takes in memory.
    bytes: usize,
}

impl Runs {
    /// Adds the UIDs from `first` up to, not including, `end`. They must follow all so far.
    fn push(&mut self, first: u64, end: u64, flags: &Flags) {
        if first >= end {
            return;
        }
        self.messages += end - first;
        let last = Uid((end - 1) as u32);
        match self.list.last_mut() {
            Some(run) if u64::from(run.last.0) + 1 == first && *run.flags == *flags => {
                run.last = last;
            }
            _ => {
                let flags = self.share(flags);
                self.list.push(Run { first: Uid(first as u32), last, flags });
                self.bytes += 2 * size_of::<Run>();
            }
        }
    }

    fn push_one(&mut self, uid: Uid, flags: &Flags) {
        self.push(uid.0.into(), u64::from(uid.0) + 1, flags);
    }

    fn share(&mut self, flags: &Flags) -> Arc<Flags> {
        if let Some(shared) = self.flag_sets.iter().find(|shared| ***shared == *flags) {
            return shared.clone();
        }
        if self.flag_sets.len() == SHARED_FLAG_SETS {
            self.flag_sets.clear();
        }
        let keywords = flags.keywords.iter().map(|keyword| size_of::<String>() + keyword.len());
        self.bytes += size_of::<Snapshot>() + keywords.sum::<usize>();
        let shared = Arc::new(flags.clone());
        self.flag_sets.push(shared.clone());
        shared
    }

    fn after(&self, news: &News) -> Self {
        let (mut merged, mut news) = (Self::default(), news.iter().peekable());
        for run in &self.list {
            let mut first = u64::from(run.first.0);
            while let Some((uid, flags)) = news.next_if(|(uid, _)| **uid <= run.last) {
                merged.push(first, uid.0.into(), &run.flags);
                flags.iter().for_each(|flags| merged.push_one(*uid, flags));
                first = first.max(u64::from(uid.0) + 1);
            }
            merged.push(first, u64::from(run.last.0) + 1, &run.flags);
        }
        for (uid, flags) in news {
            flags.iter().for_each(|flags| merged.push_one(*uid, flags));
        }
        merged
    }
}

impl MailSpace {
    pub async fn snapshot(&self, mailbox: MailboxId) -> Result<Arc<Snapshot>> {
        let (snapshots, key) = (&self.mail.0.snapshots, (self.space.owner(), mailbox));
        let mut snapshot = match snapshots.get(&key) {
            Some(old) => self.update_snapshot(mailbox, &old).await?,
            None => None,
        };
        let mut tries = Tries::new();
        let snapshot = loop {
            if let Some(snapshot) = snapshot {
                break Arc::new(snapshot);
            }
            tries.again().await?;
            snapshot = self.list_snapshot(mailbox).await?;
        };
        if snapshot.status.messages >= REMEMBERED_FROM_MESSAGES && !self.space.ctx().is_stale() {
            snapshots.insert(key, snapshot.clone());
        } else {
            snapshots.invalidate(&key);
        }
        Ok(snapshot)
    }

    /// `None` if more than a page has changed, or the log does not reach back so far.
    async fn update_snapshot(
        &self,
        mailbox: MailboxId,
        old: &Snapshot,
    ) -> Result<Option<Snapshot>> {
        let page = match self.changes(mailbox, old.status.modseq).await? {
            Since::Changed(page) if !page.more => page,
            _ => return Ok(None),
        };
        let mut news = News::new();
        note(&mut news, page.changes);
        let runs = old.runs.after(&news);
        Ok((runs.messages == page.status.messages)
            .then_some(Snapshot { status: page.status, runs }))
    }

    /// `None` if the change log overtook the listing.
    async fn list_snapshot(&self, mailbox: MailboxId) -> Result<Option<Snapshot>> {
        let list = |first| self.list(mailbox, first..=Uid::MAX, Order::OldestFirst, PAGE);
        let (mut runs, mut page) = (Runs::default(), list(Uid::MIN).await?);
        let mut since = page.status.modseq;
        loop {
            page.messages.iter().for_each(|message| runs.push_one(message.uid, &message.flags));
            match page.messages.last() {
                Some(last) if page.more => page = list(Uid(last.uid.0 + 1)).await?,
                _ if page.status.modseq == since => {
                    return Ok(Some(Snapshot { status: page.status, runs }));
                }
                _ => break,
            }
        }
        // What happened between the pages is among the changes since the first.
        let mut news = News::new();
        loop {
            let Since::Changed(page) = self.changes(mailbox, since).await? else { return Ok(None) };
            note(&mut news, page.changes);
            if !page.more {
                return Ok(Some(Snapshot { status: page.status, runs: runs.after(&news) }));
            }
            since = page.modseq;
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::btree_map;
    use proptest::prelude::*;

    use super::*;

    fn runs_of(messages: &BTreeMap<u32, u32>) -> Runs {
        let mut runs = Runs::default();
        messages.iter().for_each(|(uid, system)| runs.push_one(Uid(*uid), &flags(*system)));
        runs
    }

    fn flags(system: u32) -> Flags {
        Flags { system, keywords: Vec::new() }
    }

    proptest! {
        #[test]
        fn a_snapshot_with_its_news_is_the_snapshot_of_what_is_there_now(
            mut messages in btree_map(1..30_u32, 0..2_u32, 0..25),
            changes in btree_map(1..35_u32, proptest::option::of(0..2_u32), 0..10),
        ) {
            let news = changes.iter().map(|(uid, now)| (Uid(*uid), now.map(flags))).collect();
            let merged = runs_of(&messages).after(&news);
            for (uid, now) in changes {
                messages.remove(&uid);
                messages.extend(now.map(|system| (uid, system)));
            }
            prop_assert_eq!(merged.messages, messages.len() as u64);
            prop_assert_eq!(merged.list, runs_of(&messages).list);
        }
    }
}
