//! One message: as JSON, raw, as a page for a sandboxed frame, and its attachments.
//!
//! Reading sets no flag. What a sender wrote is never served in a form that a browser would run.

use std::time::Instant;

use axum::body::Body;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use ringbox_message::Letter;
use ringbox_node_http::drive::{Showing, content_headers};
use ringbox_node_http::{ApiError, ApiResult, Json, Path, Query, Reservation};
use ringbox_proto::api::mail::{
    AttachmentQuery, AttachmentSaving, HtmlQuery, MessageDetail, SavedAttachment,
};
use ringbox_proto::api::reading::{AttachedQuery, HtmlForm};
use ringbox_proto::api::spam::JudgedMessage;
use ringbox_proto::limits::mail::HTML_PARSE_TIME;
use ringbox_services::composer;
use ringbox_services::drive::{self, DrivePath, Guard, Name, NewFile, Tags};
use ringbox_services::mail::{self, Enclosure, MailError, MailboxId, MemoryPermit, Uid};
use ringbox_services::spaces::SpaceId;

use super::MyMail;
use super::detail::{Cleaning, attached, attachments, recipients, summary};

/// `allow-same-origin` lets webmail measure the frame; with no `allow-scripts` nothing can use it.
const FRAME_POLICY: &str = "sandbox allow-same-origin allow-popups allow-popups-to-escape-sandbox; \
    default-src 'none'; style-src 'unsafe-inline'; frame-ancestors 'self'; img-src 'self' data:";
/// Senders design for a white page. The rules are weak, so that a sender's own win.
const FRAME_START: &str = "<!doctype html><meta charset=utf-8><meta name=referrer content=no-referrer>\
    <meta name=viewport content='width=device-width'>\
    <style>html{background:#fff;color:#1a1f2e;-webkit-text-size-adjust:100%}\
    body{display:flow-root;margin:0;padding:16px;font:14px/1.5 Inter,system-ui,sans-serif;\
    overflow-wrap:break-word}:where([data-mail=body]){display:flow-root}\
    img{max-width:100%;object-fit:contain}pre{white-space:pre-wrap}\
    blockquote{margin:8px 0;padding-inline-start:12px;border-inline-start:2px solid #8b93a866}\
    </style><body>";
/// How many numbered names are tried for an attachment whose own is taken in the drive.
const NAMES_TRIED: u32 = 100;

route_table![read_message, read_raw_message, read_message_html, read_attachment, save_attachment];

/// Read a message
#[utoipa::path(get, path = "/mailboxes/{mailbox}/messages/{uid}", tag = "mail",
    params(("mailbox" = String, Path), ("uid" = u32, Path), HtmlQuery, HtmlForm),
    responses((status = 200, body = JudgedMessage)))]
async fn read_message(
    my: MyMail,
    Path((name, uid)): Path<(String, u32)>,
    Query(query): Query<HtmlQuery>,
    Query(form): Query<HtmlForm>,
) -> ApiResult<Response> {
    let mailbox = my.mailbox(&name).await?;
    let listed = my.mail.listed(&[(mailbox.id, Uid(uid))]).await?.pop();
    let listed = listed.ok_or(MailError::NoSuchMessage)?;
    let (spam, cleaning) = (listed.head.spam(), Cleaning::new(&query, &form, my.link_query()));
    let describe = move |letter: Letter| {
        let header = letter.header();
        let safe = cleaning.html(&letter);
        let detail = MessageDetail {
            summary: summary(&mailbox.name, &listed, header),
            cc: recipients(&mailbox.name, header, "Cc"),
            bcc: recipients(&mailbox.name, header, "Bcc"),
            reply_to: header.people("Reply-To"),
            in_reply_to: header.ids("In-Reply-To").into_iter().next(),
            references: header.ids("References"),
            attachments: attachments(&letter, safe.is_some()),
            remote_images: safe.as_ref().is_some_and(|safe| safe.has_remote_images),
            html: safe.map(|safe| safe.html),
            text: letter.text,
        };
        let mut judged = JudgedMessage::new(detail, spam);
        judged.messages = attached(letter.messages, &cleaning, Instant::now() + HTML_PARSE_TIME);
        judged
    };
    let (judged, permit) = my.read(mailbox.id, uid, describe).await?;
    super::detail::reply(judged, permit)
}

/// Download a message, byte for byte
#[utoipa::path(get, path = "/mailboxes/{mailbox}/messages/{uid}/raw", tag = "mail",
    params(("mailbox" = String, Path), ("uid" = u32, Path)),
    responses((status = 200, content_type = "message/rfc822")))]
async fn read_raw_message(
    my: MyMail,
    reservation: Reservation,
    Path((name, uid)): Path<(String, u32)>,
) -> ApiResult<Response> {
    let (_, body) = my.mail.body(my.mailbox(&name).await?.id, Uid(uid)).await?;
    reservation.download(body.size()).await?;
    let bytes = my.mail.stream(&body, 0..body.size()).await?;
    let headers = content_headers(&format!("message-{uid}.eml"), Showing::Save);
    Ok((headers, [(header::CONTENT_LENGTH, body.size())], Body::from_stream(bytes)).into_response())
}

/// Show a message's sanitised HTML, as a page for a sandboxed frame
#[utoipa::path(get, path = "/mailboxes/{mailbox}/messages/{uid}/html", tag = "mail",
    params(("mailbox" = String, Path), ("uid" = u32, Path), HtmlQuery, HtmlForm, AttachedQuery),
    responses((status = 200, content_type = "text/html")))]
async fn read_message_html(
    my: MyMail,
    Path((name, uid)): Path<(String, u32)>,
    Query(query): Query<HtmlQuery>,
    Query(form): Query<HtmlForm>,
    Query(which): Query<AttachedQuery>,
) -> ApiResult<Response> {
    let policy = format!("{FRAME_POLICY}{}", if query.images { " http: https:" } else { "" });
    let cleaning = Cleaning::new(&query, &form, my.link_query());
    let clean = move |letter: Letter| match which.attached {
        Some(index) => letter.attached(index).map(|inner| cleaning.html(inner)),
        None => Some(cleaning.html(&letter)),
    };
    let (safe, _) = my.read(my.mailbox(&name).await?.id, uid, clean).await?;
    let safe = safe.ok_or_else(|| ApiError::not_found("no attached message has that index"))?;
    let html = safe.ok_or_else(|| ApiError::not_found("the message has no HTML"))?.html;
    let headers = [
        (header::CONTENT_TYPE, "text/html; charset=utf-8"),
        (header::CONTENT_SECURITY_POLICY, &policy),
        (header::X_FRAME_OPTIONS, "SAMEORIGIN"),
        (header::X_DNS_PREFETCH_CONTROL, "off"),
    ];
    Ok((headers, format!("{FRAME_START}{html}")).into_response())
}

/// Download an attachment
#[utoipa::path(get, path = "/mailboxes/{mailbox}/messages/{uid}/attachments/{index}", tag = "mail",
    params(("mailbox" = String, Path), ("uid" = u32, Path), ("index" = usize, Path), AttachmentQuery),
    responses((status = 200, content_type = "application/octet-stream")))]
async fn read_attachment(
    my: MyMail,
    Path((name, uid, index)): Path<(String, u32, usize)>,
    Query(query): Query<AttachmentQuery>,
) -> ApiResult<Response> {
    let file = my.attachment(&name, uid, index).await?;
    let headers = content_headers(&file.name, Showing::inline_if(query.inline));
    Ok((headers, Body::from(file.bytes)).into_response())
}

/// Save an attachment to the drive, replacing nothing
#[utoipa::path(post, path = "/mailboxes/{mailbox}/messages/{uid}/attachments/{index}/save",
    tag = "mail", params(("mailbox" = String, Path), ("uid" = u32, Path), ("index" = usize, Path)),
    request_body = AttachmentSaving, responses((status = 201, body = SavedAttachment)))]
async fn save_attachment(
    my: MyMail,
    Path((name, uid, index)): Path<(String, u32, usize)>,
    Json(saving): Json<AttachmentSaving>,
) -> ApiResult<(StatusCode, Json<SavedAttachment>)> {
    let folder: DrivePath = saving.folder.parse()?;
    let file = my.attachment(&name, uid, index).await?;
    let home = SpaceId::home(my.caller.account().id);
    let drive = my.app.drive.open(&my.ctx, &my.caller, home).await?;
    let only_new = Guard { if_none_match: Some(Tags::new("*")), ..Guard::default() };
    let new = NewFile { length: Some(file.bytes.len() as u64), modified_ms: None };
    for number in 1..=NAMES_TRIED {
        let path = folder.join(Name::new(&numbered(&file.name, number))?);
        let body = futures_util::stream::iter([Ok::<Bytes, MailError>(file.bytes.clone())]);
        match drive.put(&path, new, body, &only_new).await {
            Ok(_) => {
                return Ok((StatusCode::CREATED, Json(SavedAttachment { path: path.to_string() })));
            }
            Err(drive::Error::PreconditionFailed(_)) => {}
            Err(error) => return Err(error.into()),
        }
    }
    Err(ApiError::conflict("exists", "that folder has too many files of this name; choose another"))
}

impl MyMail {
    /// Loads and parses a message, and gives what `take` makes of it with the permit that it took.
    async fn read<T: Send + 'static>(
        &self,
        mailbox: MailboxId,
        uid: u32,
        take: impl FnOnce(Letter) -> T + Send + 'static,
    ) -> ApiResult<(T, MemoryPermit)> {
        let (_, body) = self.mail.body(mailbox, Uid(uid)).await?;
        let permit = self.app.mail.reserve_memory(body.size()).await?;
        let raw = self.mail.load_into(&body, &permit).await?;
        Ok((mail::work(raw.len(), move || take(Letter::parse(raw))).await?, permit))
    }

    async fn attachment(&self, mailbox: &str, uid: u32, index: usize) -> ApiResult<Enclosure> {
        let take = move |letter: Letter| letter.attachment(index).map(Enclosure::from);
        let (file, permit) = self.read(self.mailbox(mailbox).await?.id, uid, take).await?;
        let file = file.ok_or(composer::Error::NoSuchAttachment)?;
        Ok(Enclosure { bytes: permit.holding(file.bytes), ..file })
    }
}

/// `notes.txt`, then `notes (2).txt`.
fn numbered(name: &str, number: u32) -> String {
    let (stem, extension) =
        name.split_at(name.rfind('.').filter(|at| *at > 0).unwrap_or(name.len()));
    if number == 1 { name.to_owned() } else { format!("{stem} ({number}){extension}") }
}
