//! `/healthz`, `/readyz` and `/any`, which need no sign-in and work on a suspended node.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use axum::Router;
use axum::extract::State;
use axum::http::{Uri, header};
use axum::response::{IntoResponse, Redirect};
use axum::routing::get;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use ringbox_node_base::App;
use ringbox_proto::api::status::NodeState;
use serde::Deserialize;

use super::{ApiError, ApiResult, Query};

pub(super) const PATHS: [&str; 3] = ["/healthz", "/readyz", "/any"];

pub(super) fn routes() -> Router<App> {
    let [alive, ready, any] = PATHS;
    let turns = Arc::new(AtomicUsize::new(0));
    Router::new().route(alive, get(|| async { "ok\n" })).route(ready, get(readiness)).route(
        any,
        get(move |app, wanted| least_loaded(app, wanted, turns.fetch_add(1, Ordering::Relaxed))),
    )
}

async fn readiness(State(app): State<App>) -> ApiResult<&'static str> {
    app.readiness()?;
    Ok("ready\n")
}

#[derive(Deserialize)]
struct Wanted {
    /// The page to open there.
    to: Option<String>,
}

pub(super) fn to_another_node(page: &Uri) -> Redirect {
    match page.path_and_query().map_or("/", |it| it.as_str()) {
        "/" => Redirect::to("/any"),
        page => Redirect::to(&format!("/any?to={}", utf8_percent_encode(page, NON_ALPHANUMERIC))),
    }
}

/// Loads are a heartbeat old, so a burst is spread by taking equals in turn.
async fn least_loaded(
    State(app): State<App>,
    Query(wanted): Query<Wanted>,
    turn: usize,
) -> ApiResult<impl IntoResponse> {
    let mut members = app.store.members();
    members.retain(|member| member.state == NodeState::Running);
    let least = members.iter().map(|member| member.load).min();
    let least = least.ok_or_else(|| ApiError::unavailable("no node is running yet"))?;
    members.retain(|member| member.load == least);
    let chosen = &members[turn % members.len()];
    // After a node's origin and a slash, nothing can name another site.
    let page = wanted
        .to
        .filter(|to| to.starts_with('/') && to.bytes().all(|byte| byte.is_ascii_graphic()));
    let redirect = Redirect::temporary(&(app.url_of(chosen) + page.as_deref().unwrap_or("/")));
    Ok(([(header::CACHE_CONTROL, "no-store")], redirect))
}
