//! An SMTP client that sends exactly the bytes that it is given.

use std::io;
use std::net::SocketAddr;

use base64::prelude::{BASE64_STANDARD, Engine};
use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncWrite, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;
use tokio::time::timeout;

use super::tls::{self, Connection};
use crate::{Certificate, DEADLINE, Node, User};

/// Methods that return an `io::Result` are for tests in which the node may die; the others panic.
pub struct Smtp(Connection);

impl Smtp {
    /// Connects, and reads nothing.
    pub async fn connect(address: SocketAddr) -> io::Result<Self> {
        let socket = TcpStream::connect(address).await?;
        socket.set_nodelay(true)?;
        Ok(Self::over(socket))
    }

    pub fn over(stream: impl AsyncRead + AsyncWrite + Send + Unpin + 'static) -> Self {
        Self(BufReader::new(Box::new(stream)))
    }

    /// A connection to `smtp` or `submission` that has got past EHLO.
    pub async fn to(node: &Node, door: &str) -> Self {
        let mut smtp = Self::connect(node.address(door)).await.unwrap();
        smtp.expect("220 ").await;
        smtp.ask("EHLO client.test", "250").await;
        smtp
    }

    /// A connection to `submission` that is signed in.
    pub async fn signed_in(node: &Node, user: &User) -> Self {
        let mut smtp = Self::to(node, "submission").await;
        let response = BASE64_STANDARD.encode(format!("\0{}\0{}", user.name, user.password));
        smtp.ask(&format!("AUTH PLAIN {response}"), "235 ").await;
        smtp
    }

    /// Does the handshake, once STARTTLS has been answered.
    pub async fn secure(self, certificate: &Certificate) -> Self {
        Self(tls::connect(self.0, certificate).await.unwrap())
    }

    pub async fn write(&mut self, bytes: impl AsRef<[u8]>) -> io::Result<()> {
        self.0.write_all(bytes.as_ref()).await?;
        self.0.flush().await
    }

    /// All the lines of the next reply.
    pub async fn reply(&mut self) -> io::Result<String> {
        let mut reply = String::new();
        loop {
            let start = reply.len();
            let read = timeout(DEADLINE, self.0.read_line(&mut reply)).await;
            if read.expect("the node does not answer")? == 0 {
                return Err(io::ErrorKind::UnexpectedEof.into());
            }
            if reply.as_bytes().get(start + 3) != Some(&b'-') {
                return Ok(reply);
            }
        }
    }

    /// Asserts how the next reply starts.
    pub async fn expect(&mut self, start: &str) -> String {
        let reply = self.reply().await.unwrap();
        assert!(reply.starts_with(start), "expected {start:?}, but got {reply:?}");
        reply
    }

    /// Sends a command, and asserts how its reply starts.
    pub async fn ask(&mut self, command: &str, start: &str) -> String {
        self.write(format!("{command}\r\n")).await.unwrap();
        let reply = self.reply().await.unwrap();
        assert!(reply.starts_with(start), "expected {start:?} for {command:?}, but got {reply:?}");
        reply
    }

    /// Gives the reply to the message, or the first refusal. `data` goes as it is, and then a dot.
    pub async fn try_send(&mut self, from: &str, to: &[&str], data: &str) -> io::Result<String> {
        let mut steps = vec![format!("MAIL FROM:<{from}>")];
        steps.extend(to.iter().map(|address| format!("RCPT TO:<{address}>")));
        steps.extend(["DATA".to_owned(), format!("{data}.")]);
        let mut reply = String::new();
        for step in steps {
            self.write(step + "\r\n").await?;
            reply = self.reply().await?;
            if !reply.starts_with(['2', '3']) {
                break;
            }
        }
        Ok(reply)
    }

    /// Sends a message that must be taken.
    pub async fn send(&mut self, from: &str, to: &[&str], data: &str) {
        let reply = self.try_send(from, to, data).await.unwrap();
        assert!(reply.starts_with("250 "), "the message to {to:?} got {reply:?}");
    }
}
