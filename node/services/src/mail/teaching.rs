//! Mail's side of the spam filter: which acts of a user teach it, and the cells that tell it so.
//!
//! The batch that moves or flags a message also leaves a *note* of that, so no death of a node can
//! part the two. `crate::spam` reads the notes in order, and maps their columns.

use bytes::Bytes;
use futures_util::TryStreamExt;
use prost::Message as _;
use ringbox_message::Header;
use ringbox_proto::limits::spam::{NOTED_RECIPIENTS, READ_BYTES};
use ringbox_proto::pb::mail as pb;
use ringbox_proto::pb::spam::{Note, note::Act};
use ringbox_store::{Batch, Content, Template};

use super::columns::{BODY, HEAD};
use super::limits::ADDRESS_BYTES;
use super::message::decode;
use super::{
    Body, Flag, FlagChange, Flags, MailError, MailSpace, MailboxId, MessageId, Result, Role, Uid,
};

pub const NOTES: &[u8] = b"ln";
const NOTE_SEQUENCE: &[u8] = b"ls";
pub const NOTES_WAIT: &[u8] = b"lw";
pub const NOTES_QUEUE: &str = "spam-notes";
pub const JUNK_ARRIVED: &[u8] = b"ja";
pub const JUNK_QUEUE: &str = "junk";
/// So that one look at Junk serves a burst of arrivals.
const JUNK_LOOK_AFTER_MS: i64 = 1000;

/// RFC 9051 §2.3.2.
const SAYS_JUNK: &str = "$Junk";
const SAYS_GOOD: &str = "$NotJunk";

/// What a move or a copy says. Throwing spam away is no rescue.
pub(super) fn act_of_carrying(from: MailboxId, to: MailboxId) -> Option<Act> {
    match (from.role(), to.role()) {
        (Some(Role::Junk), Some(Role::Junk | Role::Trash)) => None,
        (Some(Role::Junk), _) => Some(Act::Rescued),
        (_, Some(Role::Junk)) => Some(Act::Junked),
        _ => None,
    }
}

/// What the keywords that a message has gained say.
pub(super) fn act_of_keywords(old: &Flags, new: &Flags) -> Option<Act> {
    let gained = |keyword| new.has_keyword(keyword) && !old.has_keyword(keyword);
    match (gained(SAYS_JUNK), gained(SAYS_GOOD)) {
        (true, false) => Some(Act::Junked),
        (false, true) => Some(Act::Rescued),
        _ => None,
    }
}

/// Whether [`act_of_keywords`] can find anything in this change.
pub(super) fn may_tell(change: &FlagChange) -> bool {
    let added = change.apply(&Flags::default()).unwrap_or_default();
    added.has_keyword(SAYS_JUNK) || added.has_keyword(SAYS_GOOD)
}

/// What reading or answering says, of a message that is kept among the good mail that came in.
pub(super) fn act_of_use(mailbox: MailboxId, old: &Flags, new: &Flags) -> Option<Act> {
    let is_kept = matches!(mailbox.role(), None | Some(Role::Inbox | Role::Archive))
        && !new.has(Flag::Deleted)
        && !new.has_keyword(SAYS_JUNK);
    let acts = [(Flag::Answered, Act::Answered), (Flag::Seen, Act::Read)];
    let gained = acts.into_iter().find(|(flag, _)| is_kept && new.has(*flag) && !old.has(*flag));
    gained.map(|(_, act)| act)
}

/// A note that only names its message, and teaches nothing if that is expunged first.
pub(super) fn naming(act: Act, MessageId(mailbox, uid): MessageId) -> Note {
    Note { act: act.into(), mailbox: mailbox.0, uid: uid.0, ..Note::default() }
}

/// A note that holds its message, from the values of that message's cells.
pub(super) fn holding(act: Act, head: &Bytes, body: &Bytes) -> Result<Note> {
    let judgement = decode::<pb::Head>(head.clone())?.judgement.unwrap_or_default();
    let content = Some(Body::decode(body.clone())?.0);
    Ok(Note { act: act.into(), content, author: judgement.author, ..Note::default() })
}

/// The note for a message that a user adds, if it teaches anything. An import or a restore says
/// nothing by what it puts into Junk, since a filter may have put it there.
pub(super) fn of_adding(
    (mailbox, flags): (MailboxId, &Flags),
    is_import: bool,
    header: Header,
    content: &Content,
) -> Option<Note> {
    let act = match mailbox.role() {
        Some(Role::Sent) => {
            let people = ["To", "Cc", "Bcc"].into_iter().flat_map(|field| header.people(field));
            return of_writing_to(people.map(|person| person.address));
        }
        _ if is_import => return None,
        Some(Role::Junk) => Act::Junked,
        _ => act_of_keywords(&Flags::default(), flags)?,
    };
    Some(Note { act: act.into(), content: Some(content.clone()), ..Note::default() })
}

/// `None` if there is no address.
pub fn of_writing_to(addresses: impl Iterator<Item = String>) -> Option<Note> {
    let proper = addresses.filter(|it| it.contains('@') && it.len() <= ADDRESS_BYTES);
    let written_to: Vec<_> = proper.take(NOTED_RECIPIENTS).collect();
    (!written_to.is_empty()).then(|| Note { written_to, ..Note::default() })
}

/// Adds notes to a batch, after whatever attaches their content. It needs level 2.
pub fn leave(batch: &mut Batch, notes: &[Note]) {
    if notes.is_empty() {
        return;
    }
    let first = batch.next(NOTE_SEQUENCE, notes.len() as u64);
    for (offset, note) in (0..).zip(notes) {
        note.content.iter().for_each(|content| batch.retain(content));
        batch.put(Template::from(NOTES).taken(first.plus(offset)), note.encode_to_vec());
    }
    batch.put_due(NOTES_WAIT, Bytes::new(), NOTES_QUEUE, 0);
}

/// Has the time noted at which the new messages in Junk came. It needs level 2.
pub fn junk_has_arrived(batch: &mut Batch, now_ms: i64) {
    batch.put_due(JUNK_ARRIVED, Bytes::new(), JUNK_QUEUE, now_ms + JUNK_LOOK_AFTER_MS);
}

/// As much of a message as the filter reads, and its authenticated author if it has one.
pub struct Noted {
    pub start: Vec<u8>,
    pub author: Option<String>,
}

impl MailSpace {
    /// The message that a note is about. `None` if it is about none, or that is gone.
    pub(crate) async fn noted(&self, note: &Note) -> Result<Option<Noted>> {
        let reading = async {
            let whole = match &note.content {
                Some(_) => note.clone(),
                None => self.look_up(note).await?,
            };
            let body = Body(whole.content.unwrap_or_default());
            let mut pieces = self.stream(&body, 0..READ_BYTES as u64).await?;
            let mut start = Vec::new();
            while let Some(piece) = pieces.try_next().await? {
                start.extend_from_slice(&piece);
            }
            Ok(Noted { start, author: Some(whole.author).filter(|it| !it.is_empty()) })
        };
        match note.act() {
            Act::None => Ok(None),
            _ => match reading.await {
                Err(MailError::NoSuchMessage | MailError::NoSuchMailbox) => Ok(None),
                read => read.map(Some),
            },
        }
    }

    async fn look_up(&self, note: &Note) -> Result<Note> {
        let id = MessageId(MailboxId(note.mailbox), Uid(note.uid));
        let mut place = (id.0, id.1);
        loop {
            if let Ok([(_, [head, body])]) =
                self.cells(place.0, &[place.1], [HEAD, BODY]).await.as_deref()
            {
                return holding(note.act(), head, body);
            }
            let now = self.place_of(id).await?;
            if now == place {
                return Err(MailError::Unavailable("a message cannot be read now".into()));
            }
            place = now;
        }
    }
}
