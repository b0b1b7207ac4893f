//! Messages as JSON: a header's summary, and one whole message, a piece at a time if it is large.

use std::convert::Infallible;
use std::iter;

use axum::body::Body;
use axum::http::header;
use axum::response::{IntoResponse, Response};
use ringbox_message::Header;
use ringbox_node_http::{ApiError, ApiResult, Json};
use ringbox_proto::api::mail::MessageSummary;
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

pub fn summary(mailbox: &MailboxName, listed: &Listed, header: Header) -> MessageSummary {
    let Listed { message, head, .. } = listed;
    let author = ["From", "Sender"].into_iter().flat_map(|field| header.people(field)).next();
    MessageSummary {
        mailbox: mailbox.to_string(),
        uid: message.uid.0,
        subject: header.subject(),
        from: author.unwrap_or_default(),
        to: header.people("To"),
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
