//! What one request takes of the node's [`Room`](ringbox_node_base::room::Room), and when it gives that back.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};

use axum::body::Body;
use axum::extract::FromRequestParts;
use axum::http::{HeaderValue, header, request::Parts};
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use http_body_util::BodyExt;
use ringbox_node_base::App;
use ringbox_node_base::room::{NoRoom, Taken};

use super::extract::extension;
use super::{ApiError, ApiResult, limits};

#[derive(Clone)]
pub struct Reservation(Arc<State>);

struct State {
    app: App,
    all_read: AtomicBool,
    upload: OnceLock<Result<Taken, NoRoom>>,
    download: OnceLock<Taken>,
}

impl Reservation {
    pub(super) fn new(app: App) -> Self {
        let (upload, download) = Default::default();
        Self(Arc::new(State { app, all_read: AtomicBool::new(false), upload, download }))
    }

    pub fn of(request: &Parts) -> ApiResult<Self> {
        extension(request)
    }

    /// Call it before fetching from a content of this size for a reply that is streamed.
    pub async fn download(&self, bytes: u64) -> ApiResult<()> {
        if bytes > limits::SMALL_BODY_BYTES as u64 && self.0.download.get().is_none() {
            let _ = self.0.download.set(self.0.app.room.for_download(bytes).await?);
        }
        Ok(())
    }

    pub(super) async fn upload(self, bytes: u64) -> Result<(), NoRoom> {
        let taken = self.0.app.room.for_upload(bytes).await;
        self.0.upload.get_or_init(|| taken).as_ref().map(drop).map_err(|refusal| *refusal)
    }

    /// Nothing of the request's body is left on the connection.
    pub(super) fn note_all_read(&self) {
        self.0.all_read.store(true, Ordering::Relaxed);
    }

    pub(super) fn settle(self, mut reply: Response) -> Response {
        // The handler saw only a body that broke off.
        if let Some(Err(refusal)) = self.0.upload.get()
            && !reply.status().is_success()
        {
            reply = ApiError::from(*refusal).into_response();
        }
        // hyper would close without saying so, and the client's next request would be lost.
        if !self.0.all_read.load(Ordering::Relaxed) {
            reply.headers_mut().insert(header::CONNECTION, HeaderValue::from_static("close"));
        }
        if self.0.download.get().is_none() || !reply.status().is_success() {
            return reply;
        }
        // The last bytes outlive the body, in the connection's queue, so they keep the room too.
        let keep = move |bytes| Bytes::from_owner(Sending { bytes, _reservation: self.clone() });
        reply.map(|body| Body::new(body.map_frame(move |frame| frame.map_data(&keep))))
    }
}

impl<S: Sync> FromRequestParts<S> for Reservation {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> ApiResult<Self> {
        Self::of(parts)
    }
}

struct Sending {
    bytes: Bytes,
    _reservation: Reservation,
}

impl AsRef<[u8]> for Sending {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}
