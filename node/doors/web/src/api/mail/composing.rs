//! Sending messages and saving drafts.

use axum::body::HttpBody;
use axum::extract::{DefaultBodyLimit, FromRequest, Request};
use axum::http::StatusCode;
use ringbox_node_http::{ApiResult, Json, Path};
use ringbox_proto::api::mail::{Composition, SavedDraft, SentMessage};
use ringbox_services::composer::{Composer, Sent};
use ringbox_services::mail::Uid;
use serde::de::DeserializeOwned;

use super::MyMail;

/// What JSON may add to the largest message: names, quotes and escapes.
const JSON_SLACK_BYTES: u64 = 1 << 20;

route_table![send_message, save_draft, send_draft];

/// Send a message, and keep a copy in Sent
#[utoipa::path(post, path = "/send", tag = "mail", request_body = Composition,
    responses((status = 202, body = SentMessage, description = "It is stored or queued")))]
async fn send_message(my: MyMail, request: Request) -> ApiResult<(StatusCode, Json<SentMessage>)> {
    Ok(accepted(my.composer().send(my.large_json(request).await?).await?))
}

/// Save a new draft
#[utoipa::path(post, path = "/drafts", tag = "mail", request_body = Composition,
    responses((status = 201, body = SavedDraft)))]
async fn save_draft(my: MyMail, request: Request) -> ApiResult<(StatusCode, Json<SavedDraft>)> {
    let uid = my.composer().save_draft(my.large_json(request).await?).await?;
    Ok((StatusCode::CREATED, Json(SavedDraft { uid: uid.0 })))
}

/// Send a draft and move it to Sent; after a 503 it is safe to ask again
#[utoipa::path(post, path = "/drafts/{uid}/send", tag = "mail", params(("uid" = u32, Path)),
    responses((status = 202, body = SentMessage, description = "It is stored or queued")))]
async fn send_draft(
    my: MyMail,
    Path(uid): Path<u32>,
) -> ApiResult<(StatusCode, Json<SentMessage>)> {
    Ok(accepted(my.composer().send_draft(Uid(uid)).await?))
}

pub(in crate::api) fn accepted(sent: Sent) -> (StatusCode, Json<SentMessage>) {
    let warn = |why| format!("the message was sent, but its copy may be missing from Sent: {why}");
    let reply = SentMessage {
        delivered: sent.accepted.delivered,
        queued: sent.accepted.queued,
        uid: sent.copy.as_ref().ok().map(|uid| uid.0),
        warning: sent.copy.err().map(warn),
    };
    (StatusCode::ACCEPTED, Json(reply))
}

impl MyMail {
    pub fn composer(&self) -> Composer<'_> {
        let Self { app, ctx, caller, mail: mailboxes } = self;
        Composer {
            store: &app.store,
            mail: &app.mail,
            drive: &app.drive,
            delivery: &app.delivery,
            ctx,
            caller,
            mailboxes,
        }
    }

    /// A body that may be as large as a message.
    pub async fn large_json<T: DeserializeOwned>(&self, mut request: Request) -> ApiResult<T> {
        let most = self.app.mail.settings().max_message_bytes.saturating_add(JSON_SLACK_BYTES);
        let announced = request.body().size_hint().exact().unwrap_or(most);
        if announced > most {
            self.app.mail.check_size(announced)?;
        }
        let _permit = self.app.mail.reserve_memory(announced).await?;
        DefaultBodyLimit::max(most.try_into().unwrap_or(usize::MAX)).apply(&mut request);
        Ok(Json::from_request(request, &()).await?.0)
    }
}
