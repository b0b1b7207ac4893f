//! Holiday replies.

use futures_util::future::join_all;
use ringbox_tests::mail_rig::{Smtp, letter, listing, source_with};
use serde_json::json;

use super::{ADA, count_for, drain, world};

#[tokio::test]
async fn each_person_is_answered_once_whichever_node_takes_the_mail_and_no_program_is() {
    let (internet, server) = world().await;
    internet.dns.txt("_dmarc.new.test", "v=DMARC1; p=reject");
    internet.dns.txt("new.test", "v=spf1 -all");
    let ring = internet.ring(3).start().await;
    let (ada, bob) = (ring.sign_up("ada").await, ring.sign_up("bob").await);
    for user in [&ada, &bob] {
        let away = json!({"enabled": true, "subject": "Away", "text": "Zurück im März."});
        ring.node(0).api(user).put("/mail/vacation").json(away).await.expect(200);
    }
    let send = async |node: usize, from: &str, fields: &str, subject: &str| {
        let message = format!("{fields}\r\n{}", letter(from, subject));
        Smtp::to(&ring.node(node), "smtp").await.send(from, &[ADA], &message).await;
    };
    let to_ada = "To: Ada <ada+x@example.test>";

    let subjects = ["one", "two", "three"];
    join_all((0..3).map(|node| send(node, "ann@far.test", to_ada, subjects[node]))).await;
    let reply = server.message_for("ann@far.test").await;
    assert!(
        reply.mail.contains("FROM:<>") && reply.text.starts_with("DKIM-Signature"),
        "{reply:?}"
    );
    for part in ["d=example.test", "Auto-Submitted: auto-replied", "Subject: Away", "In-Reply-To"] {
        assert!(reply.text.contains(part) && reply.text.is_ascii(), "no {part} in {}", reply.text);
    }
    drain(&ring).await;

    ring.node(0).kill();
    send(1, "Ann@far.test", to_ada, "four").await;
    send(1, "club@far.test", &format!("{to_ada}\r\nList-Id: <club.far.test>"), "list").await;
    send(1, "robot@far.test", &format!("{to_ada}\r\nAuto-Submitted: auto-replied"), "robot").await;
    send(1, "blind@far.test", "To: other@far.test", "blind copy").await;
    send(1, "forger@new.test", to_ada, "spam").await;
    send(1, "", to_ada, "bounce").await;
    send(2, "cy@far.test", to_ada, "another person").await;
    let (at_ada, at_bob) = (ring.node(1).api(&ada), ring.node(2).api(&bob));
    at_bob.post("/send").json(json!({"to": [ADA], "subject": "Lunch"})).await.expect(202);
    source_with(&at_bob, "INBOX", "Subject: Away").await;
    drain(&ring).await;
    assert_eq!((server.taken().len(), count_for(&server, "cy@far.test")), (2, 1));
    assert_eq!(listing(&at_bob, "INBOX").await.len(), 1);
    assert!(listing(&at_ada, "INBOX").await.iter().all(|it| it["subject"] != "Away"));
}
