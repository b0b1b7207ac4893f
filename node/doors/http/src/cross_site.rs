//! Refuses changes that a page of another site asks a browser to make.
//!
//! Browsers say where a request comes from, and pages cannot forge that. Other programs say nothing
//! and hold no cookie of the user's. Another port of the same host is another site here, although
//! `SameSite` would let it send the cookie.

use axum::http::{HeaderMap, Method, header};

use super::{ApiError, ApiResult};

pub(super) fn check(method: &Method, headers: &HeaderMap) -> ApiResult<()> {
    if method.is_safe() || is_from_here(headers) {
        return Ok(());
    }
    let message =
        "this request came from another site's page; behind a proxy, have it pass on Host";
    Err(ApiError::forbidden("cross_site", message))
}

fn is_from_here(headers: &HeaderMap) -> bool {
    if let Some(site) = headers.get("sec-fetch-site") {
        return site == "same-origin" || site == "none";
    }
    // Over plain HTTP, to any host but loopback, a browser sends only this.
    let Some(origin) = headers.get(header::ORIGIN) else { return true };
    let origin = origin.to_str().ok().and_then(|origin| origin.split_once("://"));
    let host = headers.get(header::HOST).and_then(|host| host.to_str().ok());
    origin.zip(host).is_some_and(|((_, origin), host)| origin.eq_ignore_ascii_case(host))
}
