//! The route that a request took, from the steps that each node remembers.

use jiff::Timestamp;
use ringbox_node_base::App;
use ringbox_node_http::{Admin, ApiError, ApiResult, Json, Path};
use ringbox_proto::api::raw::{RequestRoute, RequestStep};
use ringbox_proto::api::status::NodeState;
use ringbox_store::Hop;
use utoipa_axum::{router::OpenApiRouter, routes};

pub(super) fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::default().routes(routes!(request_route))
}

/// The route that a recent request took
#[utoipa::path(get, path = "/admin/requests/{correlation_id}", tag = "admin",
    params(("correlation_id" = String, Path)), responses((status = 200, body = RequestRoute)))]
async fn request_route(
    Admin { app, ctx, .. }: Admin,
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
