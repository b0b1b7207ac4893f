//! The route that a request took, from the steps that each node remembers.

use axum::extract::State;
use axum::http::Method;
use jiff::Timestamp;
use ringbox_proto::api::raw::{RequestRoute, RequestStep};
use ringbox_proto::api::status::NodeState;
use ringbox_store::Hop;
use utoipa_axum::{router::OpenApiRouter, routes};

use crate::app::App;
use crate::http::{Admin, ApiError, ApiResult, Json, Path, RequestCtx};

/// So that no caller decides how much memory the remembered steps take.
const OUTLINE_CHARS: usize = 60;

pub(super) fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::default().routes(routes!(request_route))
}

/// A request's method and the start of its path, which holds no file name and no token.
pub fn outline(method: &Method, path: &str) -> String {
    let depths = [("/api/v1/admin/", 5), ("/api/v1/", 4)];
    let depth =
        depths.iter().find(|(start, _)| path.starts_with(start)).map_or(2, |(_, depth)| *depth);
    let end = path.match_indices('/').nth(depth - 1).map(|(at, _)| at);
    let outline = end
        .map_or_else(|| format!("{method} {path}"), |end| format!("{method} {}/…", &path[..end]));
    outline.chars().take(OUTLINE_CHARS).collect()
}

/// The route that a recent request took
#[utoipa::path(get, path = "/admin/requests/{correlation_id}", tag = "admin",
    params(("correlation_id" = String, Path)), responses((status = 200, body = RequestRoute)))]
async fn request_route(
    State(app): State<App>,
    RequestCtx(ctx): RequestCtx,
    _: Admin,
    Path(id): Path<String>,
) -> ApiResult<Json<RequestRoute>> {
    let id = id.trim().parse().map_err(|_| {
        ApiError::bad_request(
            "invalid",
            "a correlation id is the UUID in a reply's X-Correlation-Id",
        )
    })?;
    let (mut route, mut steps) = (Vec::new(), Vec::new());
    for Hop { node, from, what, at_ms } in app.store.trace(&ctx, id).await? {
        for name in from.iter().chain([&node]) {
            if !route.contains(name) {
                route.push(name.clone());
            }
        }
        let at = Timestamp::from_millisecond(at_ms).unwrap_or_default();
        steps.push(RequestStep { node, from, what, at });
    }
    let down = app.store.members().into_iter().filter(|member| member.state == NodeState::Crashed);
    Ok(Json(RequestRoute { route, steps, silent: down.map(|member| member.name).collect() }))
}
