//! Extractors whose rejections are proper error bodies. Use these in place of axum's own.

use std::net::IpAddr;

use axum::extract::{DefaultBodyLimit, FromRequest, FromRequestParts, Request};
use axum::http::{StatusCode, request::Parts};
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use ringbox_node_base::App;
use ringbox_store::Ctx;
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;
use utoipa::IntoParams;

use super::{ApiError, ApiResult, limits};

/// A request that needs no sign-in. Its context allows stale reads, unless the path is under `/dav`
/// or they are off.
pub struct Anyone {
    pub app: App,
    pub ctx: Ctx,
    pub client: Client,
}

impl FromRequestParts<App> for Anyone {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, app: &App) -> ApiResult<Self> {
        Ok(Self { app: app.clone(), ctx: extension(parts)?, client: extension(parts)? })
    }
}

/// Who is calling, as the socket or a trusted proxy tells it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Client {
    pub address: IpAddr,
    /// Whether the client speaks HTTPS.
    pub secure: bool,
}

impl<S: Sync> FromRequestParts<S> for Client {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> ApiResult<Self> {
        extension(parts)
    }
}

/// Cancelled when the node is told to stop. A reply that would go on for ever ends then.
#[derive(Clone)]
pub struct Stopping(pub CancellationToken);

impl<S: Sync> FromRequestParts<S> for Stopping {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> ApiResult<Self> {
        extension(parts)
    }
}

pub(super) fn extension<T: Clone + Send + Sync + 'static>(parts: &Parts) -> ApiResult<T> {
    let missing = || ApiError::internal("a route is served outside the request layer");
    parts.extensions.get().cloned().ok_or_else(missing)
}

/// A JSON body, in or out. A request's `Content-Type` is not looked at, so `curl -d` works. It may
/// hold [`limits::JSON_BYTES`], unless its route has a [`DefaultBodyLimit`].
pub struct Json<T>(pub T);

impl<T: DeserializeOwned, S: Send + Sync> FromRequest<S> for Json<T> {
    type Rejection = ApiError;

    async fn from_request(request: Request, state: &S) -> ApiResult<Self> {
        let body = Bytes::from_request(request, state).await?;
        let invalid = |cause: &dyn std::fmt::Display| {
            let message = format!("the body is not the JSON that this route takes: {cause}");
            ApiError::bad_request("invalid_json", message)
        };
        let text = body.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&body);
        let mut reader = serde_json::Deserializer::from_slice(text);
        let value = serde_path_to_error::deserialize(&mut reader).map_err(|e| invalid(&e))?;
        reader.end().map_err(|error| invalid(&error))?;
        Ok(Self(value))
    }
}

/// [`Json`] for a route that anyone may call: small, and with a deadline for the whole of it.
pub struct StrangersJson<T>(pub T);

impl<T: DeserializeOwned, S: Send + Sync> FromRequest<S> for StrangersJson<T> {
    type Rejection = ApiError;

    async fn from_request(mut request: Request, state: &S) -> ApiResult<Self> {
        DefaultBodyLimit::max(limits::SMALL_BODY_BYTES).apply(&mut request);
        let too_slow = |_| {
            let message = "the body took too long to arrive; send it again";
            ApiError::new(StatusCode::REQUEST_TIMEOUT, "too_slow", message)
        };
        let read = timeout(limits::HEAD_WAIT, Json::from_request(request, state));
        Ok(Self(read.await.map_err(too_slow)??.0))
    }
}

impl<T: Serialize> IntoResponse for Json<T> {
    fn into_response(self) -> Response {
        axum::Json(self.0).into_response()
    }
}

impl From<axum::extract::rejection::BytesRejection> for ApiError {
    fn from(rejection: axum::extract::rejection::BytesRejection) -> Self {
        if rejection.status() == StatusCode::PAYLOAD_TOO_LARGE {
            Self::too_large("the body is larger than this route takes")
        } else {
            Self::bad_request("incomplete_body", "the body was cut off; send it again")
        }
    }
}

/// The query string.
pub struct Query<T>(pub T);

impl<T: DeserializeOwned, S: Sync> FromRequestParts<S> for Query<T> {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> ApiResult<Self> {
        axum::extract::Query::try_from_uri(&parts.uri)
            .map(|query| Self(query.0))
            .map_err(|rejection| ApiError::bad_request("invalid_query", rejection.body_text()))
    }
}

/// The route's parameters, percent-decoded.
pub struct Path<T>(pub T);

impl<T: DeserializeOwned + Send, S: Send + Sync> FromRequestParts<S> for Path<T> {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> ApiResult<Self> {
        axum::extract::Path::from_request_parts(parts, state)
            .await
            .map(|path| Self(path.0))
            .map_err(|rejection| ApiError::bad_request("invalid_path", rejection.body_text()))
    }
}

/// `?limit=` and `?after=`. It stands beside a [`Query`] of the route's other parameters.
#[derive(Clone, Debug, Default, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Paging {
    /// The most items to return.
    limit: Option<u32>,
    /// The `next` of the page before.
    pub after: Option<String>,
}

impl Paging {
    /// From 1 to [`limits::MAX_PAGE_ITEMS`].
    pub fn limit(&self) -> u32 {
        self.limit_or(limits::PAGE_ITEMS)
    }

    pub fn limit_or(&self, default: u32) -> u32 {
        self.limit.unwrap_or(default).min(limits::MAX_PAGE_ITEMS)
    }
}

impl<S: Sync> FromRequestParts<S> for Paging {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> ApiResult<Self> {
        let Query(Self { limit, after }) = Query::from_request_parts(parts, state).await?;
        if limit == Some(0) {
            return Err(ApiError::bad_request("invalid_query", "limit must be 1 or more"));
        }
        Ok(Self { limit, after: after.filter(|after| !after.is_empty()) })
    }
}
