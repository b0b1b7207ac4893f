//! `/versions/{path}`: what a file held before it was replaced.

use axum::http::{HeaderMap, StatusCode};
use ringbox_node_base::App;
use ringbox_node_http::drive::{MyDrive, guard_from};
use ringbox_node_http::{ApiError, ApiResult, Json, Query};
use ringbox_proto::api::drive::{
    ChosenVersion, DeleteVersionsQuery, FileVersion, PageQuery, PlacedEntry, VersionListing,
};
use ringbox_services::drive::Paging;
use utoipa_axum::{router::OpenApiRouter, routes};

use super::path::{PathParameter, UrlPath};
use super::{at_any_depth, replies};

pub(super) fn routes() -> OpenApiRouter<App> {
    at_any_depth(routes!(list_versions, restore_version, delete_versions))
}

/// List a file's earlier versions, newest first
#[utoipa::path(get, path = "/versions/{path}", tag = "drive", params(PathParameter, PageQuery),
    responses((status = 200, body = VersionListing)))]
async fn list_versions(
    MyDrive(drive): MyDrive,
    UrlPath(path): UrlPath,
    Query(query): Query<PageQuery>,
) -> ApiResult<Json<VersionListing>> {
    let page = drive.versions(&path, &Paging::new(query.limit, query.after.as_deref())?).await?;
    let (versions, next) = replies::page(drive.ctx(), page, |version| FileVersion {
        id: version.id.to_string(),
        size: version.size(),
        modified: replies::time(version.modified_ms),
        replaced: replies::time(version.replaced_ms),
        expires: replies::time(drive.date_of(version.expires_ms)),
    })?;
    Ok(Json(VersionListing { versions, next }))
}

/// Restore a version, and keep the present content as one
#[utoipa::path(post, path = "/versions/{path}", tag = "drive", params(PathParameter),
    request_body = ChosenVersion, responses((status = 200, body = PlacedEntry)))]
async fn restore_version(
    MyDrive(drive): MyDrive,
    UrlPath(path): UrlPath,
    headers: HeaderMap,
    Json(ChosenVersion { version }): Json<ChosenVersion>,
) -> ApiResult<Json<PlacedEntry>> {
    let entry = drive.restore_version(&path, version.parse()?, &guard_from(&headers)).await?;
    Ok(Json(replies::placed(&path, &entry)))
}

/// Delete one version of a file, or with no path and no version, those of every file
#[utoipa::path(delete, path = "/versions/{path}", tag = "drive",
    params(PathParameter, DeleteVersionsQuery), responses((status = 204)))]
async fn delete_versions(
    MyDrive(drive): MyDrive,
    UrlPath(path): UrlPath,
    Query(DeleteVersionsQuery { version }): Query<DeleteVersionsQuery>,
) -> ApiResult<StatusCode> {
    match version {
        Some(version) => drive.delete_version(&path, version.parse()?).await?,
        None if path.is_root() => drive.delete_all_versions().await?,
        None => return Err(ApiError::bad_request("invalid_query", "say which, with ?version=ID")),
    }
    Ok(StatusCode::NO_CONTENT)
}
