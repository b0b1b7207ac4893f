//! Flagging, expunging, copying and moving messages.
//!
//! Each takes UIDs in any order and passes over those that are not there. Many messages take
//! several batches, and each message is changed whole or not at all.

use bytes::Bytes;
use ringbox_proto::limits::spam::READ_AT_ONCE;
use ringbox_proto::pb::mail as pb;
use ringbox_store::{Level, Written};

use super::columns::{BODY, HEAD};
use super::edit::Edit;
use super::limits::{BATCH_MESSAGES, CARRIED_MESSAGES};
use super::listing::ascending;
use super::message::{Stored, flags_of};
use super::{
    Flag, FlagChange, MailError, MailSpace, MailboxId, Message, ModSeq, Result, Uid, teaching,
};
use crate::family::Family;
use crate::tries::Tries;

/// Which of the given messages an expunge removes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Expunge {
    All,
    /// Those flagged `\Deleted` at the instant of their removal.
    Deleted,
}

/// Where a message was copied or moved to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Carried {
    pub from: Uid,
    pub to: Uid,
}

/// A message's state, and the values of the other cells that were asked for.
type Seen<const N: usize> = (Stored, [Bytes; N]);

impl MailSpace {
    /// Gives each message as it now is, changed or not, in order of UID.
    pub async fn change_flags(
        &self,
        mailbox: MailboxId,
        uids: &[Uid],
        change: &FlagChange,
    ) -> Result<Vec<Message>> {
        let changed = self.change_flags_if(mailbox, uids, change, None).await?;
        Ok(changed.into_iter().map(|(message, _)| message).collect())
    }

    /// Like [`change_flags`](Self::change_flags), but leaves alone each message that has changed
    /// after `unchanged_since`, even at the last instant. With each it tells whether it met that
    /// condition.
    pub async fn change_flags_if(
        &self,
        mailbox: MailboxId,
        uids: &[Uid],
        change: &FlagChange,
        unchanged_since: Option<ModSeq>,
    ) -> Result<Vec<(Message, bool)>> {
        let change = (change, unchanged_since);
        match teaching::may_tell(change.0) {
            true => self.change_flags_with(mailbox, uids, change, [HEAD, BODY]).await,
            false => self.change_flags_with(mailbox, uids, change, []).await,
        }
    }

    /// `others` are the head and the body, if the spam filter may need them, or else nothing.
    async fn change_flags_with<const N: usize>(
        &self,
        mailbox: MailboxId,
        uids: &[Uid],
        (change, unchanged_since): (&FlagChange, Option<ModSeq>),
        others: [Family; N],
    ) -> Result<Vec<(Message, bool)>> {
        let first_to_teach = ascending(uids).iter().rev().take(READ_AT_ONCE).next_back().copied();
        let plan = |edit: &mut Edit, (old, others): Seen<N>| {
            let mut message = old.message();
            if unchanged_since.is_some_and(|since| message.modseq > since) {
                return Ok(Some((message, false, None)));
            }
            let flags = change.apply(&message.flags)?;
            if flags == message.flags {
                return Ok(Some((message, true, None)));
            }
            let told = teaching::act_of_keywords(&message.flags, &flags);
            if let (Some(act), [head, body]) = (told, &others[..]) {
                edit.notes.extend(teaching::holding(act, head, body).ok());
            } else if Some(old.uid) >= first_to_teach {
                let used = teaching::act_of_use(mailbox, &message.flags, &flags);
                edit.notes.extend(used.map(|act| teaching::naming(act, message.id)));
            }
            let keywords = flags.keywords.clone();
            let new = pb::State { flags: flags.system, keywords, ..old.state.clone() };
            message.flags = flags;
            Ok(Some((message, true, Some(edit.replace(mailbox, &old, &new)))))
        };
        let mut messages = Vec::new();
        self.edit_each(mailbox, uids, others, plan, |(mut message, met, taken), written| {
            if let (Some(taken), Some(written)) = (taken, written) {
                message.modseq = ModSeq(written.number(taken));
            }
            messages.push((message, met));
            Ok(())
        })
        .await?;
        Ok(messages)
    }

    /// Removes messages for good, and gives those that this call removed, in order.
    pub async fn expunge(
        &self,
        mailbox: MailboxId,
        uids: &[Uid],
        which: Expunge,
    ) -> Result<Vec<Uid>> {
        let plan = |edit: &mut Edit, (old, []): Seen<0>| {
            let goes = which == Expunge::All || flags_of(&old.state).has(Flag::Deleted);
            Ok(goes.then(|| {
                edit.destroy(mailbox, &old);
                old.uid
            }))
        };
        let mut removed = Vec::new();
        self.edit_each(mailbox, uids, [], plan, |uid, _| {
            removed.push(uid);
            Ok(())
        })
        .await?;
        Ok(removed)
    }

    /// Moves messages with their ids, flags and dates. Both UIDs ascend in the result.
    pub async fn move_messages(
        &self,
        from: MailboxId,
        uids: &[Uid],
        to: MailboxId,
    ) -> Result<Vec<Carried>> {
        let mut moved = Vec::new();
        let leave = |edit: &mut Edit, old: &mut Stored| {
            edit.remove(from, old);
            // Release 1 would drop the field at the next change of flags.
            if self.space.level() >= Level::SECOND {
                old.state.first_place.get_or_insert(pb::Place { mailbox: from.0, uid: old.uid.0 });
            }
        };
        self.carry((from, to), uids, &mut moved, leave).await?;
        Ok(moved)
    }

    /// Copies messages with their flags and dates; the copies share the chunks. After a failure,
    /// the copies made so far are removed again if the ring allows (RFC 3501 §6.4.7).
    pub async fn copy_messages(
        &self,
        from: MailboxId,
        uids: &[Uid],
        to: MailboxId,
    ) -> Result<Vec<Carried>> {
        let mut copied = Vec::new();
        let copy = |edit: &mut Edit, old: &mut Stored| {
            edit.expect_message(from, old);
            old.state.delivery_key.clear();
            old.state.first_place = None;
            old.state.chunks.iter().for_each(|chunks| edit.batch.retain(chunks));
        };
        let Err(error) = self.carry((from, to), uids, &mut copied, copy).await else {
            return Ok(copied);
        };
        let copies: Vec<Uid> = copied.iter().map(|carried| carried.to).collect();
        match self.expunge(to, &copies, Expunge::All).await {
            Ok(_) | Err(MailError::NoSuchMailbox) => Err(error),
            Err(_) => Err(MailError::Unknown(format!("only some messages were copied: {error}"))),
        }
    }

    /// Adds each message to another mailbox, after `leave` has dealt with the original.
    async fn carry(
        &self,
        (from, to): (MailboxId, MailboxId),
        uids: &[Uid],
        carried: &mut Vec<Carried>,
        leave: impl Fn(&mut Edit, &mut Stored),
    ) -> Result<()> {
        let plan = |edit: &mut Edit, (mut old, [head, body]): Seen<2>| {
            leave(edit, &mut old);
            edit.expect_mailbox(to);
            if let Some(act) = teaching::act_of_carrying(from, to) {
                edit.notes.extend(teaching::holding(act, &head, &body).ok());
            }
            Ok(Some((old.uid, edit.add(to, &old.state, head, body).uid)))
        };
        self.edit_each(from, uids, [HEAD, BODY], plan, |(from, to), written| {
            if let Some(written) = written {
                carried.push(Carried { from, to: Uid::from_number(written.number(to))? });
            }
            Ok(())
        })
        .await
    }

    /// Reads messages a batch at a time, lets `plan` add each to an edit, and hands what it planned
    /// to `done` once that is written. A batch that loses a race is read and planned again,
    /// with fewer messages, so that a long change cannot be starved by short ones.
    async fn edit_each<const N: usize, P>(
        &self,
        mailbox: MailboxId,
        uids: &[Uid],
        others: [Family; N],
        plan: impl Fn(&mut Edit, Seen<N>) -> Result<Option<P>>,
        mut done: impl FnMut(P, Option<&Written>) -> Result<()>,
    ) -> Result<()> {
        let uids = ascending(uids);
        let mut rest = uids.as_slice();
        let most = if N == 0 { BATCH_MESSAGES } else { CARRIED_MESSAGES };
        let (mut width, mut tries) = (most, Tries::new());
        while !rest.is_empty() {
            let (now, later) = rest.split_at(width.min(rest.len()));
            let mut edit = Edit::default();
            edit.expect_mailbox(mailbox);
            let mut planned = Vec::new();
            for seen in self.cells(mailbox, now, others).await? {
                planned.extend(plan(&mut edit, seen)?);
            }
            let mut written = None;
            if !edit.batch.is_empty() {
                written = edit.commit(self).await?;
                if written.is_none() {
                    width = width.div_ceil(4);
                    tries.again().await?;
                    continue;
                }
            } else if self.space.ctx().is_stale() {
                return Err(MailError::Unavailable("mail is read-only without a quorum".into()));
            }
            planned.into_iter().try_for_each(|planned| done(planned, written.as_ref()))?;
            (rest, width, tries) = (later, most.min(width * 2), Tries::new());
        }
        Ok(())
    }
}
