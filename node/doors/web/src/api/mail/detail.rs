//! Messages as JSON: a header's summary, and one whole message, a piece at a time if it is large.

use std::convert::Infallible;
use std::iter;
use std::time::Instant;

use axum::body::Body;
use axum::http::header;
use axum::response::{IntoResponse, Response};
use ringbox_message::{Attached, Header, Letter, Person, RemoteImages, SafeHtml};
use ringbox_node_http::{ApiError, ApiResult, Json};
use ringbox_proto::api::mail::{AttachmentInfo, HtmlQuery, MessageSummary};
use ringbox_proto::api::reading::{AttachedMessage, HtmlForm};
use ringbox_proto::api::spam::JudgedMessage;
use ringbox_services::mail::{self, Listed, Mailbox, MailboxName, MemoryPermit, limits};
use serde_json::Value;

const PIECE_BYTES: usize = 64 << 10;

/// `permit` is kept until the last piece has been made.
pub(super) fn reply(mut judged: JudgedMessage, permit: MemoryPermit) -> ApiResult<Response> {
    let detail = &mut judged.message;
    let bytes = detail.text.len() + detail.html.as_ref().map_or(0, String::len);
    if bytes as u64 <= limits::SMALL_MESSAGE_BYTES {
        return Ok(Json(judged).into_response());
    }
    let long = [("text", Some(std::mem::take(&mut detail.text))), ("html", detail.html.take())];
    let long: Vec<_> = long.into_iter().filter_map(|(name, text)| Some((name, text?))).collect();
    let mut rest = serde_json::to_value(judged).map_err(ApiError::internal)?;
    if let Value::Object(fields) = &mut rest {
        fields.retain(|name, _| long.iter().all(|(long, _)| name != long));
    }
    // The long fields go in before the closing brace.
    let mut start = rest.to_string();
    start.pop();
    let fields = long.into_iter().flat_map(|(name, text)| {
        iter::once(format!(",\"{name}\":\"")).chain(escaped(text)).chain(["\"".to_owned()])
    });
    let pieces = iter::once(start).chain(fields).chain(["}".to_owned()]).map(move |piece| {
        let _kept = &permit;
        Ok::<_, Infallible>(piece)
    });
    let body = Body::from_stream(futures_util::stream::iter(pieces));
    Ok(([(header::CONTENT_TYPE, "application/json")], body).into_response())
}

/// The inside of a JSON string.
fn escaped(text: String) -> impl Iterator<Item = String> {
    let mut at = 0;
    iter::from_fn(move || {
        let piece = &text[at..text.floor_char_boundary(at + PIECE_BYTES)];
        at += piece.len();
        let quoted = Value::from(piece).to_string();
        (!piece.is_empty()).then(|| quoted[1..quoted.len() - 1].to_owned())
    })
}

/// How a request wants HTML to be cleaned.
pub(super) struct Cleaning {
    remote: RemoteImages,
    is_quoted: bool,
    /// The query that keeps an embedded image's address in the message's space.
    link_query: String,
}

impl Cleaning {
    pub fn new(query: &HtmlQuery, form: &HtmlForm, link_query: String) -> Self {
        let remote = if query.images { RemoteImages::Shown } else { RemoteImages::Blocked };
        Self { remote, is_quoted: form.quote, link_query }
    }

    pub fn html(&self, letter: &Letter) -> Option<SafeHtml> {
        let link = |index| format!("attachments/{index}{}", self.link_query);
        match self.is_quoted {
            true => letter.quotable_html(self.remote, link),
            false => letter.safe_html(self.remote, link),
        }
    }
}

pub(super) fn attachments(letter: &Letter, shows_html: bool) -> Vec<AttachmentInfo> {
    let files = letter.attachments.iter().map(|file| AttachmentInfo {
        index: file.index,
        name: file.name.clone(),
        media_type: file.media_type.clone(),
        size: file.size(),
        embedded: file.embedded && shows_html,
    });
    files.collect()
}

/// Those that are reached after `deadline` are given as text, since each HTML may take seconds.
pub(super) fn attached(
    messages: Vec<Attached>,
    cleaning: &Cleaning,
    deadline: Instant,
) -> Vec<AttachedMessage> {
    let describe = |Attached { index, letter }| {
        let header = letter.header();
        let safe = if Instant::now() < deadline { cleaning.html(&letter) } else { None };
        let mut message = AttachedMessage::default();
        message.index = index;
        message.subject = header.subject();
        message.from = author(header);
        message.to = header.correspondents("To");
        message.cc = header.correspondents("Cc");
        message.date = header.date();
        message.message_id = header.ids("Message-ID").into_iter().next();
        message.attachments = attachments(&letter, safe.is_some());
        message.remote_images = safe.as_ref().is_some_and(|safe| safe.has_remote_images);
        message.html = safe.map(|safe| safe.html);
        message.text = letter.text;
        message.messages = attached(letter.messages, cleaning, deadline);
        message
    };
    messages.into_iter().map(describe).collect()
}

fn author(header: Header) -> Person {
    let mut people = ["From", "Sender"].into_iter().flat_map(|field| header.people(field));
    people.next().unwrap_or_default()
}

/// A draft's are given as they were typed, so that a mistyped one can be seen and corrected.
pub(super) fn recipients(mailbox: &MailboxName, header: Header, field: &str) -> Vec<Person> {
    match mailbox.as_str() {
        "Drafts" => header.people(field),
        _ => header.correspondents(field),
    }
}

pub fn summary(mailbox: &MailboxName, listed: &Listed, header: Header) -> MessageSummary {
    let Listed { message, head, .. } = listed;
    MessageSummary {
        mailbox: mailbox.to_string(),
        uid: message.uid.0,
        subject: header.subject(),
        from: author(header),
        to: recipients(mailbox, header, "To"),
        date: header.date().unwrap_or(message.received.at),
        received: message.received.at,
        flags: message.flags.names().map(str::to_owned).collect(),
        size: message.size,
        thread: message.thread.to_string(),
        message_id: header.ids("Message-ID").into_iter().next(),
        preview: head.preview().to_owned(),
        has_attachments: head.has_attachments(),
    }
}

/// In the order given. A message of a mailbox that is not among `mailboxes` is left out.
pub async fn summaries(
    mailboxes: Vec<Mailbox>,
    listed: Vec<Listed>,
) -> ApiResult<Vec<MessageSummary>> {
    let bytes = listed.iter().map(|one| one.head.fields().len()).sum();
    let summarise = move |one: &Listed| {
        let mailbox = mailboxes.iter().find(|mailbox| mailbox.id == one.mailbox)?;
        Some(summary(&mailbox.name, one, one.head.header()))
    };
    Ok(mail::work(bytes, move || listed.iter().filter_map(summarise).collect()).await?)
}
