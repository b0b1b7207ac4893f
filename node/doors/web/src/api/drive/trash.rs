//! `/trash` and `/versions/{path}`: what was deleted or replaced, until it is restored or expires.

use axum::extract::rejection::BytesRejection;
use axum::http::{HeaderMap, StatusCode};
use bytes::Bytes;
use ringbox_node_http::drive::{MyDrive, guard_from};
use ringbox_node_http::{ApiError, ApiResult, Json, Path, Query};
use ringbox_proto::api::drive::{
    ChosenVersion, DeleteVersionsQuery, FileVersion, PageQuery, PlacedEntry, RestoreFromTrash,
    TrashItem, TrashListing, VersionListing,
};
use ringbox_services::drive::Paging;

use super::path::{AtPath, PathParameter};
use super::replies;

route_table![
    list_trash & empty_trash, delete_from_trash, restore_from_trash;
    at any depth: list_versions & restore_version & delete_versions
];

/// List the trash, newest first
#[utoipa::path(get, path = "/trash", tag = "drive", params(PageQuery),
    responses((status = 200, body = TrashListing)))]
async fn list_trash(
    MyDrive(drive): MyDrive,
    Query(query): Query<PageQuery>,
) -> ApiResult<Json<TrashListing>> {
    let page = drive.trash(&Paging::new(query.limit, query.after.as_deref())?).await?;
    let (items, next) = replies::page(drive.ctx(), page, |item| TrashItem {
        id: item.id.to_string(),
        path: item.path.to_string(),
        name: item.entry.name().to_owned(),
        kind: item.entry.kind(),
        size: item.entry.size(),
        deleted: replies::time(item.deleted_ms),
        expires: replies::time(drive.date_of(item.expires_ms)),
    })?;
    Ok(Json(TrashListing { items, next }))
}

/// Empty the trash
#[utoipa::path(delete, path = "/trash", tag = "drive", responses((status = 204)))]
async fn empty_trash(MyDrive(drive): MyDrive) -> ApiResult<StatusCode> {
    drive.empty_trash().await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Delete one item for good
#[utoipa::path(delete, path = "/trash/{id}", tag = "drive", params(("id" = String, Path)),
    responses((status = 204)))]
async fn delete_from_trash(
    MyDrive(drive): MyDrive,
    Path(id): Path<String>,
) -> ApiResult<StatusCode> {
    drive.delete_from_trash(id.parse()?).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Put an item back
#[utoipa::path(post, path = "/trash/{id}/restore", tag = "drive", params(("id" = String, Path)),
    request_body = Option<RestoreFromTrash>, responses((status = 200, body = PlacedEntry)))]
async fn restore_from_trash(
    MyDrive(drive): MyDrive,
    Path(id): Path<String>,
    body: Result<Bytes, BytesRejection>,
) -> ApiResult<Json<PlacedEntry>> {
    let RestoreFromTrash { to } = match body?.trim_ascii() {
        b"" => RestoreFromTrash::default(),
        body => serde_json::from_slice(body).map_err(|cause| {
            let message = format!("the body must be empty, or like {{\"to\": \"/path\"}}: {cause}");
            ApiError::bad_request("invalid_json", message)
        })?,
    };
    let to = to.as_deref().map(str::parse).transpose()?;
    let (path, entry) = drive.restore(id.parse()?, to.as_ref()).await?;
    Ok(Json(replies::placed(&path, &entry)))
}

/// List a file's earlier versions, newest first
#[utoipa::path(get, path = "/versions/{path}", tag = "drive", params(PathParameter, PageQuery),
    responses((status = 200, body = VersionListing)))]
async fn list_versions(
    AtPath(drive, path): AtPath,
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
    AtPath(drive, path): AtPath,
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
    AtPath(drive, path): AtPath,
    Query(DeleteVersionsQuery { version }): Query<DeleteVersionsQuery>,
) -> ApiResult<StatusCode> {
    match version {
        Some(version) => drive.delete_version(&path, version.parse()?).await?,
        None if path.is_root() => drive.delete_all_versions().await?,
        None => return Err(ApiError::bad_request("invalid_query", "say which, with ?version=ID")),
    }
    Ok(StatusCode::NO_CONTENT)
}
