//! Under the usual limit of 1,024 open files, a crowd on one port shuts nothing else.

use std::net::{Ipv4Addr, SocketAddr};

use ringbox_tests::imap::Imap;
use ringbox_tests::mail_rig::{Smtp, letter};
use ringbox_tests::{Node, Ring, User, eventually, random_bytes};
use tokio::io::AsyncWriteExt;
use tokio::net::{TcpSocket, TcpStream};

use super::{MIB, capped, head, read_to, sent, status};

const FILES: usize = 1024;
const CAP: &str = "--nofile=1024:1024";

/// More connections than the node has files, from many addresses. Each sends only `opening`.
async fn crowd(address: SocketAddr, opening: &str) -> Vec<TcpStream> {
    let mut crowd = Vec::new();
    for number in 0..FILES + 100 {
        let socket = TcpSocket::new_v4().unwrap();
        socket.bind((Ipv4Addr::new(127, 0, 1, 1 + (number % 200) as u8), 0).into()).unwrap();
        let mut stream = socket.connect(address).await.unwrap();
        // It may have been hung up on already.
        let _ = stream.write_all(opening.as_bytes()).await;
        crowd.push(stream);
    }
    crowd
}

async fn is_healthy(node: &Node) {
    for path in ["/healthz", "/readyz"] {
        node.anonymous().at_root("GET", path).await.expect(200);
    }
}

/// Stores a chunk on both nodes, and passes a message through every mail port but `crowded`.
async fn all_works_but(crowded: &str, node: &Node, ada: &User) {
    is_healthy(node).await;
    node.api(ada).put(&format!("/files/{crowded}")).body(random_bytes(1, MIB)).await.expect(201);
    let message = letter(&ada.address(), crowded);
    if crowded != "smtp" {
        Smtp::to(node, "smtp").await.send("", &[&ada.address()], &message).await;
    }
    Smtp::signed_in(node, ada).await.send(&ada.address(), &[&ada.address()], &message).await;
    if crowded != "imap" {
        Imap::in_inbox(node, ada).await.ok("FETCH * BODY[]").await;
    }
}

#[tokio::test]
async fn idle_connections_on_any_one_port_shut_no_other() {
    let (ring, ada) = capped(Ring::builder(2), CAP).await;
    let node = ring.node("a");
    for port in ["imap", "smtp", "imaps", "http", "peer"] {
        let _crowd = crowd(node.address(port), "").await;
        // The peer has to find its way in again.
        if port == "peer" {
            ring.node("b").restart().await;
            node.wait_ready().await;
        }
        all_works_but(port, &node, &ada).await;
    }
    assert!(!node.log().contains("Too many open files"));
}

#[tokio::test]
async fn crowds_on_all_ports_at_once_leave_the_store_its_files() {
    let (ring, ada) = capped(Ring::builder(1), CAP).await;
    let (node, mut crowds) = (ring.node(0), Vec::new());
    for port in ["imap", "imaps", "smtp", "submission", "submissions", "http", "peer"] {
        crowds.push(crowd(node.address(port), "").await);
    }
    is_healthy(&node).await;
    node.api(&ada).put("/files/a").body(random_bytes(1, MIB)).await.expect(201);
    assert!(!node.log().contains("Too many open files"));
}

#[tokio::test]
async fn a_full_port_is_a_problem_until_its_crowd_leaves() {
    let (ring, _) = capped(Ring::builder(1), CAP).await;
    let (node, admin) = (ring.node(0), ring.admin().await);
    let crowd = crowd(node.address("imap"), "").await;
    Imap::connect(node.address("imap")).await.expect("* BYE [UNAVAILABLE] too many").await;
    let metrics = || async { node.api(&admin).at_root("GET", "/metrics").await.expect(200).text() };
    let (page, problem) = (metrics().await, r#"ringbox_ring_problem{code="port_full",node="a"} 1"#);
    assert!(page.contains(problem), "{page}");
    assert!(page.contains("ringbox_connections_refused_total{port=\"http\"} 0\n"), "{page}");
    assert!(!page.contains("ringbox_connections_refused_total{port=\"imap\"} 0\n"), "{page}");
    drop(crowd);
    eventually("the problem to end", || async { !metrics().await.contains(problem) }).await;
}

#[tokio::test]
async fn an_idle_crowd_pushes_out_no_request_and_a_busy_one_no_health_check() {
    let (ring, ada) = capped(Ring::builder(1), CAP).await;
    let (node, file) = (ring.node(0), random_bytes(1, 8 * MIB));
    let address = node.address("http");
    node.api(&ada).put("/files/large").body(file.clone()).await.expect(201);
    let mut download = sent(address, head(&ada, "GET /files/large", 0)).await;
    assert_eq!(status(&mut download).await, 200);
    let asking = head(&ada, "PUT /files/small", 5).replace("Host", "Expect: 100-continue\r\nHost");
    let mut upload = sent(address, asking).await;
    assert_eq!(status(&mut upload).await, 100);

    let idle = crowd(address, "GET /healthz HTT").await;
    is_healthy(&node).await;
    upload.write_all(b"small").await.unwrap();
    assert_eq!(status(&mut upload).await, 201);
    let mut fetched = vec![0; file.len()];
    tokio::io::AsyncReadExt::read_exact(&mut download, &mut fetched).await.unwrap();
    assert!(fetched == file);
    drop((idle, upload, download));

    // Each of these is in the middle of a request, so none can be closed.
    let login = "POST /api/v1/login HTTP/1.1\r\nExpect: 100-continue\r\nContent-Length: 9\r\n\r\n";
    let mut busy = Vec::new();
    let refusal = loop {
        let mut stream = sent(address, login).await;
        match read_to(&mut stream, "\r\n\r\n").await {
            reply if reply.starts_with("HTTP/1.1 100") => busy.push(stream),
            reply => break reply,
        }
    };
    assert!(refusal.starts_with("HTTP/1.1 503") && busy.len() > FILES / 4, "{refusal}");
    let _waiting = crowd(address, "").await;
    is_healthy(&node).await;
}
