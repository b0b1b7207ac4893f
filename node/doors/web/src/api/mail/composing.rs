//! Sending messages and saving drafts, with attachments from the request, the drive or other mail.
//!
//! A message is built in memory, so the sizes of its attachments are learned first, and then room
//! for all of them is taken at once.

use std::collections::HashMap;
use std::collections::hash_map::Entry;

use axum::body::HttpBody;
use axum::extract::{DefaultBodyLimit, FromRequest, Request};
use axum::http::StatusCode;
use base64::{Engine, prelude::BASE64_STANDARD};
use bytes::Bytes;
use futures_util::TryStreamExt;
use ringbox_message::{Attachment, Letter};
use ringbox_node_base::App;
use ringbox_node_http::{ApiError, ApiResult, Json, Path};
use ringbox_proto::api::mail::{AttachmentSource, Composition, Person, SavedDraft, SentMessage};
use ringbox_services::drive::{self, DrivePath};
use ringbox_services::mail::{self, Draft, Enclosure, Filed, Filing, Flag, Flags, MailError};
use ringbox_services::mail::{MailboxId, Role, Room, Uid, limits};
use utoipa_axum::{router::OpenApiRouter, routes};

use super::MyMail;
use super::reading::no_such_attachment;

/// What JSON may add to the largest message: names, quotes and escapes.
const JSON_SLACK_BYTES: u64 = 1 << 20;

pub fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new()
        .routes(routes!(send_message))
        .routes(routes!(save_draft))
        .routes(routes!(send_draft))
}

/// Send a message, and keep a copy in Sent
#[utoipa::path(post, path = "/send", tag = "mail", request_body = Composition,
    responses((status = 202, body = SentMessage, description = "It is stored or queued")))]
async fn send_message(my: MyMail, request: Request) -> ApiResult<(StatusCode, Json<SentMessage>)> {
    let raw = my.compose(request).await?;
    my.send(raw, None).await
}

/// Save a new draft
#[utoipa::path(post, path = "/drafts", tag = "mail", request_body = Composition,
    responses((status = 201, body = SavedDraft)))]
async fn save_draft(my: MyMail, request: Request) -> ApiResult<(StatusCode, Json<SavedDraft>)> {
    let raw = my.compose(request).await?;
    let flags = Flags::from(Flag::Draft).with(Flag::Seen);
    match my.mail.append(&my.ctx, &raw, Filing { flags, ..Filing::to(Role::Drafts.id()) }).await? {
        Filed::New(draft) => Ok((StatusCode::CREATED, Json(SavedDraft { uid: draft.uid.0 }))),
        Filed::Duplicate => Err(ApiError::internal("a draft with no key counted as a repeat")),
    }
}

/// Send a draft and move it to Sent; after a 503 it is safe to ask again
#[utoipa::path(post, path = "/drafts/{uid}/send", tag = "mail", params(("uid" = u32, Path)),
    responses((status = 202, body = SentMessage, description = "It is stored or queued")))]
async fn send_draft(
    my: MyMail,
    Path(uid): Path<u32>,
) -> ApiResult<(StatusCode, Json<SentMessage>)> {
    let (_, body) = my.mail.body(&my.ctx, Role::Drafts.id(), Uid(uid)).await?;
    my.send(my.mail.load(&my.ctx, &body).await?, Some(Uid(uid))).await
}

/// An attachment whose size is known, and whose bytes may not have been read.
enum Source {
    Given(Enclosure),
    File(drive::File),
    Part { message: (MailboxId, Uid), index: usize },
    Message((MailboxId, Uid)),
}

type Bodies = HashMap<(MailboxId, Uid), mail::Body>;

impl MyMail {
    async fn send(
        &self,
        raw: Bytes,
        draft: Option<Uid>,
    ) -> ApiResult<(StatusCode, Json<SentMessage>)> {
        let sent = self.mail.send(&self.ctx, &self.app.outbox, raw, draft).await?;
        let warn =
            |why| format!("the message was sent, but its copy may be missing from Sent: {why}");
        let reply = SentMessage {
            delivered: sent.submitted.delivered,
            queued: sent.submitted.queued,
            uid: sent.copy.as_ref().ok().map(|uid| uid.0),
            warning: sent.copy.err().map(warn),
        };
        Ok((StatusCode::ACCEPTED, Json(reply)))
    }

    /// The whole message that a request describes.
    async fn compose(&self, request: Request) -> ApiResult<Bytes> {
        let given = self.composition(request).await?;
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
        self.app.mail.check_size(own_bytes)?;
        let message_bytes: u64 = bodies.values().map(mail::Body::size).sum();
        let room = self.app.mail.room_for(own_bytes + message_bytes).await?;
        draft.enclosures = self.enclosures(sources, &bodies, &room).await?;

        let now = self.app.mail.now();
        let bytes = usize::try_from(own_bytes + message_bytes).unwrap_or(usize::MAX);
        let raw = mail::work(bytes, move || draft.write(now)).await??;
        self.app.mail.check_size(raw.len() as u64)?;
        Ok(room.holding(raw.into()))
    }

    async fn composition(&self, mut request: Request) -> ApiResult<Composition> {
        let most = self.app.mail.settings().max_message_bytes.saturating_add(JSON_SLACK_BYTES);
        let announced = request.body().size_hint().exact().unwrap_or(most);
        if announced > most {
            self.app.mail.check_size(announced)?;
        }
        let _room = self.app.mail.room_for(announced).await?;
        DefaultBodyLimit::max(most.try_into().unwrap_or(usize::MAX)).apply(&mut request);
        Ok(Json::from_request(request, &()).await?.0)
    }

    async fn author(&self, typed: Option<&str>) -> ApiResult<Person> {
        let Some(typed) = typed else {
            let address =
                self.app.mail.addresses_of(&self.ctx, &self.account).await?.into_iter().next();
            let why = "this account has no mail address; an admin must add a domain to the ring";
            let address = address.ok_or_else(|| ApiError::conflict("no_address", why))?;
            return Ok(Person { name: String::new(), address });
        };
        let author = mail::recipient(typed)?;
        if !self.app.mail.may_send_as(&self.ctx, self.account.id, &author.address).await? {
            return Err(ringbox_services::outbox::Error::NotYourAddress(author.address).into());
        }
        Ok(author)
    }

    async fn sources(&self, given: Vec<AttachmentSource>) -> ApiResult<(Vec<Source>, Bodies)> {
        if given.len() > limits::ENCLOSURES {
            let message = format!("a message has at most {} attachments", limits::ENCLOSURES);
            return Err(ApiError::bad_request("invalid", message));
        }
        let (mut sources, mut bodies) = (Vec::new(), Bodies::new());
        for source in given {
            sources.push(match source {
                AttachmentSource::Data { name, media_type, data } => {
                    let bytes =
                        mail::work(data.len(), move || decode(&data)).await?.map_err(|why| {
                            ApiError::bad_request(
                                "invalid",
                                format!("{name:?} is not in base64: {why}"),
                            )
                        })?;
                    Source::Given(Enclosure { name, media_type, bytes: bytes.into() })
                }
                AttachmentSource::Drive { path } => {
                    let path: DrivePath = path.parse()?;
                    Source::File(self.app.drive.of(&self.ctx, &self.account).open(&path).await?)
                }
                AttachmentSource::Message { mailbox, uid, index } => {
                    let message = (self.mailbox(&mailbox).await?.id, Uid(uid));
                    if let Entry::Vacant(place) = bodies.entry(message) {
                        place.insert(self.mail.body(&self.ctx, message.0, message.1).await?.1);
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
        room: &Room,
    ) -> ApiResult<Vec<Enclosure>> {
        let (mut enclosures, mut total) = (Vec::new(), 0);
        let mut parsed: Option<((MailboxId, Uid), Vec<Attachment>)> = None;
        for source in sources {
            let enclosure = match source {
                Source::Given(enclosure) => enclosure,
                Source::File(file) => self.enclose_file(&file).await?,
                Source::Message(message) => Enclosure::of_message(
                    self.mail.load_into(&self.ctx, &bodies[&message], room).await?,
                ),
                Source::Part { message, index } => {
                    let parts = match parsed.take().filter(|(place, _)| *place == message) {
                        Some((_, parts)) => parts,
                        None => {
                            let raw =
                                self.mail.load_into(&self.ctx, &bodies[&message], room).await?;
                            mail::work(raw.len(), move || Letter::parse(raw).attachments).await?
                        }
                    };
                    let part = parts.get(index).cloned().ok_or_else(no_such_attachment)?;
                    parsed = Some((message, parts));
                    mail::work(usize::MAX, move || Enclosure::from(&part)).await?
                }
            };
            total += enclosure.bytes.len() as u64;
            self.app.mail.check_size(total)?;
            enclosures.push(enclosure);
        }
        Ok(enclosures)
    }

    async fn enclose_file(&self, file: &drive::File) -> ApiResult<Enclosure> {
        let drive = self.app.drive.of(&self.ctx, &self.account);
        let mut download = drive.reader().download(file, 0..file.entry.size()).await?;
        let mut bytes = Vec::with_capacity(file.entry.size() as usize);
        while let Some(piece) = download.try_next().await? {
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
