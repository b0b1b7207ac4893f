//! The calling end of a connection: calls, matched with their replies.
//!
//! A call's time limit is on standing still. It does not run while the request or the reply is on
//! its way, or waits behind others that are, so it need not allow for their size or the link's speed.

use std::collections::HashMap;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::stream::{FuturesUnordered, StreamExt};
use parking_lot::Mutex;
use ringbox_proto::pb::ring::frame::Body;
use ringbox_proto::pb::ring::{Frame, Hello, Signal};
use ringbox_proto::pb::store::{Reply, Request};
use tokio::net::{TcpStream, lookup_host};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, oneshot};
use tokio::time::{Instant, sleep, timeout};
use tokio_util::sync::CancellationToken;
use uuid::Uuid;

use crate::bulk::threads_for;
use crate::gauge::Gauge;
use crate::limits;
use crate::sender::{BACKGROUND, CHANNELS, End, Sender, size_class, stalled};
use crate::tls::PeerTls;
use crate::wire::{Reader, read_hello, signal, write_one};

#[derive(Clone, Debug, thiserror::Error)]
pub enum CallError {
    /// The peer did not act on the request.
    #[error("{0}")]
    NotDone(String),
    /// The peer may or may not have acted on it.
    #[error("the link broke before the reply came")]
    Lost,
    /// The same, and it may yet.
    #[error("node {node} did not answer in {wait:?}")]
    Late { node: String, wait: Duration },
}

/// How a call travels. Chunks and snapshots have a connection of their own, whose threads give way.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lane {
    Control,
    /// The request or the reply has about so many bytes. Only a few such calls of each class of size
    /// are under way at a time, which bounds the peer's memory.
    Bulk(usize),
    /// Like `Bulk`, for a request that no client waits for. It gets a small share of a busy link.
    Background,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    Sending,
    Sent(Instant),
    /// The peer has said that the reply is on its way.
    Receiving,
}

struct Call {
    correlation: Uuid,
    caller: oneshot::Sender<Body>,
    stage: Stage,
    /// A bulk call's place among those under way.
    place: Option<OwnedSemaphorePermit>,
}

#[derive(Default)]
struct Calls {
    last: u64,
    waiting: HashMap<u64, Call>,
}

/// Dropping it closes the connection.
pub(crate) struct Connection {
    /// What the other end said of itself.
    pub hello: Hello,
    pub address: SocketAddr,
    /// How long the hellos took.
    pub round_trip: Duration,
    pub closed: CancellationToken,
    sender: Sender,
    calls: Arc<Mutex<Calls>>,
    places: [Arc<Semaphore>; CHANNELS],
}

impl Connection {
    pub async fn dial(
        tls: &PeerTls,
        address: SocketAddr,
        hello: Hello,
        gauge: Arc<Gauge>,
    ) -> io::Result<Self> {
        let is_bulk = hello.bulk;
        // Each of the three steps takes one round trip.
        let socket = timeout(limits::HANDSHAKE, TcpStream::connect(address)).await??;
        let stream = timeout(limits::HANDSHAKE, tls.connect(socket)).await??;
        let ((mut reader, mut writer), began) = (tokio::io::split(stream), Instant::now());
        let hellos = async {
            write_one(&mut writer, Body::Hello(hello)).await?;
            read_hello(&mut reader).await
        };
        let hello = timeout(limits::HANDSHAKE, hellos).await??;

        let (closed, calls) = (tls.ended.child_token(), Arc::<Mutex<Calls>>::default());
        let end = End { is_bulk, answers: false, has_pieces: hello.pieces, gauge };
        let sender = Sender::start(writer, end, closed.clone());
        let replies =
            take_replies(Reader::new(reader, sender.clone()), sender.clone(), calls.clone());
        let token = closed.clone();
        threads_for(is_bulk).spawn(async move {
            token.run_until_cancelled(replies).await;
            token.cancel();
        });
        let places = std::array::from_fn(|_| Arc::new(Semaphore::new(limits::BULK_REQUESTS)));
        Ok(Self { hello, address, round_trip: began.elapsed(), closed, sender, calls, places })
    }

    /// When the last byte came.
    pub fn heard(&self) -> Instant {
        self.sender.heard()
    }

    /// When part of a large frame last went either way.
    pub fn moved(&self) -> Instant {
        self.sender.moved()
    }

    /// Keeps the other end from closing the connection for being unused.
    pub fn keep_open(&self) {
        let sender = self.sender.clone();
        tokio::spawn(self.closed.clone().run_until_cancelled_owned(async move {
            loop {
                tokio::time::sleep(limits::IDLE / 4).await;
                sender.send_now(Frame::default());
            }
        }));
    }

    pub async fn request(
        &self,
        lane: Lane,
        wait: Option<Duration>,
        correlation: Uuid,
        request: Request,
    ) -> Result<Reply, CallError> {
        let call = self.number_call();
        let reply = self.exchange(call, lane, correlation, Body::Request(request));
        let reply = match wait {
            None => reply.await,
            Some(wait) => tokio::select! {
                biased;
                reply = reply => reply,
                () = stalled(wait, || self.last_progress(call)) => {
                    Err(CallError::Late { node: self.hello.name.clone(), wait })
                }
            },
        };
        match reply? {
            Body::Reply(reply) => Ok(reply),
            _ => Err(CallError::Lost),
        }
    }

    pub async fn call(&self, correlation: Uuid, body: Body) -> Result<Body, CallError> {
        self.exchange(self.number_call(), Lane::Control, correlation, body).await
    }

    fn number_call(&self) -> u64 {
        let mut calls = self.calls.lock();
        calls.last += 1;
        calls.last
    }

    fn last_progress(&self, call: u64) -> Instant {
        match self.calls.lock().waiting.get(&call).map(|call| call.stage) {
            Some(Stage::Sent(at)) if self.sender.has_pieces() => at,
            // A peer that knows no pieces does not say when a reply is on its way.
            Some(Stage::Sent(at)) => at.max(self.moved()),
            _ => self.moved(),
        }
    }

    async fn exchange(
        &self,
        call: u64,
        lane: Lane,
        correlation: Uuid,
        body: Body,
    ) -> Result<Body, CallError> {
        let places = match lane {
            Lane::Control => None,
            Lane::Bulk(bytes) => Some(&self.places[size_class(bytes)]),
            Lane::Background => Some(&self.places[BACKGROUND]),
        };
        let place = async { places?.clone().acquire_owned().await.ok() };
        let place = self.closed.run_until_cancelled(place).await;
        let place = place.ok_or_else(|| CallError::NotDone("the link is down".into()))?;

        let id = Bytes::copy_from_slice(correlation.as_bytes());
        let frame = Frame { correlation: id, call, body: Some(body) };
        let channel = Sender::channel_for(&frame);
        let stage = if channel.is_some() { Stage::Sending } else { Stage::Sent(Instant::now()) };
        let (caller, reply) = oneshot::channel();
        self.calls.lock().waiting.insert(call, Call { correlation, caller, stage, place });
        let _waiting = Waiting { call, connection: self };
        match channel {
            None => self.sender.send_now(frame),
            Some(channel) => {
                let channel = if lane == Lane::Background { BACKGROUND } else { channel };
                let calls = self.calls.clone();
                self.sender.queue(channel, frame, move || {
                    if let Some(call) = calls.lock().waiting.get_mut(&call) {
                        call.stage = Stage::Sent(Instant::now());
                    }
                });
            }
        }
        match self.closed.run_until_cancelled(reply).await {
            Some(Ok(Body::Refusal(why))) => Err(CallError::NotDone(why)),
            Some(Ok(body)) => Ok(body),
            _ => Err(CallError::Lost),
        }
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.closed.cancel();
    }
}

async fn take_replies(mut reader: Reader, sender: Sender, calls: Arc<Mutex<Calls>>) {
    while let Ok(frame) = reader.next().await {
        let waiting = &mut calls.lock().waiting;
        match frame.body {
            Some(Body::Signal(it)) if it == Signal::Replying as i32 => {
                sender.note_heard(true);
                match waiting.get_mut(&frame.call).filter(|call| !call.caller.is_closed()) {
                    Some(call) => call.stage = Stage::Receiving,
                    None => {
                        waiting.remove(&frame.call);
                        sender.send_now(signal(Signal::Unwanted, frame.call));
                    }
                }
            }
            None | Some(Body::Signal(_)) => {}
            Some(body) => {
                if let Some(call) = waiting.remove(&frame.call)
                    && call.correlation.as_bytes()[..] == frame.correlation
                {
                    let _ = call.caller.send(body);
                }
            }
        }
    }
}

/// Stops the traffic of a call whose caller has gone.
struct Waiting<'a> {
    call: u64,
    connection: &'a Connection,
}

impl Drop for Waiting<'_> {
    fn drop(&mut self) {
        let Connection { calls, sender, .. } = self.connection;
        let waiting = &mut calls.lock().waiting;
        let Some(call) = waiting.get(&self.call) else { return };
        match call.stage {
            Stage::Sending => sender.cancel(self.call),
            // The peer is at work on it, so it keeps its place until the reply comes.
            Stage::Sent(_) if call.place.is_some() => return,
            Stage::Sent(_) => {}
            Stage::Receiving => sender.send_now(signal(Signal::Unwanted, self.call)),
        }
        waiting.remove(&self.call);
    }
}

/// How long an address is tried alone, before the next is tried beside it (RFC 8305, section 5).
const HEAD_START: Duration = Duration::from_millis(250);
/// Long enough for a resolver to give up on its first server and ask the second.
const LOOKUP_WAIT: Duration = Duration::from_secs(10);

/// Gives the first attempt that succeeds, among the addresses of `host:port`.
pub(crate) async fn at_any_address<T, F: Future<Output = io::Result<T>>>(
    name: &str,
    attempt: impl Fn(SocketAddr) -> F,
) -> io::Result<T> {
    let late = |_| io::Error::new(io::ErrorKind::TimedOut, "the name's look-up got no answer");
    let addresses = timeout(LOOKUP_WAIT, lookup_host(name)).await.map_err(late)??;
    let mut untried = addresses.collect::<Vec<_>>().into_iter();
    let (mut trying, mut failures) = (FuturesUnordered::new(), Vec::new());
    loop {
        trying.extend(untried.next().map(|address| {
            let attempt = attempt(address);
            async move { attempt.await.map_err(|error| (address, error)) }
        }));
        tokio::select! {
            ended = trying.next() => match ended {
                Some(Ok(reached)) => return Ok(reached),
                Some(Err(failure)) => failures.push(failure),
                None => return Err(summarise(failures)),
            },
            () = sleep(HEAD_START), if untried.len() > 0 => {}
        }
    }
}

/// One error that names every cause. It is a refusal if any address refused, since that shows a
/// machine which is there and runs no node.
fn summarise(mut failures: Vec<(SocketAddr, io::Error)>) -> io::Error {
    if failures.len() <= 1 {
        return failures.pop().map_or_else(|| io::Error::other("it has no address"), |it| it.1);
    }
    failures.sort_by_key(|(address, _)| *address);
    let mut kinds = failures.iter().map(|(_, error)| error.kind());
    let is_refused = kinds.clone().any(|kind| kind == io::ErrorKind::ConnectionRefused)
        && kinds.all(|kind| kind != io::ErrorKind::Other);
    let kind = if is_refused { io::ErrorKind::ConnectionRefused } else { io::ErrorKind::Other };
    let causes: Vec<_> = failures.iter().map(|(at, error)| format!("at {at}, {error}")).collect();
    io::Error::new(kind, causes.join("; "))
}
