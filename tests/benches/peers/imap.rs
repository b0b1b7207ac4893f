//! As much of IMAP as counting and fetching an inbox needs.

use ringbox_tests::DEADLINE;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;
use tokio::time::timeout;

use crate::mail::Inbox;

pub struct Imap(BufReader<TcpStream>);

#[derive(Default)]
struct Reply {
    lines: String,
    literals: Vec<String>,
}

impl Imap {
    pub async fn sign_in(inbox: &Inbox) -> Self {
        let socket = TcpStream::connect(inbox.imap).await.unwrap();
        socket.set_nodelay(true).unwrap();
        let mut imap = Self(BufReader::new(socket));
        imap.line().await;
        imap.ask(&format!("LOGIN \"{}\" \"{}\"", inbox.address, inbox.password)).await;
        imap
    }

    pub async fn count(&mut self) -> u64 {
        let lines = self.ask("STATUS INBOX (MESSAGES)").await.lines;
        let count = lines.split_once("(MESSAGES ").and_then(|(_, rest)| rest.split_once(')'));
        count.and_then(|(count, _)| count.parse().ok()).unwrap_or_else(|| panic!("got {lines:?}"))
    }

    /// The messages from this sequence number on.
    pub async fn fetch_from(mut self, first: u64) -> Vec<String> {
        self.ask("EXAMINE INBOX").await;
        self.ask(&format!("FETCH {first}:* BODY.PEEK[]")).await.literals
    }

    async fn ask(&mut self, command: &str) -> Reply {
        self.0.write_all(format!("a {command}\r\n").as_bytes()).await.unwrap();
        let mut reply = Reply::default();
        loop {
            let line = self.line().await;
            if line.starts_with("a ") {
                assert!(line.starts_with("a OK"), "{command:?} got {line:?}");
                return reply;
            }
            if let Some((_, length)) = line.strip_suffix("}\r\n").and_then(|it| it.rsplit_once('{'))
            {
                let mut literal = vec![0; length.parse().unwrap()];
                self.0.read_exact(&mut literal).await.unwrap();
                reply.literals.push(String::from_utf8(literal).unwrap());
            }
            reply.lines += &line;
        }
    }

    async fn line(&mut self) -> String {
        let mut line = String::new();
        let read = timeout(DEADLINE, self.0.read_line(&mut line)).await;
        assert!(read.expect("no answer by IMAP").unwrap() > 0, "the IMAP server hung up");
        line
    }
}
