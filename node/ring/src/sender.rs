//! The sending side of a connection: which bytes go next.
//!
//! Heartbeats and tiny frames go at once. Every other frame waits on a channel with those of about
//! its size, and the channels take turns, a piece at a time, as the [`Window`] allows. So a message
//! waits only for those of its own kind, and no kind is starved. A frame that is no longer wanted is
//! dropped, even half way.
//!
//! To a peer that knows no pieces, the channels take turns a whole frame at a time, with no window.

use std::collections::VecDeque;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use bytes::{Buf, BufMut, Bytes, BytesMut};
use parking_lot::Mutex;
use prost::Message;
use ringbox_proto::pb::ring::{Frame, frame::Body};
use tokio::io::{AsyncWriteExt, WriteHalf};
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep_until, timeout, timeout_at};
use tokio_util::sync::CancellationToken;

use crate::bulk::threads_for;
use crate::clock::wall_ms;
use crate::gauge::Gauge;
use crate::limits::IDLE;
use crate::tls::Stream;
use crate::window::{Backlog, MEASURE_EVERY, Window};
use crate::wire::{PieceHead, put_frame};

/// A frame of at most this size goes at once.
const TINY_BYTES: usize = 2 << 10;
/// Where each class of size ends, but the last.
const CLASS_BYTES: [usize; 4] = [8 << 10, 64 << 10, 256 << 10, 1536 << 10];
pub const SIZE_CLASSES: usize = CLASS_BYTES.len() + 1;

/// There is a channel for each class of size, and this one for what nobody waits for.
pub(crate) const BACKGROUND: usize = SIZE_CLASSES;
pub(crate) const CHANNELS: usize = SIZE_CLASSES + 1;
/// Any other channel sends this many bytes for each that the background does.
const FOREGROUND_WEIGHT: u64 = 4;

/// A whole frame of this size can hold up others, so its bytes count as their progress.
pub(crate) const LONG_FRAME_BYTES: usize = 64 << 10;
/// Small things are written together up to this size.
const WRITE_BYTES: usize = 64 << 10;

/// A number below [`SIZE_CLASSES`]. Messages of one class may queue behind each other, and must not
/// wait for those of a larger one.
pub fn size_class(bytes: usize) -> usize {
    CLASS_BYTES.iter().filter(|most| bytes > **most).count()
}

/// One end of a connection.
pub(crate) struct End {
    pub is_bulk: bool,
    /// The other end opened the connection, and makes the calls.
    pub answers: bool,
    pub has_pieces: bool,
    pub gauge: Arc<Gauge>,
}

/// Called when the last byte of a frame goes to the socket, and only dropped if it never does.
type OnSent = Box<dyn FnOnce() + Send>;

enum Command {
    SendNow(Frame),
    Queue(usize, Frame, OnSent),
    Cancel(u64),
    Receipt(Instant),
}

struct Shared {
    end: End,
    /// When any byte last came.
    heard: Mutex<Instant>,
    /// When part of a large frame last went either way.
    moved: Mutex<Instant>,
}

/// A handle on the task that writes a connection. Its queue has no bound of its own: each frame in
/// it belongs to a call, and a connection that takes no bytes for [`IDLE`] is closed.
#[derive(Clone)]
pub(crate) struct Sender {
    commands: mpsc::UnboundedSender<Command>,
    shared: Arc<Shared>,
}

impl Sender {
    /// The task cancels `closed` when it ends.
    pub fn start(stream: WriteHalf<Stream>, end: End, closed: CancellationToken) -> Self {
        let ((commands, queue), now) = (mpsc::unbounded_channel(), Instant::now());
        let shared = Arc::new(Shared { end, heard: Mutex::new(now), moved: Mutex::new(now) });
        let writer = Writer {
            shared: shared.clone(),
            stream,
            buffer: BytesMut::new(),
            channels: Default::default(),
            turn: 0,
            window: Window::new(now, next_measurement(now)),
        };
        threads_for(shared.end.is_bulk).spawn(async move {
            closed.run_until_cancelled(writer.run(queue)).await;
            closed.cancel();
        });
        Self { commands, shared }
    }

    fn command(&self, command: Command) {
        // If the task has ended, whoever waits for this frame sees the connection close.
        let _ = self.commands.send(command);
    }

    pub fn send_now(&self, frame: Frame) {
        self.command(Command::SendNow(frame));
    }

    /// The channel on which a frame must wait its turn, if it must.
    pub fn channel_for(frame: &Frame) -> Option<usize> {
        let bytes = frame.encoded_len();
        let is_urgent = bytes <= TINY_BYTES || matches!(frame.body, Some(Body::Heartbeat(_)));
        (!is_urgent).then(|| size_class(bytes))
    }

    pub fn queue(&self, channel: usize, frame: Frame, on_sent: impl FnOnce() + Send + 'static) {
        self.command(Command::Queue(channel, frame, Box::new(on_sent)));
    }

    /// Drops what is left to send of a call's frame.
    pub fn cancel(&self, call: u64) {
        self.command(Command::Cancel(call));
    }

    pub fn take_receipt(&self) {
        self.command(Command::Receipt(Instant::now()));
    }

    pub fn answers(&self) -> bool {
        self.shared.end.answers
    }

    pub fn has_pieces(&self) -> bool {
        self.shared.end.has_pieces
    }

    /// Notes that bytes have come, and gives the time.
    pub fn note_heard(&self, of_large_frame: bool) -> Instant {
        let (Shared { end, heard, moved }, now) = (&*self.shared, Instant::now());
        *heard.lock() = now;
        if of_large_frame {
            *moved.lock() = now;
            if end.is_bulk && end.answers {
                end.gauge.note_delivery(now);
            }
        }
        now
    }

    pub fn heard(&self) -> Instant {
        *self.shared.heard.lock()
    }

    pub fn moved(&self) -> Instant {
        *self.shared.moved.lock()
    }
}

/// By the wall clock, so that other nodes' connections agree on it. One that is wrong only costs speed.
fn next_measurement(now: Instant) -> Instant {
    let passed_ms = wall_ms().unsigned_abs() % MEASURE_EVERY.as_millis() as u64;
    now + MEASURE_EVERY - Duration::from_millis(passed_ms)
}

/// Returns once `wait` has passed since this began and since the last progress.
pub(crate) async fn stalled(wait: Duration, last_progress: impl Fn() -> Instant) {
    let mut since = Instant::now();
    loop {
        sleep_until(since + wait).await;
        let progress = last_progress();
        if progress <= since {
            return;
        }
        since = progress;
    }
}

/// The frame that a channel is sending.
struct Current {
    call: u64,
    rest: Bytes,
    on_sent: OnSent,
}

#[derive(Default)]
struct Channel {
    current: Option<Current>,
    /// A frame is encoded only when its turn comes, since until then it shares its bytes.
    waiting: VecDeque<(Frame, OnSent)>,
    /// Grows with the bytes sent. The channel with the lowest goes next.
    turn: u64,
}

impl Channel {
    fn is_empty(&self) -> bool {
        self.current.is_none() && self.waiting.is_empty()
    }
}

struct Writer {
    shared: Arc<Shared>,
    stream: WriteHalf<Stream>,
    /// What goes with the next write.
    buffer: BytesMut,
    channels: [Channel; CHANNELS],
    /// That of the channel which went last.
    turn: u64,
    window: Window,
}

impl Writer {
    async fn run(mut self, mut commands: mpsc::UnboundedReceiver<Command>) -> io::Result<()> {
        loop {
            while self.buffer.len() < WRITE_BYTES
                && let Ok(command) = commands.try_recv()
            {
                self.obey(command)?;
            }
            // The last piece is not copied, since it may be large.
            let mut last = Bytes::new();
            while let Some(piece) = self.next_piece() {
                if self.buffer.len() + piece.len() > WRITE_BYTES {
                    last = piece;
                    break;
                }
                self.buffer.extend_from_slice(&piece);
            }
            if !self.buffer.is_empty() {
                self.write(last).await?;
                continue;
            }
            let command = match self.window.waiting_since() {
                Some(since) => timeout_at(since + IDLE, commands.recv()).await?,
                None => commands.recv().await,
            };
            match command {
                Some(command) => self.obey(command)?,
                None => return Ok(()),
            }
        }
    }

    async fn write(&mut self, last: Bytes) -> io::Result<()> {
        let is_long = last.len() >= LONG_FRAME_BYTES;
        let mut bytes = Buf::chain(&self.buffer[..], last);
        while bytes.has_remaining() {
            if timeout(IDLE, self.stream.write_buf(&mut bytes)).await?? == 0 {
                return Err(io::ErrorKind::WriteZero.into());
            }
            if is_long {
                *self.shared.moved.lock() = Instant::now();
            }
        }
        self.buffer.clear();
        timeout(IDLE, self.stream.flush()).await?
    }

    fn obey(&mut self, command: Command) -> io::Result<()> {
        match command {
            Command::SendNow(frame) => put_frame(&frame, &mut self.buffer)?,
            Command::Queue(channel, frame, on_sent) => {
                let channel = &mut self.channels[channel];
                // A channel saves up no turns while it is empty.
                channel.turn = channel.turn.max(self.turn);
                channel.waiting.push_back((frame, on_sent));
            }
            Command::Cancel(call) => {
                for (index, channel) in self.channels.iter_mut().enumerate() {
                    channel.waiting.retain(|(frame, _)| frame.call != call);
                    if channel.current.take_if(|current| current.call == call).is_some() {
                        PieceHead {
                            channel: index,
                            bytes: 0,
                            begins: Some(0),
                            wants_receipt: false,
                        }
                        .put(&mut self.buffer);
                    }
                }
            }
            Command::Receipt(at) => {
                let backlog = match self.channels.iter().position(|channel| !channel.is_empty()) {
                    None => Backlog::Nothing,
                    Some(BACKGROUND) => Backlog::Background,
                    Some(_) => Backlog::Foreground,
                };
                if let Some(rate) = self.window.take_receipt(backlog, at) {
                    self.shared.end.gauge.note_rate(rate);
                }
            }
        }
        Ok(())
    }

    /// Puts the head of the next piece in the buffer, and gives the bytes that must follow it.
    fn next_piece(&mut self) -> Option<Bytes> {
        let ready = self.channels.iter_mut().enumerate().filter(|(_, it)| !it.is_empty());
        let (index, channel) = ready.min_by_key(|(_, channel)| channel.turn)?;
        let (has_pieces, now) = (self.shared.end.has_pieces, Instant::now());
        let room = if has_pieces { self.window.room(now)? } else { usize::MAX };
        let (mut current, begins) = match channel.current.take() {
            Some(current) => (current, None),
            None => {
                let (frame, on_sent) = channel.waiting.pop_front()?;
                let rest = Bytes::from(frame.encode_to_vec());
                let length = rest.len();
                (Current { call: frame.call, rest, on_sent }, Some(length))
            }
        };
        let piece = current.rest.split_to(room.min(current.rest.len()));
        if has_pieces {
            let wants_receipt = self.window.send(piece.len(), now);
            PieceHead { channel: index, bytes: piece.len(), begins, wants_receipt }
                .put(&mut self.buffer);
            *self.shared.moved.lock() = now;
        } else {
            self.buffer.put_u32(piece.len() as u32);
        }
        self.turn = channel.turn;
        channel.turn +=
            piece.len() as u64 * if index == BACKGROUND { FOREGROUND_WEIGHT } else { 1 };
        if current.rest.is_empty() {
            (current.on_sent)();
        } else {
            channel.current = Some(current);
        }
        Some(piece)
    }
}
