//! Does for an account what a mail program would: writes a message, with attachments from the
//! request, the drive or other mail, and saves or sends it.
//!
//! A message is built in memory, so the sizes of its attachments are learned first, and then memory
//! for all of them is taken at once.

mod sending;

use std::collections::HashMap;
use std::collections::hash_map::Entry;

use base64::{Engine, prelude::BASE64_STANDARD};
use bytes::Bytes;
use futures_util::TryStreamExt;
use ringbox_message::{Attachment, Letter};
use ringbox_proto::api::mail::{AttachmentSource, Composition, Person};
use ringbox_store::Ctx;

pub use self::sending::Sent;
use crate::auth::Caller;
use crate::delivery::{self, Delivery};
use crate::drive::{self, Drive, DrivePath, DriveSpace};
use crate::mail::{
    self, Draft, Enclosure, Mail, MailError, MailSpace, MailboxId, MailboxName, MemoryPermit, Uid,
    limits,
};
use crate::spaces::SpaceId;

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("this account has no mail address; an admin must add a domain to the ring")]
    NoAddress,
    #[error("the message has no such attachment")]
    NoSuchAttachment,
    #[error(transparent)]
    Mail(#[from] MailError),
    #[error(transparent)]
    Drive(#[from] drive::Error),
    #[error(transparent)]
    Delivery(#[from] delivery::Error),
}

/// Made for one request of one account.
pub struct Composer<'a> {
    pub mail: &'a Mail,
    pub drive: &'a Drive,
    pub delivery: &'a Delivery,
    pub ctx: &'a Ctx,
    pub caller: &'a Caller,
    /// Where drafts and sent mail are kept, and forwarded mail is found. It may be a shared mailbox.
    pub mailboxes: &'a MailSpace,
}

/// An attachment whose size is known, and whose bytes may not have been read.
enum Source {
    Given(Enclosure),
    File(drive::File),
    Part { message: (MailboxId, Uid), index: usize },
    Message((MailboxId, Uid)),
}

type Bodies = HashMap<(MailboxId, Uid), mail::Body>;

impl Composer<'_> {
    async fn own_drive(&self) -> drive::Result<DriveSpace> {
        self.drive.open(self.ctx, self.caller, SpaceId::home(self.caller.account().id)).await
    }

    /// The whole message.
    async fn compose(&self, given: Composition) -> Result<Bytes> {
        let people = |typed: &[String]| -> Result<Vec<Person>, MailError> {
            typed.iter().map(|text| mail::recipient(text)).collect()
        };
        let mut draft = Draft {
            from: self.author(given.from.as_deref()).await?,
            to: people(&given.to)?,
            cc: people(&given.cc)?,
            bcc: people(&given.bcc)?,
            subject: given.subject,
            text: given.text,
            in_reply_to: given.in_reply_to,
            references: given.references,
            enclosures: Vec::new(),
        };
        let (sources, bodies) = self.sources(given.attachments).await?;
        let files = sources.iter().map(|source| match source {
            Source::Given(file) => file.bytes.len() as u64,
            Source::File(file) => file.entry.size(),
            Source::Part { .. } | Source::Message(_) => 0,
        });
        let own_bytes = files.fold(draft.text.len() as u64, u64::saturating_add);
        self.mail.check_size(own_bytes)?;
        let message_bytes: u64 = bodies.values().map(mail::Body::size).sum();
        let permit = self.mail.reserve_memory(own_bytes + message_bytes).await?;
        draft.enclosures = self.enclosures(sources, &bodies, &permit).await?;

        let now = self.mail.now();
        let bytes = usize::try_from(own_bytes + message_bytes).unwrap_or(usize::MAX);
        let raw = mail::work(bytes, move || draft.write(now)).await??;
        self.mail.check_size(raw.len() as u64)?;
        Ok(permit.holding(raw.into()))
    }

    async fn author(&self, typed: Option<&str>) -> Result<Person> {
        let Some(typed) = typed else {
            let address = self.mailboxes.addresses_for(self.caller).await?.into_iter().next();
            let address = address.ok_or(Error::NoAddress)?;
            return Ok(Person { name: String::new(), address });
        };
        let author = mail::recipient(typed)?;
        if !self.mail.may_send_as(self.ctx, self.caller.account().id, &author.address).await? {
            return Err(delivery::Error::NotYourAddress(author.address).into());
        }
        Ok(author)
    }

    async fn sources(&self, given: Vec<AttachmentSource>) -> Result<(Vec<Source>, Bodies)> {
        if given.len() > limits::ENCLOSURES {
            let message = format!("a message has at most {} attachments", limits::ENCLOSURES);
            return Err(MailError::Invalid(message).into());
        }
        let (mut sources, mut bodies) = (Vec::new(), Bodies::new());
        for source in given {
            sources.push(match source {
                AttachmentSource::Data { name, media_type, data } => {
                    let bytes =
                        mail::work(data.len(), move || decode(&data)).await?.map_err(|why| {
                            MailError::Invalid(format!("{name:?} is not in base64: {why}"))
                        })?;
                    Source::Given(Enclosure { name, media_type, bytes: bytes.into() })
                }
                AttachmentSource::Drive { path } => {
                    let path: DrivePath = path.parse()?;
                    Source::File(self.own_drive().await?.open(&path).await?)
                }
                AttachmentSource::Message { mailbox, uid, index } => {
                    let name = MailboxName::parse(&mailbox)?;
                    let message = (self.mailboxes.mailbox(&name).await?.id, Uid(uid));
                    if let Entry::Vacant(place) = bodies.entry(message) {
                        place.insert(self.mailboxes.body(message.0, message.1).await?.1);
                    }
                    index.map_or(Source::Message(message), |index| Source::Part { message, index })
                }
            });
        }
        Ok((sources, bodies))
    }

    /// Holds one source message at a time, and stops as soon as the sum is too large.
    async fn enclosures(
        &self,
        sources: Vec<Source>,
        bodies: &Bodies,
        permit: &MemoryPermit,
    ) -> Result<Vec<Enclosure>> {
        let (mut enclosures, mut total) = (Vec::new(), 0);
        let mut parsed: Option<((MailboxId, Uid), Vec<Attachment>)> = None;
        for source in sources {
            let enclosure = match source {
                Source::Given(enclosure) => enclosure,
                Source::File(file) => self.enclose_file(&file).await?,
                Source::Message(message) => Enclosure::of_message(
                    self.mailboxes.load_into(&bodies[&message], permit).await?,
                ),
                Source::Part { message, index } => {
                    let parts = match parsed.take().filter(|(place, _)| *place == message) {
                        Some((_, parts)) => parts,
                        None => {
                            let raw = self.mailboxes.load_into(&bodies[&message], permit).await?;
                            mail::work(raw.len(), move || Letter::parse(raw).attachments).await?
                        }
                    };
                    let part = parts.get(index).cloned().ok_or(Error::NoSuchAttachment)?;
                    parsed = Some((message, parts));
                    mail::work(usize::MAX, move || Enclosure::from(&part)).await?
                }
            };
            total += enclosure.bytes.len() as u64;
            self.mail.check_size(total)?;
            enclosures.push(enclosure);
        }
        Ok(enclosures)
    }

    async fn enclose_file(&self, file: &drive::File) -> Result<Enclosure> {
        let drive = self.own_drive().await?;
        let mut download = drive.reader().download(file, 0..file.entry.size()).await?;
        let mut bytes = Vec::with_capacity(file.entry.size() as usize);
        while let Some(piece) = download.try_next().await.map_err(drive::Error::from)? {
            bytes.extend_from_slice(&piece);
        }
        Ok(Enclosure { name: file.entry.name().to_owned(), media_type: None, bytes: bytes.into() })
    }
}

/// `base64`, the program, wraps its lines.
fn decode(data: &str) -> Result<Vec<u8>, base64::DecodeError> {
    match data.contains('\n') {
        true => BASE64_STANDARD.decode(data.replace(['\r', '\n'], "")),
        false => BASE64_STANDARD.decode(data),
    }
}
