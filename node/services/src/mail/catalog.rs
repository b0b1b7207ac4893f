//! The catalog of a mailbox: what its messages are sorted and searched by, beside their words.
//!
//! It is derived data, in one node's memory. The node reads it once from the states and the heads,
//! and brings it up to date from the change log each time it is asked for, so nothing old is ever
//! given out. Nothing is stored for it, so it serves mail of any release.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use futures_util::{StreamExt, TryStreamExt, stream};
use moka::policy::EvictionPolicy;
use moka::sync::Cache;
use ringbox_store::{Cell, Scan, folded};
use tokio::sync::Mutex;

use super::columns::{self, HEAD};
use super::limits::PAGE;
use super::message::decode;
use super::{
    Change, Flags, Head, MailError, MailSpace, MailboxId, Message, ModSeq, Order, Result, ThreadId,
    Uid, work,
};
use crate::tries::Tries;
use crate::{AccountId, Since};

const REMEMBERED_BYTES: u32 = 32 << 20;
const FORGOTTEN_AFTER: Duration = Duration::from_secs(7 * 24 * 60 * 60);
/// The heads that one scan asks for, and the scans that run side by side.
const HEADS_A_SCAN: usize = 1000;
const SCANS_AT_ONCE: usize = 3;
/// How much of a name or a subject decides its place.
const KEY_BYTES: usize = 80;
const REPLY_MARKS: [&str; 8] = ["re", "fw", "fwd", "aw", "wg", "sv", "tr", "rv"];

/// One message.
#[derive(Clone, Debug)]
pub struct Entry {
    pub uid: Uid,
    /// Its own date, or else `received_s`.
    pub date_s: i64,
    pub received_s: i64,
    pub size: u64,
    pub thread: ThreadId,
    pub flags: Flags,
    pub has_attachments: bool,
    /// The keys of the sender and of the subject, with a line end between them, if asked for.
    keys: Box<str>,
}

impl Entry {
    pub(super) fn sender_key(&self) -> &str {
        self.keys.split_once('\n').unwrap_or_default().0
    }

    pub(super) fn subject_key(&self) -> &str {
        self.keys.split_once('\n').unwrap_or_default().1
    }

    fn describe(&mut self, head: &Head, with_keys: bool) {
        let header = head.header();
        self.date_s = header.date().map_or(self.received_s, |date| date.as_second());
        self.has_attachments = head.has_attachments();
        if with_keys {
            let author = ["From", "Sender"].into_iter().flat_map(|it| header.people(it)).next();
            let author = author.unwrap_or_default();
            let sender = if author.name.is_empty() { author.address } else { author.name };
            let (sender, subject) = (folded(&sender), folded(&header.subject()));
            self.keys = format!("{}\n{}", key(&sender), key(without_reply_marks(&subject))).into();
        }
    }
}

/// What a message's state tells. Its head has the rest.
impl From<Message> for Entry {
    fn from(Message { uid, flags, size, received, thread, .. }: Message) -> Self {
        let (received_s, keys) = (received.at.as_second(), Box::default());
        Self {
            uid,
            date_s: received_s,
            received_s,
            size,
            thread,
            flags,
            has_attachments: false,
            keys,
        }
    }
}

fn key(text: &str) -> String {
    let text = text.trim_start_matches(|c: char| !c.is_alphanumeric());
    text[..text.floor_char_boundary(KEY_BYTES)].replace('\n', " ")
}

fn without_reply_marks(mut subject: &str) -> &str {
    while let Some((_, rest)) =
        subject.split_once(':').filter(|(mark, _)| REPLY_MARKS.contains(&mark.trim()))
    {
        subject = rest;
    }
    subject
}

pub(super) struct Catalog {
    /// In order of UID.
    entries: Arc<Vec<Entry>>,
    modseq: ModSeq,
    has_keys: bool,
    /// About what the entries take in memory.
    bytes: usize,
}

/// Each with its weight. It is locked while it is read or updated, so many requests cause one read.
pub(super) type Catalogs = Cache<(AccountId, MailboxId), (Arc<Mutex<Option<Catalog>>>, u32)>;

pub(super) fn none_remembered() -> Catalogs {
    // Even the largest is kept, since reading it for each page would take as much memory.
    let weigh = |_: &_, (_, bytes): &(_, u32)| (*bytes).clamp(512, REMEMBERED_BYTES / 4 * 3);
    let catalogs = Cache::builder().max_capacity(REMEMBERED_BYTES.into()).weigher(weigh);
    catalogs.eviction_policy(EvictionPolicy::lru()).time_to_idle(FORGOTTEN_AFTER).build()
}

fn bytes_of(entries: &[Entry]) -> usize {
    size_of_val(entries) + entries.iter().map(|entry| entry.keys.len()).sum::<usize>()
}

impl MailSpace {
    /// Every message of a mailbox, in order of UID. `with_keys` is for sorting by sender or subject.
    pub async fn catalog(&self, mailbox: MailboxId, with_keys: bool) -> Result<Arc<Vec<Entry>>> {
        // The work goes on if the request is given up, so that the next finds it done.
        let mail = self.clone();
        let task = tokio::spawn(async move { mail.refresh_catalog(mailbox, with_keys).await });
        task.await.map_err(|_| MailError::Unavailable("the mailbox was not listed".into()))?
    }

    /// The entries of a few messages, without the catalog of all.
    pub(super) async fn entries_of(
        &self,
        mailbox: MailboxId,
        uids: &[Uid],
        with_keys: bool,
    ) -> Result<Vec<Entry>> {
        let heads = self.heads(mailbox, uids).await?;
        let describe = move |(message, head): (Message, Head)| {
            let mut entry = Entry::from(message);
            entry.describe(&head, with_keys);
            entry
        };
        let bytes = heads.iter().map(|(_, head)| head.fields().len()).sum();
        work(bytes, move || heads.into_iter().map(describe).collect()).await
    }

    async fn refresh_catalog(
        &self,
        mailbox: MailboxId,
        with_keys: bool,
    ) -> Result<Arc<Vec<Entry>>> {
        let (catalogs, name) = (&self.mail.0.catalogs, (self.space.owner(), mailbox));
        let (slot, weight) = catalogs.get_with(name, Default::default);
        let mut kept = slot.lock().await;
        kept.take_if(|catalog| with_keys && !catalog.has_keys);
        let (mut is_new, mut tries) = (false, Tries::new());
        let (entries, bytes) = loop {
            if let Some(catalog) = kept.as_mut()
                && let Some(messages) = self.follow_log(mailbox, catalog).await?
                && (is_new || messages == catalog.entries.len() as u64)
            {
                break (catalog.entries.clone(), u32::try_from(catalog.bytes).unwrap_or(u32::MAX));
            }
            *kept = None;
            tries.again().await?;
            *kept = Some(self.read_catalog(mailbox, with_keys).await?);
            is_new = true;
        };
        if self.space.ctx().is_stale() {
            *kept = None;
        } else if bytes != weight {
            catalogs.insert(name, (slot.clone(), bytes));
        }
        Ok(entries)
    }

    /// What happens between its pages is among the changes since its `modseq`.
    async fn read_catalog(&self, mailbox: MailboxId, has_keys: bool) -> Result<Catalog> {
        let list = |first| self.list(mailbox, first..=Uid::MAX, Order::OldestFirst, PAGE);
        let (mut entries, mut page) = (Vec::new(), list(Uid::MIN).await?);
        let modseq = page.status.modseq;
        loop {
            entries.extend(page.messages.into_iter().map(Entry::from));
            match entries.last() {
                Some(last) if page.more => page = list(Uid(last.uid.0 + 1)).await?,
                _ => break,
            }
        }
        let entries = self.described(mailbox, entries, has_keys).await?;
        Ok(Catalog { bytes: bytes_of(&entries), entries: Arc::new(entries), modseq, has_keys })
    }

    /// Applies all changes or none, and tells how many messages the mailbox counts. `None` if the
    /// log does not reach back so far.
    async fn follow_log(&self, mailbox: MailboxId, catalog: &mut Catalog) -> Result<Option<u64>> {
        let (mut news, mut modseq) = (BTreeMap::new(), catalog.modseq);
        let messages = loop {
            let Since::Changed(page) = self.changes(mailbox, modseq).await? else {
                return Ok(None);
            };
            news.extend(page.changes.into_iter().map(|change| match change {
                Change::Present(message) => (message.uid, Some(Entry::from(message))),
                Change::Expunged(uid) => (uid, None),
            }));
            modseq = page.modseq;
            if !page.more {
                break page.status.messages;
            }
        };
        if !news.is_empty() {
            let last = catalog.entries.last().map_or(0, |entry| entry.uid.0);
            let arrived = news.split_off(&Uid(last.saturating_add(1))).into_values().flatten();
            let arrived = self.described(mailbox, arrived.collect(), catalog.has_keys).await?;
            let entries = Arc::make_mut(&mut catalog.entries);
            entries.retain_mut(|entry| match news.remove(&entry.uid) {
                Some(Some(changed)) => {
                    entry.flags = changed.flags;
                    true
                }
                Some(None) => false,
                None => true,
            });
            entries.reserve_exact(arrived.len());
            entries.extend(arrived);
            catalog.bytes = bytes_of(entries);
        }
        catalog.modseq = modseq;
        Ok(Some(messages))
    }

    /// Fills in what the heads tell, for messages that follow each other in the mailbox.
    async fn described(
        &self,
        mailbox: MailboxId,
        entries: Vec<Entry>,
        with_keys: bool,
    ) -> Result<Vec<Entry>> {
        let mut described = Vec::with_capacity(entries.len());
        let mut rest = entries.into_iter();
        let runs = std::iter::from_fn(move || {
            Some(Vec::from_iter(rest.by_ref().take(HEADS_A_SCAN))).filter(|run| !run.is_empty())
        });
        let runs = stream::iter(runs).map(|run| self.described_run(mailbox, run, with_keys));
        let mut runs = runs.buffered(SCANS_AT_ONCE);
        while let Some(run) = runs.try_next().await? {
            described.extend(run);
        }
        Ok(described)
    }

    async fn described_run(
        &self,
        mailbox: MailboxId,
        mut run: Vec<Entry>,
        with_keys: bool,
    ) -> Result<Vec<Entry>> {
        let (Some(first), Some(last)) = (run.first(), run.last()) else { return Ok(run) };
        let mut range = Some(HEAD.span(mailbox, first.uid, last.uid));
        while let Some(rest) = range {
            let page = self.space.scan(Scan::new(rest.clone(), PAGE)).await?;
            range = page.cells.last().filter(|_| page.more).map(|last| rest.after(&last.column));
            let bytes = page.cells.iter().map(|cell| cell.value.len()).sum();
            run = work(bytes, move || with_heads(run, page.cells, with_keys)).await??;
        }
        Ok(run)
    }
}

/// A message whose head is not among the cells has been expunged, which the log will tell.
fn with_heads(mut run: Vec<Entry>, heads: Vec<Cell>, with_keys: bool) -> Result<Vec<Entry>> {
    for cell in heads {
        let uid = columns::uid_of(&cell.column)?;
        // A damaged head fails the page that shows its message, and no other.
        if let Ok(at) = run.binary_search_by_key(&uid, |entry| entry.uid)
            && let Ok(head) = decode(cell.value)
        {
            run[at].describe(&Head(head), with_keys);
        }
    }
    Ok(run)
}
