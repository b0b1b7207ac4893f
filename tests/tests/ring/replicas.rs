//! Replicas that are wrong in ways that no cell's checksum shows.

use std::process::Command;

use ringbox_tests::{Node, Ring, eventually};

use super::stock::{check_cells, eager, node_in, put_cells};

fn sql(node: &Node, statement: &str) -> String {
    let mut sqlite = Command::new("sqlite3");
    sqlite.args(["-cmd", ".timeout 30000"]).arg(node.data().join("meta.db")).arg(statement);
    let output = sqlite.output().expect("cannot run sqlite3");
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

async fn tamper(node: &Node, statement: &str) {
    assert!(node.stop().await.success());
    assert_ne!(sql(node, &format!("{statement}; SELECT total_changes()")).trim(), "0");
    node.spawn();
}

/// The cells of the tables, in the replicas that the node serves from.
fn cells(node: &Node) -> String {
    let query = "SELECT row, hex(col), hex(value), version FROM cells JOIN replicas USING (shard)
                 WHERE row LIKE 'kv/%' ORDER BY row, col";
    sql(node, query)
}

async fn scrub(ring: &Ring) {
    ring.node("a").api(&ring.admin().await).post("/admin/scrub").await.expect(202);
}

#[tokio::test]
#[ignore = "needs Debian's sqlite3"]
async fn the_scrub_mends_a_replica_that_lacks_a_cell_or_has_kept_a_deleted_one() {
    let ring = eager(3).start().await;
    let (ada, [a, b, c]) = (ring.sign_up("ada").await, ["a", "b", "c"].map(|it| ring.node(it)));
    put_cells(&a, &ada, "value").await;
    a.api(&ada).put("/kv/row0/deleted").body("gone").await.expect(200);
    ring.wait_settled().await;
    eventually("the last write to be applied", || async { cells(&b) == cells(&a) }).await;
    tamper(&b, "CREATE TABLE kept AS SELECT * FROM cells WHERE instr(value, x'676F6E65'); UPDATE cells SET shard = -1 WHERE row LIKE 'kv/%' AND id % 4 = 0 AND id NOT IN (SELECT id FROM kept)").await;
    b.wait_ready().await;
    a.api(&ada).delete("/kv/row0/deleted").await.expect(204);
    ring.wait_settled().await;
    let has_deleted = || async { !cells(&b).contains("676F6E65") };
    eventually("the delete to be applied", has_deleted).await;
    tamper(&b, "UPDATE kept SET id = NULL; INSERT OR IGNORE INTO cells SELECT * FROM kept; DROP TABLE kept").await;
    b.wait_ready().await;
    let before = ring.wait_settled().await;
    assert!(
        cells(&b).contains("676F6E65") && cells(&b).lines().count() < cells(&a).lines().count()
    );

    // The odd replica leads some of its partitions and follows in others.
    ring.wait_balanced().await;
    scrub(&ring).await;
    eventually("equal replicas", || async { cells(&b) == cells(&a) }).await;
    let after = ring.wait_untroubled().await;
    assert_eq!(node_in(&after, "b")["id"], node_in(&before, "b")["id"]);
    assert!([&a, &c].iter().all(|node| !node.log().contains("replica has stopped")));
    ring.wait_balanced().await;
    check_cells(&b, &ada, "value").await;
    c.kill();
    put_cells(&b, &ada, "later").await;
    check_cells(&a, &ada, "later").await;
}

#[tokio::test]
#[ignore = "needs Debian's sqlite3"]
async fn two_replicas_that_differ_are_reported_and_neither_is_overwritten() {
    let ring = eager(2).start().await;
    let (ada, a, b) = (ring.sign_up("ada").await, ring.node("a"), ring.node("b"));
    put_cells(&a, &ada, "value").await;
    eventually("the last write to be applied", || async { cells(&b) == cells(&a) }).await;
    tamper(
        &b,
        "UPDATE cells SET shard = -1 WHERE id = (SELECT max(id) FROM cells WHERE row LIKE 'kv/%')",
    )
    .await;
    ring.start_all().await;
    let before = [cells(&a), cells(&b)];
    scrub(&ring).await;
    for node in ["a", "b"] {
        ring.wait_for_problem("replicas_differ", Some(node)).await;
    }
    assert_eq!([cells(&a), cells(&b)], before);
}

#[tokio::test]
#[ignore = "needs Debian's sqlite3"]
async fn a_recovery_lets_a_survivor_with_a_damaged_vote_take_part_again() {
    let ring = eager(3).start().await;
    let (ada, c) = (ring.sign_up("ada").await, ring.node("c"));
    put_cells(&c, &ada, "value").await;
    ring.wait_settled().await;
    ring.node("b").wipe();
    tamper(&c, "UPDATE replicas SET vote = NULL").await;
    ring.wait_for_problem("database_damaged", Some("c")).await;
    ring.recover().await.expect(0);
    c.wait_ready().await;
    check_cells(&c, &ada, "value").await;
    put_cells(&c, &ada, "later").await;
}

#[tokio::test]
#[ignore = "needs Debian's sqlite3"]
async fn a_node_with_a_damaged_vote_does_not_vote_and_is_refilled_once_the_others_can_spare_it() {
    let ring = eager(3).start().await;
    let (ada, [a, b, c]) = (ring.sign_up("ada").await, ["a", "b", "c"].map(|it| ring.node(it)));
    put_cells(&a, &ada, "value").await;
    let before = ring.wait_settled().await;
    b.kill();
    // This is still a vote, but for term 99.
    tamper(&c, "UPDATE replicas SET vote = x'0863'").await;
    assert!(ring.wait_for_problem("database_damaged", Some("c")).await.contains("vote"));
    ring.wait_status("no quorum", |status| status["partitions_without_quorum"] == 8).await;
    a.api(&ada).put("/kv/row0/cell").body("refused").await.expect(503);

    b.spawn();
    let is_refilled = |status: &serde_json::Value| {
        node_in(status, "c")["id"] != node_in(&before, "c")["id"] && status["settled"] == true
    };
    ring.wait_status("a new member", is_refilled).await;
    check_cells(&c, &ada, "value").await;
}
