//! The map of an account's mail row. These columns are stored, so they never change.
//!
//! Numbers are 8 big-endian bytes, so columns sort by them. `box` is a mailbox's id.
//!
//! | Column | Value |
//! | --- | --- |
//! | `a` | Sequence of mailbox ids; its version guards the tree of names |
//! | `b` box | Empty: the mailbox exists (not kept for the standard ones) |
//! | `c` box letter | The mailbox's counters and sequences: see [`Counter`] |
//! | `f` box uid | Change number, then `State` |
//! | `g` box change | UID, then `State`, or nothing if expunged. Only a message's latest is kept |
//! | `h` box uid | `Head` |
//! | `k` key | Empty: a message delivered under this key is still here |
//! | `m` box uid | `Body`, indexed |
//! | `n` name | The mailbox's id |
//! | `r` hash box uid | The thread of the reply whose Message-ID has this hash |
//! | `s` name | `Subscription` |
//! | `t` thread box uid | Empty |
//! | `u` | Counter of the bytes in all mailboxes |
//! | `x` box | Empty, and due: a deleted mailbox whose messages are still to be freed |

use bytes::Bytes;
use ringbox_store::Range;

use super::{MailError, MailboxId, MailboxName, Result, Uid};

pub const TREE: &[u8] = b"a";
pub const USED_BYTES: &[u8] = b"u";

/// The columns that begin with one letter.
#[derive(Clone, Copy, Debug)]
#[repr(u8)]
pub enum Family {
    Mailbox = b'b',
    Counter = b'c',
    State = b'f',
    Change = b'g',
    Head = b'h',
    DeliveryKey = b'k',
    Body = b'm',
    Name = b'n',
    Reply = b'r',
    Subscription = b's',
    Thread = b't',
    Purge = b'x',
}

impl Family {
    /// The column, or the start of the columns, with these numbers.
    pub fn at<const N: usize>(self, numbers: [u64; N]) -> Bytes {
        self.with(numbers.map(u64::to_be_bytes).as_flattened())
    }

    pub fn with(self, rest: &[u8]) -> Bytes {
        [&[self as u8], rest].concat().into()
    }

    pub fn of(self, mailbox: MailboxId, uid: Uid) -> Bytes {
        self.at([mailbox.0, uid.0.into()])
    }

    pub fn named(self, name: &MailboxName) -> Bytes {
        self.with(name.as_str().as_bytes())
    }

    pub fn under<const N: usize>(self, numbers: [u64; N]) -> Range {
        Range::prefix(self.at(numbers))
    }

    /// The cells of the messages from `first` to `last`.
    pub fn span(self, mailbox: MailboxId, first: Uid, last: Uid) -> Range {
        Range::between(self.of(mailbox, first), self.at([mailbox.0, u64::from(last.0) + 1]))
    }
}

#[derive(Clone, Copy, Debug)]
#[repr(u8)]
pub enum Counter {
    /// Sequence.
    Changes = b'c',
    Messages = b'm',
    /// The last UID claimed as recent.
    Recent = b'r',
    Unseen = b's',
    /// Sequence.
    Uids = b'u',
}

impl Counter {
    pub const ALL: [Self; 5] =
        [Self::Changes, Self::Messages, Self::Recent, Self::Unseen, Self::Uids];

    pub fn of(self, mailbox: MailboxId) -> Bytes {
        [&Family::Counter.at([mailbox.0])[..], &[self as u8]].concat().into()
    }
}

/// The number at `index` after a column's letter.
pub fn number_at(column: &[u8], index: usize) -> Result<u64> {
    let bytes = column.get(1 + 8 * index..).and_then(<[u8]>::first_chunk);
    bytes.map(|bytes| u64::from_be_bytes(*bytes)).ok_or_else(|| MailError::damaged("column"))
}

/// The UID in a column of the form letter, box, uid.
pub fn uid_of(column: &[u8]) -> Result<Uid> {
    Uid::from_number(number_at(column, 1)?)
}

pub fn name_of(column: &[u8]) -> MailboxName {
    MailboxName::from_stored(column.get(1..).unwrap_or_default())
}
