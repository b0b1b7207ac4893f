//! What the ring goes on with when a node has died: its copies, and its tasks.

use ringbox_tests::{Ring, eventually};
use serde_json::json;

#[tokio::test]
async fn a_dead_node_has_a_countdown_that_an_admin_can_cut_short_and_its_task_is_finished_once() {
    let ring = Ring::builder(4).set("storage.replace_after", "1h").start().await;
    let (ada, bob, user) =
        (ring.sign_up("ada").await, ring.sign_up("bob").await, ring.admin().await);
    for number in 0..40 {
        ring.node("a")
            .api(&ada)
            .put(&format!("/files/{number}"))
            .body(vec![number; 20_000])
            .await
            .expect(201);
    }
    ring.wait_settled().await;
    let (admin, cli) = (ring.node("a").api(&user), ring.cli(&user));
    cli.run(&["node", "replace", "d"]).await.expect(1);
    ring.node("d")
        .api(&user)
        .post("/admin/accounts/ada/hand-over")
        .json(json!({"to": "bob"}))
        .await
        .expect(202);
    ring.node("d").kill();

    let status = ring.wait_status("a countdown", |it| it["healing"][0]["node"] == "d").await;
    assert!(
        (3000..=3600).contains(&status["healing"][0]["starts_in_seconds"].as_u64().unwrap()),
        "{status}"
    );
    cli.run(&["node", "replace", "d"]).await.expect(0);
    assert_eq!(ring.wait_settled().await["healing"], json!([]));
    eventually("the task", || async {
        admin.get("/admin/tasks").await.json()["tasks"][0]["state"] == "done"
    })
    .await;
    let handed = ring.node("b").api(&bob).get("/list/From%20ada").await.expect(200).json();
    assert_eq!(handed["entries"].as_array().unwrap().len(), 40);
}
