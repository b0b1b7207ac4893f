//! What is known of a message without reading it, and how that is stored.

use std::fmt;
use std::str::FromStr;

use bytes::Bytes;
use jiff::{Timestamp, tz::Offset};
use prost::Message as _;
use ringbox_message::Header;
use ringbox_proto::api::spam::SpamVerdict;
use ringbox_proto::pb::mail as pb;
use ringbox_store::Cell;

use super::{Flags, MailError, MailboxId, ModSeq, Result, columns};

/// Ascends within a mailbox, from 1, and is never used twice there.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Uid(pub u32);

impl Uid {
    pub const MIN: Self = Self(1);
    pub const MAX: Self = Self(u32::MAX);

    pub(super) fn from_number(number: u64) -> Result<Self> {
        u32::try_from(number).map(Self).map_err(|_| MailError::damaged("UID"))
    }
}

impl fmt::Display for Uid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// Names a message of one account through every move: it is where the message was first filed. A
/// copy is a new message, and so is one that was moved before the ring reached feature level 2.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct MessageId(pub(super) MailboxId, pub(super) Uid);

impl fmt::Display for MessageId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{}", self.0.0, self.1)
    }
}

impl FromStr for MessageId {
    type Err = MailError;

    fn from_str(text: &str) -> Result<Self> {
        let id = text.split_once('-').and_then(|(mailbox, uid)| {
            Some(Self(MailboxId(mailbox.parse().ok()?), Uid(uid.parse().ok()?)))
        });
        id.ok_or_else(|| MailError::Invalid("that is not the id of a message".into()))
    }
}

/// Names a conversation in one account.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ThreadId(pub(super) u64);

impl fmt::Display for ThreadId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:016x}", self.0)
    }
}

impl FromStr for ThreadId {
    type Err = MailError;

    fn from_str(text: &str) -> Result<Self> {
        u64::from_str_radix(text, 16)
            .map(Self)
            .map_err(|_| MailError::Invalid("a thread is named by 16 hexadecimal digits".into()))
    }
}

/// When a message arrived: IMAP's internal date, to the second.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Received {
    pub at: Timestamp,
    pub zone: Offset,
}

impl From<Timestamp> for Received {
    fn from(at: Timestamp) -> Self {
        Self { at, zone: Offset::UTC }
    }
}

/// One message of a mailbox, without its header or body.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Message {
    pub id: MessageId,
    pub uid: Uid,
    /// The number of its latest change.
    pub modseq: ModSeq,
    pub flags: Flags,
    pub size: u64,
    pub received: Received,
    pub thread: ThreadId,
}

impl Message {
    pub(super) fn new(mailbox: MailboxId, uid: Uid, modseq: ModSeq, state: &pb::State) -> Self {
        let received = Received {
            at: Timestamp::from_second(state.received_s).unwrap_or(Timestamp::UNIX_EPOCH),
            zone: Offset::from_seconds(state.zone_s).unwrap_or(Offset::UTC),
        };
        let (flags, size, thread) = (flags_of(state), state.size, ThreadId(state.thread));
        let first = state.first_place.map(|it| MessageId(MailboxId(it.mailbox), Uid(it.uid)));
        Self {
            id: first.unwrap_or(MessageId(mailbox, uid)),
            uid,
            modseq,
            flags,
            size,
            received,
            thread,
        }
    }
}

pub(super) fn flags_of(state: &pb::State) -> Flags {
    Flags { system: state.flags, keywords: state.keywords.clone() }
}

/// A message's state cell as a read saw it.
#[derive(Clone, Debug)]
pub(super) struct Stored {
    mailbox: MailboxId,
    pub uid: Uid,
    pub modseq: ModSeq,
    pub state: pb::State,
    pub version: u64,
}

impl Stored {
    pub fn decode(cell: &Cell) -> Result<Self> {
        let (modseq, state) = split_number(&cell.value)?;
        let (uid, state) = (columns::uid_of(&cell.column)?, decode(state)?);
        let mailbox = MailboxId(columns::number_at(&cell.column, 0)?);
        Ok(Self { mailbox, uid, modseq: ModSeq(modseq), state, version: cell.version })
    }

    pub fn message(&self) -> Message {
        Message::new(self.mailbox, self.uid, self.modseq, &self.state)
    }
}

/// Splits a value that begins with a number from a sequence.
pub(super) fn split_number(value: &Bytes) -> Result<(u64, Bytes)> {
    let number = value.first_chunk().ok_or_else(|| MailError::damaged("number"))?;
    Ok((u64::from_be_bytes(*number), value.slice(number.len()..)))
}

pub(super) fn decode<R: prost::Message + Default>(value: Bytes) -> Result<R> {
    R::decode(value).map_err(|_| MailError::damaged("message record"))
}

/// The header fields kept apart from the body: all but the bulky ones that only servers read.
#[derive(Clone, Debug)]
pub struct Head(pub(super) pb::Head);

impl Head {
    /// The kept fields, byte for byte and in order, without the blank line.
    pub fn fields(&self) -> &Bytes {
        &self.0.fields
    }

    pub fn header(&self) -> Header<'_> {
        Header::new(&self.0.fields).with_charset(&self.0.charset)
    }

    /// Whether [`fields`](Self::fields) has every field of this name that the message has, be that
    /// none. If not, read the message's own header.
    pub fn covers(&self, name: &str) -> bool {
        self.0.header_bytes.is_some()
            && !self.0.omitted.iter().any(|omitted| omitted.eq_ignore_ascii_case(name))
    }

    /// The length of the whole header with its blank line, unless it was too long to read.
    pub fn header_bytes(&self) -> Option<u64> {
        self.0.header_bytes.map(u64::from)
    }

    /// The first words of the text.
    pub fn preview(&self) -> &str {
        &self.0.preview
    }

    pub fn has_attachments(&self) -> bool {
        self.0.has_attachments
    }

    /// What the spam filter made of the message, if it was delivered here.
    pub fn spam(&self) -> Option<SpamVerdict> {
        let judgement = self.0.judgement.as_ref()?;
        Some(SpamVerdict::new(f64::from(judgement.score) / 1000.0, judgement.reasons.clone()))
    }

    pub(super) fn encode(&self) -> Vec<u8> {
        self.0.encode_to_vec()
    }
}
