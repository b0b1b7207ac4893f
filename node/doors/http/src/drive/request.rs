//! What a request says about the drive: whose it is, and on what conditions.

use std::time::UNIX_EPOCH;

use axum::extract::FromRequestParts;
use axum::http::header::{self, AsHeaderName};
use axum::http::{HeaderMap, request::Parts};
use ringbox_node_base::App;
use ringbox_services::drive::{DriveSpace, Guard, Tags};
use ringbox_services::spaces::SpaceId;

use crate::{ApiError, ApiResult, SignedIn};

/// The signed-in caller's drive.
pub struct MyDrive(pub DriveSpace);

impl FromRequestParts<App> for MyDrive {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, app: &App) -> ApiResult<Self> {
        let SignedIn { ctx, caller, .. } = SignedIn::from_request_parts(parts, app).await?;
        Ok(Self(app.drive.open(&ctx, &caller, SpaceId::home(caller.account().id)).await?))
    }
}

/// The conditions of RFC 9110 §13.1 that bear on a change.
pub fn guard_from(headers: &HeaderMap) -> Guard {
    // A tag that is not text must still count as a condition, and match nothing.
    let tags = |name| {
        let lines =
            headers.get_all(name).iter().map(|line| String::from_utf8_lossy(line.as_bytes()));
        let lines: Vec<_> = lines.collect();
        (!lines.is_empty()).then(|| Tags::new(&lines.join(",")))
    };
    Guard {
        if_match: tags(header::IF_MATCH),
        if_none_match: tags(header::IF_NONE_MATCH),
        if_unmodified_since: seconds_in(headers, header::IF_UNMODIFIED_SINCE),
        ..Guard::default()
    }
}

/// A part must not be stored in place of the whole file (RFC 9110 §14.5).
pub fn refuse_partial_put(headers: &HeaderMap) -> ApiResult<()> {
    if headers.contains_key(header::CONTENT_RANGE) {
        let message = "PUT takes a whole file; to send one in parts, use /api/v1/uploads";
        return Err(ApiError::bad_request("invalid", message));
    }
    Ok(())
}

pub fn text_in(headers: &HeaderMap, name: impl AsHeaderName) -> Option<&str> {
    headers.get(name)?.to_str().ok()
}

pub fn content_length(headers: &HeaderMap) -> Option<u64> {
    text_in(headers, header::CONTENT_LENGTH)?.parse().ok()
}

/// An HTTP date, in seconds since 1970. One that cannot be read is ignored, as HTTP asks.
pub(super) fn seconds_in(headers: &HeaderMap, name: impl AsHeaderName) -> Option<i64> {
    let time = httpdate::parse_http_date(text_in(headers, name)?).ok()?;
    time.duration_since(UNIX_EPOCH).ok()?.as_secs().try_into().ok()
}
