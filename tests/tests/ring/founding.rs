//! Who may be part of a ring, and how its nodes find each other.

use ringbox_tests::{Ring, eventually};

use super::stock::{File, MIB, check_everywhere, eager, names, node_in};

#[tokio::test]
async fn a_ring_is_founded_only_by_all_its_nodes_and_only_with_the_secret() {
    let ring = Ring::builder(3).build();
    let (a, c) = (ring.node("a"), ring.node("c"));
    c.set_env("RINGBOX_SECRET", "another secret, of more than 32 characters");
    ring.nodes().iter().for_each(|node| node.spawn());
    a.wait_for_log("another secret").await;
    let waiting = a.anonymous().at_root("GET", "/readyz").await.expect(503);
    let reason = format!("c ({}: it has another secret", c.address("peer"));
    assert!(waiting.text().contains(&reason), "{waiting:?}");
    assert!(!a.log().contains("founding"));
}

#[tokio::test]
async fn a_wiped_founder_with_its_first_file_joins_and_does_not_found_again() {
    let ring = eager(1).start().await;
    let (ada, first_file) = (ring.sign_up("ada").await, ring.config());
    let a = ring.node("a");
    let file = File::upload(&a, &ada, "file", MIB).await;
    ring.add_node().await;
    ring.add_node().await;
    ring.wait_state("c", "running").await;
    let old = node_in(&ring.wait_settled().await, "a")["id"].clone();

    a.wipe();
    a.spawn_with_config(&first_file);
    a.wait_ready().await;
    let status = ring.wait_settled().await;
    assert_eq!(names(&status), ["a", "b", "c"]);
    assert_ne!(node_in(&status, "a")["id"], old);
    assert_eq!(a.chunk_bytes(), MIB as u64);
    check_everywhere(&ring, &ada, &[file]).await;
}

#[tokio::test]
async fn two_rings_of_one_name_and_secret_never_merge() {
    let ring = Ring::builder(2).build();
    let (both, nodes) = (ring.config(), ring.nodes());
    for (index, node) in nodes.iter().enumerate() {
        let mut alone = both.clone();
        alone["nodes"] = vec![both["nodes"][index].clone()].into();
        node.spawn_with_config(&alone);
        node.wait_ready().await;
    }
    let ada = nodes[0].anonymous().sign_up("ada").await;
    for node in &nodes {
        node.restart().await;
    }
    for node in &nodes {
        node.wait_for_log("is not a member of this node's ring").await;
    }
    nodes[0].api(&ada).get("/list/").await.expect(200);
    nodes[1].api(&ada).get("/list/").await.expect(401);
}

#[tokio::test]
async fn the_edited_file_is_enough_when_one_node_or_all_move_to_new_addresses() {
    let ring = eager(3).start().await;
    let ada = ring.sign_up("ada").await;
    let file = File::upload(&ring.node("a"), &ada, "file", MIB).await;
    let b = ring.node("b");
    let is_recorded = || async {
        let status = ring.wait_settled().await;
        ring.nodes()
            .iter()
            .all(|it| node_in(&status, it.name())["peer"] == it.address("peer").to_string())
    };
    b.kill();
    b.move_to_new_ports();
    b.start().await;
    eventually("the new address in the status", is_recorded).await;

    ring.kill_all();
    ring.nodes().iter().for_each(|node| node.move_to_new_ports());
    ring.start_all().await;
    eventually("the new addresses in the status", is_recorded).await;
    check_everywhere(&ring, &ada, &[file]).await;
}
