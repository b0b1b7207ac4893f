//! `/healthz`, `/readyz` and `/any`, which need no sign-in and work on a suspended node.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use axum::Router;
use axum::extract::State;
use axum::http::header;
use axum::response::{IntoResponse, Redirect};
use axum::routing::get;
use ringbox_node_base::App;
use ringbox_proto::api::status::NodeState;

use super::{ApiError, ApiResult};

pub(super) const PATHS: [&str; 3] = ["/healthz", "/readyz", "/any"];

pub(super) fn routes() -> Router<App> {
    let [alive, ready, any] = PATHS;
    let turns = Arc::new(AtomicUsize::new(0));
    Router::new()
        .route(alive, get(|| async { "ok\n" }))
        .route(ready, get(readiness))
        .route(any, get(move |app| least_loaded(app, turns.fetch_add(1, Ordering::Relaxed))))
}

async fn readiness(State(app): State<App>) -> ApiResult<&'static str> {
    app.readiness()?;
    Ok("ready\n")
}

/// Loads are a heartbeat old, so a burst is spread by taking equals in turn.
async fn least_loaded(State(app): State<App>, turn: usize) -> ApiResult<impl IntoResponse> {
    let mut members = app.store.members();
    members.retain(|member| member.state == NodeState::Running);
    let least = members.iter().map(|member| member.load).min();
    let least = least.ok_or_else(|| ApiError::unavailable("no node is running yet"))?;
    members.retain(|member| member.load == least);
    let chosen = &members[turn % members.len()];
    let redirect = Redirect::temporary(&format!("{}/", app.url_of(chosen)));
    Ok(([(header::CACHE_CONTROL, "no-store")], redirect))
}
