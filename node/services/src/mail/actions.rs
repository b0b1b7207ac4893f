//! Actions on many messages, which can be repeated and undone through any node.
//!
//! An action is planned once: the messages that it will change are written down under the caller's
//! id for it, before any is changed. The plan is then carried out a part at a time. A part can be
//! carried out twice with no harm, so whoever asks again goes on where the record says. Undoing goes
//! through the same parts.
//!
//! | Column | Value |
//! | --- | --- |
//! | `z` id | `Action`, and due when it is to be forgotten |
//! | `D` id number | `ActionPart` |
//!
//! Below level 2 nothing is written down, so an action is planned anew each time and cannot be undone.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashMap, VecDeque};
use std::time::{Duration, Instant};

use prost::Message as _;
use ringbox_proto::api::finding::ActionProgress;
use ringbox_proto::limits::finding::{ACTION_ID_BYTES, ACTION_KEPT, ACTION_MESSAGES, ACTIONS_KEPT};
use ringbox_proto::pb::mail::{Action, ActionPart, action::Kind};
use ringbox_store::{Batch, Ctx, DueCell, Error, Level, Scan};

use super::catalog::Entry;
use super::message::decode;
use super::{
    Choice, Expunge, FlagChange, Flags, Mail, MailError, MailSpace, MailboxId, Order, Result, Uid,
    columns, limits,
};
use crate::auth::Caller;
use crate::due::Job;
use crate::family::Family;
use crate::spaces::{Actor, SpaceId, VolumeKind};
use crate::tries::Tries;

const ACTION: Family = Family(b'z');
const PART: Family = Family(b'D');

const PART_MESSAGES: usize = 256;
/// A request begins no further part after this long, so that no proxy gives up on it.
const TURN: Duration = Duration::from_secs(4);

pub(super) const JOB: Job = Job {
    name: "forget mail actions",
    queue: "mail-actions",
    cells_a_run: 16,
    rest: Duration::from_secs(60),
};

/// The hash of the name that a caller has given to an action.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ActionId(u64);

impl ActionId {
    pub fn parse(name: &str) -> Result<Self> {
        let is_plain = name.bytes().all(|it| it.is_ascii_alphanumeric() || b"-_".contains(&it));
        if !is_plain || !(1..=ACTION_ID_BYTES).contains(&name.len()) {
            return Err(MailError::Invalid(format!(
                "an action's id has 1 to {ACTION_ID_BYTES} letters, digits, - and _"
            )));
        }
        Ok(Self(hash(name.as_bytes())))
    }
}

/// What is done to the chosen messages.
pub enum Deed {
    Flag { add: Flags, remove: Flags },
    Move { space: MailSpace, to: MailboxId },
    Expunge,
}

/// An action as a read saw it.
struct Record {
    id: ActionId,
    action: Action,
    version: u64,
}

/// The messages that may have been moved to a mailbox, by fingerprint, the earliest first.
type Arrivals = HashMap<u64, VecDeque<Uid>>;

impl MailSpace {
    /// Does some seconds of an action's work, and plans it first if its id is new. `request` is the
    /// same bytes each time.
    pub async fn act(
        &self,
        (id, request): (ActionId, &[u8]),
        deed: &Deed,
        choice: &Choice,
    ) -> Result<ActionProgress> {
        let (until, request) = (Instant::now() + TURN, hash(request).to_be_bytes());
        let mut tries = Tries::new();
        let mut record = loop {
            if let Some(record) = self.action(id).await? {
                break record;
            }
            let (mut action, parts) = self.plan(deed, choice).await?;
            if self.space.level() < Level::SECOND {
                return self.act_unrecorded(action, &parts, deed, until).await;
            }
            action.request = request.to_vec().into();
            if let Some(record) = self.write_plan(id, action, &parts).await? {
                break record;
            }
            tries.again().await?;
        };
        if record.action.request[..] != request {
            return Err(MailError::Invalid("this id was used for another action".into()));
        }
        while record.action.undone.is_none()
            && (record.action.done as usize) < record.action.parts.len()
        {
            let part = self.part(id, record.action.done).await?;
            self.carry_out(deed, &part).await?;
            let done = record.action.done + 1;
            record = self.amend(&record, Action { done, ..record.action.clone() }).await?;
            if record.action.undone.is_some() {
                // The undoing may have passed this part while it was being carried out.
                let other = if let Deed::Move { space, .. } = deed { space } else { self };
                let mut arrivals = self.arrivals(&record.action, other).await?;
                self.take_back(&record.action, &part, other, &mut arrivals).await?;
            } else if Instant::now() >= until {
                break;
            }
        }
        Ok(progress(&record.action))
    }

    /// Does some seconds of undoing. `None` if there is no such action, or no longer.
    pub async fn undo(&self, id: ActionId, caller: &Caller) -> Result<Option<ActionProgress>> {
        let until = Instant::now() + TURN;
        let Some(mut record) = self.action(id).await? else { return Ok(None) };
        if record.action.kind() == Kind::Expunge {
            return Err(MailError::Invalid(
                "mail that was deleted for good cannot come back".into(),
            ));
        }
        let other = match record.action.to_space.as_str() {
            "" => self.clone(),
            space => {
                let space = SpaceId::parse(space, caller.account().id)?;
                self.mail.open(self.space.ctx(), caller, space).await?
            }
        };
        while record.action.undone.is_none() {
            record =
                self.amend(&record, Action { undone: Some(0), ..record.action.clone() }).await?;
        }
        let mut arrivals = self.arrivals(&record.action, &other).await?;
        while let Some(next) = record.action.undone.filter(|it| *it < begun(&record.action)) {
            let part = self.part(id, next).await?;
            self.take_back(&record.action, &part, &other, &mut arrivals).await?;
            let undone = Some(next + 1);
            record = self.amend(&record, Action { undone, ..record.action.clone() }).await?;
            if Instant::now() >= until {
                break;
            }
        }
        Ok(Some(progress(&record.action)))
    }

    /// Leaves out the messages that are as asked already, so that undoing does too.
    async fn plan(&self, deed: &Deed, choice: &Choice) -> Result<(Action, Vec<ActionPart>)> {
        let chosen = self.chosen(choice).await?;
        let kept = if matches!(deed, Deed::Flag { .. }) { 0 } else { chosen.kept };
        let mut action = Action { made_ms: self.store().now_ms(), kept, ..Action::default() };
        match deed {
            Deed::Flag { .. } => action.set_kind(Kind::Flag),
            Deed::Expunge => action.set_kind(Kind::Expunge),
            Deed::Move { space, to } => {
                action.set_kind(Kind::Move);
                (action.to, action.to_uid_next) = (to.0, space.status(*to).await?.uid_next.0);
                if space.id() != self.id() {
                    action.to_space = space.id().to_string();
                }
            }
        }
        let mut parts = Vec::new();
        for (mailbox, entries) in &chosen.entries {
            let mut alike = BTreeMap::<[Vec<String>; 2], Vec<&Entry>>::new();
            for entry in entries {
                if let Some(change) = change_of(deed, &action, *mailbox, entry)? {
                    alike.entry(change).or_default().push(entry);
                }
            }
            for ([add, remove], entries) in alike {
                parts.extend(entries.chunks(PART_MESSAGES).map(|entries| {
                    let moved = entries.iter().filter(|_| action.kind() == Kind::Move);
                    ActionPart {
                        mailbox: mailbox.0,
                        uids: entries.iter().map(|entry| entry.uid.0).collect(),
                        add: add.clone(),
                        remove: remove.clone(),
                        fingerprints: moved.map(|entry| fingerprint(&action, entry)).collect(),
                    }
                }));
            }
        }
        action.parts = parts.iter().map(|part| part.uids.len() as u32).collect();
        if messages_in(&action.parts) > ACTION_MESSAGES as u64 {
            return Err(MailError::Limit(format!(
                "one action changes at most {ACTION_MESSAGES} messages: narrow the search"
            )));
        }
        Ok((action, parts))
    }

    async fn act_unrecorded(
        &self,
        mut action: Action,
        parts: &[ActionPart],
        deed: &Deed,
        until: Instant,
    ) -> Result<ActionProgress> {
        for part in parts {
            self.carry_out(deed, part).await?;
            action.done += 1;
            if Instant::now() >= until {
                break;
            }
        }
        let mut progress = progress(&action);
        progress.can_undo = false;
        Ok(progress)
    }

    async fn carry_out(&self, deed: &Deed, part: &ActionPart) -> Result<()> {
        let (mailbox, uids) = (MailboxId(part.mailbox), uids_of(part));
        match deed {
            Deed::Flag { .. } => self.amend_flags(part, &part.add, &part.remove).await,
            Deed::Move { space, to } => self.move_once_to(mailbox, &uids, space, *to).await,
            Deed::Expunge => self.expunge(mailbox, &uids, Expunge::All).await.map(drop),
        }
    }

    /// A message that has been moved on since is left where it is.
    async fn take_back(
        &self,
        action: &Action,
        part: &ActionPart,
        other: &Self,
        arrivals: &mut Arrivals,
    ) -> Result<()> {
        if action.kind() != Kind::Move {
            return self.amend_flags(part, &part.remove, &part.add).await;
        }
        let moved = part.fingerprints.iter().filter_map(|it| arrivals.get_mut(it)?.pop_front());
        let moved = Vec::from_iter(moved);
        other.move_once_to(MailboxId(action.to), &moved, self, MailboxId(part.mailbox)).await
    }

    async fn amend_flags(
        &self,
        part: &ActionPart,
        add: &[String],
        remove: &[String],
    ) -> Result<()> {
        let change = FlagChange::Amend { add: Flags::parse(add)?, remove: Flags::parse(remove)? };
        self.change_flags(MailboxId(part.mailbox), &uids_of(part), &change).await.map(drop)
    }

    async fn arrivals(&self, action: &Action, other: &Self) -> Result<Arrivals> {
        let (mut arrivals, to) = (Arrivals::new(), MailboxId(action.to));
        let mut next = (action.kind() == Kind::Move).then_some(Uid(action.to_uid_next));
        while let Some(first) = next {
            let page = other.list(to, first..=Uid::MAX, Order::OldestFirst, limits::PAGE).await?;
            next = page.messages.last().filter(|_| page.more).map(|last| Uid(last.uid.0 + 1));
            for entry in page.messages.into_iter().map(Entry::from) {
                arrivals.entry(fingerprint(action, &entry)).or_default().push_back(entry.uid);
            }
        }
        Ok(arrivals)
    }

    async fn action(&self, id: ActionId) -> Result<Option<Record>> {
        let cell = self.space.get(ACTION.at([id.0])).await?;
        if self.space.ctx().is_stale() {
            return Err(MailError::Unavailable("mail is read-only without a quorum".into()));
        }
        cell.map(|it| Ok(Record { id, version: it.version, action: decode(it.value)? })).transpose()
    }

    async fn part(&self, id: ActionId, number: u32) -> Result<ActionPart> {
        decode(self.space.get(PART.at([id.0, number.into()])).await?.ok_or_else(forgotten)?.value)
    }

    /// `None` if another request wrote a plan under this id first. The oldest actions make room.
    async fn write_plan(
        &self,
        id: ActionId,
        action: Action,
        parts: &[ActionPart],
    ) -> Result<Option<Record>> {
        let mut batch = Batch::new();
        batch.expect_absent(ACTION.at([id.0]));
        // This also makes it a batch that deletes, which a full disk still takes.
        batch.delete_range(PART.under([id.0]));
        let mut earlier = Vec::new();
        for cell in self.space.scan(Scan::new(ACTION.all(), limits::PAGE)).await?.cells {
            let id = ActionId(columns::number_at(&cell.column, 0)?);
            earlier.push((id, decode::<Action>(cell.value).unwrap_or_default()));
        }
        earlier.sort_by_key(|(_, action)| Reverse(action.made_ms));
        let mut messages = messages_in(&action.parts);
        for (newer, (id, action)) in (1..).zip(earlier) {
            messages += messages_in(&action.parts);
            if newer >= ACTIONS_KEPT || messages > 2 * ACTION_MESSAGES as u64 {
                forget(&mut batch, id);
            }
        }
        for (number, part) in (0..).zip(parts) {
            batch.put(PART.at([id.0, number]), part.encode_to_vec());
        }
        self.write_action(batch, id, action).await
    }

    /// Gives the record as it then is, which is another request's if that wrote first.
    async fn amend(&self, old: &Record, new: Action) -> Result<Record> {
        let mut batch = Batch::new();
        batch.expect_version(ACTION.at([old.id.0]), old.version);
        // A full disk still takes a batch that deletes.
        batch.delete(ACTION.at([old.id.0]));
        match self.write_action(batch, old.id, new).await? {
            Some(record) => Ok(record),
            None => self.action(old.id).await?.ok_or_else(forgotten),
        }
    }

    async fn write_action(
        &self,
        mut batch: Batch,
        id: ActionId,
        action: Action,
    ) -> Result<Option<Record>> {
        let due_ms = self.store().now_ms() + ACTION_KEPT.as_millis() as i64;
        batch.put_due(ACTION.at([id.0]), action.encode_to_vec(), JOB.queue, due_ms);
        match self.space.write(batch).await? {
            Ok(written) => Ok(Some(Record { id, action, version: written.version() })),
            Err(Error::Conflict(_)) => Ok(None),
            Err(error) => Err(error.into()),
        }
    }
}

pub(super) async fn expire(mail: Mail, due: DueCell) -> Result<()> {
    let id = VolumeKind::Mail.space_in(&due.row).ok_or_else(|| MailError::damaged("row's name"))?;
    let mut batch = Batch::new();
    batch.expect_version(due.cell.column.clone(), due.cell.version);
    forget(&mut batch, ActionId(columns::number_at(&due.cell.column, 0)?));
    match mail.open_as(&Ctx::strict(), Actor::Cleanup, id).await?.space.write(batch).await? {
        Ok(_) | Err(Error::Conflict(_)) => Ok(()),
        Err(error) => Err(error.into()),
    }
}

fn forget(batch: &mut Batch, id: ActionId) {
    batch.delete(ACTION.at([id.0]));
    batch.delete_range(PART.under([id.0]));
}

fn forgotten() -> MailError {
    MailError::Unavailable("later actions have displaced this one".into())
}

/// The flags that a message gains and loses by a deed. `None` if the deed does nothing to it.
fn change_of(
    deed: &Deed,
    action: &Action,
    mailbox: MailboxId,
    entry: &Entry,
) -> Result<Option<[Vec<String>; 2]>> {
    Ok(match deed {
        Deed::Move { to, .. } if *to == mailbox && action.to_space.is_empty() => None,
        Deed::Move { .. } | Deed::Expunge => Some(Default::default()),
        Deed::Flag { add, remove } => {
            let (old, add, remove) = (&entry.flags, add.clone(), remove.clone());
            let new = FlagChange::Amend { add, remove }.apply(old)?;
            let only_in = |one: &Flags, other: &Flags| -> Vec<String> {
                let is_own = |name: &&str| !other.names().any(|it| it.eq_ignore_ascii_case(name));
                one.names().filter(is_own).map(str::to_owned).collect()
            };
            (new != *old).then(|| [only_in(&new, old), only_in(old, &new)])
        }
    })
}

/// What a move keeps of a message, by which it is known again though nobody noted its new UID. In
/// another space it may get another thread.
fn fingerprint(action: &Action, entry: &Entry) -> u64 {
    let thread = if action.to_space.is_empty() { entry.thread.0 } else { 0 };
    hash(
        [entry.received_s.cast_unsigned(), entry.size, thread].map(u64::to_be_bytes).as_flattened(),
    )
}

fn hash(bytes: &[u8]) -> u64 {
    let mut hash = [0; 8];
    blake3::Hasher::new().update(bytes).finalize_xof().fill(&mut hash);
    u64::from_be_bytes(hash)
}

fn uids_of(part: &ActionPart) -> Vec<Uid> {
    part.uids.iter().copied().map(Uid).collect()
}

fn messages_in(parts: &[u32]) -> u64 {
    parts.iter().copied().map(u64::from).sum()
}

/// The parts that may have changed something: those that are done, and the next.
fn begun(action: &Action) -> u32 {
    action.done.saturating_add(1).min(action.parts.len() as u32)
}

fn progress(action: &Action) -> ActionProgress {
    let open = match action.undone {
        Some(undone) => undone as usize..begun(action) as usize,
        None => action.done as usize..action.parts.len(),
    };
    let mut progress = ActionProgress::default();
    progress.messages = messages_in(&action.parts);
    progress.remaining = action.parts.get(open).map_or(0, messages_in);
    progress.kept = action.kept;
    progress.undone = action.undone.is_some();
    progress.can_undo = action.kind() != Kind::Expunge && !progress.undone;
    progress
}
