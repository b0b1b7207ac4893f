//! One kept-alive HTTP/1.1 connection that takes as little as it can of the cores it shares with
//! the servers: a small request is one write, and no buffer is allocated twice.

use std::io::Write;
use std::net::SocketAddr;

use httparse::Status;
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;

use crate::User;

const READ_BYTES: usize = 256 << 10;
/// A body up to this size leaves in one write with its head.
const SMALL_BYTES: usize = 64 << 10;
/// How much of the input is looked at in one step for the end of a head.
const HEAD_STEP_BYTES: usize = 1024;
const HEADERS: usize = 32;

/// The header line that signs `user` in.
pub fn bearer(user: &User) -> String {
    format!("Authorization: Bearer {}\r\n", user.token)
}

/// Headers are given as whole lines, each with its CRLF. Panics if the connection breaks, or if a
/// reply is marked stale. It cannot ask for HEAD.
pub struct Connection {
    socket: BufReader<TcpStream>,
    fixed_headers: String,
    /// The head that is being sent or received.
    head: Vec<u8>,
    etag: String,
    body: Vec<u8>,
}

pub struct Answer<'a> {
    pub status: u16,
    /// With its quotes; empty if there is none.
    pub etag: &'a str,
    pub body: &'a [u8],
}

impl Answer<'_> {
    #[track_caller]
    pub fn expect(self, status: u16) -> Self {
        let text = || String::from_utf8_lossy(self.body);
        assert!(self.status == status, "expected {status}, but got {}: {}", self.status, text());
        self
    }
}

enum Framing {
    Length(u64),
    Chunked,
}

impl Connection {
    /// `headers` go with every request.
    pub async fn open(address: SocketAddr, headers: &str) -> Self {
        let socket = TcpStream::connect(address).await.expect("cannot connect");
        socket.set_nodelay(true).unwrap();
        Self {
            socket: BufReader::with_capacity(READ_BYTES, socket),
            fixed_headers: format!("Host: {address}\r\n{headers}"),
            head: Vec::new(),
            etag: String::new(),
            body: Vec::new(),
        }
    }

    pub async fn many(count: usize, address: SocketAddr, headers: &str) -> Vec<Self> {
        let mut connections = Vec::new();
        for _ in 0..count {
            connections.push(Self::open(address, headers).await);
        }
        connections
    }

    /// One request, with its reply in memory.
    pub async fn ask(
        &mut self,
        method: &str,
        target: &str,
        headers: &str,
        body: &[u8],
    ) -> Answer<'_> {
        self.compose(method, target, headers, body.len() as u64);
        let (early, late) = body.split_at(if body.len() <= SMALL_BYTES { body.len() } else { 0 });
        self.head.extend_from_slice(early);
        self.send_head().await;
        self.write(late).await;

        let mut received = std::mem::take(&mut self.body);
        received.clear();
        let status = self.finish(|piece| received.extend_from_slice(piece)).await;
        self.body = received;
        Answer { status, etag: &self.etag, body: &self.body }
    }

    /// Starts a request whose `length` bytes of body follow by [`Self::write`].
    pub async fn begin(&mut self, method: &str, target: &str, headers: &str, length: u64) {
        self.compose(method, target, headers, length);
        self.send_head().await;
    }

    pub async fn write(&mut self, bytes: &[u8]) {
        self.socket.write_all(bytes).await.expect("cannot send a body");
    }

    /// Reads the reply, hands its body to `sink` as it comes, and gives its status.
    pub async fn finish(&mut self, mut sink: impl FnMut(&[u8])) -> u16 {
        let (status, framing) = self.read_head().await;
        match framing {
            Framing::Length(length) => self.pass(length, &mut sink).await,
            Framing::Chunked => loop {
                let length = self.read_chunk_size().await;
                self.pass(length, &mut sink).await;
                self.pass(2, &mut |_| {}).await;
                if length == 0 {
                    break;
                }
            },
        }
        status
    }

    fn compose(&mut self, method: &str, target: &str, headers: &str, length: u64) {
        self.head.clear();
        write!(self.head, "{method} {target} HTTP/1.1\r\n{}{headers}", self.fixed_headers).unwrap();
        if method != "GET" {
            write!(self.head, "Content-Length: {length}\r\n").unwrap();
        }
        self.head.extend_from_slice(b"\r\n");
    }

    async fn send_head(&mut self) {
        self.socket.write_all(&self.head).await.expect("cannot send a request");
    }

    async fn read_head(&mut self) -> (u16, Framing) {
        self.head.clear();
        loop {
            let input = fill(&mut self.socket).await;
            let before = self.head.len();
            self.head.extend_from_slice(&input[..input.len().min(HEAD_STEP_BYTES)]);
            let mut headers = [httparse::EMPTY_HEADER; HEADERS];
            let mut reply = httparse::Response::new(&mut headers);
            let Status::Complete(end) = reply.parse(&self.head).expect("not an HTTP reply") else {
                self.socket.consume(self.head.len() - before);
                continue;
            };
            self.socket.consume(end - before);

            let header = |name: &str| {
                let found = reply.headers.iter().find(|one| one.name.eq_ignore_ascii_case(name));
                found.map(|header| str::from_utf8(header.value).unwrap())
            };
            assert!(header("ringbox-stale").is_none(), "the reply is stale");
            self.etag.clear();
            self.etag.push_str(header("etag").unwrap_or_default());
            let framing = match header("content-length") {
                Some(length) => Framing::Length(length.parse().unwrap()),
                None if header("transfer-encoding").is_some() => Framing::Chunked,
                None => Framing::Length(0),
            };
            return (reply.code.unwrap(), framing);
        }
    }

    async fn read_chunk_size(&mut self) -> u64 {
        self.head.clear();
        self.hasten();
        self.socket.read_until(b'\n', &mut self.head).await.expect("cannot read a reply");
        match httparse::parse_chunk_size(&self.head) {
            Ok(Status::Complete((_, length))) => length,
            _ => panic!("not the size of a chunk: {:?}", String::from_utf8_lossy(&self.head)),
        }
    }

    async fn pass(&mut self, mut length: u64, sink: &mut impl FnMut(&[u8])) {
        while length > 0 {
            if length <= SMALL_BYTES as u64 {
                self.hasten();
            }
            let input = fill(&mut self.socket).await;
            let taken = length.min(input.len() as u64) as usize;
            sink(&input[..taken]);
            self.socket.consume(taken);
            length -= taken as u64;
        }
    }

    /// A server without TCP_NODELAY holds the end of a reply back until its start is acknowledged,
    /// which Linux puts off for 40 ms. That wait would be measured in place of the server.
    fn hasten(&self) {
        if self.socket.buffer().is_empty() {
            self.socket.get_ref().set_quickack(true).unwrap();
        }
    }
}

async fn fill(socket: &mut BufReader<TcpStream>) -> &[u8] {
    let input = socket.fill_buf().await.expect("cannot read a reply");
    assert!(!input.is_empty(), "the server closed the connection");
    input
}
