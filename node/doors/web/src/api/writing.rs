//! Writing mail: drafts with an id, sending later, and names and signatures.

use axum::extract::Request;
use axum::http::StatusCode;
use ringbox_node_base::App;
use ringbox_node_http::{ApiResult, Json, Path, Query, refuse_if_stale_and_empty};
use ringbox_proto::api::mail::SentMessage;
use ringbox_proto::api::writing::{
    DraftSaving, DraftSending, DraftStatus, EditableMessage, Identities, ScheduledDrafts, Writing,
};
use ringbox_services::mail::Uid;
use serde::Deserialize;
use utoipa::IntoParams;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::mail::{MyMail, accepted, in_any_space};

pub(super) fn routes() -> OpenApiRouter<App> {
    let routes = OpenApiRouter::default()
        .routes(routes!(send_writing))
        .routes(routes!(put_draft, show_draft, discard_draft))
        .routes(routes!(send_draft_by_id))
        .routes(routes!(cancel_sending))
        .routes(routes!(list_scheduled))
        .routes(routes!(show_editable))
        .routes(routes!(show_identities, set_identities));
    in_any_space(routes)
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Discarding {
    /// The one that the caller has seen.
    revision: String,
}

/// Send a message that may have HTML, and keep a copy in Sent; each call is a new message
#[utoipa::path(post, path = "/mail/send", tag = "mail", request_body = Writing,
    responses((status = 202, body = SentMessage, description = "It is stored or queued")))]
async fn send_writing(my: MyMail, request: Request) -> ApiResult<(StatusCode, Json<SentMessage>)> {
    Ok(accepted(my.composer().send_writing(my.large_json(request).await?).await?))
}

/// Save a draft in place of the revision given; the same request can be repeated
#[utoipa::path(put, path = "/mail/drafts/{id}", tag = "mail", request_body = DraftSaving,
    params(("id" = String, Path, description = "32 hexadecimal digits, chosen at random")),
    responses((status = 200, body = DraftStatus)))]
async fn put_draft(
    my: MyMail,
    Path(id): Path<String>,
    request: Request,
) -> ApiResult<Json<DraftStatus>> {
    let id = id.parse()?;
    Ok(Json(my.composer().save(id, my.large_json(request).await?).await?))
}

/// Tell where a draft stands
#[utoipa::path(get, path = "/mail/drafts/{id}", tag = "mail", params(("id" = String, Path)),
    responses((status = 200, body = DraftStatus)))]
async fn show_draft(my: MyMail, Path(id): Path<String>) -> ApiResult<Json<DraftStatus>> {
    Ok(Json(my.composer().draft_status(id.parse()?).await?))
}

/// Move a draft to Trash
#[utoipa::path(delete, path = "/mail/drafts/{id}", tag = "mail",
    params(("id" = String, Path), Discarding), responses((status = 200, body = DraftStatus)))]
async fn discard_draft(
    my: MyMail,
    Path(id): Path<String>,
    Query(Discarding { revision }): Query<Discarding>,
) -> ApiResult<Json<DraftStatus>> {
    Ok(Json(my.composer().discard(id.parse()?, &revision).await?))
}

/// Send a draft now, after a delay or at a time; it is sent once however often this is asked
#[utoipa::path(post, path = "/mail/drafts/{id}/send", tag = "mail", request_body = DraftSending,
    params(("id" = String, Path)), responses((status = 202, body = DraftStatus)))]
async fn send_draft_by_id(
    my: MyMail,
    Path(id): Path<String>,
    Json(order): Json<DraftSending>,
) -> ApiResult<(StatusCode, Json<DraftStatus>)> {
    Ok((StatusCode::ACCEPTED, Json(my.composer().send_by_id(id.parse()?, order).await?)))
}

/// Take back a draft that has not gone yet
#[utoipa::path(post, path = "/mail/drafts/{id}/cancel", tag = "mail",
    params(("id" = String, Path)), responses((status = 200, body = DraftStatus)))]
async fn cancel_sending(my: MyMail, Path(id): Path<String>) -> ApiResult<Json<DraftStatus>> {
    Ok(Json(my.composer().cancel(id.parse()?).await?))
}

/// List the drafts that wait to be sent, or could not be
#[utoipa::path(get, path = "/mail/scheduled", tag = "mail",
    responses((status = 200, body = ScheduledDrafts)))]
async fn list_scheduled(my: MyMail) -> ApiResult<Json<ScheduledDrafts>> {
    let mut reply = ScheduledDrafts::default();
    reply.drafts = my.composer().scheduled().await?;
    refuse_if_stale_and_empty(&my.ctx, &reply.drafts)?;
    Ok(Json(reply))
}

/// Read a message in the form in which it is quoted, forwarded or edited
#[utoipa::path(get, path = "/mailboxes/{mailbox}/messages/{uid}/editable", tag = "mail",
    params(("mailbox" = String, Path), ("uid" = u32, Path)),
    responses((status = 200, body = EditableMessage)))]
async fn show_editable(
    my: MyMail,
    Path((mailbox, uid)): Path<(String, u32)>,
) -> ApiResult<Json<EditableMessage>> {
    let mailbox = my.mailbox(&mailbox).await?;
    Ok(Json(my.composer().editable(mailbox.id, Uid(uid)).await?))
}

/// List one's addresses with their names and signatures
#[utoipa::path(get, path = "/mail/identities", tag = "mail",
    responses((status = 200, body = Identities)))]
async fn show_identities(my: MyMail) -> ApiResult<Json<Identities>> {
    Ok(Json(my.composer().identities().await?))
}

/// Set the names and signatures of some addresses, or the time for an undo
#[utoipa::path(put, path = "/mail/identities", tag = "mail", request_body = Identities,
    responses((status = 200, body = Identities)))]
async fn set_identities(my: MyMail, Json(given): Json<Identities>) -> ApiResult<Json<Identities>> {
    Ok(Json(my.composer().set_identities(given).await?))
}
