//! An admin's routes for the scheduled backup, and for the tasks that a restore or a hand-over starts.

use axum::Extension;
use axum::http::StatusCode;
use axum::response::IntoResponse;
use ringbox_care::backups::{self, Look};
use ringbox_care::tasks;
use ringbox_node_http::{Admin, ApiError, ApiResult, AuditDetail, Json, Query, refuse_if_stale};
use ringbox_proto::api::care::{BackupStatus, RestoreRequest, SnapshotContents, Task, TaskList};
use serde::Deserialize;
use utoipa::IntoParams;

route_table![backup_status & back_up_now, contents, restore, list_tasks];

/// The state of the scheduled backup, and its snapshots
#[utoipa::path(get, path = "/admin/backup", tag = "admin",
    responses((status = 200, description = "As its last run left it", body = BackupStatus)))]
async fn backup_status(Admin { app, ctx, .. }: Admin) -> ApiResult<Json<BackupStatus>> {
    Ok(Json(backups::status(&app, &ctx).await?))
}

/// Start a backup now
#[utoipa::path(post, path = "/admin/backup", tag = "admin",
    responses((status = 202, description = "Ordered")))]
async fn back_up_now(Admin { app, .. }: Admin) -> ApiResult<StatusCode> {
    backups::back_up_now(&app).await?;
    Ok(StatusCode::ACCEPTED)
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct ContentsQuery {
    /// An id, a day or an instant. With none, the newest.
    snapshot: Option<String>,
    /// The name that it had then. With none, the accounts are listed.
    account: Option<String>,
    /// A folder of that account. With none, the top of its drive.
    path: Option<String>,
    /// The `next` of the page before.
    after: Option<String>,
}

/// List the accounts in a snapshot, or the mailboxes and a folder of one of them
#[utoipa::path(get, path = "/admin/backup/contents", tag = "admin", params(ContentsQuery),
    responses((status = 200, description = "A page of it", body = SnapshotContents)))]
async fn contents(
    Admin { app, ctx, .. }: Admin,
    Query(query): Query<ContentsQuery>,
) -> impl IntoResponse {
    let [snapshot, account, path, after] = [query.snapshot, query.account, query.path, query.after]
        .map(|it| it.filter(|text| !text.is_empty()));
    let detail = AuditDetail(path.clone().unwrap_or_default());
    let found =
        backups::look(&app, &ctx, Look { snapshot, account, path, after, selection: None }).await;
    (Extension(detail), found.map(|(_, contents)| Json(contents)).map_err(ApiError::from))
}

/// Restore an account, or a file, a folder or a mailbox of it, beside what is there
#[utoipa::path(post, path = "/admin/backup/restore", tag = "admin", request_body = RestoreRequest,
    responses((status = 202, description = "Ordered; follow it in the tasks", body = Task)))]
async fn restore(
    Admin { app, ctx, .. }: Admin,
    Json(request): Json<RestoreRequest>,
) -> ApiResult<impl IntoResponse> {
    refuse_if_stale(&ctx)?;
    let parts = [
        Some(format!("account {}", request.account)),
        request.path.clone(),
        request.mailbox.as_ref().map(|name| format!("mailbox {name}")),
        request.snapshot.as_ref().map(|wanted| format!("as of {wanted}")),
    ];
    let detail = AuditDetail(Vec::from_iter(parts.into_iter().flatten()).join(", "));
    let task = tasks::restore(&app, &ctx, request).await.map_err(ApiError::from);
    Ok((Extension(detail), task.map(|task| (StatusCode::ACCEPTED, Json(task)))))
}

/// List the recent restores and hand-overs
#[utoipa::path(get, path = "/admin/tasks", tag = "admin",
    responses((status = 200, description = "Newest first", body = TaskList)))]
async fn list_tasks(Admin { app, ctx, .. }: Admin) -> ApiResult<Json<TaskList>> {
    Ok(Json(tasks::list(&app, &ctx).await?))
}
