//! The tree: listing, describing, new folders, moves and copies.

use axum::http::{HeaderMap, StatusCode};
use ringbox_node_http::drive::{MyDrive, guard_from};
use ringbox_node_http::{ApiResult, Json, Query};
use ringbox_proto::api::drive::{self as api, ListQuery, Listing, NewFolder, PlacedEntry, Summary};
use ringbox_services::drive::{Guard, Order, Paging, Transfer};

use super::path::{AtPath, PathParameter};
use super::replies;

route_table![
    make_folder, move_entry, copy_entry;
    at any depth: list_folder, stat_entry, summarize_folder
];

pub(super) fn order_and_page(query: ListQuery) -> ApiResult<(Order, Paging)> {
    let ListQuery { limit, after, sort, descending, folders_first, kind } = query;
    Ok((
        Order { sort, descending, folders_first, only: kind },
        Paging::new(limit, after.as_deref())?,
    ))
}

/// List a folder
#[utoipa::path(get, path = "/list/{path}", tag = "drive", params(PathParameter, ListQuery),
    responses((status = 200, body = Listing)))]
async fn list_folder(
    AtPath(drive, path): AtPath,
    Query(query): Query<ListQuery>,
) -> ApiResult<Json<Listing>> {
    let (order, paging) = order_and_page(query)?;
    let page = drive.list(&path, order, &paging).await?;
    let (entries, next) = replies::page(drive.ctx(), page, replies::entry)?;
    Ok(Json(Listing { entries, next }))
}

/// Describe a file or a folder
#[utoipa::path(get, path = "/stat/{path}", tag = "drive", params(PathParameter),
    responses((status = 200, body = api::Entry)))]
async fn stat_entry(AtPath(drive, path): AtPath) -> ApiResult<Json<api::Entry>> {
    Ok(Json(replies::entry(&drive.stat(&path).await?)))
}

/// Count what a folder holds, at every depth
#[utoipa::path(get, path = "/summary/{path}", tag = "drive", params(PathParameter),
    responses((status = 200, body = Summary)))]
async fn summarize_folder(AtPath(drive, path): AtPath) -> ApiResult<Json<Summary>> {
    let summary = drive.summary(&path).await?;
    // A lagging replica may lack some of it.
    Ok(Json(Summary { complete: summary.complete && !drive.ctx().is_stale(), ..summary }))
}

/// Make a folder
#[utoipa::path(post, path = "/folders", tag = "drive", request_body = NewFolder,
    responses((status = 201, body = api::Entry)))]
async fn make_folder(
    MyDrive(drive): MyDrive,
    Json(NewFolder { path }): Json<NewFolder>,
) -> ApiResult<(StatusCode, Json<api::Entry>)> {
    let folder = drive.make_folder(&path.parse()?, &Guard::default()).await?;
    Ok((StatusCode::CREATED, Json(replies::entry(&folder))))
}

/// Move or rename a file or a folder
///
/// `If-Match` is a condition on `from`.
#[utoipa::path(post, path = "/move", tag = "drive", request_body = api::Transfer,
    responses((status = 200, body = PlacedEntry)))]
async fn move_entry(
    MyDrive(drive): MyDrive,
    headers: HeaderMap,
    Json(api::Transfer { from, to, overwrite }): Json<api::Transfer>,
) -> ApiResult<Json<PlacedEntry>> {
    let (to, how) = (to.parse()?, Transfer { overwrite, shallow: false });
    let moved = drive.rename(&from.parse()?, &to, how, &guard_from(&headers)).await?;
    Ok(Json(replies::placed(&to, &moved.entry)))
}

/// Copy a file or a folder
///
/// The copy appears whole or not at all. `If-Match` is a condition on `from`.
#[utoipa::path(post, path = "/copy", tag = "drive", request_body = api::Transfer,
    responses((status = 201, body = PlacedEntry)))]
async fn copy_entry(
    MyDrive(drive): MyDrive,
    headers: HeaderMap,
    Json(api::Transfer { from, to, overwrite }): Json<api::Transfer>,
) -> ApiResult<(StatusCode, Json<PlacedEntry>)> {
    let (to, how) = (to.parse()?, Transfer { overwrite, shallow: false });
    let copy = drive.copy(&from.parse()?, &to, how, &guard_from(&headers)).await?;
    Ok((StatusCode::CREATED, Json(replies::placed(&to, &copy.entry))))
}
