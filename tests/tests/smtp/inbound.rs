//! The `smtp` port.

use ringbox_tests::Ring;
use ringbox_tests::mail_rig::{Smtp, letter, listing, source_with};
use serde_json::json;

use super::{ADA, STRANGER, assert_holds, put_off_with, queue_when};

#[tokio::test]
async fn every_address_of_an_account_is_taken_and_no_other() {
    let ring = Ring::builder(1).mail_ports().set("domains", json!(["example.test", "bücher.test"]));
    let ring = ring.set("mail.aliases", json!({"info": "ada"})).start().await;
    let (node, ada) = (ring.node(0), ring.sign_up("ada").await);
    let mut smtp = Smtp::to(&node, "smtp").await;

    let own =
        ["ADA@Example.Test", "ada+lists@example.test", "info@example.test", "ada@bücher.test"];
    for address in own {
        smtp.send(STRANGER, &[address], &letter(STRANGER, address)).await;
    }
    smtp.send(STRANGER, &own, &letter(STRANGER, "once for all four")).await;
    assert_eq!(listing(&node.api(&ada), "INBOX").await.len(), 5);

    smtp.send("", &["Postmaster"], &letter(STRANGER, "from nobody")).await;
    let source = source_with(&node.api(&ring.admin().await), "INBOX", "from nobody").await;
    assert!(source.starts_with("Return-Path: <>\r\n"), "{source}");

    smtp.ask("MAIL FROM:<ada@example.test>", "250 2.1.0").await;
    smtp.ask("RCPT TO:<nobody@example.test>", "550 5.1.1").await;
    for elsewhere in ["bob@far.test", "@example.test:bob@far.test", "ada@sub.example.test"] {
        smtp.ask(&format!("RCPT TO:<{elsewhere}>"), "550 5.7.1").await;
    }
    smtp.ask("RCPT TO:<bob%far.test@example.test>", "550 5.1.1").await;
    smtp.ask("RCPT TO:<bob@far.test@example.test>", "553 5.1.3").await;
    smtp.ask("DATA", "554 ").await;
    smtp.ask("AUTH LOGIN", "503 ").await;
    queue_when(&ring, "an empty queue", <[_]>::is_empty).await;
}

#[tokio::test]
async fn messy_messages_are_stored_whole() {
    let ring = Ring::builder(1).mail_ports().start().await;
    let (node, ada) = (ring.node(0), ring.sign_up("ada").await);
    let api = node.api(&ada);
    let mut smtp = Smtp::to(&node, "smtp").await;

    // Only CRLF, dot, CRLF ends a message, so these commands are text.
    let commands = "MAIL FROM:<x@far.test>\r\nRCPT TO:<ada@example.test>\r\nDATA\r\n";
    let sent = format!("Subject: bare\n\none\n.\n{commands}two\n.\r\nthree\r\n.\n..four\r\n");
    smtp.send(STRANGER, &[ADA], &sent).await;
    let source = source_with(&api, "INBOX", "Subject: bare").await;
    let stored = format!("\r\n\r\none\r\n.\r\n{commands}two\r\n.\r\nthree\r\n.\r\n.four\r\n");
    assert!(source.ends_with(&stored), "{source:?}");
    assert_eq!(listing(&api, "INBOX").await.len(), 1);
    let trace = "Return-Path: <stranger@far.test>\r\n\
        Authentication-Results: a.example.test; none\r\n\
        Received: from client.test ([127.0.0.1])\r\n\tby a.example.test (Ringbox) with ESMTP\r\n";
    assert!(source.starts_with(trace), "{source}");

    // More than is held in memory, and more than one chunk.
    let long =
        format!("Subject: long\r\nX: {}\r\n\r\n{}\r\n", "h".repeat(5000), "é".repeat(3 << 20));
    smtp.send(STRANGER, &[ADA], &long).await;
    assert!(source_with(&api, "INBOX", "Subject: long").await.ends_with(&long));

    smtp.send(STRANGER, &[ADA], "no header at all\r\n").await;
    assert!(
        source_with(&api, "INBOX", "no header").await.ends_with("\r\n\r\nno header at all\r\n")
    );

    let legacy =
        b"Subject: legacy\r\nContent-Type: text/plain; charset=koi8-r\r\n\r\n\xc4\xc1\0\r\n";
    smtp.write("MAIL FROM:<> BODY=8BITMIME\r\nRCPT TO:<ada@example.test>\r\nDATA\r\n")
        .await
        .unwrap();
    for reply in ["250 ", "250 ", "354 "] {
        smtp.expect(reply).await;
    }
    smtp.write(legacy).await.unwrap();
    smtp.ask(".", "250 ").await;
    let route = format!("/mailboxes/INBOX/messages/{}", listing(&api, "INBOX").await[0]["uid"]);
    assert!(api.get(&format!("{route}/raw")).await.body.ends_with(legacy));
    assert_holds(api.get(&route).await.json()["text"].as_str().unwrap(), &["да"]);

    // A sender that missed the 250 tries again; a script that says the same twice means it.
    let before = listing(&api, "INBOX").await.len();
    for data in [letter(STRANGER, "repeated").as_str(), "Subject: disk full\r\n\r\n"] {
        smtp.send(STRANGER, &[ADA], data).await;
        smtp.send(STRANGER, &[ADA], data).await;
    }
    assert_eq!(listing(&api, "INBOX").await.len(), before + 3);
}

#[tokio::test]
async fn slips_are_let_pass_and_limits_get_their_codes() {
    let ring = Ring::builder(1).mail_ports().set("mail.max_size", "1MiB").start().await;
    let (node, ada) = (ring.node(0), ring.sign_up("ada").await);
    let mut smtp = Smtp::connect(node.address("smtp")).await.unwrap();
    smtp.expect("220 a.example.test ").await;

    // No greeting, bare LFs, no brackets, and two messages' commands in as few packets as can be.
    smtp.write("mail from: root\nrcpt to: ada@example.test\nrcpt to:<x@example.test>\ndata\n")
        .await
        .unwrap();
    for reply in ["250 ", "250 ", "550 ", "354 "] {
        smtp.expect(reply).await;
    }
    smtp.write("Subject: slips\r\n\r\n.\r\nRSET\r\nEHLO my pc\r\n").await.unwrap();
    smtp.expect("250 2.0.0 stored").await;
    smtp.expect("250 ").await;
    let offers = smtp.expect("250-").await;
    let extensions = ["PIPELINING", "8BITMIME", "SMTPUTF8", "ENHANCEDSTATUSCODES", "STARTTLS"];
    assert_holds(&offers, &extensions);
    assert!(offers.contains("SIZE 1048576\r\n") && !offers.contains("AUTH"), "{offers}");

    smtp.ask("RCPT TO:<ada@example.test>", "503 ").await;
    smtp.ask("MAIL FROM:<> SIZE=1048577", "552 5.3.4").await;
    smtp.ask(&format!("NOOP {}", "x".repeat(1 << 20)), "500 ").await;
    let of_size = |bytes: usize| format!("\r\n{}\r\n", "x".repeat(bytes - 4));
    smtp.send(STRANGER, &[ADA], &of_size(1 << 20)).await;
    let reply = smtp.try_send(STRANGER, &[ADA], &of_size((1 << 20) + 1)).await.unwrap();
    assert!(reply.starts_with("552 5.3.4"), "{reply}");

    let peak_kib = || {
        let status = std::fs::read_to_string(format!("/proc/{}/status", node.pid())).unwrap();
        let line = status.lines().find(|line| line.starts_with("VmHWM")).unwrap();
        line.split_whitespace().nth(1).unwrap().parse::<u64>().unwrap()
    };
    let before = peak_kib();
    let reply = smtp.try_send(STRANGER, &[ADA], &of_size(128 << 20)).await.unwrap();
    assert!(reply.starts_with("552 5.3.4"), "{reply}");
    assert!(peak_kib() < before + (32 << 10), "from {before} KiB to {} KiB", peak_kib());
    assert_eq!(listing(&node.api(&ada), "INBOX").await.len(), 2);

    for _ in 0..18 {
        smtp.ask("WHAT", "500 ").await;
    }
    smtp.ask("WHAT", "421 ").await;
    assert!(smtp.reply().await.is_err());
}

#[tokio::test]
async fn a_full_mailbox_or_disk_puts_mail_off_and_loses_nothing() {
    let ring = Ring::builder(1).mail_ports().set("mail.quota", "10KiB").start().await;
    let (node, ada, bob) = (ring.node(0), ring.sign_up("ada").await, ring.sign_up("bob").await);
    let large = |subject| letter(STRANGER, subject) + &"x".repeat(6000) + "\r\n";
    let mut smtp = Smtp::to(&node, "smtp").await;
    smtp.send(STRANGER, &[ADA], &large("first")).await;

    let reply = smtp.try_send(STRANGER, &[ADA], &large("second")).await.unwrap();
    assert!(reply.starts_with("452 4.2.2"), "{reply}");
    smtp.ask("MAIL FROM:<> SIZE=6000", "250 ").await;
    smtp.ask("RCPT TO:<ada@example.test>", "452 4.2.2").await;
    smtp.ask("DATA", "451 ").await;
    smtp.ask("RSET", "250 ").await;

    smtp.send(STRANGER, &[ADA, &bob.address()], &large("for both")).await;
    assert_eq!(listing(&node.api(&bob), "INBOX").await.len(), 1);
    let waiting = put_off_with(&ring, "the mailbox of ada@example.test is full").await;
    ring.set("mail.quota", "1MiB");
    node.restart().await;
    let retry = format!("/admin/queue/{}/retry", waiting["id"].as_str().unwrap());
    node.api(&ring.admin().await).post(&retry).await.expect(202);
    queue_when(&ring, "an empty queue", <[_]>::is_empty).await;
    assert_eq!(listing(&node.api(&ada), "INBOX").await[0]["subject"], "for both");
    assert_eq!(listing(&node.api(&bob), "INBOX").await.len(), 1);

    ring.set("storage.reserve", "1000TiB");
    node.restart().await;
    let mut smtp = Smtp::to(&node, "smtp").await;
    for bytes in [100_000, 10] {
        let data = letter(STRANGER, "no room") + &"x".repeat(bytes) + "\r\n";
        let reply = smtp.try_send(STRANGER, &[ADA], &data).await.unwrap();
        assert!(reply.starts_with("452 4.3.1"), "{reply}");
    }
}

#[tokio::test]
async fn starttls_forgets_what_came_before_and_a_stopping_node_says_so() {
    let ring = Ring::builder(1).mail_ports().tls().start().await;
    let node = ring.node(0);
    let mut smtp = Smtp::to(&node, "smtp").await;
    smtp.ask("MAIL FROM:<>", "250 ").await;
    smtp.ask("STARTTLS\r\nMAIL FROM:<>", "220 ").await;
    let mut smtp = smtp.secure(ring.certificate()).await;
    smtp.ask("RCPT TO:<postmaster>", "503 ").await;
    assert!(!smtp.ask("EHLO client.test", "250-").await.contains("STARTTLS"));
    smtp.ask("STARTTLS", "503 ").await;

    assert!(node.stop().await.success());
    smtp.expect("421 4.3.2").await;
}
