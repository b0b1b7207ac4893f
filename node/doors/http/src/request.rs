//! What happens round every request, whichever door takes it.

use std::panic::AssertUnwindSafe;
use std::time::Instant;

use axum::Router;
use axum::body::Body;
use axum::extract::{DefaultBodyLimit, Request};
use axum::http::{HeaderName, HeaderValue, Method, StatusCode, header};
use axum::response::{IntoResponse, Response};
use futures_util::FutureExt;
use http_body_util::BodyExt;
use ringbox_node_base::App;
use ringbox_node_base::monitor::Door;
use ringbox_store::{Ctx, Membership};
use tokio_util::sync::CancellationToken;
use tower::ServiceExt;
use tracing::Instrument;
use uuid::Uuid;

use super::caller::Marked;
use super::drive::http_date;
use super::{
    ApiError, ApiResult, Client, Reservation, Stopping, cross_site, health, limits, proxy, stale,
};

const CORRELATION_ID: HeaderName = HeaderName::from_static("x-correlation-id");
/// So that no caller decides how much memory the remembered steps take.
const OUTLINE_CHARS: usize = 60;

#[derive(Clone)]
pub(super) struct Front {
    pub app: App,
    pub router: Router,
    pub stop: CancellationToken,
    /// If not, the port was full, and the connection is good for one health check and nothing else.
    pub is_admitted: bool,
}

impl Front {
    pub async fn answer(
        self,
        peer: Client,
        mut request: Request,
        reservation: Reservation,
    ) -> Response {
        request.extensions_mut().insert(reservation.clone());
        let id = correlation_id(&request);
        let span = tracing::info_span!("request", correlation_id = %id);
        let (door, began) = (door_of(request.uri().path()), Instant::now());
        let traffic = self.app.monitor.traffic.clone();
        let store = self.app.store.clone();
        let client = proxy::resolve(peer, request.headers_mut(), &self.app.config.trusted_proxies);
        let marked = Marked::end_session(&self.app, request.headers_mut(), client).await;
        let routed = self.route(id, client, request).map(IntoResponse::into_response);
        let mut response = reservation.settle(routed.instrument(span).await);
        traffic.count_request(door, response.status().as_u16(), began.elapsed());
        let headers = response.headers_mut();
        if let Some(marked) = marked {
            marked.delete_cookies(headers);
        }
        if let Ok(id) = id.to_string().try_into() {
            headers.insert(CORRELATION_ID, id);
        }
        // hyper's own is cached, and would stay in the future after a jump of the clock back.
        if let Ok(date) = http_date(store.date_ms()).try_into() {
            headers.insert(header::DATE, date);
        }
        headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
        if matches!(door, Door::Api | Door::Admin) {
            headers.entry(header::CACHE_CONTROL).or_insert(HeaderValue::from_static("no-store"));
        }
        response
    }

    async fn route(self, id: Uuid, client: Client, mut request: Request) -> ApiResult<Response> {
        let Self { app, router, stop, is_admitted } = self;
        let (method, path) = (request.method().clone(), request.uri().path());
        let door = door_of(path);
        let is_probe = door == Door::Health;
        if !is_admitted && !is_probe {
            return Err(ApiError::overloaded(
                "too many connections; try again, or on another node",
            ));
        }
        if app.store.is_suspended() && !is_probe && !is_way_out_or_back(&method, path) {
            if is_visit_to_a_page(&request) {
                return Ok(health::to_another_node(request.uri()).into_response());
            }
            let message = format!("node {} is suspended; use another", app.config.node.name);
            return Err(ApiError::new(StatusCode::SERVICE_UNAVAILABLE, "node_suspended", message));
        }
        // Its status still answers, through the other nodes, since that is what names the disk.
        if let Some(failing) = app.store.failing_disk()
            && !is_probe
            && !is_look_at_the_ring(&method, path)
            && !is_way_out_or_back(&method, path)
        {
            if is_visit_to_a_page(&request) {
                return Ok(health::to_another_node(request.uri()).into_response());
            }
            let message = failing.to_string();
            return Err(ApiError::new(StatusCode::SERVICE_UNAVAILABLE, "disk_failing", message));
        }
        // An open status page would soon push every other request out of the remembered steps.
        let is_traced = !matches!((door, &method), (Door::Health, _) | (Door::Admin, &Method::GET));
        if is_traced {
            app.store.note_step(id, outline(&method, path));
        }
        cross_site::check(&method, request.headers())?;
        let mut ctx = Ctx::with_id(id);
        // A WebDAV program does not see the mark, and would delete what a stale listing lacks.
        if app.config.stale_reads && door != Door::Dav {
            ctx = ctx.allowing_stale();
        }
        if is_look_at_the_ring(&method, path) {
            ctx = ctx.in_a_hurry(Membership::STATUS_SIGN_IN_WAIT);
        }
        request.extensions_mut().insert(ctx.clone());
        request.extensions_mut().insert(client);
        request.extensions_mut().insert(Stopping(stop));
        DefaultBodyLimit::max(limits::JSON_BYTES).apply(&mut request);

        let in_flight = (!is_probe).then(|| app.store.in_flight());
        let Ok(response) = AssertUnwindSafe(router.oneshot(request))
            .catch_unwind()
            .await
            .map_err(|_| ApiError::internal("its handler panicked"))?;
        tracing::debug!(%method, status = response.status().as_u16(), "answered");
        let response = stale::mark(&ctx, response).unwrap_or_else(IntoResponse::into_response);
        if is_traced {
            app.store.note_step(id, format!("answer {}", response.status().as_u16()));
        }
        // A download is load until its last byte, so the body keeps the count.
        Ok(response.map(|body| {
            Body::new(body.map_err(move |error| {
                let _counted = &in_flight;
                error
            }))
        }))
    }
}

/// A request's method and the start of its path, which holds no file name and no token.
fn outline(method: &Method, path: &str) -> String {
    let depths = [("/api/v1/admin/", 5), ("/api/v1/", 4)];
    let depth =
        depths.iter().find(|(start, _)| path.starts_with(start)).map_or(2, |(_, depth)| *depth);
    let end = path.match_indices('/').nth(depth - 1).map(|(at, _)| at);
    let outline = end
        .map_or_else(|| format!("{method} {path}"), |end| format!("{method} {}/…", &path[..end]));
    outline.chars().take(OUTLINE_CHARS).collect()
}

fn door_of(path: &str) -> Door {
    match path.split('/').nth(1) {
        _ if health::PATHS.contains(&path) => Door::Health,
        Some("metrics") => Door::Admin,
        Some("api") if path.starts_with("/api/v1/admin/") => Door::Admin,
        Some("api") => Door::Api,
        Some("dav") => Door::Dav,
        _ => Door::Web,
    }
}

/// A query from a linked ring keeps its id, so that one search of the logs follows it throughout.
fn correlation_id(request: &Request) -> Uuid {
    let given = request.headers().get(CORRELATION_ID);
    given
        .filter(|_| request.uri().path() == "/api/v1/query")
        .and_then(|id| Uuid::try_parse_ascii(id.as_bytes()).ok())
        .unwrap_or_else(Uuid::new_v4)
}

pub fn is_visit_to_a_page(request: &Request) -> bool {
    let accepted = request.headers().get(header::ACCEPT).and_then(|types| types.to_str().ok());
    request.method() == Method::GET
        && accepted.is_some_and(|types| types.contains("text/html"))
        && !["/api/", "/dav"].iter().any(|door| request.uri().path().starts_with(door))
}

fn is_look_at_the_ring(method: &Method, path: &str) -> bool {
    method == Method::GET && ["/api/v1/admin/status", "/metrics"].contains(&path)
}

/// Signing out and the order to revive, which a node serves whatever state it is in.
fn is_way_out_or_back(method: &Method, path: &str) -> bool {
    let is_revival = path.starts_with("/api/v1/admin/nodes/") && path.ends_with("/revive");
    method == Method::POST && (is_revival || path == "/api/v1/logout")
}
