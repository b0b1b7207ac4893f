//! A connection that is plain or TLS.

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll};

use ringbox_proto::limits::ports::HANDSHAKE_WAIT;
use rustls::pki_types::ServerName;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;
use tokio::time::timeout;
use tokio_rustls::{TlsAcceptor, TlsConnector, TlsStream};
use tokio_util::either::Either;

/// Keeps no plain bytes of its own. Whoever buffers it must drop what was read before an upgrade,
/// or a command could be slipped in ahead of the handshake (RFC 3207 §4.2, RFC 9051 §6.2.1).
pub struct MailStream(Either<TcpStream, Box<TlsStream<TcpStream>>>);

impl MailStream {
    pub fn plain(socket: TcpStream) -> Self {
        Self(Either::Left(socket))
    }

    /// Acknowledges what has arrived without the usual delay. A client that has written half a
    /// command may hold back the rest until then (Nagle's algorithm).
    pub fn acknowledge(&self) {
        #[cfg(target_os = "linux")]
        let _ = match &self.0 {
            Either::Left(socket) => socket.set_quickack(true),
            Either::Right(secured) => secured.get_ref().0.set_quickack(true),
        };
    }

    /// Does the server's side of the handshake, for STARTTLS or implicit TLS.
    pub async fn accept_tls(self, acceptor: &TlsAcceptor) -> io::Result<Self> {
        let secured = timeout(HANDSHAKE_WAIT, acceptor.accept(self.into_plain()?)).await??;
        Ok(Self(Either::Right(Box::new(secured.into()))))
    }

    /// Does the client's side of the handshake.
    pub async fn connect_tls(self, connector: &TlsConnector, host: &str) -> io::Result<Self> {
        let name = ServerName::try_from(host.to_owned()).map_err(io::Error::other)?;
        let secured =
            timeout(HANDSHAKE_WAIT, connector.connect(name, self.into_plain()?)).await??;
        Ok(Self(Either::Right(Box::new(secured.into()))))
    }

    pub fn is_tls(&self) -> bool {
        matches!(self.0, Either::Right(_))
    }

    /// Whether a password may cross it: under TLS, or on loopback.
    pub fn is_private(&self) -> bool {
        match &self.0 {
            Either::Left(socket) => {
                socket.peer_addr().is_ok_and(|peer| peer.ip().to_canonical().is_loopback())
            }
            Either::Right(_) => true,
        }
    }

    fn into_plain(self) -> io::Result<TcpStream> {
        match self.0 {
            Either::Left(socket) => Ok(socket),
            Either::Right(_) => Err(io::Error::other("the connection already uses TLS")),
        }
    }
}

impl AsyncRead for MailStream {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_read(cx, buffer)
    }
}

impl AsyncWrite for MailStream {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.0).poll_write(cx, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_shutdown(cx)
    }
}
