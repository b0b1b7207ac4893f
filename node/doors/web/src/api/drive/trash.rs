//! `/trash`: what was deleted, until it is restored, deleted for good or expires.

use axum::extract::rejection::BytesRejection;
use axum::http::StatusCode;
use bytes::Bytes;
use ringbox_node_base::App;
use ringbox_node_http::drive::MyDrive;
use ringbox_node_http::{ApiError, ApiResult, Json, Path, Query};
use ringbox_proto::api::drive::{
    PageQuery, PlacedEntry, RestoreFromTrash, TrashItem, TrashListing,
};
use ringbox_services::drive::Paging;
use utoipa_axum::{router::OpenApiRouter, routes};

use super::replies;

pub(super) fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new()
        .routes(routes!(list_trash, empty_trash))
        .routes(routes!(delete_from_trash))
        .routes(routes!(restore_from_trash))
}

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
