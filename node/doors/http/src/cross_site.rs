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
    let message = match origin_and_host(headers)
        .and_then(|(origin, host)| Some((origin, origin.strip_prefix(host)?)))
    {
        Some((origin, port)) if port.starts_with(':') => format!(
            "this request came from a page at {origin}, and its Host lacks the port {port}; have the \
             proxy pass on Host with its port (in nginx, `proxy_set_header Host $http_host`)"
        ),
        _ => "this request came from another site's page; behind a proxy, have it pass on Host"
            .to_owned(),
    };
    Err(ApiError::forbidden("cross_site", message))
}

fn is_from_here(headers: &HeaderMap) -> bool {
    if let Some(site) = headers.get("sec-fetch-site") {
        return site == "same-origin" || site == "none";
    }
    // Over plain HTTP, to any host but loopback, a browser sends only this.
    !headers.contains_key(header::ORIGIN)
        || origin_and_host(headers).is_some_and(|(origin, host)| origin.eq_ignore_ascii_case(host))
}

/// The first is given without its scheme.
fn origin_and_host(headers: &HeaderMap) -> Option<(&str, &str)> {
    let text = |name| headers.get(name)?.to_str().ok();
    Some((text(header::ORIGIN)?.split_once("://")?.1, text(header::HOST)?))
}
