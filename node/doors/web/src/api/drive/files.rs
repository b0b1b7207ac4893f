//! `/files/{path}`: storing, reading, dating and deleting.

use axum::body::Body;
use axum::http::{HeaderMap, StatusCode, Uri, header, request::Parts};
use axum::response::{IntoResponse, Response};
use ringbox_node_http::drive::{
    Showing, content_length, guard_from, refuse_partial_put, send_file,
};
use ringbox_node_http::{ApiError, ApiResult, Json, Query};
use ringbox_proto::api::drive::{self as api, DeleteQuery, DownloadQuery, PutQuery, SetModified};
use ringbox_services::drive::{Amendment, NewFile, Removal};

use super::path::{AtPath, PathParameter};
use super::replies;

route_table![; at any depth: put_file & get_file & set_modified & delete_file];

/// Store a file
///
/// The body is the file. Missing folders are made. Takes `If-Match` and `If-None-Match: *`.
#[utoipa::path(put, path = "/files/{path}", tag = "drive", params(PathParameter, PutQuery),
    request_body(content_type = "application/octet-stream"),
    responses((status = 201, description = "New", body = api::Entry),
              (status = 200, description = "Replaced", body = api::Entry)))]
async fn put_file(
    AtPath(drive, path): AtPath,
    Query(query): Query<PutQuery>,
    uri: Uri,
    headers: HeaderMap,
    body: Body,
) -> ApiResult<Response> {
    refuse_partial_put(&headers)?;
    if path.is_root() || uri.path().ends_with('/') {
        let message = "the path must end with the file's name; make a folder with POST /folders";
        return Err(ApiError::bad_request("invalid_path", message));
    }
    let modified_ms = query.modified.map(|time| time.as_millisecond());
    let file = NewFile { length: content_length(&headers), modified_ms };
    let stored = drive.put(&path, file, body.into_data_stream(), &guard_from(&headers)).await?;
    let status = if stored.replaced { StatusCode::OK } else { StatusCode::CREATED };
    let etag = [(header::ETAG, stored.entry.etag())];
    Ok((status, etag, Json(replies::entry(&stored.entry))).into_response())
}

/// Download a file
///
/// Takes one `Range`, and HTTP's conditions. `HEAD` gives the headers alone.
#[utoipa::path(get, path = "/files/{path}", tag = "drive", params(PathParameter, DownloadQuery),
    responses((status = 200, description = "The file"), (status = 206, description = "The range"),
              (status = 304, description = "Not modified")))]
async fn get_file(
    AtPath(drive, path): AtPath,
    Query(query): Query<DownloadQuery>,
    request: Parts,
) -> ApiResult<Response> {
    let version = query.version.as_deref().map(str::parse).transpose()?;
    let open = || async {
        match version {
            Some(version) => drive.open_version(&path, version).await,
            None => drive.open(&path).await,
        }
    };
    send_file(&request, drive.reader(), Showing::inline_if(query.inline), open).await
}

/// Set the modification time of a file or a folder
#[utoipa::path(patch, path = "/files/{path}", tag = "drive", params(PathParameter),
    request_body = SetModified, responses((status = 200, body = api::Entry)))]
async fn set_modified(
    AtPath(drive, path): AtPath,
    headers: HeaderMap,
    Json(SetModified { modified }): Json<SetModified>,
) -> ApiResult<Json<api::Entry>> {
    let change = Amendment { modified_ms: Some(modified.as_millisecond()), ..Amendment::default() };
    Ok(Json(replies::entry(&drive.amend(&path, &change, &guard_from(&headers)).await?)))
}

/// Move a file or a folder to the trash
#[utoipa::path(delete, path = "/files/{path}", tag = "drive", params(PathParameter, DeleteQuery),
    responses((status = 204, description = "`Ringbox-Trash-Id` names the item in the trash")))]
async fn delete_file(
    AtPath(drive, path): AtPath,
    Query(DeleteQuery { recursive, permanent }): Query<DeleteQuery>,
    headers: HeaderMap,
) -> ApiResult<Response> {
    let item = drive.delete(&path, Removal { recursive, permanent }, &guard_from(&headers)).await?;
    let item = item.map(|id| [(api::TRASH_ID_HEADER, id.to_string())]);
    Ok((StatusCode::NO_CONTENT, item, ()).into_response())
}
