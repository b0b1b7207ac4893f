//! The limits of `docs/limits.md`, met on real processes.

mod afar;
mod crowds;
mod largest;
mod memory;
mod sizes;
mod starving;
mod table;
mod timeouts;

use std::net::SocketAddr;

use ringbox_tests::{DEADLINE, Ring, RingBuilder, User};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpSocket, TcpStream};
use tokio::time::timeout;

const MIB: usize = 1 << 20;

/// A ring of one under a limit as `prlimit` takes it, and an account on it.
async fn capped(builder: RingBuilder, cap: &str) -> (Ring, User) {
    allow_many_files();
    let ring = builder.mail_ports().build();
    ring.node(0).run_under(&["prlimit", cap]);
    // Each thread's stack counts against a cap on memory.
    ring.node(0).set_env("TOKIO_WORKER_THREADS", "2");
    ring.start_all().await;
    let ada = ring.sign_up("ada").await;
    (ring, ada)
}

fn allow_many_files() {
    let most = getrlimit(Resource::Nofile).maximum;
    setrlimit(Resource::Nofile, Rlimit { current: most, maximum: most }).unwrap();
}

/// A connection that has sent these bytes. The kernel takes little of a reply that it leaves unread.
async fn sent(address: SocketAddr, bytes: impl AsRef<[u8]>) -> TcpStream {
    let socket = TcpSocket::new_v4().unwrap();
    socket.set_recv_buffer_size(64 << 10).unwrap();
    let mut stream = socket.connect(address).await.unwrap();
    stream.set_nodelay(true).unwrap();
    stream.write_all(bytes.as_ref()).await.unwrap();
    stream
}

/// The head of a request to the API, such as `PUT /files/a`, whose body will have this length.
fn head(user: &User, request: &str, length: usize) -> String {
    format!(
        "{} HTTP/1.1\r\nHost: a\r\nAuthorization: Bearer {}\r\nContent-Length: {length}\r\n\r\n",
        request.replacen(' ', " /api/v1", 1),
        user.token
    )
}

/// Reads as far as the next `end`, or to the end of the connection.
async fn read_to(stream: &mut (impl AsyncRead + Unpin), end: &str) -> String {
    let mut bytes = Vec::new();
    let read = async {
        while !bytes.ends_with(end.as_bytes())
            && let Ok(byte) = stream.read_u8().await
        {
            bytes.push(byte);
        }
    };
    timeout(DEADLINE, read).await.expect("the node does not answer");
    String::from_utf8_lossy(&bytes).into_owned()
}

/// The status of the next HTTP reply, whose head is read.
async fn status(stream: &mut TcpStream) -> u16 {
    let head = read_to(stream, "\r\n\r\n").await;
    head.get(9..12).and_then(|code| code.parse().ok()).unwrap_or_else(|| panic!("{head:?}"))
}
