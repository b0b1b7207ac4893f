//! The messages that a filter picks out, in one mailbox or in all.

use std::cmp::Reverse;

use futures_util::{StreamExt, TryStreamExt, stream};

use super::{
    Condition, Flag, MailError, MailSpace, Mailbox, MailboxId, Message, Order, Result, Role, Uid,
    limits,
};

/// The first page of a search by flags.
const FIRST_SIFTED: u32 = 200;

#[derive(Clone, Debug, Default)]
pub struct Filter {
    pub search: Option<Condition>,
    pub unseen: bool,
    pub flagged: bool,
}

impl Filter {
    pub fn is_empty(&self) -> bool {
        self.search.is_none() && !self.unseen && !self.flagged
    }

    /// The words and phrases that a match may have, as they were typed.
    pub fn words(&self) -> Vec<String> {
        let mut words = Vec::new();
        for condition in self.wanted() {
            match condition {
                Condition::Words(term) if !words.contains(&term.phrase) => {
                    words.push(term.phrase.clone());
                }
                _ => {}
            }
        }
        words
    }

    /// The mailboxes that a search of all looks in: Junk and Trash only if it asks for them.
    pub fn scope(&self, mailboxes: &[Mailbox]) -> Vec<MailboxId> {
        let is_for_all = self.wanted().any(|condition| *condition == Condition::Anywhere);
        let is_bin = |id: MailboxId| matches!(id.role(), Some(Role::Junk | Role::Trash));
        let ids = mailboxes.iter().map(|mailbox| mailbox.id);
        ids.filter(|id| !is_bin(*id) || is_for_all || self.names(*id)).collect()
    }

    pub(super) fn names(&self, mailbox: MailboxId) -> bool {
        self.wanted().any(|condition| *condition == Condition::In(mailbox))
    }

    /// All that it asks, as one condition.
    pub(super) fn condition(&self) -> Condition {
        let unseen = self.unseen.then(|| Condition::Flag(Flag::Seen).negated());
        let flagged = self.flagged.then_some(Condition::Flag(Flag::Flagged));
        Condition::All([self.search.clone(), unseen, flagged].into_iter().flatten().collect())
    }

    fn wanted(&self) -> impl Iterator<Item = &Condition> {
        self.search.iter().flat_map(Condition::wanted)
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
        match filter.search {
            Some(_) => self.pick_uids(mailbox, filter).await,
            None => self.sift_all(mailbox, filter).await,
        }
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

    /// The newest matches of each of `mailboxes` in the filter's [scope](Filter::scope).
    pub async fn find_everywhere(&self, mailboxes: &[Mailbox], filter: &Filter) -> Result<Matches> {
        let mut results = stream::iter(filter.scope(mailboxes))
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
