//! Nodes that die at each step of a send.

use ringbox_tests::eventually;
use ringbox_tests::mail_rig::{Internet, Manner};
use serde_json::json;

use super::{BOB, Tab, get, in_seconds, now, subjects};

const CRASH_AT: &str = "RINGBOX_CRASH_AT";

#[tokio::test]
async fn a_draft_arrives_once_at_whichever_step_its_node_dies() {
    let internet = Internet::start().await;
    let far = internet.server("far.test", Manner::default());
    let ring = internet.ring(3).start().await;
    let (user, bob) = (ring.sign_up("ada").await, ring.sign_up("bob").await);
    let (root, a, b) = (ring.admin().await, ring.node("a"), ring.node("b"));
    let message = |subject| json!({"to": [BOB], "bcc": ["cy@far.test"], "subject": subject});

    let steps = ["draft-claimed", "draft-accepted", "draft-sent"];
    for step in steps {
        a.set_env(CRASH_AT, step);
        a.restart().await;
        let (doomed, ada) = (a.api(&user), b.api(&user));
        let tab = Tab::with(&doomed, message(step)).await;
        assert!(tab.sending(&doomed, now()).try_send().await.is_err());
        a.wait_exit().await;
        tab.saving(&ada, message("Changed")).await.expect_error(409, "draft_sent");
        // Nobody asks again: the ring finishes it.
        tab.wait_until(&ada, "sent").await;
        assert_eq!(tab.send(&ada, now()).await["state"], "sent");
    }

    // The node that takes this order stays dead, and the others forget all that they had in memory.
    a.remove_env(CRASH_AT);
    a.start().await;
    let tab = Tab::with(&a.api(&user), message("scheduled")).await;
    tab.send(&a.api(&user), in_seconds(3)).await;
    ring.kill_all();
    ring.node("c").spawn();
    b.start().await;
    let (ada, admin) = (b.api(&user), b.api(&root));
    tab.wait_until(&ada, "sent").await;

    let all = [&steps[..], &["scheduled"]].concat();
    eventually("an empty queue", || async {
        get(&admin, "/admin/queue").await["messages"] == json!([])
    })
    .await;
    assert_eq!(subjects(&b.api(&bob), "INBOX").await, all);
    assert_eq!(subjects(&ada, "Sent").await, all);
    assert!(subjects(&ada, "Drafts").await.is_empty());
    let taken = far.taken();
    for subject in all {
        let copies = taken.iter().filter(|it| it.text.contains(&format!("Subject: {subject}")));
        assert_eq!(copies.count(), 1, "{subject}");
    }
}
