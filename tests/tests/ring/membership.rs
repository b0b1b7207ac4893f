//! Joining, leaving and suspending.

use ringbox_tests::{Ring, eventually};

use super::stock::{
    File, MIB, check_cells, check_everywhere, eager, names, node_in, put_cells, under_writes,
    wait_chunk_bytes,
};

async fn remove(ring: &Ring, name: &str) {
    ring.cli(&ring.admin().await).run(&["node", "remove", name, "--yes"]).await.expect(0);
    if ring.node(name).is_running() {
        assert!(ring.node(name).wait_exit().await.success());
    }
    ring.wait_status("the node to be dropped", |status| !names(status).contains(&name)).await;
    ring.unlist(name);
    ring.node(name).wipe();
}

#[tokio::test]
async fn a_ring_grows_from_one_node_to_five_and_outlives_every_disk_it_began_with() {
    let ring = eager(1).set("storage.replace_after", "3s").start().await;
    let ada = ring.sign_up("ada").await;
    let first = File::upload(&ring.node("a"), &ada, "first", 5 * MIB).await;
    let written = under_writes(&ring, &ada, async {
        for _ in 0..4 {
            ring.add_node().await;
        }
        let status = ring
            .wait_status("five nodes at rest", |it| {
                it["partitions_moving"] == 0 && names(it).len() == 5
            })
            .await;
        assert_eq!(names(&status), ["a", "b", "c", "d", "e"]);
        let at_rest = |name: &'static str| {
            let ring = &ring;
            async move {
                ring.wait_state(name, "running").await;
                ring.wait_status("replicas in place", |it| {
                    it["partitions_moving"] == 0 && it["can_stop"] == 1
                })
                .await;
            }
        };
        at_rest("e").await;

        remove(&ring, "a").await;
        for name in ["b", "c"] {
            let old = node_in(&ring.status().await, name)["id"].clone();
            ring.node(name).wipe();
            ring.node(name).start().await;
            ring.wait_status("a new member", |it| node_in(it, name)["id"] != old).await;
            at_rest(name).await;
        }
        ring.node("d").wipe();
        ring.wait_status("d to be replaced", |it| node_in(it, "d")["replaced"] == true).await;
        remove(&ring, "d").await;
        ring.add_node().await;
        at_rest("f").await;
        remove(&ring, "e").await;
    })
    .await;

    assert_eq!(names(&ring.wait_settled().await), ["b", "c", "f"]);
    written.check(&ring.node("f"), &ada).await;
    check_everywhere(&ring, &ada, &[first]).await;
}

#[tokio::test]
async fn a_join_moves_only_the_newcomers_share_and_an_older_file_does_not_undo_it() {
    let ring =
        eager(4).set("storage.partitions", 20).set("storage.move_rate", "20MiB").start().await;
    let ada = ring.sign_up("ada").await;
    let mut files = Vec::new();
    for index in 0..12 {
        files.push(
            File::upload(&ring.node(index % 4), &ada, &format!("file{index}"), 100_000).await,
        );
    }
    let older_file = ring.config();

    ring.add_node().await;
    ring.wait_state("e", "running").await;
    let status = ring.wait_settled().await;
    for node in status["nodes"].as_array().unwrap() {
        assert_eq!(node["partitions_owned"], 4);
    }
    wait_chunk_bytes(&ring, 3 * 12 * 100_000).await;
    ring.wait_status("surplus replicas to go", |status| {
        status["nodes"].as_array().unwrap().iter().all(|node| node["partitions_held"] == 12)
    })
    .await;

    let a = ring.node("a");
    assert!(a.stop().await.success());
    a.spawn_with_config(&older_file);
    a.wait_ready().await;
    assert_eq!(names(&ring.wait_settled().await), ["a", "b", "c", "d", "e"]);
    check_everywhere(&ring, &ada, &files).await;
}

#[tokio::test]
async fn a_removal_that_would_lose_the_last_copy_is_refused() {
    let ring = eager(1).start().await;
    let (ada, admin) = (ring.sign_up("ada").await, ring.admin().await);
    let a = ring.node("a");
    let refusal = a.api(&admin).post("/admin/nodes/a/remove").await.expect(409);
    assert!(refusal.text().contains("last copy"), "{refusal:?}");
    a.api(&admin).post("/admin/nodes/nobody/remove").await.expect(404);

    let (b, c) = (ring.add_node().await, ring.add_node().await);
    let file = File::upload(&a, &ada, "file", MIB).await;
    ring.wait_state("c", "running").await;
    ring.wait_settled().await;
    c.kill();
    for node in [&a, &b] {
        node.chunk_files().iter().for_each(|path| std::fs::remove_file(path).unwrap());
    }
    a.api(&ada).get(&file.route()).await.expect(503);
    let refusal = a.api(&admin).post("/admin/nodes/c/remove").await.expect(409);
    assert!(refusal.text().contains("last copy"), "{refusal:?}");

    b.kill();
    ring.wait_status("no quorum", |it| it["partitions_without_quorum"] == 8).await;
    assert_ne!(a.api(&admin).post("/admin/nodes/c/remove").await.status, 202);

    ring.start_all().await;
    ring.wait_settled().await;
    assert_eq!(ring.chunk_bytes(), 3 * MIB as u64);
    check_everywhere(&ring, &ada, &[file]).await;
}

#[tokio::test]
async fn a_suspended_node_is_not_replaced_and_catches_up_when_revived() {
    let ring = eager(4).set("storage.replace_after", "1s").start().await;
    let (ada, admin) = (ring.sign_up("ada").await, ring.admin().await);
    let (a, b, d) = (ring.node("a"), ring.node("b"), ring.node("d"));
    a.api(&admin).post("/admin/nodes/b/suspend").await.expect(202);
    for node in ["a", "c", "d"] {
        eventually("every node to see it", || async {
            let status = ring.node(node).api(&admin).get("/admin/status").await.expect(200).json();
            node_in(&status, "b")["state"] == "suspended"
                && node_in(&status, "b")["partitions_coordinated"] == 0
        })
        .await;
    }
    let file = File::upload(&a, &ada, "file", MIB).await;
    put_cells(&a, &ada, "while b was away").await;
    b.api(&ada).get(&file.route()).await.expect(503);

    // It stays suspended through a restart, and unreplaced while it is switched off.
    b.kill();
    ring.wait_state("b", "crashed").await;
    let silence = d.api(&admin);
    let uptime = || async {
        silence.get("/admin/status").await.json()["nodes"][0]["uptime_seconds"].as_u64()
    };
    let killed_at = uptime().await.unwrap();
    eventually("replace_after to pass", || async { uptime().await > Some(killed_at + 3) }).await;
    b.spawn();
    let status = ring.wait_state("b", "suspended").await;
    assert_eq!(node_in(&status, "b")["replaced"], false);
    assert_eq!((b.chunk_bytes(), &status["settled"]), (0, &false.into()));

    a.api(&admin).post("/admin/nodes/b/revive").await.expect(202);
    ring.wait_state("b", "running").await;
    assert_eq!(b.chunk_bytes(), MIB as u64, "it was shown as running before it had caught up");
    ring.wait_settled().await;
    check_cells(&b, &ada, "while b was away").await;

    // The same holds for one that is switched off the moment it is suspended.
    a.api(&admin).post("/admin/nodes/d/suspend").await.expect(202);
    d.kill();
    let killed_at = ring.status().await["nodes"][0]["uptime_seconds"].as_u64().unwrap();
    let status = ring
        .wait_status("replace_after to pass", |it| {
            it["nodes"][0]["uptime_seconds"].as_u64() > Some(killed_at + 3)
        })
        .await;
    assert_eq!(node_in(&status, "d")["replaced"], false);
}
