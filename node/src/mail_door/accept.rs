//! An accept loop with a bound on its connections, in all and from one client.

use std::collections::HashMap;
use std::io::Write;
use std::net::{IpAddr, Ipv6Addr, SocketAddr};
use std::time::Duration;

use ringbox_proto::limits::ports::STOP_GRACE;
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;

/// The rest after a failed `accept`, which most often means that file descriptors have run out.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

/// Whom one port lets in.
#[derive(Clone, Copy, Debug)]
pub struct Admission {
    pub connections: usize,
    /// From one IPv4 address or IPv6 /64. Loopback is exempt, as a local proxy speaks for many.
    pub connections_per_client: usize,
    /// Sent in the clear to a connection over the bound. Empty on a port with implicit TLS.
    pub busy_reply: &'static str,
}

/// Runs `session` for each connection until `stop`. Sessions should watch `stop` too: those still
/// open a few seconds after it are dropped. An IPv4-mapped peer is given as IPv4.
pub async fn accept<S, F>(
    listener: TcpListener,
    admission: Admission,
    stop: CancellationToken,
    mut session: S,
) where
    S: FnMut(TcpStream, SocketAddr) -> F,
    F: Future<Output = ()> + Send + 'static,
{
    let mut sessions = JoinSet::new();
    let mut clients = HashMap::new();
    loop {
        let accepted = tokio::select! {
            biased;
            () = stop.cancelled() => break,
            Some(ended) = sessions.join_next_with_id() => {
                clients.remove(&ended.map_or_else(|panic| panic.id(), |(id, ())| id));
                continue;
            }
            accepted = listener.accept() => accepted,
        };
        let (socket, peer) = match accepted {
            Ok((socket, peer)) => (socket, SocketAddr::new(peer.ip().to_canonical(), peer.port())),
            Err(error) => {
                tracing::warn!(%error, "cannot accept a connection");
                tokio::time::sleep(ACCEPT_PAUSE).await;
                continue;
            }
        };
        let client = client_of(peer.ip());
        let crowding = !peer.ip().is_loopback()
            && clients.values().filter(|&&other| other == client).count()
                >= admission.connections_per_client;
        if crowding || clients.len() >= admission.connections {
            // The socket does not block, and its empty send buffer takes one line.
            let _ = socket.into_std().and_then(|mut s| s.write(admission.busy_reply.as_bytes()));
            continue;
        }
        let _ = socket.set_nodelay(true);
        clients.insert(sessions.spawn(session(socket, peer)).id(), client);
    }
    drop(listener);
    let drained = async { while sessions.join_next().await.is_some() {} };
    let _ = tokio::time::timeout(STOP_GRACE, drained).await;
}

fn client_of(address: IpAddr) -> IpAddr {
    match address {
        IpAddr::V4(_) => address,
        IpAddr::V6(v6) => Ipv6Addr::from_bits(v6.to_bits() >> 64 << 64).into(),
    }
}

#[cfg(test)]
mod tests {
    use tokio::io::{AsyncReadExt, AsyncWriteExt};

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
