//! The messages that a filter picks out, in one mailbox or in all.

use std::cmp::Reverse;

use futures_util::{StreamExt, TryStreamExt, stream};

use super::{
    Flag, MailError, MailSpace, Mailbox, MailboxId, Message, Order, Query, Result, Role, Uid,
    limits,
};

/// The first page of a search by flags.
const FIRST_SIFTED: u32 = 200;

#[derive(Clone, Debug, Default)]
pub struct Filter {
    pub query: Option<Query>,
    pub unseen: bool,
    pub flagged: bool,
}

impl Filter {
    pub fn is_empty(&self) -> bool {
        self.query.is_none() && !self.is_about_flags()
    }

    fn is_about_flags(&self) -> bool {
        self.unseen || self.flagged
    }

    fn admits(&self, message: &Message) -> bool {
        !(self.unseen && message.flags.has(Flag::Seen))
            && (!self.flagged || message.flags.has(Flag::Flagged))
    }
}

/// Matches from several mailboxes, in descending order of [`Match::rank`].
#[derive(Clone, Debug, Default)]
pub struct Matches {
    pub found: Vec<Match>,
    /// Some mailbox has older matches than these.
    pub truncated: bool,
}

#[derive(Clone, Copy, Debug)]
pub struct Match {
    pub mailbox: MailboxId,
    pub uid: Uid,
    received_s: i64,
}

impl Match {
    /// Higher for a later arrival, and the same for no two messages.
    pub fn rank(&self) -> (i64, u64, u32) {
        (self.received_s, self.mailbox.0, self.uid.0)
    }
}

impl MailSpace {
    /// The UIDs of all that match, newest first.
    pub async fn find(&self, mailbox: MailboxId, filter: &Filter) -> Result<Vec<Uid>> {
        let Some(query) = &filter.query else { return self.sift_all(mailbox, filter).await };
        let uids = self.search(mailbox, query, usize::MAX).await?;
        if !filter.is_about_flags() {
            return Ok(uids);
        }
        let messages = self.messages(mailbox, &uids).await?;
        let admitted = messages.iter().rev().filter(|message| filter.admits(message));
        Ok(admitted.map(|message| message.uid).collect())
    }

    /// Goes through the mailbox in pages that grow. Unread mail is mostly new, so a search for it
    /// ends once it has met as many as the mailbox counts, if nothing has changed meanwhile.
    async fn sift_all(&self, mailbox: MailboxId, filter: &Filter) -> Result<Vec<Uid>> {
        let (mut uids, mut last, mut limit) = (Vec::new(), Uid::MAX, FIRST_SIFTED);
        let (mut first_modseq, mut unseen) = (None, 0);
        loop {
            let page = self.list(mailbox, Uid::MIN..=last, Order::NewestFirst, limit).await?;
            for message in &page.messages {
                unseen += u64::from(!message.flags.has(Flag::Seen));
                uids.extend(filter.admits(message).then_some(message.uid));
            }
            let is_unchanged =
                *first_modseq.get_or_insert(page.status.modseq) == page.status.modseq;
            let has_all = filter.unseen && is_unchanged && unseen == page.status.unseen;
            match page.messages.last() {
                Some(oldest) if page.more && !has_all => last = Uid(oldest.uid.0 - 1),
                _ => return Ok(uids),
            }
            limit = limits::PAGE.min(limit * 4);
        }
    }

    /// The newest matches of each of `mailboxes` but Junk and Trash.
    pub async fn find_everywhere(&self, mailboxes: &[Mailbox], filter: &Filter) -> Result<Matches> {
        let is_kept = |id: &MailboxId| !matches!(id.role(), Some(Role::Junk | Role::Trash));
        let ids: Vec<_> = mailboxes.iter().map(|mailbox| mailbox.id).filter(is_kept).collect();
        let mut results = stream::iter(ids)
            .map(|mailbox| async move {
                match self.newest_matches(mailbox, filter).await {
                    Err(MailError::NoSuchMailbox) => Ok(Matches::default()),
                    result => result,
                }
            })
            .buffer_unordered(limits::MAILBOXES_AT_ONCE);
        let mut all = Matches::default();
        while let Some(matches) = results.try_next().await? {
            all.found.extend(matches.found);
            all.truncated |= matches.truncated;
        }
        all.found.sort_unstable_by_key(|found| Reverse(found.rank()));
        Ok(all)
    }

    async fn newest_matches(&self, mailbox: MailboxId, filter: &Filter) -> Result<Matches> {
        let uids = self.find(mailbox, filter).await?;
        let newest = &uids[..uids.len().min(limits::MATCHES_A_MAILBOX)];
        let found = self.messages(mailbox, newest).await?.into_iter().map(|message| Match {
            mailbox,
            uid: message.uid,
            received_s: message.received.at.as_second(),
        });
        Ok(Matches { found: found.collect(), truncated: newest.len() < uids.len() })
    }
}
