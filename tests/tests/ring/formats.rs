//! What was stored in a released format opens whole, and a newer format is left alone.
//!
//! `tests/fixtures/format-1` holds the data folder of a ring of one, and its backup, as the release
//! that introduced that format wrote them. They are never made again: a new format gets a new folder.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use ringbox_tests::{Node, Ring, run};
use walkdir::WalkDir;

pub const PASSWORD: &str = "a password of format one";

pub fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("fixtures/format-1").join(name)
}

pub fn copy_tree(from: &Path, to: &Path) {
    for entry in WalkDir::new(from).into_iter().map(Result::unwrap) {
        let target = to.join(entry.path().strip_prefix(from).unwrap());
        match entry.file_type().is_dir() {
            true => fs::create_dir_all(target).unwrap(),
            false => drop(fs::copy(entry.path(), target).unwrap()),
        }
    }
}

/// Every name under a folder, with the bytes of those that are files.
fn tree(folder: &Path) -> BTreeMap<PathBuf, Option<Vec<u8>>> {
    let paths = WalkDir::new(folder).into_iter().map(|entry| entry.unwrap().into_path());
    paths.map(|path| (path.clone(), fs::read(path).ok())).collect()
}

pub async fn check_contents(node: &Node) {
    let api = node.api(&node.anonymous().log_in("ada", PASSWORD).await);
    assert_eq!(api.get("/files/notes/inline.txt").await.expect(200).text(), "kept in its row\n");
    assert!(api.get("/files/notes/chunk.txt").await.expect(200).text() == "a chunk\n".repeat(2500));
    assert_eq!(api.get("/kv/table/cell").await.expect(200).text(), "a value");

    let shares = api.get("/shares").await.expect(200).json();
    let shared =
        format!("/public/{}/files/inline.txt", shares["shares"][0]["token"].as_str().unwrap());
    assert_eq!(node.anonymous().get(&shared).await.expect(200).text(), "kept in its row\n");

    let found = api.get("/mailboxes/INBOX/messages").query("q", "walrus").await.expect(200).json();
    assert_eq!((&found["total"], &found["messages"][0]["uid"]), (&1.into(), &1.into()));
    let raw = api.get("/mailboxes/INBOX/messages/1/raw").await.expect(200);
    assert_eq!(raw.text(), "Subject: Format one\r\n\r\nA walrus.\r\n");
    api.put("/files/notes/new.txt").body("written later").await.expect(201);
}

#[tokio::test]
async fn a_data_folder_of_format_1_opens_whole() {
    let ring = Ring::builder(1).build();
    let a = ring.node("a");
    copy_tree(&fixture("data"), &a.data());
    a.start().await;
    check_contents(&a).await;
}

#[tokio::test]
async fn a_backup_of_format_1_restores_whole() {
    let ring = Ring::start(1).await;
    copy_tree(&fixture("backup"), &ring.folder().join("backup"));
    run(&mut ring.node_command(&["restore", "backup"]), b"").await.expect(0);
    check_contents(&ring.node("a")).await;
}

#[tokio::test]
async fn a_newer_data_folder_is_refused_and_no_byte_of_it_changes_even_after_a_crash() {
    let ring = Ring::builder(1).build();
    let a = ring.node("a");
    copy_tree(&fixture("data"), &a.data());
    a.start().await;
    a.kill();
    assert!(fs::metadata(a.data().join("meta.db-wal")).unwrap().len() > 0);
    let own = fs::read_to_string(a.data().join("FORMAT")).unwrap();
    let newer = own.strip_prefix("ringbox data ").unwrap().trim().parse::<u32>().unwrap() + 1;
    fs::write(a.data().join("FORMAT"), format!("ringbox data {newer}\n")).unwrap();
    fs::write(a.data().join("tmp/unfinished"), "of use to the newer release").unwrap();

    let before = tree(&a.data());
    a.spawn();
    assert!(!a.wait_exit().await.success());
    assert!(a.log().contains(&format!("has format {newer}, from a newer release")), "{}", a.log());
    assert!(tree(&a.data()) == before);

    // A mark that a power cut has torn is written again.
    fs::write(a.data().join("FORMAT"), "").unwrap();
    a.start().await;
    check_contents(&a).await;
    assert_eq!(fs::read_to_string(a.data().join("FORMAT")).unwrap(), own);
}

#[tokio::test]
async fn a_newer_backup_is_neither_restored_nor_written_to() {
    let ring = Ring::start(1).await;
    let backup = ring.folder().join("backup");
    copy_tree(&fixture("backup"), &backup);
    fs::write(backup.join("FORMAT"), "ringbox backup 9999\n").unwrap();
    let before = tree(&backup);
    for verb in ["restore", "backup"] {
        let outcome = run(&mut ring.node_command(&[verb, "backup"]), b"").await;
        outcome.expect(1).says("a backup of format 9999, from a newer release");
        assert!(tree(&backup) == before);
    }
    ring.node("a").api(&ring.admin().await).get("/admin/accounts/ada").await.expect(404);
}

#[tokio::test]
#[ignore = "needs Debian's sqlite3"]
async fn a_newer_database_is_refused_and_left_as_it_is_in_a_folder_with_no_mark() {
    let ring = Ring::builder(1).build();
    let (a, database) = (ring.node("a"), ring.node("a").data().join("meta.db"));
    copy_tree(&fixture("data"), &a.data());
    let later =
        "INSERT INTO _sqlx_migrations (version, description, success, checksum, execution_time)
                 VALUES (9999, 'later', 1, x'00', 0)";
    assert!(Command::new("sqlite3").arg(&database).arg(later).status().unwrap().success());
    let before = fs::read(&database).unwrap();
    a.spawn();
    assert!(!a.wait_exit().await.success());
    assert!(a.log().contains("newer release"), "{}", a.log());
    assert!(fs::read(&database).unwrap() == before);
}
