//! The map of an account's mail row. These columns are stored, so they never change.
//!
//! `box` is a mailbox's id.
//!
//! | Column | Value |
//! | --- | --- |
//! | `a` | Sequence of mailbox ids; its version guards the tree of names |
//! | `b` box | Empty: the mailbox exists (not kept for the standard ones) |
//! | `c` box letter | The mailbox's counters and sequences: see [`Counter`] |
//! | `f` box uid | Change number, then `State` |
//! | `g` box change | UID, then `State`, or nothing if expunged. The mailbox's [`log`] |
//! | `h` box uid | `Head` |
//! | `i` box uid | From level 2: the box and uid at which the message that was first filed here now is |
//! | `k` key | Empty: a message delivered under this key is still here |
//! | `m` box uid | `Body`, indexed |
//! | `n` name | The mailbox's id |
//! | `r` hash box uid | The thread of the reply whose Message-ID has this hash |
//! | `s` name | `Subscription` |
//! | `t` thread box uid | Empty |
//! | `u` | Counter of the bytes in all mailboxes |
//! | `x` box | Empty, and due: a deleted mailbox whose messages are still to be freed |
//!
//! Other modules map their own letters: `j`, `l` and `w` in `crate::spam`; `v` and `y` in
//! `crate::rules`; `e` and `o` in `crate::delivery`; `d` and `q` in `crate::composer`;
//! and `p` in `shared`; and `z` and `D` in `actions`.

use bytes::Bytes;
use ringbox_store::Range;

use super::{MailError, MailboxId, MailboxName, Result, Uid, limits};
use crate::change_log::Log;
use crate::family::{self, Family};

pub const TREE: &[u8] = b"a";
pub const USED_BYTES: &[u8] = b"u";

pub const MAILBOX: Family = Family(b'b');
pub const COUNTER: Family = Family(b'c');
pub const STATE: Family = Family(b'f');
pub const CHANGE: Family = Family(b'g');
pub const HEAD: Family = Family(b'h');
pub const MOVED: Family = Family(b'i');
pub const DELIVERY_KEY: Family = Family(b'k');
pub const BODY: Family = Family(b'm');
pub const NAME: Family = Family(b'n');
pub const REPLY: Family = Family(b'r');
pub const SUBSCRIPTION: Family = Family(b's');
pub const THREAD: Family = Family(b't');
pub const PURGE: Family = Family(b'x');

impl Family {
    pub fn of(self, mailbox: MailboxId, uid: Uid) -> Bytes {
        self.at([mailbox.0, uid.0.into()])
    }

    pub fn named(self, name: &MailboxName) -> Bytes {
        self.with(&[name.as_str().as_bytes()])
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
    /// From level 2: the floor of the change log.
    Floor = b'f',
    Messages = b'm',
    /// The last UID claimed as recent.
    Recent = b'r',
    Unseen = b's',
    /// Sequence.
    Uids = b'u',
}

impl Counter {
    pub const OF_STATUS: [Self; 5] =
        [Self::Changes, Self::Messages, Self::Recent, Self::Unseen, Self::Uids];

    pub fn of(self, mailbox: MailboxId) -> Bytes {
        COUNTER.with(&[&mailbox.0.to_be_bytes(), &[self as u8]])
    }
}

/// Each mailbox has a change log of its own, as IMAP counts changes. Only a message's latest entry
/// is kept.
pub fn log(mailbox: MailboxId) -> Log {
    Log {
        sequence: Counter::Changes.of(mailbox),
        floor: Counter::Floor.of(mailbox),
        entries: CHANGE.at([mailbox.0]),
        kept: limits::CHANGES_KEPT,
        items: Some(Counter::Messages.of(mailbox)),
    }
}

/// The number at `index` after a column's letter.
pub fn number_at(column: &[u8], index: usize) -> Result<u64> {
    family::number_at(column, index).ok_or_else(|| MailError::damaged("column"))
}

/// The UID in a column of the form letter, box, uid.
pub fn uid_of(column: &[u8]) -> Result<Uid> {
    Uid::from_number(number_at(column, 1)?)
}

pub fn name_of(column: &[u8]) -> MailboxName {
    MailboxName::from_stored(family::parts(column))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn columns_are_spelled_as_release_1_stored_them() {
        let state = STATE.of(MailboxId(7), Uid(258));
        assert_eq!(state, &b"f\0\0\0\0\0\0\0\x07\0\0\0\0\0\0\x01\x02"[..]);
        assert_eq!((uid_of(&state), uid_of(&state[..16]).is_err()), (Ok(Uid(258)), true));
        assert_eq!(Counter::Unseen.of(MailboxId(7)), &b"c\0\0\0\0\0\0\0\x07s"[..]);
        assert_eq!(NAME.named(&MailboxName::parse("a/b").unwrap()), &b"na/b"[..]);
    }
}
