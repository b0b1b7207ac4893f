//! Reading a mailbox without reading any body: its counters, its messages and its changes.

use std::collections::BTreeMap;
use std::ops::{Range, RangeInclusive};

use bytes::Bytes;
use ringbox_store::{Cell, Found, Read, Scan, number};

use super::columns::{self, Counter, HEAD, MAILBOX, MOVED, STATE};
use super::edit::Edit;
use super::message::{Stored, decode, split_number};
use super::{
    Head, MailError, MailSpace, MailboxId, Message, MessageId, ModSeq, Result, Status, Uid, limits,
};
use crate::Since;
use crate::family::Family;
use crate::tries::Tries;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Order {
    OldestFirst,
    NewestFirst,
}

/// One page of a mailbox.
#[derive(Clone, Debug)]
pub struct Listing {
    pub messages: Vec<Message>,
    /// The range holds more, beyond the last of these.
    pub more: bool,
    /// As of the same instant.
    pub status: Status,
}

/// A message of any mailbox, with its head.
#[derive(Clone, Debug)]
pub struct Listed {
    pub mailbox: MailboxId,
    pub message: Message,
    pub head: Head,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Change {
    /// It arrived, or its flags changed.
    Present(Message),
    /// It may also have arrived since.
    Expunged(Uid),
}

/// One page of what changed, in order of change. Only a message's latest change is listed, so new
/// messages need not come in order of UID: read on until `more` is false, and then sort them.
#[derive(Clone, Debug)]
pub struct Changes {
    pub changes: Vec<Change>,
    /// What to ask from next.
    pub modseq: ModSeq,
    pub more: bool,
    /// As of the same instant.
    pub status: Status,
}

impl MailSpace {
    pub async fn status(&self, mailbox: MailboxId) -> Result<Status> {
        Ok(self.read_with_status(mailbox, Read::new()).await?.1)
    }

    /// Up to `limit` messages, and at most [`limits::PAGE`].
    ///
    /// Pages are read at different instants. For one view of a large mailbox, list it and then
    /// apply the [`changes`](Self::changes) since the first page's `status.modseq`.
    pub async fn list(
        &self,
        mailbox: MailboxId,
        uids: RangeInclusive<Uid>,
        order: Order,
        limit: u32,
    ) -> Result<Listing> {
        let range = STATE.span(mailbox, *uids.start(), *uids.end());
        let scan = Scan::new(range, limit.min(limits::PAGE));
        let mut read = Read::new();
        let step = read.scan(if order == Order::NewestFirst { scan.reverse() } else { scan });
        let (mut found, status) = self.read_with_status(mailbox, read).await?;
        let page = found.take(step);
        let messages = page.cells.iter().map(|cell| Ok(Stored::decode(cell)?.message()));
        Ok(Listing { messages: messages.collect::<Result<_>>()?, more: page.more, status })
    }

    /// Up to [`limits::PAGE`] of the changes after `since`.
    pub async fn changes(&self, mailbox: MailboxId, since: ModSeq) -> Result<Since<Changes>> {
        let mut read = Read::new();
        let reading = columns::log(mailbox).read(&mut read, since, limits::PAGE);
        let (mut found, status) = self.read_with_status(mailbox, read).await?;
        let Since::Changed(page) = reading.entries(&mut found) else {
            return Ok(Since::StartAgain);
        };
        let mut changes = Vec::with_capacity(page.entries.len());
        for (modseq, entry) in page.entries {
            let (uid, state) = split_number(&entry)?;
            let uid = Uid::from_number(uid)?;
            changes.push(match state.is_empty() {
                true => Change::Expunged(uid),
                false => Change::Present(Message::new(mailbox, uid, modseq, &decode(state)?)),
            });
        }
        Ok(Since::Changed(Changes { changes, modseq: page.next, more: page.more, status }))
    }

    /// Where a message is now.
    pub async fn place_of(&self, MessageId(mailbox, uid): MessageId) -> Result<(MailboxId, Uid)> {
        let mut read = Read::new();
        let [moved, unmoved] = [MOVED, STATE].map(|family| read.get(family.of(mailbox, uid)));
        let found = self.space.read(read).await?;
        let place = match (found.cell(moved), found.cell(unmoved)) {
            (Some(moved), _) => {
                let (mailbox, uid) = split_number(&moved.value)?;
                (MailboxId(mailbox), Uid::from_number(split_number(&uid)?.0)?)
            }
            (None, Some(_)) => (mailbox, uid),
            (None, None) => return Err(MailError::NoSuchMessage),
        };
        // The messages of a deleted mailbox stay until they are purged.
        match self.read_mailbox(place.0, Read::new()).await {
            Err(MailError::NoSuchMailbox) => Err(MailError::NoSuchMessage),
            read => read.and(Ok(place)),
        }
    }

    /// Those of these messages that are there, in order of UID.
    pub async fn messages(&self, mailbox: MailboxId, uids: &[Uid]) -> Result<Vec<Message>> {
        let seen = self.cells(mailbox, &ascending(uids), []).await?;
        Ok(seen.iter().map(|(stored, [])| stored.message()).collect())
    }

    /// Like [`messages`](Self::messages), with each one's head: up to 16 KiB, mostly under one.
    pub async fn heads(&self, mailbox: MailboxId, uids: &[Uid]) -> Result<Vec<(Message, Head)>> {
        let seen = self.cells(mailbox, &ascending(uids), [HEAD]).await?;
        seen.into_iter()
            .map(|(stored, [head])| Ok((stored.message(), Head(decode(head)?))))
            .collect()
    }

    /// Those of these messages that are still there, in the order given.
    pub async fn listed(&self, places: &[(MailboxId, Uid)]) -> Result<Vec<Listed>> {
        let mut by_mailbox = BTreeMap::<MailboxId, Vec<Uid>>::new();
        for (mailbox, uid) in places {
            by_mailbox.entry(*mailbox).or_default().push(*uid);
        }
        let mut found = BTreeMap::new();
        for (mailbox, uids) in by_mailbox {
            let heads = match self.heads(mailbox, &uids).await {
                Err(MailError::NoSuchMailbox) => continue,
                heads => heads?,
            };
            for (message, head) in heads {
                found.insert((mailbox, message.uid), Listed { mailbox, message, head });
            }
        }
        Ok(places.iter().filter_map(|place| found.remove(place)).collect())
    }

    /// Claims the messages before `uid_next` that no session has claimed, as IMAP's `\Recent`.
    pub async fn claim_recent(&self, mailbox: MailboxId, uid_next: Uid) -> Result<Range<Uid>> {
        let column = Counter::Recent.of(mailbox);
        let mut tries = Tries::new();
        loop {
            let cell = self.space.get(column.clone()).await?;
            let first = uid_after(cell.as_ref().and_then(|cell| number(&cell.value)).unwrap_or(0));
            if first >= uid_next {
                return Ok(uid_next..uid_next);
            }
            let mut edit = Edit::default();
            edit.expect_mailbox(mailbox);
            edit.batch.expect_unchanged(column.clone(), cell.map(|cell| cell.version));
            edit.batch.add(column.clone(), (uid_next.0 - first.0).into());
            if edit.commit(self).await?.is_some() {
                return Ok(first..uid_next);
            }
            tries.again().await?;
        }
    }

    /// The states of those of `uids` that are there, each with its cells of the `others` families.
    pub(super) async fn cells<const N: usize>(
        &self,
        mailbox: MailboxId,
        uids: &[Uid],
        others: [Family; N],
    ) -> Result<Vec<(Stored, [Bytes; N])>> {
        let mut seen = Vec::with_capacity(uids.len());
        for uids in uids.chunks(limits::BATCH_MESSAGES) {
            let mut read = Read::new();
            let mut get = |family: Family, uid: &Uid| read.get(family.of(mailbox, *uid));
            let steps: Vec<_> = uids
                .iter()
                .map(|uid| (get(STATE, uid), others.map(|family| get(family, uid))))
                .collect();
            let found = self.read_mailbox(mailbox, read).await?;
            for (state, others) in steps {
                let Some(state) = found.cell(state) else { continue };
                if others.iter().any(|step| found.cell(*step).is_none()) {
                    return Err(MailError::damaged("message"));
                }
                let value = |step| found.cell(step).map(|cell| cell.value.clone());
                let values = others.map(|step| value(step).unwrap_or_default());
                seen.push((Stored::decode(state)?, values));
            }
        }
        Ok(seen)
    }

    /// Runs a read, and fails if the mailbox is not there, so that it never looks empty instead.
    async fn read_mailbox(&self, mailbox: MailboxId, mut read: Read) -> Result<Found> {
        let exists = mailbox.role().is_none().then(|| read.get(MAILBOX.at([mailbox.0])));
        let found = self.space.read(read).await?;
        match exists {
            Some(step) if found.cell(step).is_none() => Err(MailError::NoSuchMailbox),
            _ => Ok(found),
        }
    }

    async fn read_with_status(
        &self,
        mailbox: MailboxId,
        mut read: Read,
    ) -> Result<(Found, Status)> {
        // Gets, since a scan that follows a full page would stop early.
        let steps = Counter::OF_STATUS.map(|counter| read.get(counter.of(mailbox)));
        let found = self.read_mailbox(mailbox, read).await?;
        let status = status_of(steps.iter().filter_map(|step| found.cell(*step)));
        Ok((found, status))
    }
}

/// Reads the counter cells of one mailbox.
pub(super) fn status_of<'a>(cells: impl Iterator<Item = &'a Cell> + Clone) -> Status {
    let value = |counter: Counter| {
        let cell = cells.clone().find(|cell| cell.column.last() == Some(&(counter as u8)));
        cell.and_then(|cell| number(&cell.value)).unwrap_or(0).max(0)
    };
    Status {
        messages: value(Counter::Messages).unsigned_abs(),
        unseen: value(Counter::Unseen).unsigned_abs(),
        uid_next: uid_after(value(Counter::Uids)),
        modseq: ModSeq(value(Counter::Changes).unsigned_abs()),
        recent_from: uid_after(value(Counter::Recent)),
    }
}

fn uid_after(last: i64) -> Uid {
    u32::try_from(last.saturating_add(1)).map_or(Uid::MAX, Uid)
}

pub(super) fn ascending(uids: &[Uid]) -> Vec<Uid> {
    let mut uids = uids.to_vec();
    uids.sort_unstable();
    uids.dedup();
    uids
}
