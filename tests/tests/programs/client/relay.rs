//! A relay in front of a node, which stops passing bytes at a chosen point.

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};

use ringbox_tests::{Node, eventually};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::tcp::{OwnedReadHalf, OwnedWriteHalf};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;

#[derive(Clone, Copy)]
pub enum Hold {
    Nothing,
    /// What the client sends, past this many bytes.
    SentAfter(usize),
    /// What the node sends, past this many bytes.
    ReceivedAfter(usize),
    /// The reply to the first request that starts like this.
    ReplyTo(&'static str),
}

/// Dropping it breaks its connections and closes its port, as the node's death would.
pub struct Relay {
    pub url: String,
    traffic: Arc<Traffic>,
    _task: JoinSet<()>,
}

#[derive(Default)]
struct Traffic {
    sent: AtomicUsize,
    received: AtomicUsize,
    is_holding: AtomicBool,
}

impl Relay {
    pub async fn start(node: &Node, hold: Hold) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let (traffic, mut task) = (Arc::<Traffic>::default(), JoinSet::new());
        task.spawn(serve(listener, node.address("http"), hold, traffic.clone()));
        Self { url, traffic, _task: task }
    }

    pub async fn wait_holding(&self) {
        eventually("the relay's point", || async { self.traffic.is_holding.load(SeqCst) }).await;
    }

    pub fn sent(&self) -> usize {
        self.traffic.sent.load(SeqCst)
    }

    pub fn received(&self) -> usize {
        self.traffic.received.load(SeqCst)
    }
}

async fn serve(listener: TcpListener, node: SocketAddr, hold: Hold, traffic: Arc<Traffic>) {
    let mut pipes = JoinSet::new();
    while let Ok((client, _)) = listener.accept().await {
        let Ok(server) = TcpStream::connect(node).await else { continue };
        let ((from_client, to_client), (from_node, to_node)) =
            (client.into_split(), server.into_split());
        let (up, down) = (traffic.clone(), traffic.clone());
        let was_asked = Arc::new(AtomicBool::new(false));
        let is_asked = was_asked.clone();
        pipes.spawn(pipe(from_client, to_node, traffic.clone(), move |bytes| {
            if matches!(hold, Hold::ReplyTo(start) if bytes.starts_with(start.as_bytes())) {
                is_asked.store(true, SeqCst);
            }
            let before = up.sent.fetch_add(bytes.len(), SeqCst);
            matches!(hold, Hold::SentAfter(limit) if before > limit)
        }));
        pipes.spawn(pipe(from_node, to_client, traffic.clone(), move |bytes| {
            let before = down.received.fetch_add(bytes.len(), SeqCst);
            was_asked.load(SeqCst) || matches!(hold, Hold::ReceivedAfter(limit) if before > limit)
        }));
    }
}

async fn pipe(
    mut from: OwnedReadHalf,
    mut to: OwnedWriteHalf,
    traffic: Arc<Traffic>,
    holds: impl Fn(&[u8]) -> bool,
) {
    let mut buffer = vec![0; 256 << 10];
    while let Ok(length @ 1..) = from.read(&mut buffer).await {
        if holds(&buffer[..length]) {
            traffic.is_holding.store(true, SeqCst);
            std::future::pending::<()>().await;
        }
        if to.write_all(&buffer[..length]).await.is_err() {
            return;
        }
    }
}
