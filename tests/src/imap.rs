//! A small IMAP client that shows the protocol as it is.

use std::net::SocketAddr;

use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;

use crate::{DEADLINE, Node, User};

pub trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}
impl<S: AsyncRead + AsyncWrite + Send + Unpin> Stream for S {}

/// Every command has the tag `t`.
pub struct Imap(pub BufReader<Box<dyn Stream>>);

/// Responses are whole, with their literals in place, and each byte is one `char`.
#[derive(Debug)]
pub struct Reply {
    pub untagged: Vec<String>,
    /// The last line, without its tag.
    pub status: String,
}

impl Imap {
    pub fn over(stream: impl Stream + 'static) -> Self {
        Self(BufReader::new(Box::new(stream)))
    }

    /// The greeting is still to be read.
    pub async fn connect(address: SocketAddr) -> Self {
        let socket = TcpStream::connect(address).await.unwrap();
        socket.set_nodelay(true).unwrap();
        Self::over(socket)
    }

    pub async fn greeted(node: &Node) -> Self {
        let mut imap = Self::connect(node.address("imap")).await;
        imap.expect("* OK [CAPABILITY IMAP4rev1 ").await;
        imap
    }

    pub async fn signed_in(node: &Node, user: &User) -> Self {
        let mut imap = Self::greeted(node).await;
        imap.ok(&format!("LOGIN {} \"{}\"", user.name, user.password)).await;
        imap
    }

    pub async fn in_inbox(node: &Node, user: &User) -> Self {
        let mut imap = Self::signed_in(node, user).await;
        imap.ok("SELECT INBOX").await;
        imap
    }

    pub async fn write(&mut self, bytes: impl AsRef<[u8]>) {
        self.0.write_all(bytes.as_ref()).await.unwrap();
        self.0.flush().await.unwrap();
    }

    /// The next response; empty once the server has hung up.
    pub async fn response(&mut self) -> String {
        let read = async {
            let mut bytes = Vec::new();
            loop {
                let start = bytes.len();
                self.0.read_until(b'\n', &mut bytes).await.unwrap();
                let line = latin1(&bytes[start..]);
                let Some((_, size)) = line.strip_suffix("}\r\n").and_then(|l| l.rsplit_once('{'))
                else {
                    return latin1(bytes.strip_suffix(b"\r\n").unwrap_or(&bytes));
                };
                let start = bytes.len();
                bytes.resize(start + size.parse::<usize>().unwrap(), 0);
                self.0.read_exact(&mut bytes[start..]).await.unwrap();
            }
        };
        tokio::time::timeout(DEADLINE, read).await.expect("the server did not answer")
    }

    pub async fn expect(&mut self, start: &str) {
        let response = self.response().await;
        assert!(response.starts_with(start), "expected {start:?}, not {response:?}");
    }

    /// Passes over other untagged responses.
    pub async fn wait_for(&mut self, start: &str) -> String {
        loop {
            let response = self.response().await;
            if response.starts_with(start) {
                return response;
            }
            assert!(response.starts_with("* "), "expected {start:?}, not {response:?}");
        }
    }

    pub async fn reply(&mut self) -> Reply {
        let mut untagged = Vec::new();
        loop {
            let response = self.response().await;
            if let Some(status) = response.strip_prefix("t ") {
                return Reply { untagged, status: status.to_owned() };
            }
            assert!(response.starts_with("* "), "{response:?} after {untagged:?}");
            untagged.push(response);
        }
    }

    pub async fn ask(&mut self, command: &str) -> Reply {
        self.write(format!("t {command}\r\n")).await;
        self.reply().await
    }

    /// Asserts how the command's status starts.
    pub async fn gives(&mut self, command: &str, status: &str) -> Reply {
        let reply = self.ask(command).await;
        assert!(reply.status.starts_with(status), "{command:.200} gave {reply:?}, not {status}");
        reply
    }

    pub async fn ok(&mut self, command: &str) -> Vec<String> {
        self.gives(command, "OK").await.untagged
    }

    /// `target` is the mailbox, and perhaps flags and a date.
    pub async fn append(&mut self, target: &str, message: impl AsRef<[u8]>) -> Reply {
        let message = message.as_ref();
        self.write(format!("t APPEND {target} {{{}}}\r\n", message.len())).await;
        self.expect("+").await;
        self.write([message, b"\r\n"].concat()).await;
        let reply = self.reply().await;
        assert!(reply.status.starts_with("OK [APPENDUID "), "{reply:?}");
        reply
    }

    pub async fn idle(&mut self) {
        self.write("t IDLE\r\n").await;
        self.expect("+ ").await;
    }
}

impl Reply {
    /// The word that follows `word`, wherever that first stands.
    pub fn after(&self, word: &str) -> &str {
        let mut lines = self.untagged.iter().chain([&self.status]);
        lines.find_map(|line| word_after(line, word)).unwrap_or_else(|| panic!("{word}: {self:?}"))
    }

    /// The UID in APPENDUID.
    pub fn appended_uid(&self) -> u32 {
        self.after(&format!("APPENDUID {}", self.after("APPENDUID"))).parse().unwrap()
    }
}

pub fn word_after<'a>(line: &'a str, word: &str) -> Option<&'a str> {
    line.split_once(&format!("{word} "))?.1.split([' ', ']', ')']).next()
}

pub fn latin1(bytes: &[u8]) -> String {
    bytes.iter().copied().map(char::from).collect()
}
