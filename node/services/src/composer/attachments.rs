//! The files of a message: from the request, the drive or other mail.
//!
//! A message is built in memory, so the sizes are learned first. The caller then takes memory for
//! all of them at once, and only then are they read.

use std::collections::HashMap;
use std::collections::hash_map::Entry;

use base64::{Engine, prelude::BASE64_STANDARD};
use futures_util::TryStreamExt;
use ringbox_message::{Attachment, Letter};
use ringbox_proto::api::mail::AttachmentSource;
use ringbox_proto::api::writing::Attaching;

use super::markup::is_in_content_id;
use super::{Composer, Error, Result, invalid, limits};
use crate::drive::{self, DrivePath, DriveSpace};
use crate::mail::limits::ENCLOSURES;
use crate::mail::{
    self, Enclosure, MailError, MailboxId, MailboxName, MemoryPermit, MessageId, Uid,
};
use crate::spaces::SpaceId;

type Place = (MailboxId, Uid);

/// An attachment as it was asked for.
pub(super) struct Wanted {
    content_id: Option<String>,
    /// In place of the name that it has.
    name: Option<String>,
    origin: Origin,
}

enum Origin {
    Named(AttachmentSource),
    Message(MessageId, Pick),
}

enum Pick {
    Whole,
    Index(usize),
    ContentId(String),
}

/// An attachment whose size is known, and whose bytes may not have been read.
enum Source {
    Given(Enclosure),
    File(drive::File),
    Message(Place, Pick),
}

pub(super) struct Sources {
    /// Each with its content id and its new name.
    all: Vec<(Source, Option<String>, Option<String>)>,
    bodies: HashMap<Place, mail::Body>,
}

impl From<AttachmentSource> for Wanted {
    fn from(source: AttachmentSource) -> Self {
        Self { content_id: None, name: None, origin: Origin::Named(source) }
    }
}

impl Wanted {
    /// `replaced` is the message of the draft that is being saved again.
    pub fn new(given: Attaching, replaced: Option<MessageId>) -> Result<Self> {
        let Attaching { cid, name, media_type, data, path, message, index, .. } = given;
        let is_id = |cid: &String| {
            (1..=limits::CONTENT_ID_BYTES).contains(&cid.len()) && cid.chars().all(is_in_content_id)
        };
        if !cid.as_ref().is_none_or(is_id) {
            let most = limits::CONTENT_ID_BYTES;
            return Err(invalid(format!("a cid has from 1 to {most} letters, digits and .-_@")));
        }
        let origin = match (data, path, message, name.clone(), cid.clone().zip(replaced)) {
            (Some(data), None, None, Some(name), _) => {
                Origin::Named(AttachmentSource::Data { name, media_type, data })
            }
            (None, Some(path), None, ..) => Origin::Named(AttachmentSource::Drive { path }),
            (None, None, Some(id), ..) => {
                Origin::Message(id.parse()?, index.map_or(Pick::Whole, Pick::Index))
            }
            (None, None, None, _, Some((cid, draft))) => {
                Origin::Message(draft, Pick::ContentId(cid))
            }
            _ => {
                return Err(invalid(
                    "an attachment is {name, data} with data in base64, {path} in the drive, \
                     {message, index} of other mail, or {cid} of the revision that is replaced",
                ));
            }
        };
        Ok(Self { content_id: cid, name, origin })
    }
}

impl Sources {
    /// Of those that are not in other mail.
    pub fn own_bytes(&self) -> u64 {
        let sizes = self.all.iter().map(|(source, ..)| match source {
            Source::Given(file) => file.bytes.len() as u64,
            Source::File(file) => file.entry.size(),
            Source::Message(..) => 0,
        });
        sizes.fold(0, u64::saturating_add)
    }

    /// Of the messages that the others are taken from.
    pub fn message_bytes(&self) -> u64 {
        self.bodies.values().map(mail::Body::size).sum()
    }
}

impl Composer<'_> {
    pub(super) async fn sources(&self, wanted: Vec<Wanted>) -> Result<Sources> {
        if wanted.len() > ENCLOSURES {
            return Err(invalid(format!("a message has at most {ENCLOSURES} attachments")));
        }
        let (mut all, mut bodies, mut places) = (Vec::new(), HashMap::new(), HashMap::new());
        for Wanted { content_id, name, origin } in wanted {
            if content_id.is_some() && all.iter().any(|(_, other, _)| *other == content_id) {
                return Err(invalid("two attachments have the same cid"));
            }
            let source = match origin {
                Origin::Named(source) => self.named_source(source).await?,
                Origin::Message(id, pick) => {
                    let place = match places.entry(id) {
                        Entry::Occupied(known) => *known.get(),
                        Entry::Vacant(new) => *new.insert(self.mailboxes.place_of(id).await?),
                    };
                    Source::Message(place, pick)
                }
            };
            if let Source::Message(place, _) = &source
                && let Entry::Vacant(new) = bodies.entry(*place)
            {
                new.insert(self.mailboxes.body(place.0, place.1).await?.1);
            }
            all.push((source, content_id, name));
        }
        Ok(Sources { all, bodies })
    }

    async fn named_source(&self, source: AttachmentSource) -> Result<Source> {
        Ok(match source {
            AttachmentSource::Data { name, media_type, data } => {
                let decoded = mail::work(data.len(), move || decode(&data)).await?;
                let bytes = decoded.map_err(|why| {
                    MailError::Invalid(format!("{name:?} is not in base64: {why}"))
                })?;
                Source::Given(Enclosure::new(name, media_type, bytes.into()))
            }
            AttachmentSource::Drive { path } => {
                let path: DrivePath = path.parse()?;
                Source::File(self.own_drive().await?.open(&path).await?)
            }
            AttachmentSource::Message { mailbox, uid, index } => {
                let mailbox = self.mailboxes.mailbox(&MailboxName::parse(&mailbox)?).await?;
                Source::Message((mailbox.id, Uid(uid)), index.map_or(Pick::Whole, Pick::Index))
            }
        })
    }

    /// Holds one source message at a time, and stops as soon as the sum is too large.
    pub(super) async fn enclosures(
        &self,
        Sources { all, bodies }: Sources,
        permit: &MemoryPermit,
    ) -> Result<Vec<Enclosure>> {
        let (mut enclosures, mut total) = (Vec::new(), 0);
        let mut parsed: Option<(Place, Vec<Attachment>)> = None;
        for (source, content_id, name) in all {
            let mut enclosure = match source {
                Source::Given(enclosure) => enclosure,
                Source::File(file) => self.enclose_file(&file).await?,
                Source::Message(place, Pick::Whole) => {
                    let raw = self.mailboxes.load_into(&bodies[&place], permit).await?;
                    mail::work(raw.len(), move || Enclosure::of_message(raw)).await?
                }
                Source::Message(place, pick) => {
                    let parts = match parsed.take().filter(|(other, _)| *other == place) {
                        Some((_, parts)) => parts,
                        None => {
                            let raw = self.mailboxes.load_into(&bodies[&place], permit).await?;
                            mail::work(raw.len(), move || Letter::parse(raw).into_indexed()).await?
                        }
                    };
                    let part = pick.of(&parts).cloned().ok_or(Error::NoSuchAttachment)?;
                    parsed = Some((place, parts));
                    mail::work(usize::MAX, move || Enclosure::from(&part)).await?
                }
            };
            enclosure.content_id = content_id;
            enclosure.name = name.unwrap_or(enclosure.name);
            total += enclosure.bytes.len() as u64;
            self.mail.check_size(total)?;
            enclosures.push(enclosure);
        }
        Ok(enclosures)
    }

    async fn own_drive(&self) -> drive::Result<DriveSpace> {
        self.drive.open(self.ctx, self.caller, SpaceId::home(self.caller.account().id)).await
    }

    async fn enclose_file(&self, file: &drive::File) -> Result<Enclosure> {
        let drive = self.own_drive().await?;
        let mut download = drive.reader().download(file, 0..file.entry.size()).await?;
        let mut bytes = Vec::with_capacity(file.entry.size() as usize);
        while let Some(piece) = download.try_next().await.map_err(drive::Error::from)? {
            bytes.extend_from_slice(&piece);
        }
        Ok(Enclosure::new(file.entry.name().to_owned(), None, bytes.into()))
    }
}

impl Pick {
    fn of<'a>(&self, parts: &'a [Attachment]) -> Option<&'a Attachment> {
        match self {
            Self::Whole => None,
            Self::Index(index) => parts.get(*index),
            Self::ContentId(id) => parts.iter().find(|part| part.content_id.as_ref() == Some(id)),
        }
    }
}

/// `base64`, the program, wraps its lines.
fn decode(data: &str) -> Result<Vec<u8>, base64::DecodeError> {
    match data.contains('\n') {
        true => BASE64_STANDARD.decode(data.replace(['\r', '\n'], "")),
        false => BASE64_STANDARD.decode(data),
    }
}
