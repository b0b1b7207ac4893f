//! What is served without TLS by a node that has it: on its `redirect` port, and to a client that
//! speaks plain HTTP to the `http` port.

use axum::Router;
use axum::extract::{Request, State};
use axum::http::uri::Authority;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use ringbox_node_base::App;
use ringbox_store::Ctx;
use tokio::time::{Duration, Instant, sleep};

use super::{ApiError, ApiResult, Path, health};

/// How long a ring that has just been founded gets to make its authority.
const AUTHORITY_WAIT: Duration = Duration::from_secs(3);

pub(super) fn router(app: &App) -> Router {
    trust_routes().merge(health::routes()).fallback(lead_to_https).with_state(app.clone())
}

/// What a client needs before it can trust a certificate, and an authority before it gives one.
pub(super) fn trust_routes() -> Router<App> {
    Router::new()
        .route("/ca.pem", get(authority))
        .route("/.well-known/acme-challenge/{token}", get(challenge))
}

async fn authority(State(app): State<App>) -> ApiResult<impl IntoResponse> {
    let deadline = Instant::now() + AUTHORITY_WAIT;
    loop {
        match app.tls.shown().authority {
            Some(pem) => {
                return Ok((
                    [
                        (header::CONTENT_TYPE, "application/x-x509-ca-cert"),
                        (header::CACHE_CONTROL, "no-store"),
                    ],
                    pem,
                ));
            }
            None if Instant::now() < deadline => sleep(AUTHORITY_WAIT / 60).await,
            None => return Err(ApiError::unavailable("the ring has not made its authority yet")),
        }
    }
}

async fn challenge(State(app): State<App>, Path(token): Path<String>) -> ApiResult<String> {
    let answer = || app.records.get(&format!("challenge/{token}"));
    if answer().is_none() && app.settings.get().acme.is_some() {
        app.records.refresh(&Ctx::strict()).await?;
    }
    answer().ok_or_else(|| ApiError::not_found("the ring awaits no such challenge"))
}

async fn lead_to_https(State(app): State<App>, request: Request) -> Response {
    let (node, headers) = (&app.config.node, request.headers());
    let host = headers.get(header::HOST).and_then(|it| it.to_str().ok()?.parse::<Authority>().ok());
    let origin =
        host.map_or_else(|| node.url(), |it| node.url_at(it.host().trim_matches(['[', ']'])));
    let target = origin + request.uri().path_and_query().map_or("/", |it| it.as_str());
    // A program that followed a redirect would go on sending its password in the clear.
    if request.method().is_safe() && !headers.contains_key(header::AUTHORIZATION) {
        return (
            StatusCode::PERMANENT_REDIRECT,
            [(header::LOCATION, &target)],
            format!("This node serves {target}\n"),
        )
            .into_response();
    }
    let message = format!("this request came by plain HTTP; send it to {target}");
    ApiError::new(StatusCode::BAD_REQUEST, "https_required", message).into_response()
}
