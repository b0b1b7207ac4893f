//! Which messages an action is about, whether the user has loaded them or not.

use std::collections::{BTreeMap, HashSet};
use std::fmt;
use std::str::FromStr;

use futures_util::{StreamExt, TryStreamExt, stream};
use ringbox_store::Scan;

use super::catalog::Entry;
use super::columns::{self, THREAD};
use super::{
    Filter, MailError, MailSpace, Mailbox, MailboxId, Result, Role, Status, ThreadId, Uid, limits,
};

/// The mail that had arrived when a user looked: for each mailbox, the UID that was to come next.
/// A message that is moved gets a new UID, so it counts as having arrived later too.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct AsOf(BTreeMap<MailboxId, Uid>);

impl AsOf {
    /// Read the overview before what the user is shown.
    pub fn of(overview: &[(Mailbox, Status)]) -> Self {
        let told =
            overview.iter().filter(|(it, now)| now.messages > 0 || it.id == MailboxId::INBOX);
        Self(told.map(|(mailbox, status)| (mailbox.id, status.uid_next)).collect())
    }

    fn covers(&self, mailbox: MailboxId, uid: Uid) -> bool {
        self.0.get(&mailbox).is_some_and(|next| uid < *next)
    }
}

impl fmt::Display for AsOf {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let pairs = self.0.iter().map(|(mailbox, next)| format!("{}-{next}", mailbox.0));
        f.write_str(&Vec::from_iter(pairs).join("."))
    }
}

impl FromStr for AsOf {
    type Err = MailError;

    fn from_str(text: &str) -> Result<Self> {
        let pair = |pair: &str| {
            let (mailbox, next) = pair.split_once('-')?;
            Some((MailboxId(mailbox.parse().ok()?), Uid(next.parse().ok()?)))
        };
        let refusal = || MailError::Invalid("give the as_of of the list that was shown".into());
        text.split('.').map(pair).collect::<Option<_>>().map(Self).ok_or_else(refusal)
    }
}

/// What a user has chosen from a list.
#[derive(Clone, Debug, Default)]
pub struct Choice {
    /// Single messages, to which nothing below applies.
    pub places: Vec<(MailboxId, Uid)>,
    /// Whole conversations, as far as they lie in the list's mailboxes.
    pub threads: Vec<ThreadId>,
    /// All that the list holds, but for these conversations.
    pub all_but: Option<HashSet<ThreadId>>,
    /// The list's. With none, it is a search of all.
    pub mailbox: Option<MailboxId>,
    pub filter: Filter,
    pub as_of: AsOf,
    /// Takes in Sent and Drafts, though the list does not name them.
    pub includes_sent: bool,
}

type ByMailbox<T> = BTreeMap<MailboxId, Vec<T>>;

pub(super) struct Chosen {
    /// Each mailbox's in order of UID.
    pub entries: ByMailbox<Entry>,
    /// The sent copies and drafts that were left out.
    pub kept: u64,
}

impl MailSpace {
    pub(super) async fn chosen(&self, choice: &Choice) -> Result<Chosen> {
        let listed = match choice.mailbox {
            Some(mailbox) => vec![mailbox],
            None => choice.filter.scope(&self.mailboxes().await?),
        };
        let mut of_threads = self.places_of_threads(choice.threads.clone()).await?;
        let mut chosen = Chosen { entries: BTreeMap::new(), kept: 0 };
        for mailbox in listed.into_iter().filter(|it| choice.as_of.covers(*it, Uid::MIN)) {
            let uids = of_threads.remove(&mailbox).unwrap_or_default();
            let mut entries = self.states_of(mailbox, &uids).await?;
            if let Some(excepted) = &choice.all_but {
                let picked = self.pick(mailbox, &choice.filter, false).await?;
                entries
                    .extend(picked.entries().filter(|it| !excepted.contains(&it.thread)).cloned());
            }
            entries.retain(|entry| choice.as_of.covers(mailbox, entry.uid));
            chosen.entries.insert(mailbox, entries);
        }
        let mut single = ByMailbox::<Uid>::new();
        for (mailbox, uid) in &choice.places {
            single.entry(*mailbox).or_default().push(*uid);
        }
        if !choice.includes_sent && choice.mailbox.is_none() {
            for own in [Role::Sent.id(), Role::Drafts.id()] {
                if !choice.filter.names(own) {
                    let entries = chosen.entries.remove(&own).unwrap_or_default();
                    let mut kept = HashSet::<Uid>::from_iter(entries.iter().map(|it| it.uid));
                    for uid in single.get(&own).into_iter().flatten() {
                        kept.remove(uid);
                    }
                    chosen.kept += kept.len() as u64;
                }
            }
        }
        for (mailbox, uids) in single {
            let entries = self.states_of(mailbox, &uids).await?;
            chosen.entries.entry(mailbox).or_default().extend(entries);
        }
        for entries in chosen.entries.values_mut() {
            entries.sort_by_key(|entry| entry.uid);
            entries.dedup_by_key(|entry| entry.uid);
        }
        Ok(chosen)
    }

    async fn states_of(&self, mailbox: MailboxId, uids: &[Uid]) -> Result<Vec<Entry>> {
        Ok(self.messages(mailbox, uids).await?.into_iter().map(Entry::from).collect())
    }

    async fn places_of_threads(&self, threads: Vec<ThreadId>) -> Result<ByMailbox<Uid>> {
        let each = stream::iter(threads).map(|thread| self.places_of_thread(thread));
        let mut each = each.buffer_unordered(limits::MAILBOXES_AT_ONCE);
        let mut all = ByMailbox::<Uid>::new();
        while let Some(places) = each.try_next().await? {
            places.into_iter().for_each(|(mailbox, uid)| all.entry(mailbox).or_default().push(uid));
        }
        Ok(all)
    }

    /// All of them, however long the conversation is.
    async fn places_of_thread(&self, thread: ThreadId) -> Result<Vec<(MailboxId, Uid)>> {
        let (mut places, mut range) = (Vec::new(), THREAD.under([thread.0]));
        loop {
            let page =
                self.space.scan(Scan::new(range.clone(), limits::PAGE).columns_only()).await?;
            for cell in &page.cells {
                let number = |index| columns::number_at(&cell.column, index);
                places.push((MailboxId(number(1)?), Uid::from_number(number(2)?)?));
            }
            match page.cells.last() {
                Some(last) if page.more => range = range.after(&last.column),
                _ => return Ok(places),
            }
        }
    }
}
