//! `status` and `node`.

use super::start;

#[tokio::test]
async fn an_admin_sees_the_ring_and_is_warned_before_it_loses_a_quorum() {
    let (ring, _, user) = start(3).await;
    user.run(&["status"]).await.expect(3).says("admin");
    let cli = ring.cli(&ring.admin().await);
    ring.wait_settled().await;
    let status = cli.run(&["status"]).await.expect(0).says("Ring home: settled, 3 nodes");
    assert_eq!(status.says("1 more node").stdout.matches(" running ").count(), 3);

    cli.run(&["node", "suspend", "z"]).await.expect(1);
    cli.run(&["node", "suspend", "c"]).await.expect(0);
    ring.wait_state("c", "suspended").await;
    cli.run(&["node", "suspend", "b"]).await.expect(1).says("quorum").says("--yes");
    cli.run(&["node", "remove", "b"]).await.expect(1).says("quorum");
    let past_c = format!("{},{}", ring.node("c").url(), ring.node("b").url());
    user.run(&["--node", &past_c, "mkdir", "/still"]).await.expect(0);

    cli.run(&["node", "revive", "c"]).await.expect(0);
    ring.wait_settled().await;
    cli.run(&["node", "remove", "c"]).await.expect(0).says("too few for 3 copies");
    ring.wait_status("a ring of two", |status| status["nodes"].as_array().unwrap().len() == 2)
        .await;
    assert_eq!(cli.run(&["status", "--json"]).await.expect(0).json()["nodes"][1]["name"], "b");
}

#[tokio::test]
async fn an_answer_given_without_a_quorum_is_marked() {
    let (ring, ada, cli) = start(3).await;
    ring.node("a").api(&ada).put("/files/note").body("hello").await.expect(201);
    ring.wait_settled().await;
    assert_eq!(cli.run(&["ls"]).await.expect(0).stderr, "");
    ring.node("b").kill();
    ring.node("c").kill();
    let (hit, miss) = tokio::join!(cli.run(&["ls"]), cli.run(&["ls", "/missing"]));
    hit.expect(0).says("note").says("may be out of date");
    miss.expect(3);
}
