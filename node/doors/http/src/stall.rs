//! Ends transfers that stand still, however long a moving one takes.

use std::io::{self, ErrorKind, IoSlice};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use futures_util::future::BoxFuture;
use hyper::body::{Body, Frame, Incoming, SizeHint};
use ringbox_node_base::listen::Activity;
use ringbox_node_base::monitor::Traffic;
use ringbox_node_base::room::NoRoom;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;
use tokio::time::{Instant, Sleep, sleep};

use super::{Reservation, limits};

/// Times one wait for the other side.
#[derive(Default)]
struct Patience(Option<Pin<Box<Sleep>>>);

impl Patience {
    /// Passes on `poll`, or an error once it has been pending for `limit` on end.
    fn watch<T>(
        &mut self,
        cx: &mut Context<'_>,
        limit: Duration,
        poll: Poll<io::Result<T>>,
    ) -> Poll<io::Result<T>> {
        if poll.is_ready() {
            self.0 = None;
            return poll;
        }
        ready!(self.0.get_or_insert_with(|| Box::pin(sleep(limit))).as_mut().poll(cx));
        Poll::Ready(Err(io::Error::new(ErrorKind::TimedOut, "the transfer stood still")))
    }
}

/// A request's body. It reserves room only once a handler has read past a small body's size, so a
/// request that is refused takes none.
pub(super) struct Upload {
    body: Incoming,
    patience: Patience,
    reservation: Reservation,
    read_bytes: usize,
    reserving: Reserving,
}

enum Reserving {
    Unasked,
    Asked(BoxFuture<'static, Result<(), NoRoom>>),
    Answered(Result<(), NoRoom>),
}

impl Upload {
    pub fn new(body: Incoming, reservation: Reservation) -> Self {
        if body.is_end_stream() {
            reservation.note_all_read();
        }
        Self {
            body,
            patience: Patience::default(),
            reservation,
            read_bytes: 0,
            reserving: Reserving::Unasked,
        }
    }

    fn poll_room(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), NoRoom>> {
        loop {
            self.reserving = match &mut self.reserving {
                Reserving::Unasked => {
                    if self.read_bytes <= limits::SMALL_BODY_BYTES || self.body.is_end_stream() {
                        return Poll::Ready(Ok(()));
                    }
                    let left = self.body.size_hint().exact().unwrap_or(u64::MAX);
                    let bytes = left.saturating_add(self.read_bytes as u64);
                    Reserving::Asked(Box::pin(self.reservation.clone().upload(bytes)))
                }
                Reserving::Asked(asking) => Reserving::Answered(ready!(asking.as_mut().poll(cx))),
                Reserving::Answered(answer) => return Poll::Ready(*answer),
            };
        }
    }
}

impl Body for Upload {
    type Data = Bytes;
    type Error = io::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<io::Result<Frame<Bytes>>>> {
        ready!(self.poll_room(cx)).map_err(io::Error::other)?;
        let poll = Pin::new(&mut self.body).poll_frame(cx);
        if let Poll::Ready(Some(Ok(frame))) = &poll {
            self.read_bytes =
                self.read_bytes.saturating_add(frame.data_ref().map_or(0, Bytes::len));
        }
        if matches!(poll, Poll::Ready(None)) || self.body.is_end_stream() {
            self.reservation.note_all_read();
        }
        let poll = poll.map(|frame| frame.transpose().map_err(io::Error::other));
        self.patience.watch(cx, limits::STALL_WAIT, poll).map(Result::transpose)
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}

/// A connection that gives up on a client who reads nothing, and that closes gently: to close with
/// bytes unread would reset it, and the refusal of an upload could be lost (RFC 9112 §9.6).
pub(super) struct Socket {
    stream: TcpStream,
    traffic: Arc<Traffic>,
    activity: Activity,
    patience: Patience,
    closing_since: Option<Instant>,
}

impl Socket {
    pub fn new(stream: TcpStream, traffic: Arc<Traffic>, activity: Activity) -> Self {
        Self { stream, traffic, activity, patience: Patience::default(), closing_since: None }
    }
}

impl AsyncRead for Socket {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let before = buffer.filled().len();
        let poll = Pin::new(&mut self.stream).poll_read(cx, buffer);
        self.traffic.count_received(buffer.filled().len() - before);
        poll
    }
}

impl AsyncWrite for Socket {
    fn poll_write(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(cx, &[IoSlice::new(bytes)])
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let poll = Pin::new(&mut self.stream).poll_write_vectored(cx, slices);
        if let Poll::Ready(Ok(bytes)) = poll {
            self.traffic.count_sent(bytes);
        }
        self.patience.watch(cx, limits::STALL_WAIT, poll)
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        // hyper and TLS both flush the socket only once they have emptied their own buffers.
        self.activity.note_flushed();
        Pin::new(&mut self.get_mut().stream).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        if self.closing_since.is_none() {
            ready!(Pin::new(&mut self.stream).poll_shutdown(cx))?;
            self.closing_since = Some(Instant::now());
            self.patience = Patience::default();
        }
        let mut discarded = [0; 16 << 10];
        while self.closing_since.is_some_and(|since| since.elapsed() < limits::LINGER) {
            let mut buffer = ReadBuf::new(&mut discarded);
            let poll = Pin::new(&mut self.stream).poll_read(cx, &mut buffer);
            let read = ready!(self.patience.watch(cx, limits::LINGER_SILENCE, poll));
            if read.is_err() || buffer.filled().is_empty() {
                break;
            }
        }
        Poll::Ready(Ok(()))
    }
}
