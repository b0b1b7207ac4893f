//! The bytes on a peer connection, and the reading of them.
//!
//! A whole frame is its length in four bytes, and then its protobuf form. That is all that release 1
//! knows. If both hellos say `pieces`, a larger frame travels in pieces instead, so that others can
//! pass between them. Each *channel* carries one frame at a time, and a piece's four bytes are:
//!
//! | Bits | Meaning |
//! | --- | --- |
//! | 31 | Set, which no whole frame's length has |
//! | 30 | The sender wants a receipt |
//! | 29 | A new frame begins on the channel, and four more bytes give its length |
//! | 24 to 28 | The channel |
//! | 0 to 23 | The length of the piece |
//!
//! A frame that begins before the last has ended takes its place. One of no length only drops it.

use std::io;

use bytes::{BufMut, Bytes, BytesMut};
use prost::Message;
use ringbox_proto::pb::ring::{Frame, Hello, Signal, frame::Body};
use tokio::io::{AsyncReadExt, AsyncWriteExt, ReadHalf, WriteHalf};
use tokio::time::Instant;

use crate::limits::{FRAME_BYTES, HEARTBEAT};
use crate::sender::{CHANNELS, LONG_FRAME_BYTES, Sender};
use crate::tls::Stream;

const IS_PIECE: u32 = 1 << 31;
const WANTS_RECEIPT: u32 = 1 << 30;
const BEGINS: u32 = 1 << 29;
const CHANNEL_SHIFT: u32 = 24;
const CHANNEL_MASK: u32 = 0x1f;
const LENGTH_MASK: u32 = (1 << CHANNEL_SHIFT) - 1;

pub(crate) struct PieceHead {
    pub channel: usize,
    pub bytes: usize,
    /// In a first piece, the length of its frame.
    pub begins: Option<usize>,
    pub wants_receipt: bool,
}

impl PieceHead {
    pub fn put(&self, buffer: &mut BytesMut) {
        let flag = |is_set: bool, bit: u32| if is_set { bit } else { 0 };
        let flags = flag(self.wants_receipt, WANTS_RECEIPT) | flag(self.begins.is_some(), BEGINS);
        let channel = (self.channel as u32) << CHANNEL_SHIFT;
        buffer.put_u32(IS_PIECE | flags | channel | self.bytes as u32);
        if let Some(length) = self.begins {
            buffer.put_u32(length as u32);
        }
    }
}

pub(crate) fn put_frame(frame: &Frame, buffer: &mut BytesMut) -> io::Result<()> {
    let length = frame.encoded_len();
    buffer.reserve(4 + length);
    buffer.put_u32(length as u32);
    Ok(frame.encode(buffer)?)
}

pub(crate) fn signal(signal: Signal, call: u64) -> Frame {
    Frame { call, body: Some(Body::Signal(signal.into())), ..Default::default() }
}

/// Writes a frame of the handshake.
pub(crate) async fn write_one(stream: &mut WriteHalf<Stream>, body: Body) -> io::Result<()> {
    let mut buffer = BytesMut::new();
    put_frame(&Frame { body: Some(body), ..Default::default() }, &mut buffer)?;
    stream.write_all(&buffer).await?;
    stream.flush().await
}

pub(crate) async fn read_hello(stream: &mut ReadHalf<Stream>) -> io::Result<Hello> {
    let mut bytes = vec![0; checked_length(stream.read_u32().await?)?];
    stream.read_exact(&mut bytes).await?;
    match Frame::decode(Bytes::from(bytes))?.body {
        Some(Body::Hello(hello)) => Ok(hello),
        Some(Body::Refusal(why)) => Err(io::Error::other(format!("it refuses this node: {why}"))),
        _ => Err(io::Error::other("it did not begin with a hello")),
    }
}

fn checked_length(length: u32) -> io::Result<usize> {
    let too_long = || io::Error::other(format!("a frame may have {FRAME_BYTES} bytes at most"));
    Some(length as usize).filter(|length| *length <= FRAME_BYTES).ok_or_else(too_long)
}

/// A frame that is arriving in pieces.
struct Partial {
    length: usize,
    bytes: Vec<u8>,
}

/// Reads a connection's frames after the handshake, and deals with its receipts.
pub(crate) struct Reader {
    stream: ReadHalf<Stream>,
    sender: Sender,
    channels: [Option<Partial>; CHANNELS],
    /// When the caller was last given a sign of life, as the answer to a heartbeat is.
    acknowledged: Instant,
}

impl Reader {
    pub fn new(stream: ReadHalf<Stream>, sender: Sender) -> Self {
        Self { stream, sender, channels: Default::default(), acknowledged: Instant::now() }
    }

    /// Not cancel-safe.
    pub async fn next(&mut self) -> io::Result<Frame> {
        loop {
            let head = self.stream.read_u32().await?;
            self.sender.note_heard(false);
            let bytes = if head & IS_PIECE == 0 {
                let length = checked_length(head)?;
                let mut bytes = Vec::with_capacity(length);
                self.read_into(&mut bytes, length, length >= LONG_FRAME_BYTES).await?;
                Some(bytes)
            } else {
                self.read_piece(head).await?
            };
            let Some(bytes) = bytes else { continue };
            let frame = Frame::decode(Bytes::from(bytes))?;
            match frame.body {
                Some(Body::Signal(it)) if it == Signal::Receipt as i32 => {
                    self.sender.take_receipt()
                }
                Some(Body::Heartbeat(_)) => {
                    self.acknowledged = Instant::now();
                    return Ok(frame);
                }
                _ => return Ok(frame),
            }
        }
    }

    /// Gives the frame's bytes if this was its last piece.
    async fn read_piece(&mut self, head: u32) -> io::Result<Option<Vec<u8>>> {
        let misfit = || io::Error::other("a piece does not belong to any frame");
        let channel = ((head >> CHANNEL_SHIFT) & CHANNEL_MASK) as usize;
        let mut partial = self.channels.get_mut(channel).ok_or_else(misfit)?.take();
        if head & BEGINS != 0 {
            let length = checked_length(self.stream.read_u32().await?)?;
            partial = Some(Partial { length, bytes: Vec::with_capacity(length) });
        }
        let count = (head & LENGTH_MASK) as usize;
        let mut partial =
            partial.filter(|it| it.bytes.len() + count <= it.length).ok_or_else(misfit)?;
        self.read_into(&mut partial.bytes, count, true).await?;
        if head & WANTS_RECEIPT != 0 {
            self.sender.send_now(signal(Signal::Receipt, 0));
        }
        if partial.bytes.len() < partial.length {
            self.channels[channel] = Some(partial);
            return Ok(None);
        }
        Ok(Some(partial.bytes).filter(|bytes| !bytes.is_empty()))
    }

    /// Appends `count` bytes, for which `bytes` has room.
    async fn read_into(
        &mut self,
        bytes: &mut Vec<u8>,
        count: usize,
        is_large: bool,
    ) -> io::Result<()> {
        let mut rest = (&mut self.stream).take(count as u64);
        while rest.limit() > 0 {
            if rest.read_buf(bytes).await? == 0 {
                return Err(io::ErrorKind::UnexpectedEof.into());
            }
            let now = self.sender.note_heard(is_large);
            // The caller's heartbeats may be stuck behind these bytes. An empty frame tells it, of
            // whichever release it is, that both directions work.
            if self.sender.answers() && now - self.acknowledged > 2 * HEARTBEAT {
                self.sender.send_now(Frame::default());
                self.acknowledged = now - HEARTBEAT;
            }
        }
        Ok(())
    }
}
