//! Rows through failovers, restarts and catch-up.

use futures_util::future::join_all;
use ringbox_tests::{Ring, eventually};
use serde_json::json;

use super::race::{Race, Setback};
use super::stock::{File, MIB, check_cells, check_everywhere, put_cells, under_writes};

#[tokio::test]
async fn racing_cputs_lose_nothing_and_read_nothing_stale_while_each_node_is_killed() {
    let ring = Ring::start(5).await;
    let ada = ring.sign_up("ada").await;
    let race = Race::start(&ring.node("a").api(&ada)).await;
    let clients = ring.nodes().into_iter().map(|node| {
        let (race, ada) = (&race, &ada);
        async move {
            let api = node.api(ada);
            while !race.is_over() {
                if let Err(setback) = race.increment(&api).await {
                    assert_eq!(setback, Setback::Silence);
                    let is_back = || async {
                        api.at_root("GET", "/readyz")
                            .try_send()
                            .await
                            .is_ok_and(|it| it.status == 200)
                    };
                    eventually("the node to come back", is_back).await;
                }
            }
        }
    });
    let kills = async {
        for node in ring.nodes() {
            race.wait_for_progress().await;
            node.kill();
            race.wait_for_progress().await;
            node.start().await;
            ring.wait_settled().await;
        }
        race.end();
    };
    tokio::join!(join_all(clients), kills);
    race.check(&ring.node("e").api(&ada)).await;
}

#[tokio::test]
async fn requests_wait_out_a_frozen_node_and_it_answers_nothing_old_when_it_thaws() {
    let ring = Ring::start(3).await;
    let ada = ring.sign_up("ada").await;
    let (a, b) = (ring.node("a"), ring.node("b"));
    put_cells(&a, &ada, "old").await;
    a.freeze();
    put_cells(&b, &ada, "new").await;
    a.thaw();
    check_cells(&a, &ada, "new").await;
    ring.wait_settled().await;
}

#[tokio::test]
async fn everything_acknowledged_is_there_after_all_nodes_are_killed_at_once() {
    let ring = Ring::start(5).await;
    let ada = ring.sign_up("ada").await;
    let mut files = Vec::new();
    let written = under_writes(&ring, &ada, async {
        let a = ring.node("a");
        eventually("some writes", || async {
            a.api(&ada).head("/files/busy9").await.status == 200
        })
        .await;
        files.push(File::upload(&a, &ada, "last", 6 * MIB).await);
        ring.kill_all();
    })
    .await;
    ring.start_all().await;
    written.check(&ring.node("c"), &ada).await;
    check_everywhere(&ring, &ada, &files).await;
    ring.wait_settled().await;
}

#[tokio::test]
async fn a_new_replica_is_filled_from_a_snapshot_once_the_log_is_compacted() {
    let ring = Ring::builder(3).set("storage.partitions", 1).start().await;
    let ada = ring.sign_up("ada").await;
    let (a, c) = (ring.node("a"), ring.node("c"));
    let value = |round: usize| round.to_string().repeat(200_000);
    for round in 0..5 {
        for column in 0..12 {
            a.api(&ada).put(&format!("/kv/big/{column}")).body(value(round)).await.expect(200);
        }
    }
    a.api(&ada).delete("/kv/big/0").await.expect(204);
    let counted = |status: &serde_json::Value| status["nodes"][0]["log_bytes"].as_u64().unwrap();
    ring.wait_status("a compacted log", |status| counted(status) <= 2 * MIB as u64).await;

    c.wipe();
    c.start().await;
    ring.wait_settled().await;
    // Alone, it answers from its own replica.
    a.kill();
    ring.node("b").kill();
    let page = c.api(&ada).get("/kv/big").query("limit", 1).await.expect(200);
    assert!(page.is_stale());
    assert_eq!(page.json()["cells"][0]["column"], json!("1"));
    for column in 1..12 {
        assert!(c.api(&ada).get(&format!("/kv/big/{column}")).await.expect(200).text() == value(4));
    }
}
