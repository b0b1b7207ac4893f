//! The limit on what an account sends in a day.

use futures_util::future::join_all;
use ringbox_tests::mail_rig::{Smtp, letter, source_with};
use serde_json::json;

use super::{ADA, count_for, drain, set_script, world};

#[tokio::test]
async fn the_limit_holds_through_all_nodes_and_a_death_and_the_admin_is_told() {
    let (internet, server) = world().await;
    let ring = internet.ring(3).set("alerts.after", "1ms").start().await;
    let (ada, bob, admin) =
        (ring.sign_up("ada").await, ring.sign_up("bob").await, ring.admin().await);
    let set_limit = async |limit: u32| {
        let change = json!({"mail.send_limit": limit});
        for node in ring.running() {
            node.api(&admin)
                .request("PATCH", "/admin/settings")
                .json(change.clone())
                .await
                .expect(200);
        }
    };
    set_limit(5).await;
    let send = async |node: usize, user, to: &[&str]| {
        ring.node(node).api(user).post("/send").json(json!({"to": to, "text": "Buy"})).await
    };

    let two = ["x@far.test", "y@far.test", "bob@example.test"];
    let replies = join_all((0..6).map(|index| send(index % 3, &ada, &two))).await;
    let count = |status: u16| replies.iter().filter(|it| it.status == status).count();
    assert_eq!((count(202), count(429)), (2, 4));
    assert!(ring.wait_for_problem("send_limit", None).await.contains("mail from: ada."));
    source_with(&ring.node(0).api(&admin), "INBOX", "mail.send_limit").await;
    drain(&ring).await;

    ring.node(0).kill();
    let mut smtp = Smtp::signed_in(&ring.node(1), &ada).await;
    smtp.send(ADA, &["x@far.test"], &letter(ADA, "the fifth")).await;
    let refusal = smtp.try_send(ADA, &["x@far.test"], &letter(ADA, "the sixth")).await.unwrap();
    assert!(refusal.starts_with("451 4.7.1") && refusal.contains(" 5 a day"), "{refusal}");
    send(2, &ada, &["bob@example.test"]).await.expect(202);
    send(2, &bob, &["x@far.test"]).await.expect(202);

    let api = ring.node(1).api(&ada);
    set_script(&api, r#"redirect "a@new.test"; redirect "b@new.test"; redirect "c@new.test";"#)
        .await;
    let mut smtp = Smtp::to(&ring.node(2), "smtp").await;
    for subject in ["forwarded", "kept"] {
        smtp.send("ann@far.test", &[ADA], &letter("ann@far.test", subject)).await;
    }
    source_with(&api, "INBOX", "Subject: kept").await;
    drain(&ring).await;
    assert_eq!(count_for(&server, "a@new.test"), 1);

    set_limit(50).await;
    let is_gone =
        |status: &serde_json::Value| !status["problems"].to_string().contains("send_limit");
    ring.wait_status("the problem to end", is_gone).await;
    send(1, &ada, &two).await.expect(202);
}
