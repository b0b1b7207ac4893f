//! The queue's rows, and what the admin does with them.
//!
//! An entry changes only under a condition on its version, and every change can be made twice
//! without harm, so a write whose outcome is unknown is simply tried again.

use std::fmt;
use std::str::FromStr;

use bytes::Bytes;
use jiff::Timestamp;
use prost::Message;
use ringbox_proto::api::outbox::{QueuePage, QueuedMessage, QueuedRecipient};
use ringbox_proto::pb::outbox::{Entry, Recipient};
use ringbox_proto::pb::raft::StoredCell;
use ringbox_store::{Batch, Cell, ContentExt, Ctx, DueCell, Error as StoreError, Scan, Store};

use super::{Error, Outbox, Result, limits};
use crate::family::{self, Family};
use crate::tries::Tries;
use crate::{AccountId, later};

/// The store's lists of due cells: entries, and the records of messages that have gone out.
pub(super) const DUE_ENTRIES: &str = "outbox";
pub(super) const DUE_SENT: &str = "outbox-sent";
/// From level 2: all else that the outbox keeps only for a time.
pub(super) const DUE_KEPT: &str = "outbox-kept";
const ENTRY: Family = Family(b'm');
const SENT: Family = Family(b's');
const ROWS: u8 = 16;
/// The `due_ms` of an entry that waits for the admin.
const HELD: i64 = i64::MAX;

/// Names a queued message. Its first four bits choose the row.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct QueueId(pub(crate) [u8; 16]);

impl QueueId {
    /// A new id in the same row.
    pub(super) fn sibling(self) -> Self {
        let mut id: [u8; 16] = rand::random();
        id[0] = self.0[0];
        Self(id)
    }

    pub(super) fn row(self) -> String {
        row(self.0[0] >> 4)
    }

    fn column(self, kind: Family) -> Bytes {
        kind.with(&[&self.0])
    }
}

impl fmt::Display for QueueId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&hex::encode(self.0))
    }
}

impl FromStr for QueueId {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let mut id = [0; 16];
        hex::decode_to_slice(text, &mut id).map_err(|_| Error::NotQueued)?;
        Ok(Self(id))
    }
}

fn row(number: u8) -> String {
    format!("outbox/{number:x}")
}

fn damaged(cause: impl fmt::Display) -> Error {
    Error::fault("a queue entry is damaged", cause)
}

fn id_of(cell: &Cell) -> Result<QueueId> {
    family::parts(&cell.column).try_into().map(QueueId).map_err(damaged)
}

pub(super) fn decode(cell: &Cell) -> Result<(QueueId, Entry)> {
    Ok((id_of(cell)?, Entry::decode(cell.value.clone()).map_err(damaged)?))
}

/// A recipient of an entry. A local one has its account, and the key under which it is filed once.
pub(crate) fn waiting(address: String, local: Option<(AccountId, [u8; 16])>) -> Recipient {
    let (account, once) =
        local.map(|(account, once)| (account.to_bytes(), once.to_vec().into())).unwrap_or_default();
    Recipient { address, account, once, ..Recipient::default() }
}

/// Writes an entry or, once nobody waits for it, deletes it and frees its bytes.
pub(super) fn put(batch: &mut Batch, id: QueueId, entry: &Entry) {
    if entry.recipients.is_empty() {
        batch.delete(id.column(ENTRY));
        entry.content.iter().for_each(|content| batch.release(content));
    } else {
        batch.put_due(id.column(ENTRY), entry.encode_to_vec(), DUE_ENTRIES, entry.due_ms);
    }
}

/// Keeps a restored entry from being sent, since it may have gone out after the backup was taken.
pub(crate) fn hold(cell: &mut StoredCell) -> bool {
    let is_entry = cell.due.as_ref().is_some_and(|due| due.queue == DUE_ENTRIES);
    let Some(mut entry) = Entry::decode(cell.value.clone()).ok().filter(|_| is_entry) else {
        return false;
    };
    (entry.due_ms, entry.lease) = (HELD, None);
    entry.unreached_by.clear();
    for recipient in &mut entry.recipients {
        recipient.error =
            "held since the restore, as it may have been sent; retry it or drop it".into();
    }
    (cell.value, cell.due) = (entry.encode_to_vec().into(), None);
    true
}

/// Leaves a record by which a repeat of the message is known, if the entry is about to go. A person
/// may send again what has bounced, but a forward, an automatic reply or a draft goes only once.
pub(super) fn remember_sent(batch: &mut Batch, id: QueueId, entry: &Entry, now_ms: i64) {
    let (queue, span) = match entry {
        _ if !entry.recipients.is_empty() => return,
        Entry { automatic: true, .. } | Entry { of_draft: true, .. } => {
            (DUE_KEPT, limits::REMEMBER_AUTOMATIC)
        }
        Entry { bounced: true, .. } => return,
        _ => (DUE_SENT, limits::REMEMBER_SENT),
    };
    batch.put_due(id.column(SENT), Bytes::new(), queue, later(now_ms, span));
}

/// Drops a record whose time is over, unless it has just been renewed.
pub(super) async fn forget(store: Store, due: DueCell) -> Result<(), StoreError> {
    let mut batch = Batch::new();
    batch.expect_version(due.cell.column.clone(), due.cell.version);
    batch.delete(due.cell.column);
    match store.write(&Ctx::strict(), &due.row, batch).await {
        Err(StoreError::Conflict(_)) => Ok(()),
        written => written.map(drop),
    }
}

impl Outbox {
    /// Queues `raw` for the entry's recipients, unless a message of this id is or just was queued.
    pub(crate) async fn enqueue(
        &self,
        ctx: &Ctx,
        id: QueueId,
        mut entry: Entry,
        raw: &[u8],
    ) -> Result<()> {
        let staged = self.store.stage(ctx, &id.row(), raw).await?;
        entry.content = Some(staged.content().clone());
        entry.queued_ms = self.store.now_ms();
        entry.due_ms = entry.queued_ms;
        let mut batch = Batch::new();
        batch.expect_absent(id.column(ENTRY));
        batch.expect_absent(id.column(SENT));
        batch.attach(&staged);
        put(&mut batch, id, &entry);
        let mut written = self.store.write(ctx, &id.row(), batch.clone()).await;
        if let Err(unknown @ StoreError::Unknown(_)) = written {
            written = self.store.write(ctx, &id.row(), batch).await.map_err(|error| match error {
                StoreError::Conflict(_) => error,
                _ => unknown,
            });
        }
        match written {
            Ok(_) | Err(StoreError::Conflict(_)) => Ok(()),
            Err(error) => Err(error.into()),
        }
    }

    pub(super) async fn entry(&self, ctx: &Ctx, id: QueueId) -> Result<(Cell, Entry)> {
        let cell = self.store.get(ctx, &id.row(), id.column(ENTRY)).await?;
        let cell = cell.ok_or(Error::NotQueued)?;
        let (_, entry) = decode(&cell)?;
        Ok((cell, entry))
    }

    /// Applies `edit`, which may add to the batch, to the newest form of an entry.
    pub(super) async fn change(
        &self,
        ctx: &Ctx,
        id: QueueId,
        mut edit: impl FnMut(&mut Entry, &mut Batch) -> Result<()>,
    ) -> Result<()> {
        let mut tries = Tries::new();
        loop {
            let (cell, mut entry) = self.entry(ctx, id).await?;
            let mut batch = Batch::new();
            batch.expect_version(cell.column, cell.version);
            edit(&mut entry, &mut batch)?;
            put(&mut batch, id, &entry);
            match self.store.write(ctx, &id.row(), batch).await {
                Err(StoreError::Conflict(_)) => tries.again().await?,
                written => return Ok(written.map(drop)?),
            }
        }
    }

    /// One page of the queue, in the order of the ids.
    pub async fn list(&self, ctx: &Ctx, after: Option<QueueId>, limit: u32) -> Result<QueuePage> {
        let range = after.map_or(ENTRY.all(), |id| ENTRY.all().after(&id.column(ENTRY)));
        let mut messages = Vec::new();
        let mut more = false;
        for number in after.map_or(0, |id| id.0[0] >> 4)..ROWS {
            let room = limit.max(1) as usize - messages.len();
            let scan = Scan::new(range.clone(), room as u32);
            let page = self.store.scan(ctx, &row(number), scan).await?;
            more = page.more || page.cells.len() > room;
            for cell in page.cells.iter().take(room) {
                // One entry that cannot be read must not hide the others.
                let entry = decode(cell).map(|(_, entry)| entry).unwrap_or_else(|error| {
                    let nobody = Recipient { error: error.to_string(), ..Recipient::default() };
                    Entry { recipients: vec![nobody], ..Entry::default() }
                });
                messages.push(self.describe(id_of(cell)?, entry));
            }
            if more {
                break;
            }
        }
        let next = messages.last().filter(|_| more).map(|last| last.id.clone());
        Ok(QueuePage { messages, next })
    }

    pub async fn message(&self, ctx: &Ctx, id: QueueId) -> Result<QueuedMessage> {
        Ok(self.describe(id, self.entry(ctx, id).await?.1))
    }

    /// Brings the next attempt forward to now, unless one is under way.
    pub async fn retry(&self, ctx: &Ctx, id: QueueId) -> Result<()> {
        self.change(ctx, id, |entry, _| {
            if entry.due_ms == HELD {
                entry.queued_ms = self.store.now_ms();
            }
            if entry.lease.is_none() {
                entry.due_ms = self.store.now_ms();
                entry.urged = self.has_second_level();
                entry.recipients.iter_mut().for_each(|recipient| recipient.not_before_ms = 0);
            }
            Ok(())
        })
        .await
    }

    /// Deletes a queued message, with no bounce. An attempt under way stops at its next renewal.
    pub async fn discard(&self, ctx: &Ctx, id: QueueId) -> Result<()> {
        self.change(ctx, id, |entry, batch| {
            entry.recipients.clear();
            if entry.automatic || entry.of_draft {
                remember_sent(batch, id, entry, self.store.now_ms());
            }
            Ok(())
        })
        .await
    }

    fn describe(&self, id: QueueId, entry: Entry) -> QueuedMessage {
        let time = |ms| {
            Timestamp::from_millisecond(self.store.date_of(ms))
                .unwrap_or(Timestamp::MAX)
                .to_string()
        };
        let lease = entry.lease.filter(|_| entry.due_ms > self.store.now_ms());
        let recipients = entry.recipients.into_iter().map(|recipient| QueuedRecipient {
            address: recipient.address,
            error: Some(recipient.error).filter(|error| !error.is_empty()),
        });
        QueuedMessage {
            id: id.to_string(),
            from: entry.sender,
            recipients: recipients.collect(),
            size: entry.content.map_or(0, |content| content.size()),
            queued: time(entry.queued_ms),
            attempts: entry.attempts,
            next_attempt: (lease.is_none() && entry.due_ms != HELD).then(|| time(entry.due_ms)),
            sending_on: lease.map(|lease| lease.node),
        }
    }
}
