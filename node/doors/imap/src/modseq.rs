//! Mod-sequences as a client sees them, and what it has missed since one (RFC 7162).
//!
//! They are the numbers of the mailbox's change log, so they are the same on every node. Two things
//! differ. Each is one higher, since an empty mailbox is at 0 and IMAP starts at 1. And no message
//! shows one below [`Status::least_modseq`], so that after a restore every message counts as changed.

use ringbox_services::Since;
use ringbox_services::mail::{Change, MailSpace, MailboxId, ModSeq, Status, Uid};

use super::outcome::Outcome;

/// The extensions that a client has turned on. They stay on until the connection ends.
#[derive(Clone, Copy, Debug, Default)]
pub struct Enabled {
    pub condstore: bool,
    /// Implies `condstore`.
    pub qresync: bool,
}

pub fn shown(modseq: ModSeq) -> u64 {
    modseq.0.saturating_add(1)
}

/// Translates the mod-sequences of one mailbox's messages.
#[derive(Clone, Copy, Debug)]
pub struct Scale {
    least: ModSeq,
}

impl Scale {
    pub fn of(status: &Status) -> Self {
        Self { least: status.least_modseq() }
    }

    pub fn shown(self, of_message: ModSeq) -> u64 {
        shown(of_message.max(self.least))
    }

    /// The number above which are just the messages that show more than `given`.
    pub fn bound(self, given: u64) -> ModSeq {
        let bound = ModSeq(given.saturating_sub(1));
        if bound < self.least { ModSeq(0) } else { bound }
    }
}

/// What has happened in a mailbox, each in order of UID.
#[derive(Debug, Default)]
pub struct Missed {
    pub changed: Vec<Uid>,
    pub expunged: Vec<Uid>,
}

/// `None` if the change log does not reach back to `since`.
pub async fn missed(
    mail: &MailSpace,
    mailbox: MailboxId,
    mut since: ModSeq,
) -> Outcome<Option<Missed>> {
    let mut missed = Missed::default();
    loop {
        let Since::Changed(page) = mail.changes(mailbox, since).await? else { return Ok(None) };
        for change in page.changes {
            match change {
                Change::Present(message) => missed.changed.push(message.uid),
                Change::Expunged(uid) => missed.expunged.push(uid),
            }
        }
        if !page.more {
            missed.changed.sort_unstable();
            missed.expunged.sort_unstable();
            return Ok(Some(missed));
        }
        since = page.modseq;
    }
}

#[cfg(test)]
mod tests {
    use ringbox_store::SEQUENCE_LEAP;

    use super::*;

    fn scale_at(modseq: u64) -> Scale {
        let (uid_next, recent_from, modseq) = (Uid(1), Uid(1), ModSeq(modseq));
        Scale::of(&Status { messages: 0, unseen: 0, uid_next, modseq, recent_from })
    }

    #[test]
    fn after_a_leap_every_message_is_newer_than_what_a_client_saw_before_it() {
        for kept in [1, 77, 262_143, 5_000_000] {
            let (seen, leapt) = (shown(ModSeq(kept + 200_000)), kept + SEQUENCE_LEAP as u64);
            let scale = scale_at(leapt);
            assert!((seen + 1..=shown(ModSeq(leapt))).contains(&scale.shown(ModSeq(1))));
            assert_eq!(scale.bound(seen), ModSeq(0));
        }
    }

    #[test]
    fn a_bound_parts_messages_as_their_shown_numbers_do() {
        let numbers = [0, 1, 2, 3, 524_287, 524_288, 524_289, 524_290, 1 << 20];
        for scale in [scale_at(10), scale_at(1 << 20)] {
            for (given, own) in numbers.iter().flat_map(|a| numbers[1..].iter().map(|b| (*a, *b))) {
                assert_eq!(scale.shown(ModSeq(own)) > given, ModSeq(own) > scale.bound(given));
            }
        }
    }
}
