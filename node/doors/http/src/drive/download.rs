//! Sending a file: conditions and ranges (RFC 9110 §13 and §14).

use std::ops::Range;
use std::time::{Duration, UNIX_EPOCH};

use axum::body::Body;
use axum::http::{HeaderMap, HeaderValue, Method, StatusCode, header, request::Parts};
use axum::response::{IntoResponse, Response};
use futures_util::TryStreamExt;
use ringbox_services::drive::{self, Entry, File, Reader};

use super::media::{Showing, content_headers};
use super::range::one_range;
use super::request::{guard_from, seconds_in, text_in};
use crate::{ApiError, ApiResult, Reservation};

/// How often a file is opened again, if each time it is replaced before its first bytes are read.
const REOPENINGS: usize = 16;
/// The last second of the year 9999.
const LAST_HTTP_SECOND: i64 = 253_402_300_799;

/// Answers a GET or a HEAD with the file that `open` gives.
pub async fn send_file<F: Future<Output = drive::Result<File>>>(
    request: &Parts,
    reader: Reader,
    showing: Showing,
    open: impl Fn() -> F,
) -> ApiResult<Response> {
    for _ in 0..REOPENINGS {
        let file = open().await?;
        let (status, headers, range) = plan(request, &file.entry, showing)?;
        if range.is_empty() || request.method == Method::HEAD {
            return Ok((status, headers, Body::empty()).into_response());
        }
        Reservation::of(request)?.download(file.entry.size()).await?;
        match reader.download(&file, range).await {
            Err(drive::Error::Store(ringbox_store::Error::Gone)) => {}
            bytes => {
                let bytes =
                    bytes?.inspect_err(|error| tracing::warn!(%error, "a download broke off"));
                return Ok((status, headers, Body::from_stream(bytes)).into_response());
            }
        }
    }
    Err(drive::Error::Busy.into())
}

/// A time as HTTP writes it. One that HTTP cannot write becomes the nearest that it can.
pub fn http_date(ms: i64) -> String {
    let seconds = (ms / 1000).clamp(0, LAST_HTTP_SECOND).unsigned_abs();
    httpdate::fmt_http_date(UNIX_EPOCH + Duration::from_secs(seconds))
}

/// The reply's status and headers, and the bytes that it carries.
fn plan(
    request: &Parts,
    entry: &Entry,
    showing: Showing,
) -> ApiResult<(StatusCode, HeaderMap, Range<u64>)> {
    let (size, etag) = (entry.size(), entry.etag());
    let mut headers = content_headers(entry.name(), showing);
    headers.insert(header::ETAG, value(etag.clone())?);
    headers.insert(header::LAST_MODIFIED, value(http_date(entry.modified_ms()))?);
    headers.insert(header::ACCEPT_RANGES, HeaderValue::from_static("bytes"));

    let mut guard = guard_from(&request.headers);
    let known_tags = guard.if_none_match.take();
    if !guard.holds_for(Some(entry)) {
        return Err(ApiError::precondition_failed(
            "the file is not as the request's condition expects",
        ));
    }
    let unchanged = match known_tags {
        Some(tags) => tags.match_weakly(&etag),
        None => seconds_in(&request.headers, header::IF_MODIFIED_SINCE)
            .is_some_and(|since| entry.modified_ms().div_euclid(1000) <= since),
    };
    if unchanged {
        // A 304 may give only the length that a 200 would have.
        headers.insert(header::CONTENT_LENGTH, size.into());
        return Ok((StatusCode::NOT_MODIFIED, headers, 0..0));
    }

    // A date will not do for `If-Range`: users set the time, so two contents can share one.
    let same_file = request.headers.get(header::IF_RANGE).is_none_or(|tag| *tag == *etag);
    let asked = text_in(&request.headers, header::RANGE);
    let asked = asked.filter(|_| same_file && request.method == Method::GET && size > 0);
    let (status, range) = match asked.and_then(|text| one_range(text, size)) {
        None => (StatusCode::OK, 0..size),
        Some(range) if range.is_empty() => {
            let message = format!("the range lies outside the file, which has {size} bytes");
            let error = ApiError::new(StatusCode::RANGE_NOT_SATISFIABLE, "bad_range", message);
            return Err(error.with_header(header::CONTENT_RANGE, value(format!("bytes */{size}"))?));
        }
        Some(range) => {
            let sent = format!("bytes {}-{}/{size}", range.start, range.end - 1);
            headers.insert(header::CONTENT_RANGE, value(sent)?);
            (StatusCode::PARTIAL_CONTENT, range)
        }
    };
    headers.insert(header::CONTENT_LENGTH, (range.end - range.start).into());
    Ok((status, headers, range))
}

fn value(text: String) -> ApiResult<HeaderValue> {
    text.try_into().map_err(ApiError::internal)
}
