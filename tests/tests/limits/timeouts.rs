//! Connections that are silent, that drip, or that read nothing, against a clock that the test moves.

use std::fs;
use std::io::ErrorKind;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use ringbox_proto::limits::{drive, http, imap, ports, ring, smtp};
use ringbox_tests::{DEADLINE, Node, Ring, User, random_bytes};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::timeout;

use super::{MIB, head, read_to, sent, status};

const STEP: Duration = Duration::from_secs(20);
/// A timer may start some steps late on a busy machine.
const SLACK: Duration = STEP.saturating_mul(5);
const LARGE_BYTES: usize = 12 * MIB;

/// The node's clocks, which run ahead of the machine's by what the test adds.
struct Clock {
    file: PathBuf,
    began: Instant,
    added: Duration,
}

impl Clock {
    fn of(ring: &Ring) -> Self {
        let (node, file) = (ring.node(0), ring.folder().join("offset"));
        let architecture = std::env::consts::ARCH;
        let library = format!("/usr/lib/{architecture}-linux-gnu/faketime/libfaketimeMT.so.1");
        fs::write(&file, "+0").unwrap();
        node.set_env("LD_PRELOAD", &library);
        node.set_env("FAKETIME_TIMESTAMP_FILE", file.to_str().unwrap());
        node.set_env("FAKETIME_NO_CACHE", "1");
        Self { file, began: Instant::now(), added: Duration::ZERO }
    }

    fn now(&self) -> Duration {
        self.began.elapsed() + self.added
    }

    async fn step(&mut self, node: &Node) {
        self.added += STEP;
        let draft = self.file.with_extension("new");
        fs::write(&draft, format!("+{}", self.added.as_secs())).unwrap();
        fs::rename(draft, &self.file).unwrap();
        // By the second answer, the node has seen the time and what was sent to it before.
        for _ in 0..2 {
            node.anonymous().at_root("GET", "/healthz").await.expect(200);
        }
    }
}

struct Laggard {
    what: &'static str,
    stream: TcpStream,
    limit: Duration,
    /// Sent at every step.
    drip: &'static str,
    farewell: &'static str,
    heard: Vec<u8>,
}

impl Laggard {
    /// Whether the node has hung up.
    fn listen(&mut self) -> bool {
        let mut buffer = [0; 4096];
        loop {
            match self.stream.try_read(&mut buffer) {
                Ok(0) => return true,
                Ok(bytes) => self.heard.extend(&buffer[..bytes]),
                Err(error) => return error.kind() != ErrorKind::WouldBlock,
            }
        }
    }
}

async fn laggards(node: &Node, ada: &User) -> Vec<Laggard> {
    let login = format!("a LOGIN ada {}\r\n", ada.password);
    let idle = format!("{login}b SELECT INBOX\r\nc IDLE\r\n");
    let data = format!("MAIL FROM:<>\r\nRCPT TO:<{}>\r\nDATA\r\n", ada.address());
    let strangers = "POST /api/v1/login HTTP/1.1\r\nContent-Length: 9000\r\n\r\n";
    let (json, upload) = (head(ada, "POST /folders", 9000), head(ada, "PUT /files/slow", 9000));
    let mut laggards = Vec::new();
    // What it is, its port, what it sends and hears at first, its limit, its drip, the last words.
    #[rustfmt::skip]
    let cases = [
        ("no request", "http", "", "", http::HEAD_WAIT, "", ""),
        ("no next request", "http", "GET /healthz HTTP/1.1\r\n\r\n", "ok\n", http::HEAD_WAIT, "", ""),
        ("a dripping head", "http", "GET / HTTP/1.1\r\nA: ", "", http::HEAD_WAIT, "a", ""),
        ("a dripping login", "http", strangers, "", http::HEAD_WAIT, " ", "too_slow"),
        ("a silent JSON body", "http", &json, "", http::STALL_WAIT, "", "incomplete_body"),
        ("a silent upload", "http", &upload, "", drive::BODY_SILENCE, "", "cut_off"),
        ("no SMTP command", "smtp", "", "\n", smtp::IDLE_WAIT, "", "421 4.4.2"),
        ("a dripping command", "submission", "", "\n", smtp::IDLE_WAIT, "a", "421 4.4.2"),
        ("a silent message", "smtp", &data, "354 ", smtp::IDLE_WAIT, "", "421 4.4.2"),
        ("a dripping message", "smtp", &data, "354 ", smtp::DATA_WAIT, "a", "421 4.4.2"),
        ("no STARTTLS", "smtp", "STARTTLS\r\n", "go ahead", ports::HANDSHAKE_WAIT, "", ""),
        ("no SMTP handshake", "submissions", "", "", ports::HANDSHAKE_WAIT, "", ""),
        ("no IMAP handshake", "imaps", "", "", ports::HANDSHAKE_WAIT, "", ""),
        ("NOOPs but no login", "imap", "", "\n", imap::LOGIN_WAIT, "a NOOP\r\n", "* BYE"),
        ("a dripping sign-in", "imap", "a AUTHENTICATE PLAIN\r\n", "\n+", imap::LOGIN_WAIT, "a", "* BYE"),
        ("no IMAP command", "imap", &login, "a OK", imap::SILENCE, "", "* BYE"),
        ("a dripping IMAP command", "imap", &login, "a OK", imap::SILENCE, "a", "* BYE"),
        ("one long IDLE", "imap", &idle, "+ idling", imap::SILENCE, "", "* BYE"),
        ("no peer handshake", "peer", "", "", ring::HANDSHAKE, "", ""),
    ];
    for (what, door, opening, answer, limit, drip, farewell) in cases {
        let mut stream = sent(node.address(door), opening).await;
        assert!(read_to(&mut stream, answer).await.ends_with(answer), "{what}");
        laggards.push(Laggard { what, stream, limit, drip, farewell, heard: Vec::new() });
    }
    laggards
}

/// An HTTP download and an IMAP fetch that have begun, and are read no further.
async fn deaf_readers(node: &Node, ada: &User) -> [TcpStream; 2] {
    let message = format!("Subject: large\r\n\r\n{}", "line\r\n".repeat(LARGE_BYTES / 6));
    node.api(ada).post("/mailboxes/INBOX/messages").body(message).await.expect(201);
    node.api(ada).put("/files/large").body(random_bytes(1, LARGE_BYTES)).await.expect(201);
    let mut download = sent(node.address("http"), head(ada, "GET /files/large", 0)).await;
    assert_eq!(status(&mut download).await, 200);
    let commands =
        format!("a LOGIN ada {}\r\nb EXAMINE INBOX\r\nc FETCH 1 BODY[]\r\n", ada.password);
    let mut fetch = sent(node.address("imap"), commands).await;
    assert!(read_to(&mut fetch, "Subject: large").await.ends_with("Subject: large"));
    [download, fetch]
}

#[tokio::test]
#[ignore = "needs Debian's faketime"]
async fn every_port_hangs_up_on_the_slow_and_the_idle_and_on_nobody_early() {
    let ring = Ring::builder(1).mail_ports().build();
    let (node, mut clock) = (ring.node(0), Clock::of(&ring));
    ring.start_all().await;
    let ada = ring.sign_up("ada").await;
    let deaf = deaf_readers(&node, &ada).await;
    let opened = clock.now();
    let mut open = laggards(&node, &ada).await;
    let mut steady = sent(node.address("http"), head(&ada, "PUT /files/steady", 1000)).await;
    let mut steady_bytes = 0;

    while !open.is_empty() {
        clock.step(&node).await;
        steady.write_all(b"a").await.unwrap();
        steady_bytes += 1;
        for mut laggard in std::mem::take(&mut open) {
            let Laggard { what, limit, .. } = laggard;
            if clock.added > limit + SLACK {
                let end = timeout(DEADLINE, laggard.stream.read_to_end(&mut laggard.heard)).await;
                assert!(end.is_ok(), "{what} is still open after {:?}", clock.added);
            } else if !laggard.listen() {
                let _ = laggard.stream.write_all(laggard.drip.as_bytes()).await;
                open.push(laggard);
                continue;
            }
            let (age, heard) = (clock.now() - opened, String::from_utf8_lossy(&laggard.heard));
            assert!(age >= limit, "{what} was ended after {age:?}, with {heard:?}");
            assert!(heard.contains(laggard.farewell), "{what} was ended with {heard:?}");
        }
    }

    for mut stream in deaf {
        let mut rest = Vec::new();
        let _ = timeout(DEADLINE, stream.read_to_end(&mut rest)).await.expect("it is still open");
        assert!(rest.len() < LARGE_BYTES);
    }
    // An upload that keeps moving has outlasted them all, and those that stopped left nothing.
    steady.write_all(&vec![b'a'; 1000 - steady_bytes]).await.unwrap();
    assert_eq!(status(&mut steady).await, 201);
    node.api(&ada).get("/files/slow").await.expect(404);
    assert_eq!(node.api(&ada).get("/mailboxes/INBOX/messages").await.json()["total"], 1);
}
