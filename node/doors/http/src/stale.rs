//! The rules for a reply that was read without a quorum.
//!
//! It is marked, and it never says "no": what a lagging replica lacks may well exist.

use axum::http::{HeaderValue, StatusCode, header};
use axum::response::Response;
use ringbox_store::Ctx;

use super::{ApiError, ApiResult};

/// Every route that lists calls this, since an empty listing is a miss too.
pub fn refuse_if_stale_and_empty<T>(ctx: &Ctx, items: &[T]) -> ApiResult<()> {
    if items.is_empty() { refuse_if_stale(ctx) } else { Ok(()) }
}

/// For an answer or an order that must rest on a quorum's word.
pub fn refuse_if_stale(ctx: &Ctx) -> ApiResult<()> {
    if ctx.is_stale() { Err(cannot_tell()) } else { Ok(()) }
}

pub(super) fn mark(ctx: &Ctx, mut response: Response) -> ApiResult<Response> {
    let status = response.status();
    if !ctx.is_stale() || status.is_server_error() {
        return Ok(response);
    }
    // These depend on the request alone. Every other refusal rests on what was read.
    let stands = [StatusCode::BAD_REQUEST, StatusCode::TOO_MANY_REQUESTS].contains(&status);
    if status.is_client_error() && !stands {
        return Err(cannot_tell());
    }
    response.headers_mut().insert("ringbox-stale", HeaderValue::from_static("true"));
    response.headers_mut().insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
    Ok(response)
}

fn cannot_tell() -> ApiError {
    ApiError::unavailable(
        "too few nodes are up to be sure of the answer; try again when more of them are back",
    )
}
