//! How much of its quota a drive uses.

use axum::extract::State;
use ringbox_proto::api::drive::Usage;
use ringbox_services::drive::AccountDrive;
use utoipa_axum::{router::OpenApiRouter, routes};

use super::MyDrive;
use crate::app::App;
use crate::http::{Admin, ApiError, ApiResult, Json, Path, RequestCtx};

pub(super) fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new().routes(routes!(drive_usage)).routes(routes!(drive_usage_of_account))
}

/// Show what the drive uses and may use
#[utoipa::path(get, path = "/usage", tag = "drive", responses((status = 200, body = Usage)))]
async fn drive_usage(State(app): State<App>, MyDrive(drive): MyDrive) -> ApiResult<Json<Usage>> {
    usage(&app, &drive).await
}

/// Show what an account's drive uses and may use
#[utoipa::path(get, path = "/admin/accounts/{username}/drive", tag = "admin",
    params(("username" = String, Path)), responses((status = 200, body = Usage)))]
async fn drive_usage_of_account(
    State(app): State<App>,
    RequestCtx(ctx): RequestCtx,
    _: Admin,
    Path(username): Path<String>,
) -> ApiResult<Json<Usage>> {
    let account = app.auth.account_by_name(&ctx, &username).await?;
    let account = account.ok_or_else(|| ApiError::not_found("there is no such account"))?;
    usage(&app, &app.drive.of(&ctx, &account)).await
}

async fn usage(app: &App, drive: &AccountDrive) -> ApiResult<Json<Usage>> {
    let (usage, settings) = (drive.usage().await?, app.drive.settings());
    Ok(Json(Usage {
        used: usage.used,
        versions: usage.versions,
        quota: usage.quota,
        keep_trash_seconds: settings.keep_trash.as_secs(),
        keep_versions_seconds: settings.keep_versions.as_secs(),
    }))
}
