//! Taking a message in: its bytes stream to disk, and then one batch files it.
//!
//! The batch takes its UID and change number from sequences and has no condition on anything that
//! other deliveries write, so deliveries neither collide nor retry.

use bytes::Bytes;
use jiff::Timestamp;
use prost::Message as _;
use ringbox_proto::pb::mail as pb;
use ringbox_proto::pb::spam::Judgement;
use ringbox_store::{ContentExt, Level, Taken, Upload};

use super::columns::DELIVERY_KEY;
use super::edit::Edit;
use super::opening::Opening;
use super::{
    Flags, MailError, MailSpace, MailboxId, Message, ModSeq, Received, Result, Uid, limits,
    teaching,
};

/// Where and how a message is filed.
#[derive(Clone, Debug)]
pub struct Filing {
    pub mailbox: MailboxId,
    pub flags: Flags,
    /// Now, if none is given.
    pub received: Option<Received>,
    /// While the account holds a message that was filed under this key, in any mailbox, filing
    /// another under it does nothing. So a filing whose outcome is not known can be repeated.
    pub key: Option<Vec<u8>>,
    /// What the spam filter made of a message that is delivered. Without one, the filing is a
    /// user's own act, from which the filter may learn.
    pub judgement: Option<Judgement>,
}

impl Filing {
    /// Unread, arriving now, with no key.
    pub fn to(mailbox: MailboxId) -> Self {
        Self { mailbox, flags: Flags::default(), received: None, key: None, judgement: None }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Filed {
    New(Message),
    /// The account has a message of this key already.
    Duplicate,
}

/// A message on its way in, kept byte for byte. Dropped unfiled, it leaves nothing behind.
pub struct Intake {
    user: MailSpace,
    upload: Upload,
    opening: Vec<u8>,
}

impl MailSpace {
    /// Starts a message of any size. The door holds it to [`Mail::check_size`](super::Mail::check_size),
    /// since only the door knows which bytes are the sender's.
    pub fn intake(&self) -> Intake {
        let upload = self.space.upload(self.store().place());
        Intake { user: self.clone(), upload, opening: Vec::new() }
    }

    /// Files a message that is at hand.
    pub async fn append(&self, raw: &[u8], filing: Filing) -> Result<Filed> {
        let mut intake = self.intake();
        intake.write(raw).await?;
        intake.file(filing).await
    }
}

impl Intake {
    pub async fn write(&mut self, bytes: &[u8]) -> Result<()> {
        let room = limits::OPENING_BYTES - self.opening.len();
        self.opening.extend_from_slice(&bytes[..room.min(bytes.len())]);
        Ok(self.upload.write(bytes).await?)
    }

    pub fn size(&self) -> u64 {
        self.upload.size()
    }

    /// Returns once the message is synced on two nodes and can be read.
    pub async fn file(self, filing: Filing) -> Result<Filed> {
        self.file_with(filing, |_, _| {}).await
    }

    /// `also` adds to the batch, and is told the new UID. If one of its conditions fails, the answer
    /// is [`Filed::Duplicate`].
    pub(super) async fn file_with(
        self,
        filing: Filing,
        also: impl FnOnce(&mut Edit, Taken) + Send,
    ) -> Result<Filed> {
        let Self { user, upload, opening } = self;
        let size = upload.size();
        let mut opening = super::work(opening.len(), move || Opening::read(opening, size)).await?;
        let staged = async { upload.finish().await.map_err(MailError::from) };
        // What a user has deleted can be added again at once. A delivery is never wanted twice.
        let free_key = async {
            match filing.key.as_deref().filter(|_| filing.judgement.is_none()) {
                Some(key) => user.has_key(key).await.map(drop),
                None => Ok(()),
            }
        };
        let (staged, thread, ()) =
            tokio::try_join!(staged, user.thread_of(&opening.links), free_key)?;

        let content = staged.content();
        let mut edit = Edit::default();
        if filing.judgement.is_none() {
            let (place, header) = ((filing.mailbox, &filing.flags), opening.head.header());
            edit.notes.extend(teaching::of_adding(place, filing.key.is_some(), header, content));
        } else if user.space.level() >= Level::SECOND {
            opening.head.0.judgement = filing.judgement;
        }
        if user.space.level() < Level::SECOND {
            opening.head.0.charset.clear();
        }
        let received = filing.received.unwrap_or_else(|| user.mail.now().into());
        let state = pb::State {
            flags: filing.flags.system,
            keywords: filing.flags.keywords,
            size,
            received_s: received.at.as_second(),
            zone_s: received.zone.seconds(),
            thread: thread.0,
            reply: opening.links.reply(),
            delivery_key: filing.key.as_deref().map(hash_key).unwrap_or_default(),
            chunks: content.blobs().next().is_some().then(|| content.clone()),
            first_place: None,
        };
        edit.expect_mailbox(filing.mailbox);
        if filing.key.is_some() {
            edit.batch.expect_absent(DELIVERY_KEY.with(&[&state.delivery_key]));
        }
        edit.batch.attach(&staged);
        let body = pb::Body { content: Some(content.clone()) }.encode_to_vec();
        let numbers = edit.add(filing.mailbox, &state, opening.head.encode().into(), body.into());
        also(&mut edit, numbers.uid);
        let Some(written) = edit.commit(&user).await? else { return Ok(Filed::Duplicate) };
        let uid = Uid::from_number(written.number(numbers.uid))?;
        Ok(Filed::New(Message::new(
            filing.mailbox,
            uid,
            ModSeq(written.number(numbers.modseq)),
            &state,
        )))
    }
}

impl super::Mail {
    /// The ring's date.
    pub fn now(&self) -> Timestamp {
        Timestamp::from_millisecond(self.0.store.date_ms()).unwrap_or(Timestamp::UNIX_EPOCH)
    }
}

pub(super) fn hash_key(key: &[u8]) -> Bytes {
    Bytes::copy_from_slice(&blake3::hash(key).as_bytes()[..16])
}
