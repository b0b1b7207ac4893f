//! The web UI. The node serves one page and its assets; the page does the rest through the JSON API.
//!
//! The page holds nothing that a user stored but the user name, and runs no script but our modules.

mod assets;
mod page;

use axum::Router;
use axum::extract::{Request, State};
use axum::http::{Method, StatusCode, Uri};
use axum::response::{IntoResponse, Redirect, Response};
use axum::routing::get;
use ringbox_node_base::App;
use ringbox_node_http::{ApiError, ApiResult, SignedIn, is_visit_to_a_page};
use url::form_urlencoded;

use page::Viewer;

const HOME: &str = "/drive";
/// The pages behind a sign-in. Each is a folder of `assets`, and listed in `frame/frame.js`.
const SECTIONS: [&str; 4] = ["drive", "mail", "settings", "admin"];

/// Has the fallback for the whole HTTP server.
pub fn routes() -> Router<App> {
    let sections = SECTIONS.into_iter().fold(Router::new(), |router, name| {
        let page = get(move |app, uri, signed_in| section(name, app, uri, signed_in));
        router
            .route(&format!("/{name}"), page.clone())
            .route(&format!("/{name}/"), page.clone())
            .route(&format!("/{name}/{{*rest}}"), page)
    });
    sections
        .route("/", get(home))
        .route("/login", get(entrance))
        .route("/signup", get(entrance))
        .route("/reset", get(entrance))
        .route("/s/{*link}", get(shared))
        .route("/assets/{version}/{*path}", get(assets::serve))
        .route("/service-worker.js", get(assets::service_worker))
        .route("/favicon.ico", get(favicon))
        .fallback(unknown)
}

async fn home(signed_in: ApiResult<SignedIn>) -> Redirect {
    Redirect::to(if is_signed_out(&signed_in) { "/login" } else { HOME })
}

async fn section(
    name: &str,
    State(app): State<App>,
    uri: Uri,
    signed_in: ApiResult<SignedIn>,
) -> ApiResult<Response> {
    if is_signed_out(&signed_in) {
        let wanted = uri.path_and_query().map_or(HOME, |wanted| wanted.as_str());
        let next: String = form_urlencoded::byte_serialize(wanted.as_bytes()).collect();
        return Ok(Redirect::to(&format!("/login?next={next}")).into_response());
    }
    let admitted = signed_in.and_then(|SignedIn { caller, .. }| {
        if name == "admin" {
            caller.require_admin()?;
        }
        Ok(caller.account().clone())
    });
    page::render(&app, name, admitted.map_or_else(Viewer::Refused, Viewer::SignedIn))
}

async fn entrance(State(app): State<App>, signed_in: ApiResult<SignedIn>) -> ApiResult<Response> {
    let viewer =
        signed_in.map_or(Viewer::Anyone, |it| Viewer::SignedIn(it.caller.account().clone()));
    page::render(&app, "entrance", viewer)
}

async fn shared(State(app): State<App>) -> ApiResult<Response> {
    page::render(&app, "share", Viewer::Anyone)
}

/// A browser asks for it beside a file that is opened by itself.
async fn favicon() -> Redirect {
    Redirect::to(&format!("{}/logo.svg", assets::base()))
}

/// Leads a person home, and tells a program that there is nothing.
async fn unknown(request: Request) -> Response {
    let path = request.uri().path();
    let is_like_a_page = !path.starts_with("/api/") && !path.contains('.');
    if is_visit_to_a_page(&request) || (request.method() == Method::GET && is_like_a_page) {
        return Redirect::to("/").into_response();
    }
    ApiError::not_found("there is no such route; /api/v1/openapi.json lists them").into_response()
}

/// A ring that cannot check the sign-in has not said no, so that does not count.
fn is_signed_out(signed_in: &ApiResult<SignedIn>) -> bool {
    signed_in.as_ref().is_err_and(|error| error.status == StatusCode::UNAUTHORIZED)
}
