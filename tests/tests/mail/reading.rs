//! Messy and hostile mail: kept whole, and shown safely.

use ringbox_tests::{Ring, random_bytes};
use serde_json::json;

use super::account::Account;

/// Each message, with the subject and a part of the text that a reader should see.
const MESSY: [(&[u8], &str, &str); 8] = [
    (
        b"Subject: =?koi8-r?B?8NLJ18XU?=\r\nContent-Type: text/plain; charset=koi8-r\r\n\r\n\xcd\xc9\xd2",
        "Привет",
        "мир",
    ),
    (b"Subject: d\xe9j\xe0\r\nContent-Type: text/plain; charset=utf-8\r\n\r\ncr\xe8me", "déjà", "crème"),
    (b"Subject: odd\r\nContent-Type: text/plain; charset=x-none\r\n\r\nna\xc3\xafve", "odd", "naïve"),
    (b"Subject: unix\nDate: someday\n\nbare\nends\n", "unix", "bare\nends"),
    (
        b"Subject: open\r\nContent-Type: multipart/mixed; boundary=b\r\n\r\n--b\r\n\r\nunclosed --b part",
        "open",
        "unclosed --b part",
    ),
    (b"Subject: lost\r\nContent-Type: multipart/mixed\r\n\r\nboundless", "lost", "boundless"),
    (
        b"Subject: cut\r\nContent-Transfer-Encoding: base64\r\n\r\ndW5wYWRkZWQ\r\n",
        "cut",
        "unpadded",
    ),
    (b"headless, with a \0 in it", "", "headless"),
];

#[tokio::test]
async fn messy_mail_is_kept_byte_for_byte_and_can_be_read_and_found() {
    let ring = Ring::start(1).await;
    let ada = Account::on(&ring.node("a"), &ring.sign_up("ada").await);
    for (raw, subject, text) in MESSY {
        let added = ada.adding("INBOX", raw).query("received", "2020-02-03T04:05:06Z").await;
        let uid = added.expect(201).json()["uid"].as_u64().unwrap();
        let message = ada.read("INBOX", uid).await;
        assert_eq!(message["subject"], subject);
        assert!(message["text"].as_str().unwrap().contains(text), "{message}");
        assert_eq!(message["date"], "2020-02-03T04:05:06Z");
        assert_eq!(message["from"], json!({"name": "", "address": ""}));
        assert_eq!(ada.list("INBOX").await[0]["subject"], subject);
        assert_eq!(ada.search("INBOX", &format!("\"{text}\"")).await, [subject]);
        assert_eq!(ada.bytes("INBOX", uid, "raw").await, raw);
    }

    let nested = (0..2000)
        .map(|n| format!("Content-Type: multipart/mixed; boundary=b{n}\r\n\r\n--b{n}\r\n"));
    let nested = format!("{}\r\nat the bottom", String::from_iter(nested));
    let long_line = format!("Subject: {}\r\n\r\nat the bottom", "x".repeat(400_000));
    for raw in [nested, long_line] {
        let uid = ada.add("Archive", &raw).await;
        assert!(ada.read("Archive", uid).await["text"].as_str().unwrap().contains("at the bottom"));
    }
    let noise = random_bytes(1, 100_000);
    let uid = ada.add("Archive", &noise).await;
    ada.read("Archive", uid).await;
    assert_eq!(ada.bytes("Archive", uid, "raw").await, noise);
    assert_eq!(ada.search("Archive", "bottom").await.len(), 2);
}

#[tokio::test]
async fn html_and_attachments_are_served_so_that_nothing_runs_or_is_fetched() {
    let ring = Ring::start(1).await;
    let ada = Account::on(&ring.node("a"), &ring.sign_up("ada").await);
    let raw = "Content-Type: multipart/mixed; boundary=b\r\n\r\n\
        --b\r\nContent-Type: text/html\r\n\r\n\
        <p onclick=go()>Hi<script>go()</script><img src=http://127.0.0.1/seen.png>\r\n\
        --b\r\nContent-Type: text/html; name=\"../page.html\"\r\n\r\n<script>go()</script>\r\n--b--";
    let uid = ada.add("INBOX", raw).await;
    let message = ada.read("INBOX", uid).await;
    assert_eq!((&message["html"], &message["text"]), (&json!("<p>Hi<img></p>"), &json!("Hi")));
    assert_eq!(message["remote_images"], true);
    let file = json!({"index": 0, "name": "page.html", "type": "text/html", "size": 21, "embedded": false});
    assert_eq!(message["attachments"], json!([file]));

    let at = |part: &str| format!("/mailboxes/INBOX/messages/{uid}/{part}");
    for (part, remote) in [("html", false), ("html?images=true", true)] {
        let page = ada.0.get(&at(part)).await.expect(200);
        let policy = page.header("content-security-policy").unwrap();
        assert!(policy.starts_with("sandbox ") && !policy.contains("script"), "{policy}");
        assert_eq!((policy.contains("http:"), page.text().contains("seen.png")), (remote, remote));
    }
    for part in ["attachments/0", "attachments/0?inline=true"] {
        let reply = ada.0.get(&at(part)).await.expect(200);
        assert!(!reply.header("content-type").unwrap().contains("html"), "{reply:?}");
        assert_eq!(reply.text(), "<script>go()</script>");
    }
    ada.0.get(&at("attachments/1")).await.expect(404);
    ring.node("a").anonymous().get(&at("html")).await.expect(401);
    ring.node("a").api(&ring.sign_up("bob").await).get(&at("raw")).await.expect(404);

    ada.0.put("/files/in/page.html").body("mine").await.expect(201);
    let saved = ada.0.post(&at("attachments/0/save")).json(json!({"folder": "/in"})).await;
    assert_eq!(saved.expect(201).json()["path"], "/in/page (2).html");
    assert_eq!(ada.0.get("/files/in/page.html").await.text(), "mine");
    assert_eq!(ada.0.get("/files/in/page%20(2).html").await.text(), "<script>go()</script>");
}
