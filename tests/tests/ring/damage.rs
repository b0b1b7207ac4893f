//! Rotten and missing files.

use std::fs;
use std::path::Path;

use ringbox_tests::mail_rig::letter;
use ringbox_tests::{Node, eventually};

use super::stock::{
    File, MIB, check_cells, check_everywhere, eager, node_in, put_cells, wait_chunk_bytes,
};

const VALUE: &str = "a value to find";

fn flip_a_byte(path: &Path) {
    let mut bytes = fs::read(path).unwrap();
    let middle = bytes.len() / 2;
    bytes[middle] ^= 1;
    fs::write(path, bytes).unwrap();
}

/// One bit of a value is damage that SQLite itself does not notice.
fn spoil_the_values(bytes: &mut [u8]) {
    let is_value = |at: &usize| bytes[*at..].starts_with(VALUE.as_bytes());
    let places: Vec<_> = (0..bytes.len()).filter(is_value).collect();
    assert!(!places.is_empty());
    places.into_iter().for_each(|at| bytes[at] ^= 0x20);
}

async fn spoil_database(node: &Node, spoil: fn(&mut [u8])) {
    assert!(node.stop().await.success());
    let database = node.data().join("meta.db");
    let mut bytes = fs::read(&database).unwrap();
    spoil(&mut bytes);
    fs::write(&database, bytes).unwrap();
}

async fn wait_restored(path: &Path, bytes: &[u8]) {
    eventually("a repaired chunk", || async { fs::read(path).is_ok_and(|now| now == bytes) }).await;
}

#[tokio::test]
async fn flipped_bytes_and_deleted_chunks_are_never_served_and_are_repaired() {
    let ring = eager(3).start().await;
    let (ada, admin) = (ring.sign_up("ada").await, ring.admin().await);
    let (a, b, c) = (ring.node("a"), ring.node("b"), ring.node("c"));
    let file = File::upload(&a, &ada, "file", 6 * MIB).await;
    ring.wait_settled().await;
    let (first, second) = file.bytes.split_at(4 * MIB);
    let [on_a, on_b, on_c] = [&a, &b, &c].map(|node| node.chunk_files());

    // A read meets the damage, on its own node and on the next that it tries.
    flip_a_byte(&on_a[0]);
    flip_a_byte(&on_b[0]);
    fs::remove_file(&on_a[1]).unwrap();
    file.check(&a, &ada).await;
    for (path, bytes) in [(&on_a[0], first), (&on_b[0], first), (&on_a[1], second)] {
        wait_restored(path, bytes).await;
    }

    // The scrub finds what no read has met, and a file that nothing names.
    flip_a_byte(&on_c[1]);
    fs::remove_file(&on_b[0]).unwrap();
    let name = on_c[0].file_name().unwrap().to_str().unwrap();
    let stray =
        on_c[0].with_file_name(format!("{}.{}.0", name.split('.').next().unwrap(), "0".repeat(32)));
    fs::write(&stray, "left by a crash").unwrap();
    a.api(&admin).post("/admin/scrub").await.expect(202);
    wait_restored(&on_c[1], second).await;
    wait_restored(&on_b[0], first).await;
    wait_chunk_bytes(&ring, 3 * 6 * MIB).await;
    ring.wait_settled().await;

    // With every copy rotten the answer is an error, and neither wrong bytes nor a 404.
    [&on_a[0], &on_b[0], &on_c[0]].iter().for_each(|path| flip_a_byte(path));
    a.api(&ada).get(&file.route()).await.expect(503);
    assert_eq!(ring.status().await["settled"], false);
}

#[tokio::test]
async fn the_scrub_runs_on_its_schedule() {
    let ring = eager(3).set("storage.scrub_every", "1s").start().await;
    let ada = ring.sign_up("ada").await;
    let file = File::upload(&ring.node("a"), &ada, "file", MIB).await;
    ring.wait_settled().await;
    let path = ring.node("b").chunk_files().remove(0);
    flip_a_byte(&path);
    wait_restored(&path, &file.bytes).await;
}

#[tokio::test]
async fn the_scrub_does_not_take_a_text_index_that_changes_for_a_damaged_one() {
    let ring = eager(3).set("storage.scrub_every", "50ms").start().await;
    let api = ring.node("a").api(&ring.sign_up("ada").await);
    for number in 0..40 {
        let message = letter("bob@away.test", &format!("number{number}"));
        let added = api.post("/mailboxes/INBOX/messages").body(message).await.expect(201).json();
        // A search has the message indexed at once, and the expunge then has segments merged.
        api.get("/mail/search").query("q", "hello").await.expect(200);
        if number % 4 != 0 {
            let uids = serde_json::json!({"uids": [added["uid"]]});
            api.post("/mailboxes/INBOX/expunge").json(uids).await.expect(200);
        }
    }
    for node in ring.nodes() {
        assert!(!node.log().contains("damaged"), "on node {}", node.name());
    }
}

#[tokio::test]
async fn a_damaged_database_is_set_aside_and_the_node_refills_as_a_new_member() {
    let ring = eager(3).start().await;
    let ada = ring.sign_up("ada").await;
    let file = File::upload(&ring.node("a"), &ada, "file", MIB).await;
    put_cells(&ring.node("a"), &ada, VALUE).await;

    let spoilers: [fn(&mut [u8]); 2] = [|bytes| bytes[..100].fill(7), spoil_the_values];
    for (name, spoil) in ["a", "b"].into_iter().zip(spoilers) {
        let (node, old) =
            (ring.node(name), node_in(&ring.wait_settled().await, name)["id"].clone());
        spoil_database(&node, spoil).await;
        node.spawn();
        let c = ring.node("c");
        eventually("a new member under the old name", || async {
            check_cells(&c, &ada, VALUE).await;
            let status = c.api(&ring.admin().await).get("/admin/status").await.expect(200).json();
            node_in(&status, name)["id"] != old && status["settled"] == true
        })
        .await;
        let mut files = fs::read_dir(node.data()).unwrap();
        assert!(
            files.any(|it| it
                .unwrap()
                .file_name()
                .to_string_lossy()
                .starts_with("meta.db.damaged-"))
        );
    }
    check_everywhere(&ring, &ada, &[file]).await;
    assert_eq!(ring.chunk_bytes(), 3 * MIB as u64);
}

#[tokio::test]
async fn a_node_whose_chunk_disk_is_not_mounted_refuses_to_start() {
    let ring = eager(3).start().await;
    let ada = ring.sign_up("ada").await;
    let b = ring.node("b");
    let file = File::upload(&b, &ada, "file", MIB).await;
    ring.wait_settled().await;
    b.kill();
    let blobs = b.data().join("blobs");
    fs::remove_dir_all(&blobs).unwrap();
    fs::create_dir(&blobs).unwrap();

    b.spawn();
    assert!(!b.wait_exit().await.success());
    assert!(b.log().contains("probably not mounted"), "{}", b.log());
    assert_eq!(fs::read_dir(&blobs).unwrap().count(), 0);

    // The message says how to go on with a new disk.
    fs::write(blobs.join(".ringbox"), "").unwrap();
    b.start().await;
    wait_chunk_bytes(&ring, 3 * MIB).await;
    check_everywhere(&ring, &ada, &[file]).await;
}

#[tokio::test]
async fn the_last_database_is_kept_though_it_is_damaged() {
    let ring = eager(3).start().await;
    let ada = ring.sign_up("ada").await;
    let a = ring.node("a");
    put_cells(&a, &ada, "sound").await;
    a.api(&ada).put("/kv/other/cell").body(VALUE).await.expect(200);
    ring.wait_settled().await;
    ring.node("b").kill();
    ring.node("c").kill();
    spoil_database(&a, spoil_the_values).await;

    a.spawn();
    a.wait_listening().await;
    a.api(&ada).get("/kv/other/cell").await.expect(503);
    check_cells(&a, &ada, "sound").await;
    assert!(a.log().contains("the database is damaged") && !a.log().contains("set aside"));

    ring.start_all().await;
    a.wait_for_log("set aside").await;
    ring.wait_settled().await;
    assert_eq!(a.api(&ada).get("/kv/other/cell").await.expect(200).text(), VALUE);
}

#[tokio::test]
async fn empty_data_folders_do_not_retire_members_that_the_ring_still_needs() {
    let ring = eager(5).start().await;
    let ada = ring.sign_up("ada").await;
    put_cells(&ring.node("a"), &ada, "before").await;
    let before = ring.wait_settled().await;
    let unmounted = [ring.node("b"), ring.node("c")];
    let real_folder = |node: &Node| node.data().with_extension("real");
    unmounted.iter().for_each(Node::kill);
    for node in &unmounted {
        fs::rename(node.data(), real_folder(node)).unwrap();
        node.spawn();
    }
    for node in &unmounted {
        node.wait_for_log("may still need the data folder").await;
    }
    for node in &unmounted {
        node.wipe();
        fs::rename(real_folder(node), node.data()).unwrap();
    }
    ring.start_all().await;
    let after = ring.wait_settled().await;
    assert_eq!(node_in(&after, "b")["id"], node_in(&before, "b")["id"]);
    check_cells(&unmounted[0], &ada, "before").await;
}
