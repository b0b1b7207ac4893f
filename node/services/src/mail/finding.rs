//! The messages that a filter picks out, in one mailbox or in all.

use std::cmp::Reverse;

use futures_util::{StreamExt, TryStreamExt, stream};
use ringbox_store::Ctx;

use super::{Flag, MailError, Mailbox, MailboxId, Message, Order, Query, Result, Role};
use super::{Uid, UserMail, limits};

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

impl UserMail {
    /// The UIDs of all that match, newest first.
    pub async fn find(&self, ctx: &Ctx, mailbox: MailboxId, filter: &Filter) -> Result<Vec<Uid>> {
        let matching = match &filter.query {
            Some(query) => Some(self.search(ctx, mailbox, query, usize::MAX).await?),
            None => None,
        };
        let matching = match matching {
            Some(uids) if uids.is_empty() || !filter.is_about_flags() => return Ok(uids),
            other => other,
        };
        let has_words = |uid: Uid| {
            matching.as_ref().is_none_or(|uids| uids.binary_search_by(|own| uid.cmp(own)).is_ok())
        };
        let (mut uids, mut last) = (Vec::new(), Uid::MAX);
        loop {
            let page =
                self.list(ctx, mailbox, Uid::MIN..=last, Order::NewestFirst, limits::PAGE).await?;
            let admitted = page.messages.iter().filter(|message| filter.admits(message));
            uids.extend(admitted.map(|message| message.uid).filter(|uid| has_words(*uid)));
            match page.messages.last() {
                Some(oldest) if page.more => last = Uid(oldest.uid.0 - 1),
                _ => return Ok(uids),
            }
        }
    }

    /// The newest matches of each of `mailboxes` but Junk and Trash.
    pub async fn find_everywhere(
        &self,
        ctx: &Ctx,
        mailboxes: &[Mailbox],
        filter: &Filter,
    ) -> Result<Matches> {
        let is_kept = |id: &MailboxId| !matches!(id.role(), Some(Role::Junk | Role::Trash));
        let ids: Vec<_> = mailboxes.iter().map(|mailbox| mailbox.id).filter(is_kept).collect();
        let mut results = stream::iter(ids)
            .map(|mailbox| async move {
                match self.newest_matches(ctx, mailbox, filter).await {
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

    async fn newest_matches(
        &self,
        ctx: &Ctx,
        mailbox: MailboxId,
        filter: &Filter,
    ) -> Result<Matches> {
        let uids = self.find(ctx, mailbox, filter).await?;
        let newest = &uids[..uids.len().min(limits::MATCHES_A_MAILBOX)];
        let found = self.messages(ctx, mailbox, newest).await?.into_iter().map(|message| Match {
            mailbox,
            uid: message.uid,
            received_s: message.received.at.as_second(),
        });
        Ok(Matches { found: found.collect(), truncated: newest.len() < uids.len() })
    }
}
