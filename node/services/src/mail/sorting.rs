//! Lists in a chosen order, a page at a time.
//!
//! Each message has a rank that never changes and that no other has. A page begins after the rank
//! at which the last one ended, so mail that comes or goes meanwhile repeats and hides nothing.

use std::borrow::Cow;
use std::cmp::Ordering;

use futures_util::{StreamExt, TryStreamExt, stream};

use super::catalog::Entry;
use super::{Filter, MailError, MailSpace, MailboxId, Result, Uid, limits, work};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum By {
    Date,
    Sender,
    Subject,
    Size,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Sort {
    by: By,
    is_reversed: bool,
}

/// Where a message stands: lower comes first.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Rank<'a>(Cow<'a, str>, [i64; 5]);

#[derive(Clone, Debug, Default)]
pub struct SortedPage {
    pub places: Vec<(MailboxId, Uid)>,
    /// How many match, on all pages.
    pub total: u64,
    /// For [`Sort::rank_in`], if more follow.
    pub next: Option<String>,
}

type Ranked = (Rank<'static>, MailboxId, Uid);

impl Sort {
    pub fn named(name: &str, is_reversed: bool) -> Option<Self> {
        let by = match name {
            "date" | "oldest" => By::Date,
            "sender" | "from" => By::Sender,
            "subject" => By::Subject,
            "size" => By::Size,
            _ => return None,
        };
        Some(Self { by, is_reversed: is_reversed != (name == "oldest") })
    }

    /// Reads the `next` of a page in this order.
    pub fn rank_in(self, cursor: &str) -> Option<Rank<'static>> {
        let (text, numbers) = cursor.strip_prefix(self.mark())?.split_once('.')?;
        let numbers: Option<Vec<i64>> = numbers.split('.').map(|it| it.parse().ok()).collect();
        let text = String::from_utf8(hex::decode(text).ok()?).ok()?;
        Some(Rank(text.into(), numbers?.try_into().ok()?))
    }

    fn cursor(self, Rank(text, numbers): &Rank) -> String {
        let numbers = numbers.map(|number| number.to_string()).join(".");
        format!("{}{}.{numbers}", self.mark(), hex::encode(text.as_bytes()))
    }

    /// A letter for each order, so that a cursor is not taken for another's.
    fn mark(self) -> char {
        char::from(b'm' + 2 * self.by as u8 + u8::from(self.is_reversed))
    }

    /// Among equals, the newest comes first.
    fn rank(self, mailbox: MailboxId, entry: &Entry) -> Rank<'_> {
        let (text, size) = match self.by {
            By::Date => ("", 0),
            By::Sender => (entry.sender_key(), 0),
            By::Subject => (entry.subject_key(), 0),
            By::Size => ("", entry.size.cast_signed()),
        };
        let (mailbox, uid) = (mailbox.0.cast_signed(), entry.uid.0.into());
        let numbers = [size, entry.date_s, entry.received_s, mailbox, uid];
        Rank(text.into(), numbers.map(i64::wrapping_neg))
    }

    fn compare(self, one: &Rank, other: &Rank) -> Ordering {
        if self.is_reversed { other.cmp(one) } else { one.cmp(other) }
    }

    /// Keeps the first `count`, in no order.
    fn keep_first(self, ranked: &mut Vec<(Rank, MailboxId, Uid)>, count: usize) {
        if ranked.len() > count {
            ranked.select_nth_unstable_by(count, |one, other| self.compare(&one.0, &other.0));
            ranked.truncate(count);
        }
    }

    /// How many entries there are, and the first `count` of those after a rank.
    fn first_of<'a>(
        self,
        mailbox: MailboxId,
        entries: impl Iterator<Item = &'a Entry>,
        after: Option<&Rank>,
        count: usize,
    ) -> (u64, Vec<Ranked>) {
        let (mut total, mut first) = (0, Vec::new());
        for entry in entries {
            total += 1;
            let rank = self.rank(mailbox, entry);
            if after.is_none_or(|after| self.compare(&rank, after).is_gt()) {
                first.push((rank, mailbox, entry.uid));
            }
            if first.len() > 8 * count {
                self.keep_first(&mut first, count);
            }
        }
        self.keep_first(&mut first, count);
        let own = |(Rank(text, numbers), mailbox, uid): (Rank, _, _)| {
            (Rank(text.into_owned().into(), numbers), mailbox, uid)
        };
        (total, first.into_iter().map(own).collect())
    }
}

impl MailSpace {
    /// Up to `limit` of the messages of `mailboxes` that match. Of several mailboxes, one that has
    /// been deleted meanwhile is passed over.
    pub async fn sorted(
        &self,
        mailboxes: Vec<MailboxId>,
        filter: &Filter,
        (sort, after): (Sort, Option<Rank<'static>>),
        limit: usize,
    ) -> Result<SortedPage> {
        let (with_keys, is_one) =
            (matches!(sort.by, By::Sender | By::Subject), mailboxes.len() == 1);
        let first_of = |mailbox| {
            let after = after.clone();
            async move {
                let picked = match self.pick(mailbox, filter, with_keys).await {
                    Err(MailError::NoSuchMailbox) if !is_one => return Ok((0, Vec::new())),
                    picked => picked?,
                };
                work(picked.cost(), move || {
                    sort.first_of(mailbox, picked.entries(), after.as_ref(), limit + 1)
                })
                .await
            }
        };
        let mut parts =
            stream::iter(mailboxes).map(first_of).buffer_unordered(limits::MAILBOXES_AT_ONCE);
        let (mut total, mut first) = (0, Vec::new());
        while let Some((count, ranked)) = parts.try_next().await? {
            total += count;
            first.extend(ranked);
            sort.keep_first(&mut first, limit + 1);
        }
        first.sort_unstable_by(|one, other| sort.compare(&one.0, &other.0));
        let has_more = first.len() > limit;
        first.truncate(limit);
        let next = first.last().filter(|_| has_more).map(|(rank, ..)| sort.cursor(rank));
        let places = first.into_iter().map(|(_, mailbox, uid)| (mailbox, uid)).collect();
        Ok(SortedPage { places, total, next })
    }
}
