//! Adding a whole message to a mailbox, as an import does. It streams to disk.

use axum::body::Body;
use axum::http::StatusCode;
use futures_util::StreamExt;
use ringbox_node_http::{ApiError, ApiResult, Json, Path, Query};
use ringbox_proto::api::mail::{AppendQuery, Appended};
use ringbox_services::mail::{Filed, Filing, Flags};

use super::MyMail;

route_table![append_message];

/// Add a message, byte for byte
#[utoipa::path(post, path = "/mailboxes/{mailbox}/messages", tag = "mail",
    params(("mailbox" = String, Path), AppendQuery),
    request_body(content = String, content_type = "message/rfc822"),
    responses((status = 201, body = Appended),
        (status = 200, body = Appended, description = "It was there already")))]
async fn append_message(
    my: MyMail,
    Path(name): Path<String>,
    Query(query): Query<AppendQuery>,
    body: Body,
) -> ApiResult<(StatusCode, Json<Appended>)> {
    let flags = Flags::parse(query.flags.as_deref().unwrap_or_default().split_whitespace())?;
    let mailbox = my.mailbox(&name).await?;
    let mut intake = my.mail.intake();
    let mut hasher = blake3::Hasher::new();
    let mut pieces = body.into_data_stream();
    while let Some(piece) = pieces.next().await {
        let cut_off = |_| ApiError::bad_request("incomplete_body", "the message was cut off");
        let piece = piece.map_err(cut_off)?;
        my.app.mail.check_size(intake.size() + piece.len() as u64)?;
        hasher.update(&piece);
        intake.write(&piece).await?;
    }
    if intake.size() == 0 {
        return Err(ApiError::bad_request("invalid", "the body must be the message, and is empty"));
    }
    let key = query.once.map(|once| mailbox.key_for_once(hasher.finalize(), &once));
    let received = query.received.map(Into::into);
    let filing = Filing { flags, received, key, ..Filing::to(mailbox.id) };
    Ok(match intake.file(filing).await? {
        Filed::New(message) => (StatusCode::CREATED, Json(Appended { uid: Some(message.uid.0) })),
        Filed::Duplicate => (StatusCode::OK, Json(Appended { uid: None })),
    })
}
