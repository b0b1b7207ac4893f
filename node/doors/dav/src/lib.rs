//! WebDAV classes 1 and 2 (RFC 4918) at `/dav/`, over the signed-in account's drive.
//!
//! The drive service keeps the rules, and checks conditions and locks in the write itself. Nothing
//! here is answered stale, and a listing that cannot be completed is an error, never a shorter one.

mod conditions;
mod element;
mod files;
mod href;
mod if_header;
mod locks;
mod propfind;
mod proppatch;
mod request;
mod xml;

use axum::Router;
use axum::body::Body;
use axum::extract::{FromRequestParts, Request, State};
use axum::http::{HeaderName, HeaderValue, Method, StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::{any, options};
use ringbox_node_base::App;
use ringbox_node_http::drive::MyDrive;
use ringbox_node_http::{ApiError, ApiResult};

use request::Dav;

const METHODS: &str =
    "OPTIONS, GET, HEAD, PUT, DELETE, MKCOL, COPY, MOVE, PROPFIND, PROPPATCH, LOCK, UNLOCK";
const CHALLENGE: &str = "Basic realm=\"Ringbox\", charset=\"UTF-8\"";

pub fn routes() -> Router<App> {
    let door =
        |router: Router<App>, rest| router.route(&format!("{}{rest}", href::BASE), any(serve));
    // Windows asks the server's root whether it speaks WebDAV before it mounts a folder.
    let root = Router::new().route("/", options(|| async { advertise(capabilities()) }));
    ["", "/", "/{*path}"].into_iter().fold(root, door)
}

async fn serve(State(app): State<App>, request: Request) -> Response {
    advertise(dispatch(app, request).await.unwrap_or_else(|error| {
        match error.status {
            StatusCode::UNAUTHORIZED => {
                error.with_header(header::WWW_AUTHENTICATE, HeaderValue::from_static(CHALLENGE))
            }
            StatusCode::METHOD_NOT_ALLOWED => {
                error.with_header(header::ALLOW, HeaderValue::from_static(METHODS))
            }
            _ => error,
        }
        .into_response()
    }))
}

async fn dispatch(app: App, request: Request) -> ApiResult<Response> {
    let (mut parts, body) = request.into_parts();
    if parts.method == Method::OPTIONS && !parts.headers.contains_key(header::AUTHORIZATION) {
        return Ok(capabilities());
    }
    let MyDrive(drive) = MyDrive::from_request_parts(&mut parts, &app).await?;
    if parts.method == Method::OPTIONS {
        return Ok(capabilities());
    }
    let mut dav = Dav::new(app, drive, parts)?;
    if let Some(header) = dav.header("if")? {
        dav.guard = conditions::check(&dav, header).await?;
    }
    match dav.parts.method.as_str() {
        "GET" | "HEAD" => files::get(&dav).await,
        "PUT" => files::put(&dav, body).await,
        "DELETE" => files::delete(&dav).await,
        "MKCOL" => files::make_folder(&dav, body).await,
        "COPY" | "MOVE" => files::transfer(&dav).await,
        "PROPFIND" => propfind::answer(&dav, xml::read(body).await?).await,
        "PROPPATCH" => proppatch::answer(&dav, xml::read(body).await?).await,
        "LOCK" => locks::lock(&dav, xml::read(body).await?).await,
        "UNLOCK" => locks::unlock(&dav).await,
        _ => Err(ApiError::method_not_allowed()),
    }
}

fn capabilities() -> Response {
    ([(header::ALLOW, METHODS)], Body::empty()).into_response()
}

/// On every reply, since Office looks for these on a challenge too.
fn advertise(mut response: Response) -> Response {
    for (name, value) in [("dav", "1, 2"), ("ms-author-via", "DAV")] {
        response
            .headers_mut()
            .insert(HeaderName::from_static(name), HeaderValue::from_static(value));
    }
    response
}
