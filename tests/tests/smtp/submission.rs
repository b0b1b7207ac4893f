//! The `submission` port.

use base64::prelude::{BASE64_STANDARD, Engine};
use ringbox_tests::mail_rig::{Internet, Manner, Smtp, letter, listing, source_with};
use ringbox_tests::{Ring, eventually};
use serde_json::json;

use super::{ADA, assert_holds};

const BOB: &str = "bob@example.test";

#[tokio::test]
async fn login_works_beside_plain_and_nothing_goes_without_either() {
    let ring = Ring::builder(1).mail_ports().start().await;
    let (node, ada) = (ring.node(0), ring.sign_up("ada").await);
    let encode = |text: &str| BASE64_STANDARD.encode(text);

    let mut smtp = Smtp::to(&node, "submission").await;
    assert_holds(&smtp.ask("EHLO outlook", "250-").await, &["AUTH PLAIN LOGIN"]);
    smtp.ask("MAIL FROM:<ada@example.test>", "530 5.7.0").await;
    smtp.ask(&format!("AUTH PLAIN {}", encode("\0ada\0wrong")), "535 5.7.8").await;
    smtp.ask("AUTH PLAIN !!!", "501 ").await;
    smtp.ask("AUTH LOGIN", "334 VXNlcm5hbWU6\r\n").await;
    smtp.ask("*", "501 ").await;
    smtp.ask("MAIL FROM:<ada@example.test>", "530 5.7.0").await;

    let plain = encode(&format!("\0ada\0{}", ada.password));
    let (name, password) = (encode("Ada@example.test"), encode(&ada.password));
    let login_with_name = format!("auth login {name}");
    for steps in [
        vec!["AUTH LOGIN", &name, &password],
        vec![&login_with_name, &password],
        vec!["AUTH PLAIN", &plain],
    ] {
        smtp = Smtp::to(&node, "submission").await;
        for (index, step) in steps.iter().enumerate() {
            smtp.ask(step, if index + 1 < steps.len() { "334 " } else { "235 " }).await;
        }
        smtp.send(ADA, &[ADA], &letter(ADA, steps[0])).await;
    }
    assert_eq!(listing(&node.api(&ada), "INBOX").await.len(), 3);

    let change = json!({"old": ada.password, "new": "quite-another-password-17"});
    node.api(&ada).post("/password").json(change).await.expect(204);
    let smtp = tokio::sync::Mutex::new(smtp);
    eventually("the old password to stop working", || async {
        let mut smtp = smtp.lock().await;
        smtp.ask("RSET", "250 ").await;
        smtp.ask("MAIL FROM:<ada@example.test>", "").await.starts_with("530 ")
    })
    .await;
}

#[tokio::test]
async fn an_account_sends_only_as_itself_and_its_header_is_completed() {
    let ring = Ring::builder(1).mail_ports().set("mail.aliases", json!({"info": "ada"}));
    let ring = ring.start().await;
    let (node, ada, bob) = (ring.node(0), ring.sign_up("ada").await, ring.sign_up("bob").await);
    let mut smtp = Smtp::signed_in(&node, &ada).await;

    for other in [BOB, "ada@far.test", "postmaster@example.test"] {
        smtp.ask(&format!("MAIL FROM:<{other}>"), "553 5.7.1").await;
    }
    for (header, code) in [
        ("From: bob@example.test", "553 5.7.1"),
        ("From: ada@example.test, bob@example.test", "553 5.7.1"),
        ("From: ada@example.test\r\nFrom: \"ada@example.test\" <bob@example.test>", "553 5.7.1"),
        ("From: ada@example.test\r\nnot a field\r\nFrom: The Bank", "250 "),
        ("From: The Bank", "554 "),
    ] {
        let reply = smtp.try_send(ADA, &[ADA], &format!("{header}\r\n\r\n")).await.unwrap();
        assert!(reply.starts_with(code), "{header:?} got {reply}");
    }
    // What follows a line that is no field is text to every reader, not only to ours.
    source_with(&node.api(&ada), "INBOX", "\r\n\r\nnot a field\r\nFrom: The Bank").await;

    smtp.send("info@example.test", &[BOB], &letter("ada+x@example.test", "by alias")).await;
    smtp.send(ADA, &[BOB], "Subject: bare\r\nBcc: carol@far.test,\r\n dan@far.test\r\n\r\n").await;
    assert_eq!(listing(&node.api(&bob), "INBOX").await.len(), 2);
    let source = source_with(&node.api(&bob), "INBOX", "Subject: bare").await;
    assert_holds(&source, &["From: <ada@example.test>", "\nDate: ", "\nMessage-ID: <", "ESMTPA"]);
    assert!(!source.contains("far.test") && !source.contains("127.0.0.1"), "{source}");
}

#[tokio::test]
async fn cron_s_mail_and_a_redirect_go_out_under_the_account_and_in_seven_bits() {
    let internet = Internet::start().await;
    let server = internet.server("mx.far.test", Manner { is_ancient: true, ..Manner::default() });
    internet.dns.mx("xn--bcher-kva.test", 10, "mx.far.test");
    let ring = internet.ring(1).start().await;
    let (node, ada, bob) = (ring.node(0), ring.sign_up("ada").await, ring.sign_up("bob").await);
    let (mut smtp, inbox) = (Smtp::signed_in(&node, &ada).await, node.api(&bob));

    for (sender, header, from) in [
        ("root@pi", "From: root (Cron Daemon)", "Cron Daemon"),
        ("root", "From: Backup <root@nas.lan>", "From: \"Backup\" <ada@example.test>"),
        (
            ADA,
            "Resent-From: ada@example.test\r\nFrom: Ann <ann@far.test>",
            "From: Ann <ann@far.test>",
        ),
        (
            ADA,
            "Resent-From: ada@example.test\r\nFrom: Boss <admin@example.test>",
            "From: \"Boss (resent)\" <ada@example.test>\r\nReply-To: <admin@example.test>",
        ),
    ] {
        smtp.send(sender, &[BOB], &format!("{header}\r\n\r\n")).await;
        let source = source_with(&inbox, "INBOX", from).await;
        assert_eq!(source.matches("\nFrom: ").count(), 1, "{source}");
        let is_anns = from.contains("Ann");
        assert_eq!(listing(&inbox, "INBOX").await[0]["from"].to_string().contains(ADA), !is_anns);
    }
    let forged = "Resent-From: bob@example.test\r\nFrom: ann@far.test\r\n\r\n";
    assert!(smtp.try_send(ADA, &[BOB], forged).await.unwrap().starts_with("553 5.7.1"));

    let message = "To: Jörg <jb@bücher.test>\r\nSubject: Grüße\r\n\r\nSchön.\r\n";
    smtp.send(ADA, &["jb@bücher.test", BOB], message).await;
    let sent = server.message_for("jb@xn--bcher-kva.test").await.text;
    assert!(sent.is_ascii(), "{sent}");
    assert_holds(&sent, &["DKIM-Signature", "<jb@xn--bcher-kva.test>", "Sch=C3=B6n."]);
    source_with(&inbox, "INBOX", "Schön.").await;
}
