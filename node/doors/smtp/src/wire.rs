//! A session's connection: lines in, replies out.
//!
//! Replies wait until the client has nothing more in the buffer, so that pipelined commands get
//! one packet back (RFC 2920 §3.2).

use std::io;

use bytes::{Buf, BytesMut};
use ringbox_node_base::listen::MailStream;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;

use super::limits;
use super::reply::Reply;

pub struct Wire {
    stream: MailStream,
    input: BytesMut,
    output: BytesMut,
}

impl Wire {
    pub fn new(stream: MailStream) -> Self {
        Self { stream, input: BytesMut::new(), output: BytesMut::new() }
    }

    pub fn stream(&self) -> &MailStream {
        &self.stream
    }

    /// Whatever was sent ahead of the handshake is dropped (RFC 3207 §4.2).
    pub async fn start_tls(mut self, acceptor: &TlsAcceptor) -> io::Result<Self> {
        self.flush().await?;
        Ok(Self::new(self.stream.accept_tls(acceptor).await?))
    }

    pub fn send(&mut self, reply: &Reply) {
        self.output.extend_from_slice(reply.to_string().as_bytes());
    }

    /// The next line without its end, which may be a bare LF; `None` for one that is too long.
    pub async fn line(&mut self) -> io::Result<Option<Vec<u8>>> {
        let whole_line = async {
            let mut fits = true;
            loop {
                if let Some(end) = self.input.iter().position(|&byte| byte == b'\n') {
                    let line = self.input.split_to(end + 1);
                    let fits = fits && line.len() <= limits::LINE_BYTES;
                    return Ok(fits.then(|| line.trim_ascii().to_vec()));
                }
                if self.input.len() > limits::LINE_BYTES {
                    fits = false;
                    self.input.clear();
                }
                self.read_more().await?;
            }
        };
        let line: io::Result<_> = timeout(limits::IDLE_WAIT, whole_line).await?;
        if self.output.len() >= limits::WAITING_REPLY_BYTES {
            self.flush().await?;
        }
        line
    }

    /// At least one byte. They stay until they are [consumed](Self::consume).
    pub async fn bytes(&mut self) -> io::Result<&[u8]> {
        if self.input.is_empty() {
            self.read_more().await?;
        }
        Ok(&self.input)
    }

    pub fn consume(&mut self, bytes: usize) {
        self.input.advance(bytes);
    }

    pub async fn close(mut self) -> io::Result<()> {
        self.flush().await?;
        timeout(limits::IDLE_WAIT, self.stream.shutdown()).await?
    }

    async fn read_more(&mut self) -> io::Result<()> {
        self.flush().await?;
        self.input.reserve(limits::READ_BYTES);
        match timeout(limits::IDLE_WAIT, self.stream.read_buf(&mut self.input)).await?? {
            0 => Err(io::ErrorKind::UnexpectedEof.into()),
            _ => Ok(()),
        }
    }

    async fn flush(&mut self) -> io::Result<()> {
        let all = async {
            self.stream.write_all_buf(&mut self.output).await?;
            self.stream.flush().await
        };
        timeout(limits::IDLE_WAIT, all).await?
    }
}
