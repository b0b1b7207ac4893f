//! Backup and restore.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};

use ringbox_tests::{Outcome, Ring, run};
use serde_json::json;
use walkdir::WalkDir;

use super::stock::{
    File, MIB, check_cells, check_everywhere, eager, put_cells, under_writes, wait_chunk_bytes,
};

const INBOX: &str = "/mailboxes/INBOX/messages";

async fn command(ring: &Ring, verb: &str, folder: &Path) -> Outcome {
    run(&mut ring.node_command(&[verb, folder.to_str().unwrap()]), b"").await
}

fn object_with(folder: &Path, bytes: &[u8]) -> PathBuf {
    let files = WalkDir::new(folder.join("objects")).into_iter().flatten().map(|it| it.into_path());
    let holds = |path: &PathBuf| {
        fs::read(path).is_ok_and(|it| it.windows(bytes.len()).any(|part| part == bytes))
    };
    files.filter(holds).last().expect("no object holds those bytes")
}

#[tokio::test]
async fn a_backup_taken_under_writes_restores_into_a_ring_of_another_size() {
    let (ring, place) = (eager(3).start().await, tempfile::tempdir().unwrap());
    let (folder, a) = (place.path().join("backup"), ring.node("a"));
    let ada = ring.sign_up("ada").await;
    let api = a.api(&ada);
    let mut files = Vec::new();
    for (name, size) in [("empty", 0), ("small", 100), ("folder/large", 9 * MIB)] {
        files.push(File::upload(&a, &ada, name, size).await);
    }
    put_cells(&a, &ada, "before").await;
    let share = api.post("/shares").json(json!({"path": "/small"})).await.expect(201).json();
    for (subject, lines) in [("gone", 1), ("short", 1), ("long", 5000)] {
        let message = format!("Subject: {subject}\r\n\r\n{}", "a walrus\r\n".repeat(lines));
        api.post(INBOX).body(message).await.expect(201);
    }
    api.delete(&format!("{INBOX}/1")).await.expect(204);
    let mut inbox = api.get(INBOX).await.expect(200).json();
    let old_etag = api.get("/kv/row0/cell").await.header("etag").unwrap().to_owned();

    // One file is replaced all the while, so chunks are freed under the backup's feet.
    let is_over = AtomicBool::new(false);
    let churn = async {
        for round in (0..=u8::MAX).cycle().take_while(|_| !is_over.load(Ordering::Relaxed)) {
            assert!(matches!(
                api.put("/files/churn").body(vec![round; 50_000]).await.status,
                200 | 201
            ));
        }
    };
    api.put("/files/churn").body(vec![0; 50_000]).await.expect(201);
    let backup = under_writes(&ring, &ada, async {
        command(&ring, "backup", &folder).await.expect(0);
        is_over.store(true, Ordering::Relaxed);
    });
    tokio::join!(churn, backup);
    let late = api.post(INBOX).body("Subject: after the backup\r\n\r\n").await.expect(201).json();
    command(&ring, "restore", &folder).await.expect(1).says("in use");
    drop(ring);

    let ring = eager(4).set("storage.partitions", 5).start().await;
    command(&ring, "backup", &folder).await.expect(1).says("another ring");
    command(&ring, "restore", &folder).await.expect(0);
    let d = ring.node("d");
    let ada = d.anonymous().log_in(&ada.name, &ada.password).await;
    let api = d.api(&ada);
    check_everywhere(&ring, &ada, &files).await;
    check_cells(&d, &ada, "before").await;
    let churned = api.get("/files/churn").await.expect(200).body;
    assert!(churned == vec![churned[0]; 50_000]);
    let shared = format!("/public/{}/files/", share["token"].as_str().unwrap());
    assert!(d.anonymous().get(&shared).await.expect(200).body == files[1].bytes);
    let mut restored = api.get(INBOX).await.expect(200).json();
    // It names the next UIDs, which leap ahead.
    assert_ne!(restored["as_of"].take(), inbox["as_of"].take());
    assert_eq!(restored, inbox);
    assert_eq!(api.get(INBOX).query("q", "walrus").await.expect(200).json()["total"], 2);

    // No UID or version that a client may have seen is given out again.
    let next = api.post(INBOX).body("Subject: after the restore\r\n\r\n").await.expect(201).json();
    assert!(next["uid"].as_u64() > late["uid"].as_u64(), "{next} {late}");
    api.put("/kv/row0/cell").header("If-Match", old_etag).body("x").await.expect(412);

    ring.wait_settled().await;
    let before = ring.chunk_bytes() as usize;
    api.delete("/files/folder/large").await.expect(204);
    wait_chunk_bytes(&ring, before - 3 * 9 * MIB).await;
}

#[tokio::test]
async fn later_backups_copy_only_what_is_new_and_a_damaged_one_gives_back_the_rest() {
    let (ring, place) = (eager(1).start().await, tempfile::tempdir().unwrap());
    let (folder, a) = (place.path().join("backup"), ring.node("a"));
    let ada = ring.sign_up("ada").await;
    let sound = File::upload(&a, &ada, "sound", 5 * MIB).await;
    let deleted = File::upload(&a, &ada, "deleted", MIB).await;
    for row in ["kept", "spoilt"] {
        a.api(&ada).put(&format!("/kv/{row}/cell")).body(format!("{row} value")).await.expect(200);
    }
    fs::write(place.path().join("a file of the user's"), "").unwrap();
    command(&ring, "backup", place.path()).await.expect(1).says("not a Ringbox backup");
    command(&ring, "backup", &folder).await.expect(0).says("3 chunks were new");

    let deleted_object = object_with(&folder, &deleted.bytes[..64]);
    a.api(&ada).delete(&deleted.route()).await.expect(204);
    let rotten = File::upload(&a, &ada, "rotten", MIB).await;
    command(&ring, "backup", &folder).await.expect(0).says("1 chunks were new");
    assert!(!deleted_object.exists());
    fs::write(object_with(&folder, &sound.bytes[..64]), "rot").unwrap();
    command(&ring, "backup", &folder).await.expect(0).says("1 chunks were new");
    drop(ring);

    let spoilt = [
        object_with(&folder, &rotten.bytes[..64]),
        object_with(&folder, b"spoilt value"),
        folder.join("index"),
    ];
    spoilt.iter().for_each(|path| fs::write(path, "rot").unwrap());
    let ring = eager(1).start().await;
    let outcome = command(&ring, "restore", &folder).await.expect(1).says("3 pieces");
    spoilt.iter().fold(outcome, |outcome, path| outcome.says(path.to_str().unwrap()));
    let api = ring.node("a").api(&ada);
    check_everywhere(&ring, &ada, &[sound]).await;
    assert_eq!(api.get("/kv/kept/cell").await.expect(200).text(), "kept value");
    api.get(&rotten.route()).await.expect(503);

    fs::write(folder.join("FORMAT"), "ringbox backup 99\n").unwrap();
    for verb in ["backup", "restore"] {
        command(&ring, verb, &folder).await.expect(1).says("newer release");
    }
}
