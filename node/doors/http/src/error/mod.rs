//! The error reply: a status, a stable code, and a message that gives the cause and the cure.

mod volumes;

use std::time::Duration;

use axum::http::{HeaderName, HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use ringbox_node_base::room::NoRoom;
use ringbox_proto::api::error::ErrorBody;
use ringbox_services::auth::{AuthError, SignInError, Throttled};
use ringbox_services::kv::KvError;
use ringbox_services::spaces::Denied;
use ringbox_store::{Error as StoreError, OrderError};

pub type ApiResult<T> = Result<T, ApiError>;

#[derive(Clone, Debug, thiserror::Error)]
#[error("{message}")]
pub struct ApiError {
    pub status: StatusCode,
    /// In `snake_case`. Scripts rely on it.
    pub code: &'static str,
    pub message: String,
    headers: Vec<(HeaderName, HeaderValue)>,
}

impl ApiError {
    pub fn new(status: StatusCode, code: &'static str, message: impl Into<String>) -> Self {
        Self { status, code, message: message.into(), headers: Vec::new() }
    }

    pub fn bad_request(code: &'static str, message: impl Into<String>) -> Self {
        Self::new(StatusCode::BAD_REQUEST, code, message)
    }

    pub fn unauthorized(code: &'static str, message: impl Into<String>) -> Self {
        // Not `Basic`, which would make a browser open its own prompt over the web UI.
        let challenge = HeaderValue::from_static("Bearer realm=\"Ringbox\"");
        Self::new(StatusCode::UNAUTHORIZED, code, message)
            .with_header(header::WWW_AUTHENTICATE, challenge)
    }

    pub fn forbidden(code: &'static str, message: impl Into<String>) -> Self {
        Self::new(StatusCode::FORBIDDEN, code, message)
    }

    pub fn not_found(message: impl Into<String>) -> Self {
        Self::new(StatusCode::NOT_FOUND, "not_found", message)
    }

    pub fn method_not_allowed() -> Self {
        let message = "this method does not apply here; the Allow header lists those that do";
        Self::new(StatusCode::METHOD_NOT_ALLOWED, "method_not_allowed", message)
    }

    pub fn conflict(code: &'static str, message: impl Into<String>) -> Self {
        Self::new(StatusCode::CONFLICT, code, message)
    }

    pub fn precondition_failed(message: impl Into<String>) -> Self {
        Self::new(StatusCode::PRECONDITION_FAILED, "precondition_failed", message)
    }

    pub fn too_large(message: impl Into<String>) -> Self {
        Self::new(StatusCode::PAYLOAD_TOO_LARGE, "too_large", message)
    }

    /// The ring cannot tell now, and nothing was written.
    pub fn unavailable(message: impl Into<String>) -> Self {
        Self::new(StatusCode::SERVICE_UNAVAILABLE, "unavailable", message)
            .retry_after(Duration::from_secs(1))
    }

    /// This node has no room for the request, and another may have.
    pub fn overloaded(message: impl Into<String>) -> Self {
        Self::new(StatusCode::SERVICE_UNAVAILABLE, "overloaded", message)
            .retry_after(Duration::from_secs(1))
    }

    /// A fault of ours. The cause goes to the log, under the request's correlation id.
    pub fn internal(cause: impl std::fmt::Display) -> Self {
        tracing::error!(%cause, "a request failed");
        let message = "the node met a fault; its log has the cause under this correlation id";
        Self::new(StatusCode::INTERNAL_SERVER_ERROR, "internal", message)
    }

    /// Sets a header of the reply, in place of any of that name.
    #[must_use]
    pub fn with_header(mut self, name: HeaderName, value: HeaderValue) -> Self {
        self.headers.push((name, value));
        self
    }

    fn retry_after(self, wait: Duration) -> Self {
        self.with_header(header::RETRY_AFTER, wait.as_secs().into())
    }
}

impl IntoResponse for ApiError {
    fn into_response(self) -> Response {
        let body = ErrorBody { error: self.code.to_owned(), message: self.message };
        let mut response = (self.status, axum::Json(body)).into_response();
        for (name, value) in self.headers {
            response.headers_mut().insert(name, value);
        }
        response
    }
}

impl From<StoreError> for ApiError {
    fn from(error: StoreError) -> Self {
        let message = error.to_string();
        match error {
            StoreError::Conflict(_) => {
                Self::conflict("conflict", "another request changed this meanwhile; try again")
            }
            StoreError::Gone => Self::conflict(
                "content_gone",
                "the content was deleted or replaced meanwhile; try again",
            ),
            StoreError::OverLimit(_) => {
                Self::new(StatusCode::INSUFFICIENT_STORAGE, "over_limit", message)
            }
            StoreError::NoSpace(_) => {
                Self::new(StatusCode::INSUFFICIENT_STORAGE, "no_space", message)
            }
            StoreError::Unavailable(_) => Self::unavailable(message),
            StoreError::Unknown(_) => {
                Self::new(StatusCode::SERVICE_UNAVAILABLE, "outcome_unknown", message)
            }
            StoreError::Invalid(_) => Self::bad_request("invalid", message),
        }
    }
}

impl From<OrderError> for ApiError {
    fn from(error: OrderError) -> Self {
        let message = error.to_string();
        match error {
            OrderError::NoSuchNode(_) => Self::not_found(message),
            OrderError::Refused(_) => Self::conflict("refused", message),
            OrderError::Unavailable(_) => Self::unavailable(message),
        }
    }
}

impl From<NoRoom> for ApiError {
    fn from(error: NoRoom) -> Self {
        Self::overloaded(error.to_string())
    }
}

impl From<Throttled> for ApiError {
    fn from(error: Throttled) -> Self {
        Self::new(StatusCode::TOO_MANY_REQUESTS, "too_many_attempts", error.to_string())
            .retry_after(error.retry_after)
    }
}

impl From<SignInError> for ApiError {
    fn from(error: SignInError) -> Self {
        match error {
            SignInError::Refused(refusal) => {
                Self::unauthorized(refusal.code(), refusal.to_string())
            }
            SignInError::Throttled(throttled) => throttled.into(),
            SignInError::Unavailable(error) => error.into(),
        }
    }
}

impl From<AuthError> for ApiError {
    fn from(error: AuthError) -> Self {
        let message = error.to_string();
        match error {
            AuthError::Invalid { code, .. } => Self::bad_request(code, message),
            AuthError::Forbidden { code, .. } => Self::forbidden(code, message),
            AuthError::Conflict { code, .. } => Self::conflict(code, message),
            AuthError::NotFound(_) => Self::not_found(message),
            AuthError::Throttled(throttled) => throttled.into(),
            AuthError::Store(error) => error.into(),
        }
    }
}

impl From<Denied> for ApiError {
    fn from(denied: Denied) -> Self {
        let message = denied.to_string();
        match denied {
            Denied::NoSuchSpace => Self::not_found(message),
            Denied::ReadOnly => Self::forbidden("read_only", message),
            Denied::AccountDeleted => Self::unauthorized("account_deleted", message),
        }
    }
}

impl From<KvError> for ApiError {
    fn from(error: KvError) -> Self {
        let message = error.to_string();
        match error {
            KvError::OverQuota => {
                Self::new(StatusCode::INSUFFICIENT_STORAGE, "over_quota", message)
            }
            KvError::AccountDeleted => Self::unauthorized("account_deleted", message),
            KvError::Store(error) => error.into(),
        }
    }
}
