//! A node with 512 MiB of memory serves the largest message that it accepts, through every door.

use ringbox_tests::imap::Imap;
use ringbox_tests::mail_rig::Smtp;
use ringbox_tests::{Node, Ring, User};
use serde_json::{Value, json};

use super::{MIB, capped};

const LAST_WORDS: &str = "the-very-end";

async fn small_node() -> (Ring, User, usize) {
    let builder = Ring::builder(1).set("mail.max_size", "1GiB");
    let (ring, ada) = capped(builder, &format!("--data={}", 512 * MIB)).await;
    let mut smtp = Smtp::to(&ring.node(0), "smtp").await;
    let offers = smtp.ask("EHLO client.test", "250").await;
    let size = offers.lines().find_map(|line| line.strip_prefix("250-SIZE ")?.parse().ok());
    let size: usize = size.unwrap();
    assert!((50 * MIB..128 * MIB).contains(&size), "it offers to take {size} bytes");
    smtp.ask(&format!("MAIL FROM:<> SIZE={}", size + 1), "552 ").await;
    (ring, ada, size)
}

/// Sends a message of `line` over and over, reads it by IMAP, and gives what webmail shows of it.
async fn pass_through(node: &Node, ada: &User, size: usize, kind: &str, line: &[u8]) -> Value {
    let head = format!("From: bob@rig.test\r\nContent-Type: {kind}\r\n\r\n");
    let lines = line.repeat((size - head.len() - 20) / line.len());
    let message = [head.as_bytes(), &lines, LAST_WORDS.as_bytes(), b"\r\n"].concat();
    let mut smtp = Smtp::to(node, "smtp").await;
    smtp.ask("MAIL FROM:<>", "250 ").await;
    smtp.ask(&format!("RCPT TO:<{}>", ada.address()), "250 ").await;
    smtp.ask("DATA", "354 ").await;
    smtp.write(&message).await.unwrap();
    smtp.ask(".", "250 ").await;

    let mut imap = Imap::in_inbox(node, ada).await;
    let found = imap.ok(&format!("UID SEARCH * BODY {LAST_WORDS}")).await;
    let uid = found[0].strip_prefix("* SEARCH ").unwrap();
    let end = format!("BODY.PEEK[TEXT]<{}.100>", lines.len());
    assert!(imap.ok(&format!("FETCH * (BODYSTRUCTURE {end})")).await[0].contains(LAST_WORDS));
    let route = format!("/mailboxes/INBOX/messages/{uid}");
    assert!(node.api(ada).get(&format!("{route}/raw")).await.expect(200).body.ends_with(&message));
    node.api(ada).get(&route).await.expect(200).json()
}

#[tokio::test]
async fn the_largest_text_is_taken_searched_shown_and_sent() {
    let (ring, ada, size) = small_node().await;
    let node = ring.node(0);
    // JSON writes each of these signs with six bytes.
    let line = format!("{}{}\r\n", "\u{1}".repeat(200), "word ".repeat(140));
    let shown = pass_through(&node, &ada, size, "text/plain", line.as_bytes()).await;
    let text = shown["text"].as_str().unwrap();
    assert!(text.len() > size / 100 * 99 && text.trim_end().ends_with(LAST_WORDS));
    assert_eq!((&shown["html"], &shown["attachments"]), (&Value::Null, &json!([])));

    let text = format!("{}word\n", "word ".repeat(13)).repeat(size / 100 * 98 / 71);
    let letter = json!({"to": [ada.address()], "text": text});
    node.api(&ada).post("/send").json(letter).await.expect(202);
}

#[tokio::test]
async fn a_text_too_large_to_show_is_offered_whole_as_an_attachment() {
    let (ring, ada, size) = small_node().await;
    let node = ring.node(0);
    // UTF-8 writes each euro sign with three bytes.
    let euros = [&[0x80; 300][..], &[b'a'; 600], b"\r\n"].concat();
    let tags = format!("<p>{}</p>\r\n", "a".repeat(900)).into_bytes();
    for (kind, line, start) in
        [("text/plain; charset=windows-1252", euros, "€€€"), ("text/html", tags, "aaa")]
    {
        let shown = pass_through(&node, &ada, size, kind, &line).await;
        assert!(shown["text"].as_str().unwrap().starts_with(start));
        let route = format!("/mailboxes/INBOX/messages/{}/attachments/0", shown["uid"]);
        let whole = node.api(&ada).get(&route).await.expect(200).body;
        assert!(whole.len() > size / 100 * 99 && whole.ends_with(b"end\r\n"));
    }
}

#[tokio::test]
async fn the_largest_attachment_is_sent_saved_and_forwarded() {
    let (ring, ada, size) = small_node().await;
    let api = ring.node(0).api(&ada);
    let groups = size / 100 * 97 / 4;
    let file = json!({"name": "film.bin", "data": "QUJD".repeat(groups)});
    let forwarded = json!({"mailbox": "INBOX", "uid": 1, "index": 0});
    for attachment in [file, forwarded] {
        let letter = json!({"to": [ada.address()], "attachments": [attachment]});
        api.post("/send").json(letter).await.expect(202);
    }
    let file = api.get("/mailboxes/INBOX/messages/2/attachments/0").await.expect(200).body;
    assert!(file == b"ABC".repeat(groups));
}
