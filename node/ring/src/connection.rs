//! Frames on one TLS stream, and calls matched with their replies.

use std::collections::HashMap;
use std::io;
use std::sync::Arc;

use bytes::{BufMut, Bytes, BytesMut};
use futures_util::StreamExt;
use parking_lot::Mutex;
use prost::Message;
use ringbox_proto::pb::ring::{Frame, Hello, frame::Body};
use ringbox_proto::pb::store::{Reply, Request};
use tokio::io::{AsyncWriteExt, ReadHalf, WriteHalf};
use tokio::sync::{mpsc, oneshot};
use tokio::time::{Instant, timeout};
use tokio_util::codec::{FramedRead, LengthDelimitedCodec};
use tokio_util::sync::CancellationToken;
use uuid::Uuid;

use crate::bulk::threads_for;
use crate::limits;
use crate::tls::{PeerTls, Stream};

/// Waiting frames are written together up to this size, and a larger buffer is not kept.
const WRITE_BYTES: usize = 64 << 10;

#[derive(Clone, Debug, thiserror::Error)]
pub enum CallError {
    /// The peer did not act on the request.
    #[error("{0}")]
    NotDone(String),
    /// The peer may or may not have acted on it.
    #[error("the link broke before the reply came")]
    Lost,
}

pub(crate) struct Reader(FramedRead<ReadHalf<Stream>, LengthDelimitedCodec>);

impl Reader {
    pub async fn next(&mut self) -> io::Result<Frame> {
        let bytes = self.0.next().await.ok_or(io::ErrorKind::UnexpectedEof)??;
        Ok(Frame::decode(bytes.freeze())?)
    }

    pub async fn hello(&mut self) -> io::Result<Hello> {
        match self.next().await?.body {
            Some(Body::Hello(hello)) => Ok(hello),
            Some(Body::Refusal(why)) => {
                Err(io::Error::other(format!("it refuses this node: {why}")))
            }
            _ => Err(io::Error::other("it did not begin with a hello")),
        }
    }
}

pub(crate) fn split(stream: Stream) -> (Reader, WriteHalf<Stream>) {
    let (read, write) = tokio::io::split(stream);
    (
        Reader(
            LengthDelimitedCodec::builder().max_frame_length(limits::FRAME_BYTES).new_read(read),
        ),
        write,
    )
}

fn encode(frame: &Frame, buffer: &mut BytesMut) -> io::Result<()> {
    let length = frame.encoded_len();
    buffer.reserve(4 + length);
    buffer.put_u32(length as u32);
    Ok(frame.encode(buffer)?)
}

pub(crate) async fn write_one(stream: &mut WriteHalf<Stream>, body: Body) -> io::Result<()> {
    let mut buffer = BytesMut::new();
    encode(&Frame { body: Some(body), ..Default::default() }, &mut buffer)?;
    stream.write_all(&buffer).await?;
    stream.flush().await
}

/// Starts the task that writes a connection's frames. It cancels `closed` when it ends.
pub(crate) fn spawn_writer(
    mut stream: WriteHalf<Stream>,
    bulk: bool,
    closed: CancellationToken,
) -> mpsc::Sender<Frame> {
    let (sender, mut frames) =
        mpsc::channel(if bulk { limits::BULK_QUEUE } else { limits::CONTROL_QUEUE });
    let write = async move {
        let mut buffer = BytesMut::new();
        while let Some(frame) = frames.recv().await {
            encode(&frame, &mut buffer)?;
            drop(frame);
            while buffer.len() < WRITE_BYTES
                && let Ok(frame) = frames.try_recv()
            {
                encode(&frame, &mut buffer)?;
            }
            stream.write_all(&buffer).await?;
            stream.flush().await?;
            buffer.clear();
            if buffer.capacity() > 2 * WRITE_BYTES {
                buffer = BytesMut::new();
            }
        }
        io::Result::Ok(())
    };
    threads_for(bulk).spawn(async move {
        closed.run_until_cancelled(write).await;
        closed.cancel();
    });
    sender
}

struct Calls {
    next: u64,
    waiting: HashMap<u64, (Uuid, oneshot::Sender<Body>)>,
    heard: Instant,
}

/// The calling end of a connection. Dropping it closes the connection.
pub(crate) struct Connection {
    /// What the other end said of itself.
    pub hello: Hello,
    pub address: String,
    pub closed: CancellationToken,
    frames: mpsc::Sender<Frame>,
    calls: Arc<Mutex<Calls>>,
}

impl Connection {
    pub async fn dial(tls: &PeerTls, address: &str, hello: Hello) -> io::Result<Self> {
        let bulk = hello.bulk;
        let handshake = async {
            let (mut reader, mut writer) = split(tls.connect(address).await?);
            write_one(&mut writer, Body::Hello(hello)).await?;
            io::Result::Ok((reader.hello().await?, reader, writer))
        };
        let (hello, mut reader, writer) = timeout(limits::HANDSHAKE, handshake).await??;

        let closed = CancellationToken::new();
        let frames = spawn_writer(writer, bulk, closed.clone());
        let calls =
            Arc::new(Mutex::new(Calls { next: 1, waiting: HashMap::new(), heard: Instant::now() }));
        let (token, shared) = (closed.clone(), calls.clone());
        threads_for(bulk).spawn(async move {
            while let Some(Ok(frame)) = token.run_until_cancelled(reader.next()).await {
                let mut calls = shared.lock();
                calls.heard = Instant::now();
                if let (Some((correlation, caller)), Some(body)) =
                    (calls.waiting.remove(&frame.call), frame.body)
                    && correlation.as_bytes()[..] == frame.correlation
                {
                    let _ = caller.send(body);
                }
            }
            token.cancel();
        });
        Ok(Self { hello, address: address.to_owned(), closed, frames, calls })
    }

    /// When the last frame came.
    pub fn heard(&self) -> Instant {
        self.calls.lock().heard
    }

    /// Keeps the other end from closing an unused connection.
    pub fn ping(&self) {
        let _ = self.frames.try_send(Frame::default());
    }

    pub async fn request(&self, correlation: Uuid, request: Request) -> Result<Reply, CallError> {
        match self.call(correlation, Body::Request(request)).await? {
            Body::Reply(reply) => Ok(reply),
            _ => Err(CallError::Lost),
        }
    }

    pub async fn call(&self, correlation: Uuid, body: Body) -> Result<Body, CallError> {
        let (caller, reply) = oneshot::channel();
        let waiting = {
            let mut calls = self.calls.lock();
            let call = calls.next;
            calls.next += 1;
            calls.waiting.insert(call, (correlation, caller));
            Waiting { call, calls: &self.calls }
        };
        let correlation = Bytes::copy_from_slice(correlation.as_bytes());
        let frame = Frame { correlation, call: waiting.call, body: Some(body) };
        if !matches!(self.closed.run_until_cancelled(self.frames.send(frame)).await, Some(Ok(()))) {
            return Err(CallError::NotDone("the link is down".into()));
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

/// Forgets a call whose caller has gone.
struct Waiting<'a> {
    call: u64,
    calls: &'a Mutex<Calls>,
}

impl Drop for Waiting<'_> {
    fn drop(&mut self) {
        self.calls.lock().waiting.remove(&self.call);
    }
}
