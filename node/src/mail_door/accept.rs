//! An accept loop with a bound on its connections, in all and from one client.

use std::collections::HashMap;
use std::io::{self, Write};
use std::net::{IpAddr, Ipv6Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use ringbox_proto::limits::ports::{REFUSAL_WAIT, REFUSALS, STOP_GRACE};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
use tokio_rustls::TlsAcceptor;
use tokio_util::sync::CancellationToken;

use super::MailStream;
use crate::room::Room;

/// The rest after a failed `accept`, which most often means that file descriptors have run out.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

/// Whom one port lets in.
#[derive(Clone, Copy, Debug)]
pub struct Admission {
    pub connections: usize,
    /// From one IPv4 address or IPv6 /64. Loopback is exempt, as a local proxy speaks for many.
    pub connections_per_client: usize,
    /// Sent to a connection over the bound.
    pub busy_reply: &'static str,
}

/// The way into one port.
pub struct Gate {
    admission: Admission,
    sockets: Arc<Semaphore>,
    refusals: usize,
    implicit_tls: Option<TlsAcceptor>,
    client_speaks_first: bool,
}

impl Gate {
    /// `implicit_tls` serves only to refuse: a session does its own handshake.
    pub fn new(admission: Admission, room: &Room, implicit_tls: Option<TlsAcceptor>) -> Self {
        let (sockets, refusals) = (room.sockets.clone(), room.refusals);
        Self { admission, sockets, refusals, implicit_tls, client_speaks_first: false }
    }

    /// For HTTP, whose clients take a reply that comes before their request for a fault.
    #[must_use]
    pub fn where_the_client_speaks_first(self) -> Self {
        Self { client_speaks_first: true, ..self }
    }

    /// Runs `session` for each connection until `stop`. Sessions should watch `stop` too: those
    /// still open a few seconds after it are dropped. An IPv4-mapped peer is given as IPv4.
    pub async fn serve<S, F>(self, listener: TcpListener, stop: CancellationToken, mut session: S)
    where
        S: FnMut(TcpStream, SocketAddr) -> F,
        F: Future<Output = ()> + Send + 'static,
    {
        let (mut sessions, mut refusals) = (JoinSet::new(), JoinSet::new());
        let mut clients = HashMap::new();
        loop {
            let accepted = tokio::select! {
                biased;
                () = stop.cancelled() => break,
                Some(ended) = sessions.join_next_with_id() => {
                    clients.remove(&ended.map_or_else(|panic| panic.id(), |(id, ())| id));
                    continue;
                }
                Some(_) = refusals.join_next() => continue,
                accepted = listener.accept() => accepted,
            };
            let (socket, peer) = match accepted {
                Ok((socket, peer)) => {
                    (socket, SocketAddr::new(peer.ip().to_canonical(), peer.port()))
                }
                Err(error) => {
                    tracing::warn!(%error, "cannot accept a connection");
                    sleep(ACCEPT_PAUSE).await;
                    continue;
                }
            };
            let _ = socket.set_nodelay(true);
            let client = client_of(peer.ip());
            let crowding = !peer.ip().is_loopback()
                && clients.values().filter(|(other, _)| *other == client).count()
                    >= self.admission.connections_per_client;
            if !crowding
                && clients.len() < self.admission.connections
                && let Ok(file) = self.sockets.clone().try_acquire_owned()
            {
                clients.insert(sessions.spawn(session(socket, peer)).id(), (client, file));
            } else if refusals.len() < self.refusals {
                refusals.spawn(timeout(REFUSAL_WAIT, self.refusal(socket)));
            } else if self.implicit_tls.is_none() {
                // The socket does not block, and its empty send buffer takes a short reply.
                let reply = self.admission.busy_reply.as_bytes();
                let _ = socket.into_std().and_then(|mut socket| socket.write(reply));
            }
        }
        drop(listener);
        let drained = async { while sessions.join_next().await.is_some() {} };
        let _ = timeout(STOP_GRACE, drained).await;
    }

    fn refusal(&self, socket: TcpStream) -> impl Future<Output = io::Result<u64>> + use<> {
        let (tls, waits) = (self.implicit_tls.clone(), self.client_speaks_first);
        let reply = self.admission.busy_reply;
        async move {
            let mut stream = MailStream::plain(socket);
            if let Some(tls) = tls {
                stream = stream.accept_tls(&tls).await?;
            }
            if waits {
                stream.read_u8().await?;
            }
            stream.write_all(reply.as_bytes()).await?;
            stream.shutdown().await?;
            // To close with bytes unread would reset the connection, and could lose the reply.
            tokio::io::copy(&mut stream, &mut tokio::io::sink()).await
        }
    }
}

/// [`Gate::serve`] for a port in the clear that shares nothing with other ports.
pub async fn accept<S, F>(
    listener: TcpListener,
    admission: Admission,
    stop: CancellationToken,
    session: S,
) where
    S: FnMut(TcpStream, SocketAddr) -> F,
    F: Future<Output = ()> + Send + 'static,
{
    let sockets = Arc::new(Semaphore::new(Semaphore::MAX_PERMITS));
    let (implicit_tls, client_speaks_first) = (None, false);
    let gate = Gate { admission, sockets, refusals: REFUSALS, implicit_tls, client_speaks_first };
    gate.serve(listener, stop, session).await;
}

fn client_of(address: IpAddr) -> IpAddr {
    match address {
        IpAddr::V4(_) => address,
        IpAddr::V6(v6) => Ipv6Addr::from_bits(v6.to_bits() >> 64 << 64).into(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    async fn greeting(address: SocketAddr) -> (TcpStream, [u8; 4]) {
        let mut socket = TcpStream::connect(address).await.unwrap();
        let mut word = [0; 4];
        socket.read_exact(&mut word).await.unwrap();
        (socket, word)
    }

    #[tokio::test]
    async fn a_full_port_says_so_and_recovers() {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = listener.local_addr().unwrap();
        let admission = Admission { connections: 1, connections_per_client: 1, busy_reply: "busy" };
        tokio::spawn(accept(
            listener,
            admission,
            CancellationToken::new(),
            |mut socket, _| async move {
                socket.write_all(b"open").await.unwrap();
                let _ = socket.read_u8().await;
            },
        ));
        let (first, word) = greeting(address).await;
        assert_eq!(&word, b"open");
        assert_eq!(&greeting(address).await.1, b"busy");
        drop(first);
        let reopened = async { while &greeting(address).await.1 != b"open" {} };
        tokio::time::timeout(Duration::from_secs(30), reopened).await.unwrap();
    }
}
