//! An admin's routes for someone who changes their name or leaves.

use axum::Extension;
use axum::http::StatusCode;
use axum::response::IntoResponse;
use ringbox_care::tasks;
use ringbox_node_http::{Admin, ApiError, ApiResult, AuditDetail, Json, Path};
use ringbox_proto::api::accounts::{NewName, OtherAccount};
use ringbox_proto::api::care::Task;

route_table![rename, redirect, hand_over];

/// Change the name that an account signs in with and sends from
///
/// Mail to its former name still reaches it, until an admin gives that name to another account.
#[utoipa::path(post, path = "/admin/accounts/{name}/rename", tag = "admin",
    params(("name" = String, Path)), request_body = NewName,
    responses((status = 204, description = "Renamed")))]
async fn rename(
    Admin { app, ctx, .. }: Admin,
    Path(name): Path<String>,
    Json(new): Json<NewName>,
) -> impl IntoResponse {
    let renamed = app.auth.rename(&ctx, &name, &new.username).await.map_err(ApiError::from);
    (
        Extension(AuditDetail(format!("to {}", new.username))),
        renamed.and(Ok(StatusCode::NO_CONTENT)),
    )
}

/// Have an account's new mail go to another account
///
/// With `to` null, it goes to the account itself again.
#[utoipa::path(put, path = "/admin/accounts/{name}/redirect", tag = "admin",
    params(("name" = String, Path)), request_body = OtherAccount,
    responses((status = 204, description = "Changed")))]
async fn redirect(
    Admin { app, ctx, .. }: Admin,
    Path(name): Path<String>,
    Json(other): Json<OtherAccount>,
) -> impl IntoResponse {
    let changed = app.auth.redirect(&ctx, &name, other.to.as_deref()).await.map_err(ApiError::from);
    let detail = other.to.map_or_else(|| "no longer".to_owned(), |to| format!("to {to}"));
    (Extension(AuditDetail(detail)), changed.and(Ok(StatusCode::NO_CONTENT)))
}

/// Copy an account's files and mail into a folder and a mailbox of another account
#[utoipa::path(post, path = "/admin/accounts/{name}/hand-over", tag = "admin",
    params(("name" = String, Path)), request_body = OtherAccount,
    responses((status = 202, description = "Ordered; follow it in the tasks", body = Task)))]
async fn hand_over(
    Admin { app, ctx, .. }: Admin,
    Path(name): Path<String>,
    Json(other): Json<OtherAccount>,
) -> ApiResult<impl IntoResponse> {
    let nobody = || ApiError::bad_request("invalid", "`to` must name the account that gets them");
    let to = other.to.ok_or_else(nobody)?;
    let task = tasks::hand_over(&app, &ctx, &name, &to).await.map_err(ApiError::from);
    let reply = task.map(|task| (StatusCode::ACCEPTED, Json(task)));
    Ok((Extension(AuditDetail(format!("to {to}"))), reply))
}
