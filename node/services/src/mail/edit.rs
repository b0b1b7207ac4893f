//! Batches that add, change and remove messages. Every cell and counter that goes with a message
//! is written here and nowhere else, so they cannot drift apart.

use std::collections::BTreeMap;

use bytes::Bytes;
use prost::Message as _;
use ringbox_proto::pb::mail as pb;
use ringbox_proto::pb::spam::Note;
use ringbox_store::{Batch, Error, Level, Taken, Template, Written};

use super::columns::{
    self, BODY, Counter, DELIVERY_KEY, HEAD, MAILBOX, MOVED, REPLY, STATE, THREAD, USED_BYTES,
};
use super::message::Stored;
use super::{Flag, MailError, MailSpace, MailboxId, Result, Role, teaching};

/// The numbers that a new message will get.
#[derive(Clone, Copy)]
pub(super) struct Numbers {
    pub uid: Taken,
    pub modseq: Taken,
}

#[derive(Default)]
pub(super) struct Edit {
    pub batch: Batch,
    /// Summed here, so that a counter is written once however many messages there are.
    counters: BTreeMap<Bytes, i64>,
    added_bytes: i64,
    mailbox_conditions: BTreeMap<MailboxId, usize>,
    logged: Vec<(MailboxId, Taken)>,
    /// What the spam filter is to learn from this batch.
    pub notes: Vec<Note>,
    adds_junk: bool,
}

impl Edit {
    pub fn expect_mailbox(&mut self, mailbox: MailboxId) {
        if mailbox.role().is_none() {
            let expect = || self.batch.expect_present(MAILBOX.at([mailbox.0]));
            self.mailbox_conditions.entry(mailbox).or_insert_with(expect);
        }
    }

    /// The message is still as it was read.
    pub fn expect_message(&mut self, mailbox: MailboxId, stored: &Stored) {
        self.batch.expect_version(STATE.of(mailbox, stored.uid), stored.version);
    }

    /// Adds a message. The caller attaches or retains its content.
    pub fn add(
        &mut self,
        mailbox: MailboxId,
        state: &pb::State,
        head: Bytes,
        body: Bytes,
    ) -> Numbers {
        let uid = self.batch.next(Counter::Uids.of(mailbox), 1);
        let own = |prefix: Bytes| Template::from(prefix).taken(uid);
        let column = own(STATE.at([mailbox.0]));
        let modseq = self.put_state(mailbox, column, Template::new().taken(uid), state);
        self.batch.put(own(HEAD.at([mailbox.0])), head);
        self.batch.put_indexed(own(BODY.at([mailbox.0])), body);
        self.batch.put(own(THREAD.at([state.thread, mailbox.0])), Bytes::new());
        if let Some(reply) = state.reply {
            let thread = state.thread.to_be_bytes().to_vec();
            self.batch.put(own(REPLY.at([reply, mailbox.0])), thread);
        }
        if !state.delivery_key.is_empty() {
            self.batch.put(DELIVERY_KEY.with(&[&state.delivery_key]), Bytes::new());
        }
        if let Some(first) = &state.first_place {
            let place = own(mailbox.0.to_be_bytes().to_vec().into());
            self.batch.put(MOVED.at([first.mailbox, first.uid.into()]), place);
        }
        self.count(mailbox, state, 1);
        self.adds_junk |= mailbox.role() == Some(Role::Junk);
        Numbers { uid, modseq }
    }

    /// Gives a message a new state, and tells the change's number.
    pub fn replace(&mut self, mailbox: MailboxId, old: &Stored, new: &pb::State) -> Taken {
        self.withdraw(mailbox, old);
        self.count(mailbox, new, 1);
        self.put_state(mailbox, STATE.of(mailbox, old.uid).into(), uid_bytes(old), new)
    }

    /// Removes a message. The caller releases its content, unless it lives on elsewhere.
    pub fn remove(&mut self, mailbox: MailboxId, old: &Stored) {
        self.withdraw(mailbox, old);
        let uid = old.uid.0.into();
        for family in [STATE, HEAD, BODY] {
            self.batch.delete(family.of(mailbox, old.uid));
        }
        self.batch.delete(THREAD.at([old.state.thread, mailbox.0, uid]));
        if let Some(reply) = old.state.reply {
            self.batch.delete(REPLY.at([reply, mailbox.0, uid]));
        }
        if !old.state.delivery_key.is_empty() {
            self.batch.delete(DELIVERY_KEY.with(&[&old.state.delivery_key]));
        }
        if let Some(first) = &old.state.first_place {
            self.batch.delete(MOVED.at([first.mailbox, first.uid.into()]));
        }
        self.log(mailbox, uid_bytes(old));
    }

    /// Removes a message for good.
    pub fn destroy(&mut self, mailbox: MailboxId, old: &Stored) {
        self.remove(mailbox, old);
        if let Some(chunks) = &old.state.chunks {
            self.batch.release(chunks);
        }
    }

    /// Writes the batch. `None` means that a condition on something other than a mailbox failed.
    pub async fn commit(mut self, user: &MailSpace) -> Result<Option<Written>> {
        for (column, delta) in self.counters.into_iter().filter(|(_, delta)| *delta != 0) {
            self.batch.add(column, delta);
        }
        let quota = if self.added_bytes > 0 { user.space.quota().await? } else { None };
        match quota.and_then(|quota| i64::try_from(quota).ok()) {
            Some(quota) => self.batch.add_within(USED_BYTES, self.added_bytes, quota),
            None if self.added_bytes != 0 => self.batch.add(USED_BYTES, self.added_bytes),
            None => {}
        }
        let at_level = |level| {
            let mut batch = self.batch.clone();
            if level >= Level::SECOND {
                teaching::leave(&mut batch, &self.notes);
                if self.adds_junk {
                    teaching::junk_has_arrived(&mut batch, user.store().now_ms());
                }
            }
            batch
        };
        match user.space.write_at_level(at_level).await? {
            Ok(written) => {
                for (mailbox, entry) in self.logged {
                    columns::log(mailbox).keep_short(&user.space, &written, entry);
                }
                Ok(Some(written))
            }
            Err(Error::Conflict(index))
                if self.mailbox_conditions.values().any(|i| *i == index) =>
            {
                Err(MailError::NoSuchMailbox)
            }
            Err(Error::Conflict(_)) => Ok(None),
            Err(error) => Err(error.into()),
        }
    }

    fn withdraw(&mut self, mailbox: MailboxId, old: &Stored) {
        self.expect_message(mailbox, old);
        columns::log(mailbox).withdraw(&mut self.batch, old.modseq);
        self.count(mailbox, &old.state, -1);
    }

    fn put_state(
        &mut self,
        mailbox: MailboxId,
        column: Template,
        uid: Template,
        state: &pb::State,
    ) -> Taken {
        let state = Bytes::from(state.encode_to_vec());
        let modseq = self.log(mailbox, uid.bytes(state.clone()));
        self.batch.put(column, Template::new().taken(modseq).bytes(state));
        modseq
    }

    fn log(&mut self, mailbox: MailboxId, entry: Template) -> Taken {
        let modseq = columns::log(mailbox).append(&mut self.batch, entry);
        self.logged.push((mailbox, modseq));
        modseq
    }

    fn count(&mut self, mailbox: MailboxId, state: &pb::State, sign: i64) {
        *self.counters.entry(Counter::Messages.of(mailbox)).or_default() += sign;
        if state.flags & Flag::Seen as u32 == 0 {
            *self.counters.entry(Counter::Unseen.of(mailbox)).or_default() += sign;
        }
        self.added_bytes += sign * state.size.cast_signed();
    }
}

fn uid_bytes(stored: &Stored) -> Template {
    u64::from(stored.uid.0).to_be_bytes().to_vec().into()
}
