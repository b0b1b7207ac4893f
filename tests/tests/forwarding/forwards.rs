//! Forwards by rules and by aliases.

use ringbox_tests::mail_rig::{Smtp, letter, listing, source_with};
use serde_json::json;

use super::{ADA, count_for, drain, set_script, world};

#[tokio::test]
async fn a_forward_leaves_once_intact_under_our_domain_and_its_bounce_finds_the_sender() {
    let (internet, server) = world().await;
    internet.dns.txt("_dmarc.bank.test", "v=DMARC1; p=reject");
    internet.dns.txt("bank.test", "v=spf1 -all");
    let ring = internet.ring(3).start().await;
    let ada = ring.sign_up("ada").await;
    set_script(&ring.node(0).api(&ada), r#"redirect :copy "ada@new.test";"#).await;

    // The sender has lost the reply, and tries another node.
    let message = letter("ann@far.test", "news") + "Grüße  \r\n\r\n";
    for node in 0..2 {
        Smtp::to(&ring.node(node), "smtp").await.send("ann@far.test", &[ADA], &message).await;
    }
    let forward = server.message_for("ada@new.test").await;
    assert!(forward.text.starts_with("Delivered-To: ada@example.test\r\n"), "{}", forward.text);
    assert!(forward.text.ends_with(&message) && !forward.text.contains("Return-Path"));
    assert!(!forward.text.contains("DKIM-Signature"), "the ring vouches for a stranger's words");
    let rewritten = forward.mail.split(['<', '>']).nth(1).unwrap();
    assert!(rewritten.starts_with("SRS0=") && rewritten.ends_with("=far.test=ann@example.test"));
    drain(&ring).await;

    ring.node(0).kill();
    let (node, api) = (ring.node(2), ring.node(2).api(&ada));
    let mut smtp = Smtp::to(&node, "smtp").await;
    smtp.send("", &[&rewritten.to_lowercase()], &letter("daemon@new.test", "no room")).await;
    assert!(server.message_for("ann@far.test").await.mail.contains("FROM:<>"));
    smtp.ask("MAIL FROM:<>", "250 ").await;
    smtp.ask(&format!("RCPT TO:<{}>", rewritten.replace("=ann@", "=eve@")), "550 ").await;
    smtp.ask("RSET", "250 ").await;

    smtp.send("boss@bank.test", &[ADA], &letter("boss@bank.test", "forged")).await;
    source_with(&api, "Junk", "forged").await;
    // The new address forwards to the old one.
    smtp.send("ada@new.test", &[ADA], &forward.text).await;
    drain(&ring).await;
    assert_eq!(listing(&api, "INBOX").await.len(), 2);
    assert_eq!(count_for(&server, "ada@new.test"), 1);

    internet.dns.mx("gone.test", 0, "");
    set_script(&api, r#"redirect "ada@gone.test";"#).await;
    smtp.send("bob@far.test", &[ADA], &letter("bob@far.test", "too late")).await;
    let bounce = server.message_for("bob@far.test").await.text;
    assert!(bounce.contains("Action: failed") && bounce.contains("too late"), "{bounce}");
    assert_eq!(listing(&api, "INBOX").await.len(), 2);
}

#[tokio::test]
async fn rules_and_aliases_lose_nothing_that_they_cannot_pass_on() {
    let (internet, server) = world().await;
    internet.dns.txt("_dmarc.bank.test", "v=DMARC1; p=reject");
    internet.dns.txt("bank.test", "v=spf1 -all");
    let ring = internet.ring(1).start().await;
    let node = ring.node(0);
    let admin = node.api(&ring.admin().await);
    let (ada, bob) = (node.api(&ring.sign_up("ada").await), node.api(&ring.sign_up("bob").await));
    let mut smtp = Smtp::to(&node, "smtp").await;
    let mut send = async |from: &str, to: &[&str], subject: &str| {
        let reply = smtp.try_send(from, to, &letter(from, subject)).await.unwrap();
        drain(&ring).await;
        reply
    };

    set_script(&ada, r#"redirect "bob@example.test";"#).await;
    set_script(&bob, r#"redirect "ada@example.test";"#).await;
    send("ann@far.test", &[ADA], "round").await;
    let source = source_with(&ada, "INBOX", "round").await;
    assert!(source.starts_with("Return-Path: <ann@far.test>\r\nDelivered-To: bob@"), "{source}");
    assert!(listing(&bob, "INBOX").await.is_empty());

    set_script(&ada, r#"redirect "nobody@example.test";"#).await;
    send("ann@far.test", &[ADA], "to nobody").await;
    set_script(&ada, r#"fileinto "Missing"; fileinto "INBOX"; fileinto :create "A/B";"#).await;
    send("ann@far.test", &[ADA], "filed").await;
    assert_eq!((listing(&ada, "INBOX").await.len(), listing(&ada, "A%2FB").await.len()), (3, 1));

    set_script(&ada, r#"reject "Not today.";"#).await;
    set_script(&bob, "keep;").await;
    let refusal = send("ann@far.test", &[ADA], "alone").await;
    assert!(refusal.starts_with("550 5.7.1") && refusal.contains("Not today."), "{refusal}");
    assert!(send("ann@far.test", &[ADA, "bob@example.test"], "both").await.starts_with("250 "));
    assert!(server.message_for("ann@far.test").await.text.contains("Not today."));
    source_with(&bob, "INBOX", "both").await;

    for (alias, to) in [("team", json!(["bob", "cy@new.test"])), ("old", json!(["di@new.test"]))] {
        admin.put(&format!("/admin/aliases/{alias}")).json(json!({"to": to})).await.expect(204);
    }
    let both = ["team@example.test", "old@example.test"];
    send("ann@far.test", &both, "welcome").await;
    send("boss@bank.test", &both, "forged").await;
    assert_eq!([count_for(&server, "cy@new.test"), count_for(&server, "di@new.test")], [1, 1]);
    source_with(&bob, "INBOX", "welcome").await;
    source_with(&bob, "Junk", "forged").await;
    source_with(&admin, "Junk", "Delivered-To: old@example.test").await;

    // A colleague's message is the ring's own, and so is signed and keeps its sender.
    ada.post("/send").json(json!({"to": ["old@example.test"], "text": "Hi"})).await.expect(202);
    drain(&ring).await;
    let own = server.taken().pop().unwrap();
    assert!(own.mail.contains(ADA) && own.text.starts_with("DKIM-Signature"), "{own:?}");
}
