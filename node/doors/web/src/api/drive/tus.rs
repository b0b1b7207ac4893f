//! Resumable uploads by tus 1.0, with its creation, expiration and termination extensions.

use axum::body::Body;
use axum::extract::Request;
use axum::http::{HeaderMap, HeaderName, HeaderValue, Method, StatusCode, header};
use axum::middleware::{Next, from_fn};
use axum::response::{IntoResponse, Response};
use axum::routing::post;
use ringbox_node_base::App;
use ringbox_node_http::drive::{MyDrive, content_length, guard_from, http_date, text_in};
use ringbox_node_http::{ApiError, ApiResult, Json, Path, Query};
use ringbox_proto::api::drive::{PageQuery, PendingUpload, UploadListing};
use ringbox_services::drive::{DriveSpace, Guard, NewUpload, Paging, Upload, UploadId, limits};
use tracing::Instrument;
use utoipa_axum::{router::OpenApiRouter, routes};

use super::replies;
use super::tus_metadata::{destination, invalid, modified};

const VERSION: &str = "1.0.0";
const EXTENSIONS: &str = "creation,creation-with-upload,expiration,termination";
const BODY_TYPE: &str = "application/offset+octet-stream";

const RESUMABLE: HeaderName = HeaderName::from_static("tus-resumable");
const VERSIONS: HeaderName = HeaderName::from_static("tus-version");
const LENGTH: &str = "upload-length";
const OFFSET: &str = "upload-offset";
const METADATA: &str = "upload-metadata";

pub(super) fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new()
        .routes(routes!(describe_tus, start_upload, list_uploads))
        .routes(routes!(upload_offset, append_to_upload, cancel_upload))
        .route("/uploads/{id}", post(overridden))
        .route_layer(from_fn(agree_on_version))
}

async fn agree_on_version(request: Request, next: Next) -> Response {
    let version = HeaderValue::from_static(VERSION);
    let exempt = matches!(*request.method(), Method::GET | Method::OPTIONS);
    let mut response = if exempt || request.headers().get(RESUMABLE) == Some(&version) {
        next.run(request).await
    } else {
        let message = format!("send the header Tus-Resumable: {VERSION}");
        let error = ApiError::new(StatusCode::PRECONDITION_FAILED, "tus_version", message);
        error.with_header(VERSIONS, version.clone()).into_response()
    };
    response.headers_mut().insert(RESUMABLE, version);
    response
}

/// Say what of tus is supported
#[utoipa::path(options, path = "/uploads", tag = "uploads", security(()), responses((status = 204)))]
async fn describe_tus() -> Response {
    let offer = [
        ("tus-extension", EXTENSIONS.to_owned()),
        ("tus-max-size", limits::UPLOAD_BYTES.to_string()),
    ];
    (StatusCode::NO_CONTENT, [(VERSIONS, VERSION)], offer).into_response()
}

/// List the unfinished uploads, newest first
#[utoipa::path(get, path = "/uploads", tag = "uploads", params(PageQuery),
    responses((status = 200, body = UploadListing)))]
async fn list_uploads(
    MyDrive(drive): MyDrive,
    Query(query): Query<PageQuery>,
) -> ApiResult<Json<UploadListing>> {
    let page = drive.uploads(&Paging::new(query.limit, query.after.as_deref())?).await?;
    let (uploads, next) = replies::page(drive.ctx(), page, |upload| PendingUpload {
        id: upload.id.to_string(),
        path: upload.path().to_owned(),
        length: upload.length(),
        offset: upload.offset(),
        modified: upload.modified_ms().map(replies::time),
        expires: replies::time(drive.date_of(upload.expires_ms())),
    })?;
    Ok(Json(UploadListing { uploads, next }))
}

/// Start an upload
///
/// `If-Match` and `If-None-Match: *` are checked now, and again when the file is stored.
#[utoipa::path(post, path = "/uploads", tag = "uploads",
    params(("Tus-Resumable" = String, Header), ("Upload-Length" = u64, Header),
           ("Upload-Metadata" = String, Header, description = "`path` or `filename`, and perhaps `modified`")),
    responses((status = 201, description = "`Location` is good on every node")))]
async fn start_upload(
    MyDrive(drive): MyDrive,
    headers: HeaderMap,
    body: Body,
) -> ApiResult<Response> {
    let metadata = text_in(&headers, METADATA).unwrap_or_default();
    let Guard { if_match, if_none_match, .. } = guard_from(&headers);
    let new = NewUpload {
        length: number_in(&headers, LENGTH)?,
        path: destination(metadata)?,
        modified_ms: modified(metadata)?.map(|time| time.as_millisecond()),
        if_match,
        if_none_match,
        metadata: metadata.to_owned(),
    };
    let mut upload = drive.start_upload(new).await?;
    if carries_bytes(&headers) {
        let id = upload.id;
        upload = match append(drive.clone(), id, 0, &headers, body).await {
            Ok(upload) => upload,
            Err(error) => {
                // The client never learns its address. If this fails too, it expires.
                drive.cancel_upload(id).await.ok();
                return Err(error);
            }
        };
    }
    let location = [(header::LOCATION, format!("/api/v1/uploads/{}", upload.id))];
    Ok((StatusCode::CREATED, location, progress(&drive, &upload)).into_response())
}

/// Ask how much of an upload is stored
#[utoipa::path(head, path = "/uploads/{id}", tag = "uploads",
    params(("id" = String, Path), ("Tus-Resumable" = String, Header)),
    responses((status = 200, description = "`Upload-Offset` says")))]
async fn upload_offset(MyDrive(drive): MyDrive, Path(id): Path<String>) -> ApiResult<Response> {
    let upload = drive.upload(id.parse()?).await?;
    let headers = [
        (LENGTH, upload.length().to_string()),
        (METADATA, upload.metadata().to_owned()),
        ("cache-control", "no-store".to_owned()),
    ];
    Ok((headers, progress(&drive, &upload)).into_response())
}

/// Send more of an upload
///
/// The file is stored exactly when `Upload-Offset` reaches the length.
#[utoipa::path(patch, path = "/uploads/{id}", tag = "uploads",
    params(("id" = String, Path), ("Tus-Resumable" = String, Header), ("Upload-Offset" = u64, Header)),
    request_body(content_type = "application/offset+octet-stream"),
    responses((status = 204, description = "`Upload-Offset` says how much is stored")))]
async fn append_to_upload(
    MyDrive(drive): MyDrive,
    Path(id): Path<String>,
    headers: HeaderMap,
    body: Body,
) -> ApiResult<Response> {
    if !carries_bytes(&headers) {
        let message = format!("send the header Content-Type: {BODY_TYPE}");
        return Err(ApiError::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, "wrong_type", message));
    }
    let upload =
        append(drive.clone(), id.parse()?, number_in(&headers, OFFSET)?, &headers, body).await?;
    Ok((StatusCode::NO_CONTENT, progress(&drive, &upload)).into_response())
}

/// Give an upload up
#[utoipa::path(delete, path = "/uploads/{id}", tag = "uploads",
    params(("id" = String, Path), ("Tus-Resumable" = String, Header)), responses((status = 204)))]
async fn cancel_upload(MyDrive(drive): MyDrive, Path(id): Path<String>) -> ApiResult<Response> {
    drive.cancel_upload(id.parse()?).await?;
    Ok(StatusCode::NO_CONTENT.into_response())
}

/// For clients that can send only POST.
async fn overridden(
    drive: MyDrive,
    id: Path<String>,
    headers: HeaderMap,
    body: Body,
) -> ApiResult<Response> {
    match text_in(&headers, "x-http-method-override") {
        Some("HEAD") => upload_offset(drive, id).await,
        Some("PATCH") => append_to_upload(drive, id, headers, body).await,
        Some("DELETE") => cancel_upload(drive, id).await,
        _ => Err(invalid("use HEAD, PATCH or DELETE, or name one in X-HTTP-Method-Override")),
    }
}

/// Runs as a task of its own, so that what has come is saved even if the client hangs up.
async fn append(
    drive: DriveSpace,
    id: UploadId,
    offset: u64,
    headers: &HeaderMap,
    body: Body,
) -> ApiResult<Upload> {
    let length = content_length(headers);
    let work = async move { drive.append(id, offset, length, body.into_data_stream()).await };
    Ok(tokio::spawn(work.in_current_span()).await.map_err(ApiError::internal)??)
}

fn progress(drive: &DriveSpace, upload: &Upload) -> [(&'static str, String); 2] {
    let expires = http_date(drive.date_of(upload.expires_ms()));
    [(OFFSET, upload.offset().to_string()), ("upload-expires", expires)]
}

fn carries_bytes(headers: &HeaderMap) -> bool {
    text_in(headers, header::CONTENT_TYPE).is_some_and(|kind| kind.eq_ignore_ascii_case(BODY_TYPE))
}

fn number_in(headers: &HeaderMap, name: &str) -> ApiResult<u64> {
    let number = text_in(headers, name).and_then(|text| text.parse().ok());
    number.ok_or_else(|| invalid(format!("send the header {name}, as a number of bytes")))
}
