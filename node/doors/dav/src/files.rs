//! The methods that read and change the tree: GET, PUT, DELETE, MKCOL, COPY and MOVE.

use axum::body::Body;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use ringbox_node_http::drive::{Showing, refuse_partial_put, send_file};
use ringbox_node_http::{ApiError, ApiResult};
use ringbox_services::drive::{Entry, Error, NewFile, Removal, Stored, Transfer};

use super::propfind::{WINDOWS, WINDOWS_TIME};
use super::proppatch::unix_time_ms;
use super::request::{Dav, bad_header};

const FOLDER_NOTE: &str =
    "This is a WebDAV folder. Open it in a WebDAV program, or go to /drive.\n";
const MTIME: &str = "x-oc-mtime";
/// How long after it was made an empty file may still be waiting for its content.
const PLACEHOLDER_MS: i64 = 10 * 60 * 1000;

pub(super) async fn get(dav: &Dav) -> ApiResult<Response> {
    let open = || dav.drive.open(&dav.path);
    match send_file(&dav.parts, dav.drive.reader(), Showing::Save, open).await {
        Err(error) if error.code == "is_a_folder" => Ok(FOLDER_NOTE.into_response()),
        reply => reply,
    }
}

pub(super) async fn put(dav: &Dav, body: Body) -> ApiResult<Response> {
    refuse_partial_put(&dav.parts.headers)?;
    if dav.path.is_root() || dav.parts.uri.path().ends_with('/') {
        return Err(not_allowed("PUT stores a file; make a folder with MKCOL"));
    }
    let given_ms = dav.header(MTIME)?.map(|text| {
        unix_time_ms(text).ok_or_else(|| bad_header("X-OC-Mtime", "seconds since 1970"))
    });
    let given_ms = given_ms.transpose()?;
    let modified_ms = match given_ms {
        None => time_set_ahead(dav).await?,
        given_ms => given_ms,
    };
    let file = NewFile { length: announced_length(dav)?, modified_ms };
    let stored = match dav.drive.put(&dav.path, file, body.into_data_stream(), &dav.guard).await {
        Err(error @ Error::IsAFolder(_)) => return Err(not_allowed(error)),
        stored => stored?,
    };
    let accepted = given_ms.map(|_| [(MTIME, "accepted")]);
    Ok((status_of(&stored), [(header::ETAG, stored.entry.etag())], accepted, ()).into_response())
}

/// Finder sends its files chunked, and their length in a header of its own. That one counts even
/// beside `Content-Length`, which a proxy may have set to what little it received.
fn announced_length(dav: &Dav) -> ApiResult<Option<u64>> {
    let text = dav.header("x-expected-entity-length")?.or(dav.header("content-length")?);
    let length = text.map(str::parse).transpose();
    length.map_err(|_| bad_header("X-Expected-Entity-Length", "a number of bytes"))
}

/// Explorer makes an empty file, locks it, sets its time, and only then sends the content.
async fn time_set_ahead(dav: &Dav) -> ApiResult<Option<i64>> {
    if dav.guard.lock_tokens.is_empty() {
        return Ok(None);
    }
    let is_placeholder =
        |entry: &Entry| entry.size() == 0 && dav.date_ms() - entry.written_ms() < PLACEHOLDER_MS;
    let Some(entry) = dav.entry_at(&dav.path).await?.filter(is_placeholder) else {
        return Ok(None);
    };
    let properties = dav.drive.properties(std::slice::from_ref(&entry)).await?.concat();
    let is_set = properties.iter().any(|it| it.namespace == WINDOWS && it.name == WINDOWS_TIME);
    Ok(is_set.then(|| entry.modified_ms()))
}

pub(super) async fn delete(dav: &Dav) -> ApiResult<Response> {
    let how = Removal { recursive: dav.is_deep()?, permanent: false };
    match dav.drive.delete(&dav.path, how, &dav.guard).await {
        Err(error) if dav.path.is_root() => Err(ApiError::forbidden("root", error.to_string())),
        outcome => Ok(outcome.map(|_| StatusCode::NO_CONTENT.into_response())?),
    }
}

pub(super) async fn make_folder(dav: &Dav, body: Body) -> ApiResult<Response> {
    if axum::body::to_bytes(body, 0).await.is_err() {
        let status = StatusCode::UNSUPPORTED_MEDIA_TYPE;
        return Err(ApiError::new(status, "unexpected_body", "MKCOL takes no body"));
    }
    match dav.drive.make_folder(&dav.path, &dav.guard).await {
        Err(error @ Error::Exists(_)) => Err(not_allowed(error)),
        outcome => Ok(outcome.map(|_| StatusCode::CREATED.into_response())?),
    }
}

/// COPY and MOVE. What they overwrite goes to the trash in the same write.
pub(super) async fn transfer(dav: &Dav) -> ApiResult<Response> {
    let to = dav.destination()?.ok_or_else(|| bad_header("Destination", "given"))?;
    let overwrite = match dav.header("overwrite")? {
        None | Some("T" | "t") => true,
        Some("F" | "f") => false,
        Some(_) => return Err(bad_header("Overwrite", "T or F")),
    };
    let how = Transfer { overwrite, shallow: !dav.is_deep()? };
    let outcome = if dav.parts.method == "COPY" {
        dav.drive.copy(&dav.path, &to, how, &dav.guard).await
    } else {
        dav.drive.rename(&dav.path, &to, how, &dav.guard).await
    };
    match outcome {
        Err(error @ Error::Exists(_)) => Err(ApiError::precondition_failed(error.to_string())),
        Err(error @ Error::InsideItself { .. }) => {
            Err(ApiError::forbidden("inside_itself", error.to_string()))
        }
        stored => Ok(status_of(&stored?).into_response()),
    }
}

fn status_of(stored: &Stored) -> StatusCode {
    if stored.replaced { StatusCode::NO_CONTENT } else { StatusCode::CREATED }
}

fn not_allowed(cause: impl ToString) -> ApiError {
    ApiError::new(StatusCode::METHOD_NOT_ALLOWED, "method_not_allowed", cause.to_string())
}
