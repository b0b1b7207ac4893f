//! LOCK and UNLOCK (RFC 4918 §9.10 and §9.11), and how a lock is described.

use std::time::Duration;

use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use ringbox_node_http::{ApiError, ApiResult};
use ringbox_services::drive::{Error, Lock, NewLock};

use super::href;
use super::request::{Dav, bad_header};
use super::xml::{self, Element};

/// For a client that asks for no time. The drive cuts longer ones to its own limit.
const DEFAULT_TIMEOUT: Duration = Duration::from_secs(10 * 60);

pub(super) const SUPPORTED: &str = "\
    <D:lockentry><D:lockscope><D:exclusive/></D:lockscope>\
    <D:locktype><D:write/></D:locktype></D:lockentry>\
    <D:lockentry><D:lockscope><D:shared/></D:lockscope>\
    <D:locktype><D:write/></D:locktype></D:lockentry>";

pub(super) async fn lock(dav: &Dav, body: Option<Element>) -> ApiResult<Response> {
    let timeout = dav.header("timeout")?.and_then(timeout).unwrap_or(DEFAULT_TIMEOUT);
    let Some(info) = body else { return refresh(dav, timeout).await };
    info.require("lockinfo")?;
    let has = |outer, inner| info.child(outer).is_some_and(|it| it.child(inner).is_some());
    let exclusive = has("lockscope", "exclusive");
    if !has("locktype", "write") || exclusive == has("lockscope", "shared") {
        return Err(xml::invalid("it must ask for a write lock, exclusive or shared"));
    }
    let owner = info.child("owner").map(Element::to_xml).unwrap_or_default();
    let new = NewLock { exclusive, deep: dav.is_deep()?, owner, timeout };
    let (lock, created) = dav.drive.lock(&dav.path, new, &dav.guard).await?;
    let status = if created { StatusCode::CREATED } else { StatusCode::OK };
    let token = [("lock-token", format!("<{}>", lock.token))];
    Ok((token, granted(dav, status, &lock)).into_response())
}

async fn refresh(dav: &Dav, timeout: Duration) -> ApiResult<Response> {
    if dav.header("if")?.is_none() {
        return Err(bad_header("If", "given, with the token, to refresh a lock"));
    }
    match dav.drive.refresh_lock(&dav.path, &dav.guard.lock_tokens, timeout).await {
        Err(error @ Error::NoSuch(_)) => Err(ApiError::precondition_failed(error.to_string())),
        lock => Ok(granted(dav, StatusCode::OK, &lock?)),
    }
}

pub(super) async fn unlock(dav: &Dav) -> ApiResult<Response> {
    let token = dav.header("lock-token")?.ok_or_else(|| bad_header("Lock-Token", "given"))?;
    let outcome =
        async { dav.drive.unlock(&dav.path, token.trim_matches(['<', '>']).parse()?).await };
    match outcome.await {
        Ok(()) => Ok(StatusCode::NO_CONTENT.into_response()),
        Err(Error::NoSuch(_)) => {
            Ok(xml::refusal(StatusCode::CONFLICT, "lock-token-matches-request-uri"))
        }
        Err(error) => Err(error.into()),
    }
}

pub(super) fn describe(lock: &Lock, now_ms: i64) -> String {
    let scope = if lock.exclusive { "exclusive" } else { "shared" };
    let depth = if lock.deep { "infinity" } else { "0" };
    let seconds = (lock.expires_ms - now_ms).max(1).unsigned_abs().div_ceil(1000);
    let (Lock { owner, token, .. }, root) = (lock, href::of(&lock.path, lock.folder));
    format!(
        "<D:activelock><D:locktype><D:write/></D:locktype><D:lockscope><D:{scope}/></D:lockscope>\
         <D:depth>{depth}</D:depth>{owner}<D:timeout>Second-{seconds}</D:timeout>\
         <D:locktoken><D:href>{token}</D:href></D:locktoken>\
         <D:lockroot><D:href>{root}</D:href></D:lockroot></D:activelock>"
    )
}

fn granted(dav: &Dav, status: StatusCode, lock: &Lock) -> Response {
    let (opening, lock) = (xml::opening("prop"), describe(lock, dav.now_ms()));
    xml::reply(status, format!("{opening}<D:lockdiscovery>{lock}</D:lockdiscovery></D:prop>\n"))
}

/// The first of the times in a `Timeout` header that can be read.
fn timeout(header: &str) -> Option<Duration> {
    header.to_ascii_lowercase().split(',').find_map(|wish| match wish.trim() {
        "infinite" => Some(Duration::MAX),
        wish => {
            Some(Duration::from_secs(wish.strip_prefix("second-")?.parse::<u64>().ok()?.max(1)))
        }
    })
}
