//! What the status says needs a person, and what it counts as safety.

use ringbox_tests::Ring;
use serde_json::{Value, json};

use super::stock::put_cells;

fn safety(status: &Value) -> [u64; 3] {
    ["can_stop", "can_lose", "partitions_without_quorum"].map(|it| status[it].as_u64().unwrap())
}

#[tokio::test]
async fn the_status_names_each_node_that_is_missing_and_nothing_once_all_are_back() {
    let ring = Ring::start(3).await;
    let (ada, admin) = (ring.sign_up("ada").await, ring.admin().await);
    put_cells(&ring.node("a"), &ada, "value").await;
    let status = ring.wait_untroubled().await;
    assert_eq!((&status["feature_level"], safety(&status)), (&json!(2), [1, 2, 0]));

    // One of these coordinates the admin's sign-in, and none has been found dead yet.
    for (frozen, asked) in [("a", "b"), ("b", "c"), ("c", "a")] {
        ring.node(frozen).freeze();
        let status = ring.node(asked).api(&admin).get("/admin/status").await.expect(200).json();
        assert_eq!((&status["can_stop"], &status["settled"]), (&json!(0), &json!(false)));
        let problems = status["problems"].as_array().unwrap();
        assert!(problems.iter().any(|problem| problem["node"] == frozen), "{status}");
        ring.node(frozen).thaw();
        ring.wait_untroubled().await;
    }

    ring.node("c").kill();
    assert!(ring.wait_for_problem("node_down", Some("c")).await.contains("Start it again"));
    ring.wait_status("a failover", |status| safety(status) == [0, 1, 0]).await;
    ring.node("b").kill();
    assert!(ring.wait_for_problem("no_quorum", None).await.contains("Bring back b, c"));
    assert_eq!(safety(&ring.status().await), [0, 0, 8]);
    ring.start_all().await;
    ring.wait_untroubled().await;
}

#[tokio::test]
async fn a_ring_of_one_or_two_says_what_it_risks_until_the_third_has_joined() {
    let ring = Ring::start(1).await;
    assert!(ring.wait_for_problem("too_few_nodes", None).await.contains("one copy"));
    ring.add_node().await;
    ring.wait_settled().await;
    assert!(ring.wait_for_problem("too_few_nodes", None).await.contains("writes stop"));
    ring.add_node().await;
    assert_eq!(ring.wait_untroubled().await["feature_level"], 2);
}
