//! `query`: whether a path exists, here or in a linked ring.
//!
//! Links are followed one at a time, and the query carries the rings that it has reached, out and
//! back, so none is asked twice. A ring marks all its links as reached before it follows the first,
//! so that a detour does not spend their hops. Rings are told apart by an id, since names repeat.

use std::error::Error as _;

use axum::extract::State;
use axum::http::{Method, StatusCode};
use axum::response::{IntoResponse, Response};
use futures_util::future::join_all;
use ringbox_node_base::App;
use ringbox_node_base::config::{Link, read_secret};
use ringbox_node_http::drive::MyDrive;
use ringbox_node_http::{ApiError, ApiResult, Json, Query, SignedIn};
use ringbox_proto::api::drive::{ExistsQuery, LinkAnswer, LinkQuery, QueryAnswer, RingIdentity};
use ringbox_proto::api::error::ErrorBody;
use ringbox_proto::limits::links::{GREETING_WAIT, HOP_WAIT, MOST_HOPS, REPLY_BYTES};
use ringbox_services::drive::{DrivePath, DriveSpace, Error};
use serde::de::DeserializeOwned;

const DEFAULT_HOPS: u32 = 2;

route_table![query_path & relay_query, identify_ring];

/// Ask whether a path exists, here or in a linked ring
#[utoipa::path(get, path = "/query", tag = "drive", params(ExistsQuery),
    responses((status = 200, body = QueryAnswer),
              (status = 503, description = "Nothing was found, and a ring did not answer")))]
async fn query_path(
    State(app): State<App>,
    MyDrive(drive): MyDrive,
    Query(ExistsQuery { path, hops }): Query<ExistsQuery>,
) -> ApiResult<Response> {
    let hops = hops.unwrap_or(DEFAULT_HOPS);
    let reached = [(identity(&app).id, hops)].into();
    let answer = search(&app, &drive, LinkQuery { path, hops, reached, look: true }).await?;
    let LinkAnswer { ring, stale, silent, .. } = answer;
    if ring.is_none() && !silent.is_empty() {
        let message = format!("cannot tell whether the path exists: {}", silent.join("; "));
        return Err(ApiError::new(StatusCode::SERVICE_UNAVAILABLE, "ring_unavailable", message));
    }
    let correlation_id = drive.ctx().id().to_string();
    let answer = Json(QueryAnswer { found: ring.is_some(), ring, correlation_id });
    Ok((stale.then_some([("ringbox-stale", "true")]), answer).into_response())
}

/// Carry on a query that another ring began
#[utoipa::path(post, path = "/query", tag = "drive", request_body = LinkQuery,
    responses((status = 200, body = LinkAnswer)))]
async fn relay_query(
    State(app): State<App>,
    MyDrive(drive): MyDrive,
    Json(query): Json<LinkQuery>,
) -> ApiResult<Json<LinkAnswer>> {
    search(&app, &drive, query).await.map(Json)
}

/// Say which ring this is
#[utoipa::path(get, path = "/ring", tag = "drive", responses((status = 200, body = RingIdentity)))]
async fn identify_ring(SignedIn { app, .. }: SignedIn) -> Json<RingIdentity> {
    Json(identity(&app))
}

fn identity(app: &App) -> RingIdentity {
    let settings = &app.store.settings().ring;
    let id = blake3::keyed_hash(&app.store.secret().derive("ring id"), settings.ring.as_bytes());
    RingIdentity { ring: settings.ring.clone(), id: hex::encode(&id.as_bytes()[..16]) }
}

/// Looks in `drive`, and then along this ring's links.
async fn search(app: &App, drive: &DriveSpace, query: LinkQuery) -> ApiResult<LinkAnswer> {
    let path: DrivePath = query.path.parse()?;
    if query.hops > MOST_HOPS {
        return Err(ApiError::bad_request("invalid", format!("`hops` can be {MOST_HOPS} at most")));
    }
    let home = &app.store.settings().ring.ring;
    let mut answer = LinkAnswer { reached: query.reached, ..LinkAnswer::default() };
    if query.look {
        tracing::info!(correlation_id = %drive.ctx().id(), hops = query.hops, "a query asks this ring");
        match (drive.stat(&path).await, drive.ctx().is_stale()) {
            (Ok(_), stale) => return Ok(LinkAnswer { ring: Some(home.clone()), stale, ..answer }),
            (Err(Error::NotFound(_)), false) => {}
            (Err(Error::NotFound(_)), true) => {
                answer.silent.push(format!("ring {home} has no quorum"))
            }
            (Err(error), _) => answer.silent.push(format!("ring {home} did not answer ({error})")),
        }
    }
    let Some(hops) = query.hops.checked_sub(1) else { return Ok(answer) };

    let silence = |link: &Link, cause| {
        format!("the link {} of ring {home} did not answer ({cause})", link.name)
    };
    let mut onward = Vec::new();
    let links = &app.config.links;
    for (link, ring) in links.iter().zip(join_all(links.iter().map(|link| greet(app, link))).await)
    {
        match ring.map(|ring| (answer.reached.get(&ring.id).copied(), ring.id)) {
            Ok((Some(had), _)) if had >= hops => {}
            // A ring first reached the long way round only passes the query on this time.
            Ok((had, id)) => {
                answer.reached.insert(id, hops);
                onward.push((link, had.is_none()));
            }
            Err(cause) => answer.silent.push(silence(link, cause)),
        }
    }
    for (link, look) in onward {
        let query =
            LinkQuery { path: query.path.clone(), hops, reached: answer.reached.clone(), look };
        match forward(app, drive, link, &query).await {
            Ok(found @ LinkAnswer { ring: Some(_), .. }) => return Ok(found),
            Ok(missed) => {
                answer.reached.extend(missed.reached);
                answer.silent.extend(missed.silent);
            }
            Err(cause) => answer.silent.push(silence(link, cause)),
        }
    }
    Ok(answer)
}

async fn greet(app: &App, link: &Link) -> Result<RingIdentity, String> {
    reply_to(request(app, link, Method::GET, "ring").await?.timeout(GREETING_WAIT)).await
}

async fn forward(
    app: &App,
    drive: &DriveSpace,
    link: &Link,
    query: &LinkQuery,
) -> Result<LinkAnswer, String> {
    let request = request(app, link, Method::POST, "query").await?;
    let request = request.header("x-correlation-id", drive.ctx().id().to_string());
    reply_to(request.json(query).timeout(HOP_WAIT * (query.hops + 1))).await
}

async fn request(
    app: &App,
    link: &Link,
    method: Method,
    route: &str,
) -> Result<reqwest::RequestBuilder, String> {
    let file = link.token_file.clone();
    let token = tokio::task::spawn_blocking(move || read_secret(&file)).await;
    let token = token.unwrap_or_else(|error| Err(error.into()));
    let token = token.map_err(|error| format!("its token_file cannot be read: {error}"))?;
    let url = format!("{}/api/v1/{route}", link.url.as_str().trim_end_matches('/'));
    Ok(app.links_client.request(method, url).bearer_auth(token))
}

async fn reply_to<T: DeserializeOwned>(request: reqwest::RequestBuilder) -> Result<T, String> {
    let mut reply = request.send().await.map_err(first_cause)?;
    let mut body = Vec::new();
    while let Some(bytes) = reply.chunk().await.map_err(first_cause)? {
        body.extend_from_slice(&bytes);
        if body.len() > REPLY_BYTES {
            return Err("its reply is too long".to_owned());
        }
    }
    match (reply.status(), serde_json::from_slice::<ErrorBody>(&body)) {
        (StatusCode::OK, _) => {
            serde_json::from_slice(&body).map_err(|_| "its reply is not Ringbox's".to_owned())
        }
        (StatusCode::UNAUTHORIZED, _) => Err("it refuses the token in token_file".to_owned()),
        (_, Ok(error)) => Err(error.message),
        (status, Err(_)) => Err(format!("it said {status}")),
    }
}

/// Such as "Connection refused". The outer errors add only the URL, which users need not see.
fn first_cause(error: reqwest::Error) -> String {
    let error = error.without_url();
    let causes = std::iter::successors(error.source(), |cause| (*cause).source());
    causes.last().map_or_else(|| error.to_string(), ToString::to_string)
}
