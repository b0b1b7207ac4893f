//! Where chunks go, and how missing and surplus copies are put right.

use std::os::unix::fs::MetadataExt;

use ringbox_tests::{Node, eventually};
use serde_json::json;
use tokio::io::AsyncWriteExt;

use super::stock::{File, MIB, check_everywhere, eager, node_in, wait_chunk_bytes};

#[tokio::test]
async fn a_file_is_held_by_the_node_that_took_it_and_its_next_two_successors() {
    let ring = eager(5).start().await;
    let ada = ring.sign_up("ada").await;
    let (order, size) = (["a", "b", "c", "d", "e", "a", "b"], 5 * MIB + 123);
    let mut files = Vec::new();
    for (index, holders) in order.windows(3).enumerate() {
        let before: Vec<_> = ring.nodes().iter().map(Node::chunk_bytes).collect();
        let file = File::upload(&ring.node(index), &ada, &format!("file{index}"), size).await;
        file.wait_holders(&ring.node("c"), &ada, holders).await;
        ring.wait_settled().await;
        for (node, before) in ring.nodes().iter().zip(before) {
            let share = if holders.contains(&node.name()) { size as u64 } else { 0 };
            assert_eq!(node.chunk_bytes() - before, share, "on node {}", node.name());
        }
        files.push(file);
    }
    check_everywhere(&ring, &ada, &files).await;

    // The lookup stops at the last copy, and each node on its route logs it.
    let found = files[2].find(&ring.node("b"), &ada).await;
    assert_eq!(found["route"], json!(["b", "c", "d", "e"]));
    let id = found["correlation_id"].as_str().unwrap();
    for name in ["b", "c", "d", "e"] {
        ring.node(name).wait_for_log(id).await;
    }
    assert!(!ring.node("a").log().contains(id));

    // With a holder dead it skips that node, and goes on until the circle closes.
    ring.node("d").kill();
    let found = files[2].find(&ring.node("b"), &ada).await;
    assert_eq!(found["route"], json!(["b", "c", "e", "a"]));
    assert_eq!(found["matches"][0]["holders"], json!(["c", "e"]));
}

#[tokio::test]
async fn a_file_is_read_when_the_node_that_took_it_is_killed_as_it_answers() {
    let ring = eager(5).start().await;
    let ada = ring.sign_up("ada").await;
    for (name, size) in [("a", 9 * MIB), ("c", 100), ("e", 20_000)] {
        let file = File::upload(&ring.node(name), &ada, name, size).await;
        ring.node(name).kill();
        check_everywhere(&ring, &ada, &[file]).await;
        ring.node(name).start().await;
    }
}

#[tokio::test]
async fn a_download_goes_on_when_its_source_dies_in_the_middle() {
    let ring = eager(4).start().await;
    let ada = ring.sign_up("ada").await;
    let file = File::upload(&ring.node("a"), &ada, "film", 40 * MIB).await;
    let request = ring.node("d").api(&ada).get(&file.route()).0;
    let mut reply = request.send().await.unwrap();
    let mut bytes = reply.chunk().await.unwrap().unwrap().to_vec();
    ring.node("a").kill();
    while let Some(more) = reply.chunk().await.unwrap() {
        bytes.extend(more);
    }
    assert!(bytes == file.bytes);
}

#[tokio::test]
async fn a_missed_copy_is_made_up_though_the_node_that_took_the_file_has_died() {
    let ring = eager(5).start().await;
    let ada = ring.sign_up("ada").await;
    let (a, b, d) = (ring.node("a"), ring.node("b"), ring.node("d"));
    ring.admin().await;
    let earlier = File::upload(&a, &ada, "earlier", MIB).await;
    ring.wait_settled().await;
    let inode = |node: &Node| node.chunk_files()[0].metadata().unwrap().ino();
    let (earlier_chunk, earlier_inode) = (b.chunk_files().remove(0), inode(&b));

    b.kill();
    ring.wait_state("b", "crashed").await;
    let file = File::upload(&a, &ada, "missed", 6 * MIB).await;
    file.wait_holders(&a, &ada, &["a", "c", "d"]).await;
    assert_eq!(ring.status().await["settled"], false);
    a.kill();
    b.start().await;
    file.wait_holders(&b, &ada, &["b", "c", "d"]).await;
    assert_eq!(
        d.chunk_bytes(),
        6 * MIB as u64,
        "the stand-in keeps its copy while a holder is down"
    );

    a.start().await;
    ring.wait_settled().await;
    assert_eq!(d.chunk_bytes(), 0, "the stand-in has handed its copy back");
    assert_eq!(ring.chunk_bytes(), 3 * 7 * MIB as u64);
    assert_eq!(earlier_chunk.metadata().unwrap().ino(), earlier_inode, "b was sent what it had");
    check_everywhere(&ring, &ada, &[earlier, file]).await;
}

#[tokio::test]
async fn a_node_that_missed_a_delete_frees_the_file_and_one_that_missed_a_write_serves_it() {
    let ring = eager(3).start().await;
    let ada = ring.sign_up("ada").await;
    let (a, c) = (ring.node("a"), ring.node("c"));
    let deleted = File::upload(&a, &ada, "deleted", 5 * MIB).await;
    let replaced = File::upload(&a, &ada, "replaced", MIB).await;
    ring.wait_settled().await;

    c.kill();
    a.api(&ada).delete(&deleted.route()).await.expect(204);
    let replaced = File { bytes: vec![7; 30_000], ..replaced };
    a.api(&ada).put(&replaced.route()).body(replaced.bytes.clone()).await.expect(200);
    let missed = File::upload(&a, &ada, "missed", 50_000).await;
    wait_chunk_bytes(&ring, 6 * MIB + 2 * 80_000).await;

    // From its very first answer, the node that was away says nothing untrue.
    c.spawn();
    c.wait_listening().await;
    eventually("node c to answer", || async {
        let (gone, there) =
            tokio::join!(c.api(&ada).get(&deleted.route()), c.api(&ada).get(&missed.route()));
        assert!(
            matches!(gone.status, 404 | 503) && matches!(there.status, 200 | 503),
            "{gone:?} {there:?}"
        );
        (gone.status, there.status) == (404, 200)
    })
    .await;
    wait_chunk_bytes(&ring, 3 * 80_000).await;
    check_everywhere(&ring, &ada, &[replaced, missed]).await;
}

#[tokio::test]
async fn the_chunks_of_an_upload_whose_node_died_are_collected() {
    let ring = eager(3).set("storage.collect_after", "1s").start().await;
    let ada = ring.sign_up("ada").await;
    let (a, b) = (ring.node("a"), ring.node("b"));
    let kept = File::upload(&a, &ada, "kept", MIB).await;

    let mut socket = tokio::net::TcpStream::connect(a.address("http")).await.unwrap();
    let head = format!(
        "PUT /api/v1/files/cut HTTP/1.1\r\nHost: a\r\nAuthorization: Bearer {}\r\nContent-Length: {}\r\n\r\n",
        ada.token,
        20 * MIB
    );
    socket.write_all(&[head.as_bytes(), &vec![1; 9 * MIB]].concat()).await.unwrap();
    wait_chunk_bytes(&ring, 3 * 9 * MIB).await;
    a.restart().await;

    wait_chunk_bytes(&ring, 3 * MIB).await;
    b.api(&ada).get("/files/cut").await.expect(404);
    check_everywhere(&ring, &ada, &[kept]).await;
}

#[tokio::test]
async fn successors_take_a_dead_nodes_place_and_give_it_back() {
    let ring = eager(4).set("storage.replace_after", "2s").start().await;
    let ada = ring.sign_up("ada").await;
    let (a, b) = (ring.node("a"), ring.node("b"));
    let kept = File::upload(&a, &ada, "kept", 5 * MIB).await;
    let deleted = File::upload(&b, &ada, "deleted", MIB).await;
    ring.wait_settled().await;

    b.kill();
    let status = ring.wait_settled().await;
    assert_eq!(node_in(&status, "b")["state"], "crashed");
    assert_eq!((&status["under_replicated"], &status["can_stop"]), (&json!(0), &json!(1)));
    kept.wait_holders(&a, &ada, &["a", "c", "d"]).await;
    a.api(&ada).delete(&deleted.route()).await.expect(204);
    wait_chunk_bytes(&ring, 4 * 5 * MIB + MIB).await;

    // Three are left for three copies, so the next death is not made up for.
    ring.node("d").kill();
    let status = ring.wait_status("a call for a machine", |it| it["needs_machine"] == true).await;
    assert!(status["summary"].as_str().unwrap().contains("needs a machine"), "{status}");
    assert_eq!(status["settled"], false);
    let later = File::upload(&a, &ada, "later", MIB).await;

    ring.start_all().await;
    ring.wait_state("b", "running").await;
    ring.wait_settled().await;
    kept.wait_holders(&a, &ada, &["a", "b", "c"]).await;
    wait_chunk_bytes(&ring, 3 * 6 * MIB).await;
    check_everywhere(&ring, &ada, &[kept, later]).await;
}

/// As a crash leaves it, between deleting the file of a surplus copy and deleting its record.
#[tokio::test]
async fn a_new_holder_is_sent_a_chunk_of_which_it_has_only_the_record() {
    let ring = eager(4).set("storage.partitions", 1).start().await;
    let (ada, admin) = (ring.sign_up("ada").await, ring.admin().await);
    let [a, c, stand_in] = ["a", "c", "d"].map(|name| ring.node(name));
    ring.wait_settled().await;
    c.kill();
    let file = File::upload(&a, &ada, "file", MIB).await;
    file.wait_holders(&a, &ada, &["a", "b", "d"]).await;
    std::fs::remove_file(&stand_in.chunk_files()[0]).unwrap();

    a.api(&admin).post("/admin/nodes/c/remove").await.expect(202);
    ring.wait_settled().await;
    assert_eq!(stand_in.chunk_bytes(), MIB as u64);
}
