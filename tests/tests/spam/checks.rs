//! Blocklists and rspamd.

use ringbox_tests::mail_rig::Internet;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpListener;

use super::{Post, STRANGER};

/// An rspamd whose answer depends on a word in the message.
async fn serve_rspamd(listener: TcpListener) {
    loop {
        let mut stream = BufReader::new(listener.accept().await.unwrap().0);
        let mut head = String::new();
        while stream.read_line(&mut head).await.unwrap() > 2 {}
        let head = head.to_lowercase();
        let length = head.lines().find_map(|line| line.strip_prefix("content-length: ")).unwrap();
        let mut body = vec![0; length.parse().unwrap()];
        stream.read_exact(&mut body).await.unwrap();
        let says = |word| String::from_utf8_lossy(&body).contains(word);
        let told = ["post /checkv2 ", "\nip: 127.0.0.1\r", "\nhelo: client.test\r", STRANGER.0];
        let (status, reply) = match told.iter().all(|part| head.contains(part)) {
            true if says("condemned") => (200, r#"{"action": "reject", "score": 21.5}"#),
            true if says("garbled") => (200, "<html>"),
            true if says("failing") => (500, r#"{"action": "reject"}"#),
            true if says("dropped") => continue,
            _ => (200, r#"{"action": "no action", "score": 0.1}"#),
        };
        let reply = format!("HTTP/1.1 {status} X\r\nConnection: close\r\n\r\n{reply}");
        stream.write_all(reply.as_bytes()).await.unwrap();
    }
}

#[tokio::test]
async fn blocklists_and_rspamd_send_mail_to_junk_and_their_failures_do_not() {
    let (internet, listener) =
        (Internet::start().await, TcpListener::bind("127.0.0.1:0").await.unwrap());
    let url = format!("http://{}", listener.local_addr().unwrap());
    tokio::spawn(serve_rspamd(listener));
    internet.dns.fail("broken.test");
    internet.dns.address("1.0.0.127.refusing.test", [127, 255, 255, 254].into());
    let lists = vec!["broken.test", "refusing.test", "list.test"];
    let ring = internet.ring(1).set("mail.spam.blocklists", lists).set("mail.spam.rspamd", url);
    let ring = ring.start().await;
    let (node, ada, post) = (ring.node(0), ring.sign_up("ada").await, Post::default());

    for word in ["harmless", "garbled", "failing", "dropped"] {
        assert_eq!(post.deliver(&node, &ada, STRANGER, word).await.mailbox, "INBOX", "{word}");
    }
    let spam = post.deliver(&node, &ada, STRANGER, "condemned").await;
    assert!(spam.mailbox == "Junk" && spam.reasons.contains("21.5"), "{spam:?}");

    internet.dns.address("1.0.0.127.list.test", [127, 0, 0, 2].into());
    let listed = post.until_in("Junk", &node, &ada, STRANGER, "harmless").await;
    assert_eq!(
        listed.reasons,
        "The server that sent it, 127.0.0.1, is on the blocklist list.test."
    );
}
