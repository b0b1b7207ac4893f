//! Room that comes back when data is deleted, in today's database and in one of release 1.

use std::fs;
use std::io::Write;
use std::os::unix::fs::MetadataExt;
use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering};

use futures_util::future::join_all;
use ringbox_tests::imap::Imap;
use ringbox_tests::mail_rig::{Smtp, letter};
use ringbox_tests::{Api, Node, Ring, User, eventually, random_bytes};
use serde_json::json;

use super::formats::{PASSWORD, check_contents, copy_tree, fixture};
use super::machines::SmallDisk;
use super::stock::{File, MIB, eager};

/// The length of a node's database with its text index, and what they take on the disk.
fn database_size(node: &Node) -> (usize, usize) {
    let files = ["meta.db", "text.db"].map(|name| fs::metadata(node.data().join(name)));
    let sizes =
        files.iter().flatten().map(|file| (file.len() as usize, file.blocks() as usize * 512));
    sizes.fold((0, 0), |sum, size| (sum.0 + size.0, sum.1 + size.1))
}

async fn wait_shorter(ring: &Ring, bytes: usize) {
    eventually(&format!("every database to be under {bytes} bytes"), || async {
        let lengths: Vec<_> = ring.nodes().iter().map(|node| database_size(node).0).collect();
        if lengths.iter().all(|length| *length < bytes) { Ok(()) } else { Err(lengths) }
    })
    .await;
}

/// Stores files that live in their rows until the ring has no room for them.
async fn fill_with_small_files(api: &Api) {
    let fill = async |writer: usize| {
        for number in 0.. {
            let put = api.put(&format!("/files/small/{writer}/{number}"));
            let reply = put.body(random_bytes(number, 16_000)).await;
            if reply.status != 201 {
                return drop(reply.expect_error(507, "no_space"));
            }
        }
    };
    join_all((0..8).map(fill)).await;
}

/// Fills the disks with small files. Gives an account that has them, a message, and a file to keep.
async fn fill(ring: &Ring) -> (User, File) {
    ring.start_all().await;
    let (a, ada) = (ring.node("a"), ring.sign_up("ada").await);
    let kept = File::upload(&a, &ada, "kept", 9000).await;
    let message = letter("bob@far.test", "old");
    a.api(&ada).post("/mailboxes/INBOX/messages").body(message).await.expect(201);
    fill_with_small_files(&a.api(&ada)).await;
    assert!(database_size(&a).0 > 6 * MIB);
    (ada, kept)
}

async fn delete_all_and_write_again(ring: &Ring, ada: &User, kept: &File) {
    let (a, api) = (ring.node("a"), ring.node("a").api(ada));
    let mut imap = Imap::in_inbox(&a, ada).await;
    imap.ok("STORE 1 +FLAGS (\\Deleted)").await;
    assert_eq!(imap.ok("EXPUNGE").await[0], "* 1 EXPUNGE");
    api.delete("/files/small").query("recursive", true).await.expect(204);
    api.delete("/trash").await.expect(204);
    wait_shorter(ring, 2 * MIB).await;

    for file in [File::new("small again", 16_000), File::new("chunks again", 2 * MIB)] {
        let put = || api.put(&file.route()).body(file.bytes.clone());
        eventually("room for a file", || async { put().await.status == 201 }).await;
        file.check(&a, ada).await;
    }
    let message = letter("bob@far.test", "new");
    Smtp::to(&a, "smtp").await.send("bob@far.test", &[&ada.address()], &message).await;
    kept.check(&a, ada).await;
}

fn on_small_disks(nodes: usize, reserve: &str) -> (Ring, Vec<SmallDisk>) {
    let ring = Ring::builder(nodes).mail_ports().set("storage.reserve", reserve).build();
    let disks = ring.nodes().iter().map(|node| SmallDisk::mount(node.data())).collect();
    (ring, disks)
}

#[tokio::test]
#[ignore = "needs root, to mount small disks"]
async fn disks_that_small_files_have_filled_take_writes_again_once_those_are_deleted() {
    let (ring, _disks) = on_small_disks(3, "36MiB");
    let (ada, kept) = fill(&ring).await;
    delete_all_and_write_again(&ring, &ada, &kept).await;
}

#[tokio::test]
#[ignore = "needs root, to mount small disks, and builds release 1"]
async fn a_disk_that_release_1_has_filled_comes_back_too() {
    let (ring, _disks) = on_small_disks(1, "4MiB");
    let a = ring.node("a");
    a.run_release(Some(1));
    let (ada, kept) = fill(&ring).await;
    a.run_release(None);
    a.restart().await;
    delete_all_and_write_again(&ring, &ada, &kept).await;
}

#[tokio::test]
#[ignore = "needs root, to mount a small disk"]
async fn tiny_cells_never_take_the_room_to_delete_and_deleting_works_at_the_last_byte() {
    let (ring, disks) = on_small_disks(1, "0");
    ring.start_all().await;
    let (a, ada) = (ring.node("a"), ring.sign_up("ada").await);
    let api = a.api(&ada);
    for number in 0..4 {
        api.put(&format!("/kv/large/{number}")).body(random_bytes(number, MIB)).await.expect(200);
    }
    ring.wait_status("a short log", |it| it["nodes"][0]["log_bytes"].as_u64() < Some(500_000))
        .await;
    wait_shorter(&ring, 6 * MIB).await;
    // The database may still give pages back, which would lift the room over the 4 MiB that a node
    // keeps. So the other program takes those too, until less than 1 MiB of them can be left.
    let other = fs::File::create(a.data().join("other")).unwrap();
    eventually("3 MiB to be left, beside a database that has shrunk", || async {
        let (length, disk) = (database_size(&a).0, rustix::fs::statvfs(a.data()).unwrap());
        let free = (disk.f_bavail * disk.f_frsize) as usize;
        (&other).write_all(&vec![1; free.saturating_sub(3 * MIB)]).unwrap();
        if length < 5 * MIB { Ok(()) } else { Err(length) }
    })
    .await;

    // Neither a small write nor one that hides behind a delete may use up what is left.
    let is_refused = || async { api.put("/kv/tiny/cell").body("x").await.status == 507 };
    eventually("tiny cells to be refused", is_refused).await;
    let writes = json!([{"column": "a", "delete": true}, {"column": "b", "value": "x"}]);
    api.post("/kv/tiny").json(json!({"writes": writes})).await.expect_error(507, "no_space");
    api.post("/folders").json(json!({"path": "/new"})).await.expect_error(507, "no_space");
    a.anonymous().log_in(&ada.name, &ada.password).await;

    // Another program takes all that is left, and then the spare room too.
    disks[0].fill("filler");
    eventually("the spare room to go", || async { !a.data().join("spare-room").exists() }).await;
    disks[0].fill("more");
    let log_in = json!({"username": ada.name, "password": ada.password});
    let is_out = || async { a.anonymous().post("/login").json(log_in.clone()).await.status == 507 };
    eventually("the disk to be out of room", is_out).await;
    for number in 0..4 {
        let route = format!("/kv/large/{number}");
        eventually("a delete", || async { api.delete(&route).await.status == 204 }).await;
    }
    wait_shorter(&ring, 2 * MIB).await;
    eventually("room to sign in", || async { !is_out().await }).await;
}

#[tokio::test]
async fn the_text_index_and_the_logs_give_their_room_back_too() {
    let ring = eager(1).start().await;
    let (a, ada) = (ring.node("a"), ring.sign_up("ada").await);
    let api = a.api(&ada);
    for number in 0..12 {
        // Long messages live in chunks, so what they add to the database is their words.
        let words = hex::encode(random_bytes(number, 200_000)).into_bytes();
        let lines = words.chunks(16).map(|word| String::from_utf8_lossy(word) + "\r\n");
        let message = letter("bob@far.test", "words") + &lines.collect::<String>();
        api.post("/mailboxes/INBOX/messages").body(message).await.expect(201);
    }
    api.get("/mail/search").query("q", "words").await.expect(200);
    for row in 0..40 {
        api.put(&format!("/kv/{row}/cell")).body(random_bytes(row, 100_000)).await.expect(200);
        api.delete(&format!("/kv/{row}/cell")).await.expect(204);
    }
    eventually("a large database", || async { database_size(&a).0 > 6 * MIB }).await;

    let uids: Vec<_> = (2..=12).collect();
    api.post("/mailboxes/INBOX/expunge").json(json!({"uids": uids})).await.expect(200);
    wait_shorter(&ring, 2 * MIB).await;
    let found = api.get("/mailboxes/INBOX/messages").query("q", "words").await.expect(200).json();
    assert_eq!(found["total"], 1);
}

#[tokio::test]
#[ignore = "needs Debian's sqlite3"]
async fn a_large_database_of_release_1_gives_back_its_free_pages_under_writes_and_stays_whole() {
    let ring = Ring::builder(1).build();
    let a = ring.node("a");
    copy_tree(&fixture("data"), &a.data());
    let sqlite = |sql: &str| {
        let done = Command::new("sqlite3").arg(a.data().join("meta.db")).arg(sql).output().unwrap();
        assert!(done.status.success(), "{done:?}");
        String::from_utf8(done.stdout).unwrap()
    };
    // Too much stays in use for a rewrite, and the free pages lie all over the file.
    sqlite(
        "PRAGMA secure_delete = 0;
         INSERT INTO local SELECT 'ballast' || value, randomblob(60000) FROM generate_series(1, 1200);
         DELETE FROM local WHERE key GLOB 'ballast*[02468]';",
    );
    let digest = "SELECT hex(sha3_query('SELECT * FROM local WHERE key GLOB ''ballast*'''))";
    let (before, (length, _)) = (sqlite(digest), database_size(&a));

    a.start().await;
    let api = a.api(&a.anonymous().log_in("ada", PASSWORD).await);
    let (is_over, value) = (AtomicBool::new(false), |number| random_bytes(number, 30_000));
    // New cells take pages that were free, some of which are holes by then.
    let write = async {
        let mut count = 0;
        while count < 20 || !is_over.load(Ordering::Relaxed) {
            let route = format!("/kv/new/{}", count % 20);
            api.put(&route).body(value(count)).await.expect(200);
            assert!(api.get(&route).await.expect(200).body == value(count));
            count += 1;
        }
        count
    };
    let (count, ()) = tokio::join!(write, async {
        eventually("holes", || async { database_size(&a).1 < length * 2 / 3 }).await;
        is_over.store(true, Ordering::Relaxed);
    });

    a.restart().await;
    check_contents(&a).await;
    let api = a.api(&a.anonymous().log_in("ada", PASSWORD).await);
    for number in count - 20..count {
        assert!(
            api.get(&format!("/kv/new/{}", number % 20)).await.expect(200).body == value(number)
        );
    }
    assert!(a.stop().await.success());
    assert!(!a.log().contains("rewrote") && !a.log().contains("damaged"), "{}", a.log());
    assert_eq!(sqlite(digest), before);

    // Once little is in use, the file itself gets shorter.
    sqlite("PRAGMA secure_delete = 0; DELETE FROM local WHERE key GLOB 'ballast*'");
    a.start().await;
    wait_shorter(&ring, 4 * MIB).await;
    assert_eq!(
        a.api(&a.anonymous().log_in("ada", PASSWORD).await).get("/kv/new/0").await.status,
        200
    );
    assert!(!a.log().contains("damaged"));
}
