//! Rotten and missing files.

use std::fs;
use std::path::Path;

use ringbox_tests::eventually;

use crate::stock::{
    File, MIB, check_cells, check_everywhere, eager, node_in, put_cells, wait_chunk_bytes,
};

fn flip_a_byte(path: &Path) {
    let mut bytes = fs::read(path).unwrap();
    let middle = bytes.len() / 2;
    bytes[middle] ^= 1;
    fs::write(path, bytes).unwrap();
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
async fn a_damaged_database_is_set_aside_and_the_node_refills_as_a_new_member() {
    let ring = eager(3).start().await;
    let ada = ring.sign_up("ada").await;
    let file = File::upload(&ring.node("a"), &ada, "file", MIB).await;
    put_cells(&ring.node("a"), &ada, "a value to find").await;

    // One bit of a value is damage that SQLite itself does not notice.
    let spoil_the_header = |bytes: &mut Vec<u8>| bytes[..100].fill(7);
    let spoil_the_values = |bytes: &mut Vec<u8>| {
        let places: Vec<_> =
            (0..bytes.len()).filter(|at| bytes[*at..].starts_with(b"a value to find")).collect();
        assert!(!places.is_empty());
        places.into_iter().for_each(|at| bytes[at] = b'A');
    };
    let spoilers: [&dyn Fn(&mut Vec<u8>); 2] = [&spoil_the_header, &spoil_the_values];
    for (name, spoil) in ["a", "b"].into_iter().zip(spoilers) {
        let (node, old) =
            (ring.node(name), node_in(&ring.wait_settled().await, name)["id"].clone());
        assert!(node.stop().await.success());
        let database = node.data().join("meta.db");
        let mut bytes = fs::read(&database).unwrap();
        spoil(&mut bytes);
        fs::write(&database, bytes).unwrap();

        node.spawn();
        let c = ring.node("c");
        eventually("a new member under the old name", || async {
            check_cells(&c, &ada, "a value to find").await;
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
