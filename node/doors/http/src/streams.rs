//! HTTP/2's side of the time limits, which for HTTP/1.1 follow from the one socket.
//!
//! Here a client can keep its socket lively while it reads nothing of one reply, or sends no request
//! at all. Either would hold memory for good, so the connection is closed.

use std::pin::Pin;
use std::sync::{Arc, Weak};
use std::task::{Context, Poll};

use axum::body::{Body, HttpBody};
use axum::http::{Request, Uri, header};
use bytes::Bytes;
use hyper::body::{Frame, SizeHint};
use parking_lot::Mutex;
use tokio::time::{Instant, sleep};

use super::limits;

/// Since when a reply has waited for its client to take what it gave.
type Unread = Mutex<Option<Instant>>;

pub(super) struct Streams(Mutex<(Vec<Weak<Unread>>, Instant)>);

/// One request, from its head to the end of its reply.
pub(super) struct Stream(Arc<Unread>);

impl Streams {
    pub fn new() -> Arc<Self> {
        Arc::new(Self(Mutex::new((Vec::new(), Instant::now()))))
    }

    pub fn open(&self) -> Stream {
        let (unread, (streams, used)) = (Arc::default(), &mut *self.0.lock());
        streams.retain(|it| it.strong_count() > 0);
        streams.push(Arc::downgrade(&unread));
        *used = Instant::now();
        Stream(unread)
    }

    /// Returns once the connection should be closed.
    pub async fn until_stalled(&self) {
        loop {
            sleep(limits::HEAD_WAIT / 5).await;
            let (streams, used) = &mut *self.0.lock();
            let open: Vec<_> = streams.iter().filter_map(Weak::upgrade).collect();
            if !open.is_empty() {
                *used = Instant::now();
            }
            // What was given may be a whole chunk, and the link slow.
            let is_stalled = |it: &Arc<Unread>| {
                it.lock().is_some_and(|since| since.elapsed() > 5 * limits::STALL_WAIT)
            };
            // The last bytes of a reply are still under way when its stream is no longer counted.
            if used.elapsed() > 5 * limits::STALL_WAIT || open.iter().any(is_stalled) {
                return;
            }
        }
    }
}

impl Stream {
    pub fn watch(self, body: Body) -> Body {
        Body::new(Watched { body, stream: self })
    }
}

struct Watched {
    body: Body,
    stream: Stream,
}

impl HttpBody for Watched {
    type Data = Bytes;
    type Error = axum::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, axum::Error>>> {
        let poll = Pin::new(&mut self.body).poll_frame(cx);
        *self.stream.0.lock() = poll.is_ready().then(Instant::now);
        poll
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}

/// Gives a request the form that it has in HTTP/1.1, with the host in a field and not in its target.
pub(super) fn with_host_field<B>(mut request: Request<B>) -> Request<B> {
    if let Some(host) = request.uri().authority().and_then(|it| it.as_str().try_into().ok()) {
        request.headers_mut().insert(header::HOST, host);
        *request.uri_mut() =
            request.uri().path_and_query().cloned().map(Uri::from).unwrap_or_default();
    }
    request
}
