//! Sending: through the delivery service, with a copy in Sent, and with the answered message marked.
//!
//! A draft goes in three steps. Its record is marked as being sent, which fixes its `Date` and so its
//! bytes. Delivery takes it. Then one batch swaps the draft for the copy in Sent and marks the record
//! as sent. If a node dies on the way, the ring repeats the last two steps, and delivery knows the
//! bytes and takes them once.
//!
//! Once the message is accepted, nothing here is an error, since the user would send it again.

use std::time::Duration;

use bytes::Bytes;
use ringbox_message::{Header, written_date};
use ringbox_proto::api::mail::Composition;
use ringbox_proto::api::writing::{DraftSending, DraftStatus, Writing};
use ringbox_store::{Batch, Error as StoreError, Template, crash_point};

use super::building::Given;
use super::record::{self, DraftRecord, Record, Stage};
use super::{
    Composer, DraftId, Drafts, Error, Result, invalid, keeps_records, limits, require_level,
};
use crate::delivery::{self, Accepted, Incoming, Source};
use crate::mail::{
    self, Filed, Filing, Flag, FlagChange, Listed, MailError, MemoryPermit, Message, MessageId,
    Role, ThreadId, Uid,
};
use crate::tries::Tries;
use crate::{AccountId, later};

#[derive(Clone, Debug)]
pub struct Sent {
    pub accepted: Accepted,
    /// Where the copy is in Sent, or why there may be none.
    pub copy: mail::Result<Uid>,
}

/// When a draft is to go, by the date.
#[derive(Clone, Copy, PartialEq, Eq)]
enum When {
    Now,
    /// After the time for an undo, which a repeat of the request does not prolong.
    Soon(i64),
    At(i64),
}

/// Who hears of a refusal.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Audience {
    Request,
    /// Nobody is waiting, so the owner gets a notice.
    Owner,
}

fn as_sent() -> Filing {
    Filing { flags: Flag::Seen.into(), ..Filing::to(Role::Sent.id()) }
}

impl Composer<'_> {
    /// Each call is a new message.
    pub async fn send(&self, given: Composition) -> Result<Sent> {
        self.send_given(given.into()).await
    }

    /// Like [`send`](Self::send).
    pub async fn send_writing(&self, writing: Writing) -> Result<Sent> {
        self.send_given(Given::new(writing, None)?).await
    }

    async fn send_given(&self, given: Given) -> Result<Sent> {
        let raw = Box::pin(self.build(given, None)).await?;
        let incoming = incoming(self.caller.account().id, &raw)?;
        let accepted = Box::pin(self.delivery.accept(self.ctx, incoming)).await?;
        let copy = match self.mailboxes.append(&raw, as_sent()).await {
            Ok(Filed::New(copy)) => {
                self.drafts().mark_answered(copy.thread, &raw).await;
                Ok(copy.uid)
            }
            Ok(Filed::Duplicate) => Err(MailError::NoSuchMessage),
            Err(error) => Err(error),
        };
        Ok(Sent { accepted, copy })
    }

    /// Sends the message that has this UID in Drafts. Sending it twice delivers it once.
    pub async fn send_draft(&self, uid: Uid) -> Result<Sent> {
        let listed = self.mailboxes.listed(&[(Role::Drafts.id(), uid)]).await?.pop();
        let listed = listed.ok_or(MailError::NoSuchMessage)?;
        let id = self.drafts().record_of(&listed).await?.id;
        let record = match Box::pin(self.advance(id, listed.message.id, When::Now)).await {
            Err(Error::NoSuchDraft | Error::DraftGone | Error::DraftChanged) => {
                Err(MailError::NoSuchMessage.into())
            }
            record => record,
        }?;
        let DraftRecord { delivered, queued, failure, .. } = record.state.clone();
        let accepted = Accepted { delivered: delivered as usize, queued: queued as usize };
        match record.stage() {
            Stage::Sent => {
                let copy = self.mailboxes.place_of(record.message).await.map(|(_, uid)| uid);
                Ok(Sent { accepted, copy })
            }
            Stage::Held => Err(delivery::Error::Invalid(failure).into()),
            _ => Err(MailError::Unknown("the ring is still sending the draft".into()).into()),
        }
    }

    /// Sends a draft, or schedules it. The same request again sends nothing more.
    pub async fn send_by_id(&self, id: DraftId, order: DraftSending) -> Result<DraftStatus> {
        let (revision, when) = (order.revision.parse()?, self.when(&order)?);
        let record = Box::pin(self.advance(id, revision, when)).await?;
        let status = self.drafts().present_status(record.clone()).await;
        match record.stage() {
            Stage::Sending | Stage::Sent => Ok(status.unwrap_or_else(|_| record.status(None))),
            _ => status,
        }
    }

    fn when(&self, order: &DraftSending) -> Result<When> {
        let now_ms = self.store.date_ms();
        match (order.at, Duration::from_secs(order.delay_seconds.unwrap_or(0).into())) {
            (Some(_), delay) if !delay.is_zero() => {
                Err(invalid("give at or delay_seconds, not both"))
            }
            (Some(at), _) if at.as_millisecond() > later(now_ms, limits::SCHEDULED_AHEAD) => {
                Err(invalid("a message can be scheduled at most a year ahead"))
            }
            (Some(at), _) => {
                require_level(self.mailboxes, "sending later")?;
                Ok(When::At(at.as_millisecond()))
            }
            (None, delay) if delay > limits::LONGEST_UNDO => {
                let most = limits::LONGEST_UNDO.as_secs();
                Err(invalid(format!("delay_seconds is at most {most}; give at for a later time")))
            }
            (None, delay) if delay.is_zero() || !keeps_records(self.mailboxes) => Ok(When::Now),
            (None, delay) => Ok(When::Soon(later(now_ms, delay))),
        }
    }

    /// Takes a draft as far as `when` allows, from wherever it stands.
    async fn advance(&self, id: DraftId, revision: MessageId, when: When) -> Result<Record> {
        let (drafts, account) = (self.drafts(), self.caller.account().id);
        let mut tries = Tries::new();
        loop {
            let mut record = drafts.record(id, revision).await?;
            if record.stage() == Stage::Sending {
                record = drafts.outcome_of(record).await?;
                // After a refusal this request tries too, and so learns the reason.
                if record.stage() != Stage::Open {
                    return Ok(record);
                }
            }
            match (record.stage(), when) {
                (Stage::Sent, _) => return Ok(record),
                _ if record.message != revision => return Err(Error::DraftChanged),
                (Stage::Scheduled, When::Soon(_)) => return Ok(record),
                _ => {}
            }
            record.state.account = account.to_bytes();
            let step = match (drafts.live_message(&record).await?, when) {
                (None, _) if drafts.has_changed(&record).await? => None,
                (None, _) => return Err(Error::DraftGone),
                (Some(listed), When::Now) => {
                    record.state.send_ms = self.store.date_ms();
                    Box::pin(drafts.send(record, &listed, account, Audience::Request)).await?
                }
                (Some(listed), When::Soon(send_ms) | When::At(send_ms)) => {
                    record.state.send_ms = send_ms;
                    self.schedule(record, &listed).await?
                }
            };
            if let Some(record) = step {
                return Ok(record);
            }
            tries.again().await?;
        }
    }

    /// Refuses at once what delivery would refuse now. `None` if the draft has changed meanwhile.
    async fn schedule(&self, record: Record, listed: &Listed) -> Result<Option<Record>> {
        let (drafts, size) = (self.drafts(), listed.message.size);
        let Some((raw, permit)) = drafts.load(listed).await? else { return Ok(None) };
        let (sender, recipients) = envelope(&raw)?;
        drop((raw, permit));
        self.delivery.sender(self.ctx, self.caller.account().id, &sender).await?;
        for some in recipients.chunks(delivery::limits::RECIPIENTS_AT_ONCE) {
            let checks =
                some.iter().map(|address| self.delivery.recipient(self.ctx, address, size));
            futures_util::future::try_join_all(checks).await?;
        }
        let most = limits::SCHEDULED_MESSAGES;
        if record.stage() == Stage::Open && drafts.waiting().await?.len() >= most {
            let why = format!("at most {most} messages can wait to be sent; cancel one first");
            return Err(MailError::Limit(why).into());
        }
        drafts.write(record.at(Stage::Scheduled, self.store), 0).await
    }
}

impl Drafts<'_> {
    /// One try at all three steps. `None` if a rival took a step first.
    pub async fn send(
        self,
        record: Record,
        listed: &Listed,
        account: AccountId,
        audience: Audience,
    ) -> Result<Option<Record>> {
        let Some((raw, permit)) = self.load(listed).await? else { return Ok(None) };
        // Another node may have heard first that the level has risen, and have made a record.
        if record.version.is_none() && !keeps_records(self.mailboxes) {
            return self.send_unrecorded(record, listed, incoming(account, &raw)?).await.map(Some);
        }
        let mut record = record.at(Stage::Sending, self.store);
        record.state.tries += 1;
        let (id, date_ms) = (record.id, *record.state.date_ms.get_or_insert(self.store.date_ms()));
        let dating = mail::work(raw.len(), move || dated(&raw, date_ms, id));
        let raw = permit.holding(dating.await?.into());
        let Some(record) = self.write(record, listed.message.size).await? else { return Ok(None) };
        crash_point("draft-claimed");

        let ctx = self.mailboxes.space().ctx();
        let accepted = match incoming(account, &raw) {
            Ok(incoming) => Box::pin(self.delivery.accept_draft(ctx, incoming)).await,
            Err(refusal) => Err(refusal),
        };
        let unfinished = match accepted {
            Ok(accepted) => {
                crash_point("draft-accepted");
                self.mark_answered(listed.message.thread, &raw).await;
                match Box::pin(self.finish(record.clone(), &raw, accepted)).await {
                    Ok(record) => {
                        crash_point("draft-sent");
                        return Ok(Some(record));
                    }
                    Err(error) => error,
                }
            }
            Err(error) if may_pass(&error) => error.into(),
            Err(refusal) => {
                let given_back = self.give_back(record, &refusal.to_string(), 1, audience).await?;
                let is_heard = given_back.is_some() && audience == Audience::Request;
                return if is_heard { Err(refusal.into()) } else { Ok(given_back) };
            }
        };
        if audience == Audience::Owner {
            return Err(unfinished);
        }
        tracing::warn!(error = %unfinished, "the ring is left to finish sending a draft");
        Ok(Some(record))
    }

    /// Ends the sending of a draft that cannot go. `refused` of its tries are known to have sent
    /// nothing.
    pub async fn give_back(
        self,
        record: Record,
        why: &str,
        refused: u32,
        audience: Audience,
    ) -> Result<Option<Record>> {
        let is_certain = record.state.tries <= refused;
        let is_settled = is_certain && audience == Audience::Request;
        let mut record = record.at(if is_settled { Stage::Open } else { Stage::Held }, self.store);
        if is_certain {
            (record.state.date_ms, record.state.tries) = (None, 0);
        }
        if !is_settled {
            let doubt = "; an earlier try was cut off, so it may have reached some recipients";
            record.state.failure = [why, if is_certain { "" } else { doubt }].concat();
            record.state.untold = audience == Audience::Owner;
        }
        self.write(record, 0).await
    }

    /// The last step. A rival may have tried meanwhile, and may even have given the draft back.
    async fn finish(self, mut record: Record, raw: &[u8], accepted: Accepted) -> Result<Record> {
        let (draft, mut tries) = (record.message, Tries::new());
        while record.message == draft && record.stage() != Stage::Sent {
            let mut sent = Record { state: self.sent_state(&record, accepted), ..record.clone() };
            let old = self.mailboxes.by_id(draft).await?;
            let note = |batch: &mut Batch, copy: Template| {
                record::put(batch, self.store, (sent.id, sent.version), (copy, 0), &sent.state);
            };
            let filed = self.mailboxes.file_in_place_of(old.as_ref(), (raw, as_sent()), note).await;
            let done = match (filed, old) {
                (Ok(copy), _) => copy.map(|copy| Record { message: copy.id, ..sent }),
                // There may be no room for a copy, and a move needs none.
                (Err(MailError::OverQuota | MailError::NoSpace(_)), Some(old)) => {
                    self.move_to_sent(&old).await?;
                    self.write(sent, 0).await?
                }
                (Err(full @ (MailError::OverQuota | MailError::NoSpace(_))), None) => {
                    sent.state.warning = format!("its copy is missing from Sent: {full}");
                    self.write(sent, 0).await?
                }
                (Err(error), _) => return Err(error.into()),
            };
            if let Some(done) = done {
                return Ok(done);
            }
            tries.again().await?;
            record = self.stored(record.id).await?.ok_or(Error::DraftGone)?;
        }
        Ok(record)
    }

    /// Below level 2 the draft goes as it is, and only delivery's own memory guards against a repeat.
    async fn send_unrecorded(
        self,
        mut record: Record,
        listed: &Listed,
        incoming: Incoming,
    ) -> Result<Record> {
        let raw = incoming.raw.clone();
        let accepted =
            Box::pin(self.delivery.accept(self.mailboxes.space().ctx(), incoming)).await?;
        self.mark_answered(listed.message.thread, &raw).await;
        record.state = self.sent_state(&record, accepted);
        match self.move_to_sent(listed).await {
            Ok(copy) => record.message = copy.id,
            Err(why) => record.state.warning = format!("its copy may be missing from Sent: {why}"),
        }
        Ok(record)
    }

    fn sent_state(self, record: &Record, Accepted { delivered, queued }: Accepted) -> DraftRecord {
        DraftRecord {
            stage: Stage::Sent.into(),
            send_ms: record.state.date_ms.unwrap_or(record.state.send_ms),
            since_ms: self.store.now_ms(),
            delivered: delivered as u32,
            queued: queued as u32,
            ..DraftRecord::default()
        }
    }

    async fn move_to_sent(self, draft: &Listed) -> mail::Result<Message> {
        let sent = Role::Sent.id();
        let moved = self.mailboxes.move_messages(draft.mailbox, &[draft.message.uid], sent).await?;
        let uids: Vec<_> = moved.iter().map(|carried| carried.to).collect();
        let change = FlagChange::Replace(Flag::Seen.into());
        self.mailboxes
            .change_flags(sent, &uids, &change)
            .await?
            .pop()
            .ok_or(MailError::NoSuchMessage)
    }

    /// `None` if the message has left its place.
    async fn load(self, listed: &Listed) -> Result<Option<(Bytes, MemoryPermit)>> {
        let loading = async {
            let (_, body) = self.mailboxes.body(listed.mailbox, listed.message.uid).await?;
            let permit = self.mail.reserve_memory(body.size()).await?;
            Ok((self.mailboxes.load_into(&body, &permit).await?, permit))
        };
        match loading.await {
            Ok(loaded) => Ok(Some(loaded)),
            Err(MailError::NoSuchMessage) => Ok(None),
            Err(error) => Err(error.into()),
        }
    }

    /// Waits a while for a draft that another is sending.
    async fn outcome_of(self, mut record: Record) -> Result<Record> {
        let mut watch = self.mailboxes.watch();
        let deadline = tokio::time::Instant::now() + limits::OUTCOME_WAIT;
        loop {
            record = self.stored(record.id).await?.ok_or(Error::DraftGone)?;
            if record.stage() != Stage::Sending
                || tokio::time::timeout_at(deadline, watch.changed()).await.is_err()
            {
                return Ok(record);
            }
        }
    }

    async fn mark_answered(self, thread: ThreadId, answer: &[u8]) {
        let Some(parent) = Header::mended(answer).ids("In-Reply-To").into_iter().next() else {
            return;
        };
        let marking = async {
            for entry in self.mailboxes.conversation(thread).await?.0 {
                if entry.head.header().ids("Message-ID").first() == Some(&parent) {
                    let change = FlagChange::Add(Flag::Answered.into());
                    self.mailboxes
                        .change_flags(entry.mailbox, &[entry.message.uid], &change)
                        .await?;
                }
            }
            Ok::<_, MailError>(())
        };
        if let Err(error) = Box::pin(marking).await {
            tracing::warn!(%error, "a message that was answered is not marked so");
        }
    }
}

/// Whether it says nothing against the message, of which a part may have been delivered.
fn may_pass(error: &delivery::Error) -> bool {
    match error {
        delivery::Error::Store(error) => !matches!(error, StoreError::Invalid(_)),
        other => matches!(other, delivery::Error::Fault(_)),
    }
}

/// The sender, and everyone that the header names.
fn envelope(raw: &[u8]) -> delivery::Result<(String, Vec<String>)> {
    let header = Header::mended(raw);
    let people = ["To", "Cc", "Bcc"].into_iter().flat_map(|field| header.people(field));
    // One who has only a name is passed on too, so that delivery says what is wrong.
    let recipients: Vec<_> =
        people.map(|one| if one.address.is_empty() { one.name } else { one.address }).collect();
    let most = delivery::limits::RECIPIENTS;
    if !(1..=most).contains(&recipients.len()) {
        let why = format!("the message needs at least one recipient, and at most {most}");
        return Err(delivery::Error::Invalid(why));
    }
    Ok((header.people("From").into_iter().next().unwrap_or_default().address, recipients))
}

fn incoming(account: AccountId, raw: &Bytes) -> delivery::Result<Incoming> {
    let (sender, recipients) = envelope(raw)?;
    let source = Source::Account { account, recipients };
    Ok(Incoming { source, sender, trace: String::new(), raw: raw.clone() })
}

/// The draft with the date of its sending. It gets a `Message-ID` if it has none, since delivery
/// takes equal bytes for a repeat only if they hold one.
fn dated(raw: &[u8], date_ms: i64, id: DraftId) -> Vec<u8> {
    let header = Header::leading(raw);
    let mut added = format!("Date: {}\r\n", written_date(date_ms));
    let mut dropped = vec!["Date"];
    if !header.has("Message-ID") {
        let author = header.people("From").into_iter().next().unwrap_or_default().address;
        let domain =
            author.rsplit('@').next().filter(|it| it.chars().all(|c| c.is_ascii_graphic()));
        added += &format!("Message-ID: <{id}@{}>\r\n", domain.unwrap_or("invalid"));
        dropped.push("Message-ID");
    }
    mail::with_fields(raw, &added, &dropped)
}
