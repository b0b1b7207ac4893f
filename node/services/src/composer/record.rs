//! A draft's record: which message is the draft, and how far it has come.
//!
//! A save files a new message, so that message's id serves as the draft's revision. Every step is a
//! write on condition that the record is unchanged, which is what makes rival tabs and nodes take
//! turns. A message that another program left in Drafts has no record until its first step.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use bytes::Bytes;
use jiff::Timestamp;
use prost::Message as _;
use ringbox_proto::api::writing::DraftStatus;
use ringbox_proto::pb::raft::StoredCell;
pub(super) use ringbox_proto::pb::writing::{DraftRecord, draft_record::Stage};
use ringbox_store::{Batch, Cell, Error as StoreError, Range, Scan, Store, Template};
use uuid::Uuid;

use super::{Drafts, Error, Result, invalid, limits};
use crate::later;
use crate::mail::{Flag, Listed, MailError, MessageId, Role};

pub(super) const QUEUE: &str = "drafts";
const RECORD: &[u8] = b"dr";
const WAITING: &[u8] = b"dw";

/// Chosen by whoever begins the draft, so that even its first save can be repeated.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DraftId(Uuid);

impl fmt::Display for DraftId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.simple().fmt(f)
    }
}

impl FromStr for DraftId {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let why = "a draft's id is 32 hexadecimal digits, chosen at random";
        Uuid::try_parse(text).map(Self).map_err(|_| invalid(why))
    }
}

impl DraftId {
    fn column(self, kind: &[u8]) -> Bytes {
        [kind, self.0.as_bytes()].concat().into()
    }

    fn of_column(column: &[u8]) -> Option<Self> {
        column.last_chunk().copied().map(Uuid::from_bytes).map(Self)
    }

    /// The one that a message which was saved here carries in its `Message-ID`.
    fn named_by(listed: &Listed) -> Option<Self> {
        listed.head.header().ids("Message-ID").first()?.split('@').next()?.parse().ok()
    }
}

/// A draft's record, as it was read or as it is to be written.
#[derive(Clone, Debug)]
pub(super) struct Record {
    pub id: DraftId,
    /// `None` if it is not stored.
    pub version: Option<u64>,
    pub message: MessageId,
    pub state: DraftRecord,
}

fn split(value: &[u8]) -> Option<(MessageId, DraftRecord)> {
    let (message, state) = value.split_at_checked(MessageId::BYTES)?;
    Some((MessageId::from_bytes(message)?, DraftRecord::decode(state).ok()?))
}

/// Whether somebody has thrown a draft's message away, or sent it by other means.
pub(super) fn is_discarded(listed: &Listed) -> bool {
    matches!(listed.mailbox.role(), Some(Role::Trash | Role::Junk | Role::Sent))
        || listed.message.flags.has(Flag::Deleted)
}

/// Adds the writing of a record to a batch. `size` is that of the message, if it is being sent.
pub(super) fn put(
    batch: &mut Batch,
    store: &Store,
    (id, version): (DraftId, Option<u64>),
    (message, size): (Template, u64),
    state: &DraftRecord,
) {
    let pause = match state.stage() {
        Stage::Open | Stage::Sent => limits::DRAFT_REMEMBERED,
        Stage::Scheduled => {
            let left_ms = state.send_ms.saturating_sub(store.date_ms()).max(0).unsigned_abs();
            Duration::from_millis(left_ms).min(limits::DATE_CHECK_EVERY)
        }
        Stage::Sending => {
            limits::TAKEOVER_AFTER + Duration::from_secs(size / limits::TAKEOVER_BYTES_A_SECOND)
        }
        Stage::Held if state.untold => Duration::ZERO,
        Stage::Held => limits::SENDING_FOR,
    };
    batch.expect_unchanged(id.column(RECORD), version);
    let value = message.bytes(state.encode_to_vec());
    batch.put_due(id.column(RECORD), value, QUEUE, later(store.now_ms(), pause));
    match state.stage() {
        Stage::Scheduled | Stage::Sending | Stage::Held => {
            batch.put(id.column(WAITING), Bytes::new());
        }
        Stage::Open | Stage::Sent if version.is_some() => batch.delete(id.column(WAITING)),
        Stage::Open | Stage::Sent => {}
    }
}

/// Keeps a restored draft from being sent, since it may have gone out or been taken back after the
/// backup was made. Its owner is told.
pub(crate) fn hold(cell: &mut StoredCell) {
    let Some(due) = cell.due.as_mut().filter(|due| due.queue == QUEUE) else { return };
    let Some((message, mut state)) = split(&cell.value) else { return };
    if matches!(state.stage(), Stage::Scheduled | Stage::Sending) {
        state.set_stage(Stage::Held);
        state.failure = "the ring was restored from a backup, and the message may have been sent \
                         or cancelled after that backup was made"
            .into();
        (state.untold, due.at_ms) = (true, 0);
        cell.value = [message.to_bytes(), state.encode_to_vec()].concat().into();
    }
}

impl Record {
    pub fn decode(cell: &Cell) -> Result<Self> {
        let damaged = || MailError::Unavailable("a draft's record cannot be read".into());
        let id = DraftId::of_column(&cell.column).ok_or_else(damaged)?;
        let (message, state) = split(&cell.value).ok_or_else(damaged)?;
        Ok(Self { id, version: Some(cell.version), message, state })
    }

    pub fn unstored(id: DraftId, message: MessageId) -> Self {
        Self { id, version: None, message, state: DraftRecord::default() }
    }

    pub fn stage(&self) -> Stage {
        self.state.stage()
    }

    /// The same at another stage, which has no failure.
    pub fn at(mut self, stage: Stage, store: &Store) -> Self {
        if self.stage() != stage {
            self.state.since_ms = store.now_ms();
        }
        self.state.set_stage(stage);
        (self.state.failure, self.state.untold) = (String::new(), false);
        self
    }

    /// `message` is its message with the name of its mailbox, unless it has been deleted.
    pub fn status(&self, message: Option<(&Listed, &str)>) -> DraftStatus {
        let mut status = DraftStatus::default();
        (status.id, status.revision) = (self.id.to_string(), self.message.to_string());
        status.state = match self.stage() {
            Stage::Sending => "sending",
            Stage::Sent => "sent",
            _ if message.is_none_or(|(listed, _)| is_discarded(listed)) => "discarded",
            Stage::Open => "draft",
            Stage::Scheduled => "scheduled",
            Stage::Held => "held",
        }
        .to_owned();
        if let Some((listed, mailbox)) = message {
            let header = listed.head.header();
            (status.mailbox, status.uid) = (Some(mailbox.to_owned()), Some(listed.message.uid.0));
            (status.subject, status.to) = (header.subject(), header.people("To"));
        }
        let DraftRecord { send_ms, failure, warning, delivered, queued, .. } = self.state.clone();
        status.at =
            Timestamp::from_millisecond(send_ms).ok().filter(|_| self.stage() != Stage::Open);
        status.failure = Some(failure).filter(|text| !text.is_empty());
        status.warning = Some(warning).filter(|text| !text.is_empty());
        (status.delivered, status.queued) = (delivered as usize, queued as usize);
        status
    }
}

impl Drafts<'_> {
    pub async fn stored(self, id: DraftId) -> Result<Option<Record>> {
        self.mailboxes
            .space()
            .get(id.column(RECORD))
            .await?
            .as_ref()
            .map(Record::decode)
            .transpose()
    }

    /// The record of a draft that the caller has seen at `revision`. It may have changed since.
    pub async fn record(self, id: DraftId, revision: MessageId) -> Result<Record> {
        if let Some(record) = self.stored(id).await? {
            return Ok(record);
        }
        let is_it = |listed: Listed| {
            listed.mailbox == Role::Drafts.id()
                && (DraftId::named_by(&listed) == Some(id) || self.derived_id(revision) == id)
        };
        if self.mailboxes.by_id(revision).await?.is_some_and(is_it) {
            return Ok(Record::unstored(id, revision));
        }
        // A rival may have made the record and replaced the message between the two reads.
        self.stored(id).await?.ok_or(Error::NoSuchDraft)
    }

    /// The record of a message in Drafts. A copy of a draft, or of sent mail, is a draft of its own.
    pub async fn record_of(self, listed: &Listed) -> Result<Record> {
        let message = listed.message.id;
        if let Some(id) = DraftId::named_by(listed) {
            match self.stored(id).await? {
                None => return Ok(Record::unstored(id, message)),
                Some(record) if record.message == message && record.stage() != Stage::Sent => {
                    return Ok(record);
                }
                Some(_) => {}
            }
        }
        let id = self.derived_id(message);
        Ok(self.stored(id).await?.unwrap_or_else(|| Record::unstored(id, message)))
    }

    fn derived_id(self, message: MessageId) -> DraftId {
        let hash = blake3::hash(format!("draft {} {message}", self.mailboxes.id()).as_bytes());
        DraftId(Uuid::from_bytes(std::array::from_fn(|at| hash.as_bytes()[at])))
    }

    /// The draft's message, unless it has been discarded.
    pub async fn live_message(self, record: &Record) -> Result<Option<Listed>> {
        Ok(self.mailboxes.by_id(record.message).await?.filter(|listed| !is_discarded(listed)))
    }

    /// Whether the record is not as it was read.
    pub async fn has_changed(self, record: &Record) -> Result<bool> {
        Ok(self.stored(record.id).await?.and_then(|now| now.version) != record.version)
    }

    /// `None` if it has changed since it was read.
    pub async fn write(self, record: Record, size: u64) -> Result<Option<Record>> {
        let (mut batch, message) = (Batch::new(), record.message.to_bytes().into());
        put(&mut batch, self.store, (record.id, record.version), (message, size), &record.state);
        match self.mailboxes.space().write(batch).await? {
            Ok(written) => Ok(Some(Record { version: Some(written.version()), ..record })),
            Err(StoreError::Conflict(_)) => Ok(None),
            Err(error) => Err(error.into()),
        }
    }

    /// Deletes the record, unless it has changed.
    pub async fn forget(self, record: &Record) -> Result<()> {
        let mut batch = Batch::new();
        batch.expect_unchanged(record.id.column(RECORD), record.version);
        batch.delete(record.id.column(RECORD));
        batch.delete(record.id.column(WAITING));
        match self.mailboxes.space().write(batch).await? {
            Ok(_) | Err(StoreError::Conflict(_)) => Ok(()),
            Err(error) => Err(error.into()),
        }
    }

    /// The drafts that are scheduled, being sent or held. Rival requests can pass the limit a little.
    pub async fn waiting(self) -> Result<Vec<DraftId>> {
        let scan = Scan::new(Range::prefix(WAITING), 2 * limits::SCHEDULED_MESSAGES as u32);
        let page = self.mailboxes.space().scan(scan).await?;
        Ok(page.cells.iter().filter_map(|cell| DraftId::of_column(&cell.column)).collect())
    }

    pub async fn status(self, record: &Record) -> Result<DraftStatus> {
        let Some(listed) = self.mailboxes.by_id(record.message).await? else {
            return Ok(record.status(None));
        };
        let name = match listed.mailbox.role() {
            Some(role) => Some(role.name().to_owned()),
            None => (self.mailboxes.mailboxes().await?.into_iter())
                .find(|mailbox| mailbox.id == listed.mailbox)
                .map(|mailbox| mailbox.name.to_string()),
        };
        Ok(record.status(name.as_deref().map(|name| (&listed, name))))
    }

    /// The status by the newest record, since a message that is missing may only have been replaced.
    pub async fn present_status(self, mut record: Record) -> Result<DraftStatus> {
        loop {
            let status = self.status(&record).await?;
            if status.uid.is_some() {
                return Ok(status);
            }
            match self.stored(record.id).await? {
                Some(newer) if newer.message != record.message => record = newer,
                _ => return Ok(status),
            }
        }
    }
}
