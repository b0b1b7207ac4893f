//! Many connections at once: held up to a bound, refused past it, and taken again afterwards.

use futures_util::future::join_all;
use futures_util::{StreamExt, stream};
use ringbox_proto::limits::{http, ports, ring, smtp};
use ringbox_tests::imap::Imap;
use ringbox_tests::mail_rig::{Smtp, letter};
use ringbox_tests::{Ring, eventually, random_bytes};
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use super::{MIB, allow_many_files, capped, head, read_to, sent, status};

const IDLE_IMAP: usize = 1000;
const BUSY_HTTP: usize = 512;

#[tokio::test]
async fn a_node_started_from_a_default_shell_holds_idle_imap_and_busy_http_connections_at_once() {
    let (ring, ada) = capped(Ring::builder(1), "--nofile=1024:4096").await;
    let node = ring.node(0);
    let mut idlers: Vec<_> = stream::iter(0..IDLE_IMAP)
        .map(|_| async {
            let mut imap = Imap::in_inbox(&node, &ada).await;
            imap.idle().await;
            imap
        })
        .buffered(8)
        .collect()
        .await;

    // No request is whole until all have begun.
    let mut busy = Vec::new();
    for number in 0..BUSY_HTTP {
        let put = head(&ada, &format!("PUT /files/{number}"), 8);
        busy.push(sent(node.address("http"), put + "file").await);
    }
    let (node, ada) = (&node, &ada);
    let work = busy.iter_mut().enumerate().map(|(number, stream)| async move {
        stream.write_all(format!("{number:04}").as_bytes()).await.unwrap();
        assert_eq!(status(stream).await, 201);
        read_to(stream, "}").await;
        stream.write_all(head(ada, &format!("GET /files/{number}"), 0).as_bytes()).await.unwrap();
        assert_eq!(status(stream).await, 200);
        let mut file = [0; 8];
        stream.read_exact(&mut file).await.unwrap();
        assert_eq!(file, format!("file{number:04}").as_bytes());
    });
    let deliver = async {
        let mut smtp = Smtp::to(node, "smtp").await;
        smtp.send("", &[&ada.address()], &letter("bob@rig.test", "to all")).await;
    };
    tokio::join!(join_all(work), deliver);
    for imap in &mut idlers {
        imap.wait_for("* 1 EXISTS").await;
    }
}

#[tokio::test]
async fn a_full_port_says_so_leaves_the_others_open_and_recovers() {
    allow_many_files();
    let ring = Ring::builder(1).mail_ports().start().await;
    let node = ring.node(0);
    let greeting = || async { read_to(&mut sent(node.address("smtp"), "").await, "\n").await };

    let mut crowd = Vec::new();
    for _ in 0..smtp::CONNECTIONS {
        crowd.push(Smtp::to(&node, "smtp").await);
    }
    assert!(greeting().await.starts_with("421 4.3.2 too many connections"));
    Smtp::to(&node, "submission").await;
    crowd.pop();
    eventually("room for SMTP", || async { greeting().await.starts_with("220 ") }).await;
    drop(crowd);

    // The oldest of an idle crowd gives way.
    let mut crowd = Vec::new();
    for _ in 0..http::CONNECTIONS {
        let mut stream = sent(node.address("http"), "GET /healthz HTTP/1.1\r\n\r\n").await;
        assert_eq!(status(&mut stream).await, 200);
        crowd.push(stream);
    }
    node.anonymous().get("/signup").await.expect(200);
    assert_eq!(read_to(&mut crowd[0], "the end").await, "ok\n");
}

#[tokio::test]
async fn with_few_files_every_port_refuses_under_tls_too_and_the_store_keeps_its_own() {
    const FILES: usize = 512;
    let (ring, ada) = capped(Ring::builder(1).tls(), &format!("--nofile={FILES}")).await;
    let node = ring.node(0);
    let mut early = Imap::signed_in(&node, &ada).await;
    let (smtp, imap) = ("421 4.3.2 too many", "* BYE [UNAVAILABLE] too many");
    let (mut crowd, mut files) = (Vec::new(), 0);
    for (door, refusal, files_each) in
        [("imap", imap, 1), ("smtp", smtp, 2), ("submission", smtp, 2)]
    {
        loop {
            let mut stream = sent(node.address(door), "").await;
            if read_to(&mut stream, "\n").await.starts_with(refusal) {
                break;
            }
            crowd.push(stream);
            files += files_each;
        }
    }
    let mut secured = Vec::new();
    for (door, refusal, files_each) in [("submissions", smtp, 2), ("imaps", imap, 1)] {
        loop {
            let plain = Smtp::connect(node.address(door)).await.unwrap();
            let mut stream = plain.secure(ring.certificate()).await;
            if stream.expect("").await.starts_with(refusal) {
                break;
            }
            secured.push(stream);
            files += files_each;
        }
    }
    // All but the HTTP port's reserve.
    let share = FILES * ports::OPEN_FILES_PERCENT as usize / 100;
    let share = share - share * ports::RESERVED_PERCENT / 100 / 6;
    assert!((share - 5..share).contains(&files), "{files} files were let in");
    node.api(&ada).get("/me").await.expect(200);
    early.append("INBOX", format!("Subject: a chunk\r\n\r\n{}", "line\r\n".repeat(MIB / 6))).await;
    assert!(node.chunk_bytes() > 0);

    drop((crowd, secured));
    let greeting = || async { read_to(&mut sent(node.address("imap"), "").await, "\n").await };
    eventually("room", || async { greeting().await.starts_with("* OK") }).await;
    assert!(!node.log().contains("Too many open files"));
}

#[tokio::test]
async fn silent_strangers_on_the_peer_port_keep_no_member_out() {
    allow_many_files();
    let ring = Ring::start(2).await;
    let (a, b, ada) = (ring.node("a"), ring.node("b"), ring.sign_up("ada").await);
    b.kill();
    // Each comes back when it is hung up on, after a pause that stands for a distant caller.
    let address = a.address("peer");
    let crowd = join_all((0..3 * ring::HANDSHAKES).map(|_| async move {
        loop {
            read_to(&mut sent(address, "").await, "\n").await;
            tokio::time::sleep(ring::HANDSHAKE / 3).await;
        }
    }));
    let rejoin = async {
        b.start().await;
        b.api(&ada).put("/files/a").body(random_bytes(1, MIB)).await.expect(201);
    };
    tokio::select! {
        biased;
        _ = crowd => unreachable!(),
        () = rejoin => assert_eq!(a.chunk_bytes(), MIB as u64),
    }
}
