//! What names and describes a mailbox.

use std::fmt;

use unicode_normalization::UnicodeNormalization;

use super::{MailError, ModSeq, Result, Uid, limits};

/// Names a mailbox of one account through every rename. Never used twice.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct MailboxId(pub(super) u64);

impl MailboxId {
    pub const INBOX: Self = Role::Inbox.id();
    /// Ids below this are kept for the standard mailboxes.
    pub(super) const FIRST_OWN: u64 = 16;

    pub fn role(self) -> Option<Role> {
        Role::ALL.into_iter().find(|role| role.id() == self)
    }
}

/// The standard mailboxes. Every account has them from the start, with no cell to say so, and
/// they cannot be renamed or deleted: that is why a delivery needs no read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Role {
    Inbox = 1,
    Drafts = 2,
    Sent = 3,
    Archive = 4,
    Junk = 5,
    Trash = 6,
}

impl Role {
    pub const ALL: [Self; 6] =
        [Self::Inbox, Self::Drafts, Self::Sent, Self::Archive, Self::Junk, Self::Trash];

    pub const fn id(self) -> MailboxId {
        MailboxId(self as u64)
    }

    pub const fn name(self) -> &'static str {
        match self {
            Self::Inbox => "INBOX",
            Self::Drafts => "Drafts",
            Self::Sent => "Sent",
            Self::Archive => "Archive",
            Self::Junk => "Junk",
            Self::Trash => "Trash",
        }
    }
}

/// A mailbox's path, with `/` between levels. Letter case counts, but for a leading `INBOX`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct MailboxName(String);

impl MailboxName {
    pub const SEPARATOR: char = '/';

    /// Drops one trailing separator, which IMAP programs send to ask for a parent.
    pub fn parse(text: &str) -> Result<Self> {
        let invalid = |why: &str| Err(MailError::Invalid(format!("a mailbox name {why}")));
        let mut name: String = text.strip_suffix(Self::SEPARATOR).unwrap_or(text).nfc().collect();
        let levels = || name.split(Self::SEPARATOR);
        if name.len() > limits::MAILBOX_NAME_BYTES {
            return invalid(&format!("has at most {} bytes", limits::MAILBOX_NAME_BYTES));
        } else if levels().count() > limits::MAILBOX_DEPTH {
            return invalid(&format!("has at most {} levels", limits::MAILBOX_DEPTH));
        } else if levels().any(|level| matches!(level.trim(), "" | "." | "..")) {
            return invalid("cannot be empty, \".\" or \"..\", nor have such a level");
        } else if name.contains(char::is_control) {
            return invalid("cannot hold control characters");
        }
        let inbox = Role::Inbox.name();
        if levels().next().is_some_and(|first| first.eq_ignore_ascii_case(inbox)) {
            name.replace_range(..inbox.len(), inbox);
        }
        Ok(Self(name))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    pub fn role(&self) -> Option<Role> {
        Role::ALL.into_iter().find(|role| role.name() == self.0)
    }

    pub fn parent(&self) -> Option<Self> {
        self.0.rsplit_once(Self::SEPARATOR).map(|(parent, _)| Self(parent.to_owned()))
    }

    /// Whether it lies below `ancestor`, at any depth.
    pub fn is_inside(&self, ancestor: &Self) -> bool {
        self.0.strip_prefix(&ancestor.0).is_some_and(|rest| rest.starts_with(Self::SEPARATOR))
    }

    pub(super) fn from_stored(bytes: &[u8]) -> Self {
        Self(String::from_utf8_lossy(bytes).into_owned())
    }
}

impl From<Role> for MailboxName {
    fn from(role: Role) -> Self {
        Self(role.name().to_owned())
    }
}

impl fmt::Display for MailboxName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Mailbox {
    pub id: MailboxId,
    pub name: MailboxName,
    /// Fixed for the mailbox's life, and higher for one made later under the same name.
    pub uid_validity: u32,
}

/// A mailbox's counters at one instant.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Status {
    pub messages: u64,
    pub unseen: u64,
    pub uid_next: Uid,
    /// The number of the latest change; 0 before the first.
    pub modseq: ModSeq,
    /// Messages from this UID on have not been claimed as recent by any session.
    pub recent_from: Uid,
}

/// What creating, renaming or deleting a mailbox does to subscriptions.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Subscriptions {
    /// Nothing: an IMAP program keeps them itself (RFC 3501 §6.3.6).
    Leave,
    /// New names are subscribed to and old ones dropped, so that mail programs follow.
    Follow,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_have_one_spelling() {
        let parsed = |text| MailboxName::parse(text).unwrap().0;
        assert_eq!(parsed("inbox"), "INBOX");
        assert_eq!(parsed("Inbox/Lists/"), "INBOX/Lists");
        assert_eq!(parsed("inboxes"), "inboxes");
        assert_eq!(parsed("Cafe\u{301}"), "Caf\u{e9}");
    }

    #[test]
    fn names_that_no_program_could_use_are_refused() {
        for text in ["", "/", "/a", "a//b", "a/../b", " ", "a\r\nb", &"x".repeat(401)] {
            assert!(MailboxName::parse(text).is_err(), "{text:?}");
        }
    }
}
