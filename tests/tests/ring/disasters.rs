//! More than one failure at once.

use ringbox_tests::{Ring, User, run};

use super::stock::{File, MIB, check_cells, check_everywhere, eager, names, put_cells};

async fn stock_up(ring: &Ring) -> Vec<(User, Vec<File>)> {
    let mut accounts = Vec::new();
    for name in ["ada", "bea", "cleo"] {
        let user = ring.sign_up(name).await;
        let mut files = vec![File::upload(&ring.node(0), &user, "small", 100).await];
        for node in ring.nodes() {
            files.push(File::upload(&node, &user, node.name(), 60_000).await);
        }
        accounts.push((user, files));
    }
    put_cells(&ring.node(0), &accounts[0].0, "before").await;
    ring.wait_settled().await;
    accounts
}

/// In a ring of five, two nodes are either neighbours or one apart.
async fn destroy_and_recover(lost: [&str; 2]) {
    let ring = eager(5).start().await;
    let accounts = stock_up(&ring).await;
    let ada = &accounts[0].0;
    lost.iter().for_each(|name| ring.node(*name).kill());
    let status = ring
        .wait_status("lost quorums", |it| {
            it["partitions_without_quorum"] != 0 && it["can_lose"] == 0
        })
        .await;
    assert_eq!(status["settled"], false);

    let survivor = ring.running().remove(0);
    for (user, files) in &accounts {
        for file in files {
            file.check(&survivor, user).await;
        }
    }
    let mut frozen = Vec::new();
    for row in 0..40 {
        let (api, route) = (survivor.api(ada), format!("/kv/row{row}/cell"));
        let read = api.get(&route).await.expect(200);
        assert_eq!(read.text(), "before");
        if read.is_stale() {
            api.put(&route).body("lost").await.expect(503);
            api.get(&format!("/kv/row{row}/absent")).await.expect(503);
            frozen.push((route, read.header("etag").unwrap().to_owned()));
        }
    }
    assert!(!frozen.is_empty());

    let declined = run(&mut ring.node_command(&["recover"]), b"no\n").await;
    assert_ne!(declined.code, Some(0));
    declined.says("may be lost").says(&lost.join(", "));
    survivor.api(ada).put(&frozen[0].0).body("lost").await.expect(503);

    ring.recover().await.expect(0);
    for (user, files) in &accounts {
        let new = File::upload(&survivor, user, "after", 60_000).await;
        check_everywhere(&ring, user, &[&files[..], &[new]].concat()).await;
    }
    check_cells(&survivor, ada, "before").await;
    put_cells(&survivor, ada, "after").await;
    for (route, etag) in frozen {
        survivor.api(ada).put(&route).header("If-Match", etag).body("old").await.expect(412);
    }
    assert_eq!(names(&ring.wait_settled().await).len(), 3);
    ring.recover().await.expect(0).says("nothing to recover");

    // Their disks turn up after all. They learn that they are out, and change nothing.
    lost.iter().for_each(|name| ring.node(*name).spawn());
    for name in lost {
        ring.node(name).wait_exit().await;
        assert!(ring.node(name).log().contains("no longer a member"));
    }
    check_cells(&survivor, ada, "after").await;
}

#[tokio::test]
async fn two_neighbours_of_five_can_be_destroyed_at_once() {
    destroy_and_recover(["a", "b"]).await;
}

#[tokio::test]
async fn two_nodes_of_five_that_are_one_apart_can_be_destroyed_at_once() {
    destroy_and_recover(["c", "e"]).await;
}

#[tokio::test]
async fn the_last_node_of_three_is_recovered_and_takes_two_new_machines() {
    let ring = eager(3).start().await;
    let ada = ring.sign_up("ada").await;
    let c = ring.node("c");
    let file = File::upload(&c, &ada, "file", MIB).await;
    put_cells(&c, &ada, "before").await;
    ring.wait_settled().await;
    ring.node("a").wipe();
    ring.node("b").wipe();
    c.kill();
    c.spawn();
    c.wait_listening().await;
    assert!(file.check(&c, &ada).await, "with no quorum the reply is marked");

    ring.recover().await.expect(0);
    put_cells(&c, &ada, "after").await;
    ring.start_all().await;
    ring.wait_status("three nodes", |it| it["settled"] == true && names(it).len() == 3).await;
    check_cells(&ring.node("a"), &ada, "after").await;
    assert_eq!(ring.chunk_bytes(), 3 * MIB as u64);
}

#[tokio::test]
async fn with_five_copies_the_ring_stays_writable_with_two_nodes_down() {
    let ring = eager(5).start().await;
    let ada = ring.sign_up("ada").await;
    let a = ring.node("a");
    let before = File::upload(&a, &ada, "before", MIB).await;
    ring.set("storage.copies", 5);
    a.restart().await;
    ring.wait_status("five copies", |it| it["settled"] == true && it["can_stop"] == 2).await;
    assert_eq!(ring.chunk_bytes(), 5 * MIB as u64);

    ring.node("b").kill();
    ring.node("c").kill();
    put_cells(&a, &ada, "two are down").await;
    let after = File::upload(&a, &ada, "after", MIB).await;
    check_everywhere(&ring, &ada, &[before, after]).await;
}
