//! Automatic replies: whom they may answer (RFC 3834, RFC 5230), and how often.
//!
//! Whom an account has answered is in its mail row, so it holds on every node. Column `e` + a hash of
//! the reply's handle and the sender holds the key of the arrival that was answered, and the ring time
//! until which that sender gets no other. The same arrival may go on to queue its reply again, under
//! the same id, so a node that dies between the two writes loses nothing.

use bytes::Bytes;
use mail_builder::MessageBuilder;
use mail_builder::headers::raw::Raw;
use ringbox_message::{Header, one_line, to_seven_bit, without_bare_cr};
use ringbox_proto::limits::forwarding as limits;
use ringbox_proto::pb::outbox::Entry;
use ringbox_store::{Batch, Ctx, DueCell, Error as StoreError, Store};

use super::allowance::Kind;
use super::file::{Local, derived_key};
use super::{Delivery, Error, Result};
use crate::due::Job;
use crate::family::{self, Family};
use crate::later;
use crate::mail::{self, MailError, MailSpace};
use crate::outbox::{Address, QueueId, waiting};
use crate::rules::Reply;

const ANSWERED: Family = Family(b'e');
const DUE: &str = "answered";
/// Of a longer thread, a reply names this many of the latest messages.
const REFERENCES: usize = 10;
/// Local parts that belong to programs, with their punctuation left out.
const ROBOTS: [&str; 7] =
    ["mailerdaemon", "listserv", "majordomo", "noreply", "donotreply", "bounce", "bounces"];

pub(super) fn start(store: &Store) {
    let (cells_a_run, rest) = (limits::FORGET_AT_ONCE, limits::FORGET_EVERY);
    let job = Job { name: "forget holiday replies", queue: DUE, cells_a_run, rest };
    job.start(store, store.clone(), forget);
}

async fn forget(store: Store, due: DueCell) -> Result<(), StoreError> {
    let mut batch = Batch::new();
    batch.expect_version(due.cell.column.clone(), due.cell.version);
    batch.delete(due.cell.column);
    match store.write(&Ctx::strict(), &due.row, batch).await {
        Ok(_) | Err(StoreError::Conflict(_)) => Ok(()),
        Err(error) => Err(error),
    }
}

/// Whether a person sent it, and not a list or a program.
fn is_personal(sender: &Address, header: Header) -> bool {
    let says = |name: &str, words: &[&str]| {
        let mut values = header.texts(Some(name)).map(|(_, value)| value.to_ascii_lowercase());
        values.any(|value| value.split([' ', ',', ';', '(']).any(|word| words.contains(&word)))
    };
    let local = sender.local_part.to_ascii_lowercase();
    let name = local.split(['+', '=']).next().unwrap_or_default();
    let is_robot = ROBOTS.contains(&&*name.replace(['-', '_', '.'], ""))
        || name.starts_with("owner-")
        || ["-request", "-owner", "-bounces", "-noreply"].iter().any(|end| name.ends_with(end));
    let is_list_field =
        |name: &[u8]| name.get(..5).is_some_and(|it| it.eq_ignore_ascii_case(b"List-"));
    !(is_robot
        || header.fields().any(|field| is_list_field(field.name))
        || header.has("Auto-Submitted") && !says("Auto-Submitted", &["no"])
        || says("Precedence", &["bulk", "list", "junk", "auto_reply"])
        || says("X-Auto-Response-Suppress", &["all", "oof", "autoreply"])
        || says("Content-Type", &["multipart/report"]))
}

impl Delivery {
    /// Sends the reply, if this message may have one and its sender has had none lately.
    pub(super) async fn answer(
        &self,
        user: &MailSpace,
        arrived: &Entry,
        to: &Local,
        reply: &Reply,
        raw: &Bytes,
    ) -> Result<()> {
        let (ctx, header) = (user.space().ctx(), Header::leading(raw));
        let Some(sender) =
            Address::parse(&arrived.sender).ok().filter(|it| is_personal(it, header))
        else {
            return Ok(());
        };
        let sender = match self.look_up(ctx, &sender.to_string()).await {
            Ok(sender) if sender.route.mailboxes.iter().all(|(id, _)| *id != to.account) => sender,
            Ok(_) | Err(Error::NoSuchRecipient(_)) => return Ok(()),
            Err(error) => return Err(error),
        };
        let Some(from) = self.answering_address(ctx, to, reply, header).await? else {
            return Ok(());
        };
        let key = to.key_for("reply");
        if !self.claim_answer(user, reply, sender.address(), key).await? {
            return Ok(());
        }
        let raw = write(reply, &from, sender.address(), header, key, self.store.date_ms())?;
        let remote = sender.remote_addresses().iter().map(|it| waiting(it.clone(), None));
        let recipients = remote.chain(sender.queued_here(key)).collect();
        // With no sender, a failure or another robot's answer cannot come back (RFC 5230 §5.1).
        let entry = Entry {
            recipients,
            signing_domain: from.1.domain,
            automatic: true,
            ..Entry::default()
        };
        self.outbox.enqueue(ctx, QueueId(key), entry, &raw).await
    }

    /// The name and the address to answer under. `None` if the header does not name the account,
    /// which then has the message as a blind copy or as one of many.
    async fn answering_address(
        &self,
        ctx: &Ctx,
        to: &Local,
        reply: &Reply,
        header: Header<'_>,
    ) -> Result<Option<(String, Address)>> {
        let fields = ["To", "Cc", "Bcc", "Resent-To", "Resent-Cc", "Resent-Bcc"].into_iter();
        let named = fields.flat_map(|field| header.people(field)).take(limits::NAMED_RECIPIENTS);
        let mut own = None;
        for person in named {
            let Ok(address) = Address::parse(&person.address).map(|it| it.to_string()) else {
                continue;
            };
            if reply.addresses.iter().any(|also| also.eq_ignore_ascii_case(&address))
                || self.mail.resolve(ctx, &address).await? == mail::Recipient::Local(to.account)
            {
                own = Some(address);
                break;
            }
        }
        let Some(own) = own else { return Ok(None) };
        let wanted = reply.from.as_ref().map(|from| format!("From: {}\r\n", one_line(from)));
        let wanted = wanted.and_then(|it| Header::new(it.as_bytes()).people("From").pop());
        let wanted = wanted.map(|person| (person.name, person.address));
        let others = [own, to.address.clone()].map(|address| (String::new(), address));
        for (name, address) in wanted.into_iter().chain(others) {
            if let Ok(address) = Address::parse(&address)
                && self.mail.may_send_as(ctx, to.account, &address.to_string()).await?
            {
                return Ok(Some((name, address)));
            }
        }
        Ok(None)
    }

    /// Whether the arrival with this `key` is the one that gets the answer.
    async fn claim_answer(
        &self,
        user: &MailSpace,
        reply: &Reply,
        sender: &str,
        key: [u8; 16],
    ) -> Result<bool> {
        let whom = format!("{} {}", sender.to_lowercase(), reply.handle);
        let (space, column) = (user.space(), ANSWERED.with(&[&derived_key([0; 16], &whom)]));
        let now_ms = self.store.now_ms();
        let last = space.get(column.clone()).await?;
        if let Some(last) = &last
            && family::last_number(&last.value).cast_signed() > now_ms
        {
            return Ok(last.value.starts_with(&key));
        }
        match self.spend(user, Kind::Automatic, 1).await {
            Err(Error::SendLimit(_)) => return Ok(false),
            spent => spent?,
        }
        let until_ms = later(now_ms, reply.every.min(limits::LONGEST_SILENCE));
        let mut batch = Batch::new();
        batch.expect_unchanged(column.clone(), last.map(|cell| cell.version));
        batch.put_due(column, [&key[..], &until_ms.to_be_bytes()].concat(), DUE, until_ms);
        match space.write(batch).await.map_err(MailError::from)? {
            Ok(_) => Ok(true),
            Err(StoreError::Conflict(_)) => {
                Box::pin(self.claim_answer(user, reply, sender, key)).await
            }
            Err(error) => Err(error.into()),
        }
    }
}

fn write(
    reply: &Reply,
    (name, from): &(String, Address),
    to: &str,
    original: Header,
    key: [u8; 16],
    date_ms: i64,
) -> Result<Vec<u8>> {
    let subject = reply.subject.clone().filter(|subject| !subject.trim().is_empty());
    let subject = subject.unwrap_or_else(|| format!("Auto: {}", original.subject()));
    let is_plain = |id: &String| id.len() < limits::ID_BYTES && id.is_ascii() && !id.contains('<');
    let mut thread = original.ids("References");
    thread.drain(..thread.len().saturating_sub(REFERENCES));
    let parent = original.ids("Message-ID").into_iter().next().filter(is_plain);
    thread.retain(is_plain);

    let mut message = MessageBuilder::new()
        .to(to)
        .subject(one_line(&subject))
        .date(date_ms / 1000)
        .message_id(format!("{}@{}", hex::encode(key), from.domain))
        .header("Auto-Submitted", Raw::new("auto-replied"))
        .header("X-Auto-Response-Suppress", Raw::new("All"));
    message = match name.is_empty() {
        true => message.from(from.to_string()),
        false => message.from((name.clone(), from.to_string())),
    };
    if let Some(parent) = parent {
        thread.push(parent.clone());
        message = message.in_reply_to(parent).references(thread);
    }
    let raw = message.text_body(format!("{}\n", reply.text.trim_end())).write_to_vec();
    let raw = raw.map_err(|error| Error::Fault(format!("cannot write a reply: {error}")))?;
    let raw = if reply.is_mime { with_entity(&raw, &reply.text) } else { raw };
    Ok(to_seven_bit(without_bare_cr(raw)))
}

/// Gives the message a script's own MIME entity as its content. That may set no other field.
fn with_entity(message: &[u8], entity: &str) -> Vec<u8> {
    let entity = entity.lines().flat_map(|line| [line, "\r\n"]).collect::<String>();
    let own = Header::leading(entity.as_bytes());
    let is_content =
        |name: &[u8]| name.get(..8).is_some_and(|it| it.eq_ignore_ascii_case(b"Content-"));
    let outer = Header::leading(message).fields().filter(|field| !is_content(field.name));
    let fields = outer.chain(own.fields().filter(|field| is_content(field.name)));
    let body = &entity[own.raw().len()..];
    let body = body.strip_prefix("\r\n").unwrap_or(body).as_bytes();
    fields.map(|field| field.raw).chain([b"\r\n", body]).flatten().copied().collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn answers(local_part: &str, field: &str) -> bool {
        let sender = Address::parse(&format!("{local_part}@far.test")).unwrap();
        is_personal(&sender, Header::leading(format!("{field}\r\n\r\n").as_bytes()))
    }

    #[test]
    fn lists_and_programs_get_no_answer() {
        for person in ["ann", "owner", "bouncer", "Request"] {
            assert!(answers(person, "Auto-Submitted: No (a person)"), "{person}");
        }
        for robot in ["MAILER-DAEMON", "no_reply+7", "owner-club", "club-bounces+ann=a.test"] {
            assert!(!answers(robot, "Subject: x"), "{robot}");
        }
        for field in [
            "Auto-Submitted: auto-replied",
            "list-id: <club.far.test>",
            "Precedence: Bulk",
            "X-Auto-Response-Suppress: DR, OOF",
            "Content-Type: multipart/report; report-type=delivery-status",
        ] {
            assert!(!answers("ann", field), "{field}");
        }
    }

    #[test]
    fn a_script_s_entity_sets_the_content_and_no_other_field() {
        let message = b"From: a@a.test\r\nContent-Type: text/plain\r\n\r\nold\r\n";
        let entity = "From: boss@a.test\nContent-Type: text/html\n\n<p>Away</p>";
        assert_eq!(
            String::from_utf8(with_entity(message, entity)).unwrap(),
            "From: a@a.test\r\nContent-Type: text/html\r\n\r\n<p>Away</p>\r\n"
        );
    }
}
