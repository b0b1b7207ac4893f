//! The text index is derived data: whatever becomes of its file, searches stay right.

use std::fs;
use std::os::unix::fs::FileExt;
use std::process::Command;

use ringbox_tests::{Node, Ring, User, eventually};
use serde_json::json;

use super::account::{Account, long_note, note};

fn sqlite(node: &Node, sql: &str) -> String {
    let mut sqlite = Command::new("sqlite3");
    sqlite.args(["-cmd", ".timeout 10000"]).arg(node.data().join("text.db")).arg(sql);
    let output = sqlite.output().expect("no sqlite3");
    String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).trim().to_owned()
}

async fn wait_indexed(node: &Node, documents: usize) {
    eventually(&format!("{documents} documents on {}", node.name()), || async {
        let is_there = node.data().join("text.db").exists();
        let count = is_there.then(|| sqlite(node, "SELECT count(*) FROM documents"));
        if count == Some(documents.to_string()) { Ok(()) } else { Err(count) }
    })
    .await;
}

async fn with_two_messages(nodes: usize) -> (Ring, User) {
    let ring = Ring::start(nodes).await;
    let ada = ring.sign_up("ada").await;
    let mail = Account::on(&ring.node("a"), &ada);
    mail.add("INBOX", note("Short", "A walrus.")).await;
    mail.add("INBOX", long_note("Long", "Another walrus.")).await;
    for node in ring.nodes() {
        wait_indexed(&node, 2).await;
    }
    (ring, ada)
}

/// Overwrites all but the first pages, which leaves a file that opens.
fn rot(node: &Node) {
    sqlite(node, "PRAGMA wal_checkpoint(TRUNCATE)");
    let file = fs::File::options().write(true).open(node.data().join("text.db")).unwrap();
    file.write_all_at(&vec![0xa5; file.metadata().unwrap().len() as usize - 8192], 8192).unwrap();
}

#[tokio::test]
#[ignore = "needs Debian's sqlite3"]
async fn an_index_that_is_missing_damaged_or_of_another_version_is_built_again() {
    let (ring, ada) = with_two_messages(1).await;
    let node = &ring.node("a");
    let file = node.data().join("text.db");
    let mishaps: [&dyn Fn(); 5] = [
        &|| fs::remove_file(&file).unwrap(),
        &|| {
            fs::write(&file, "not a database, but long enough to have a header".repeat(200))
                .unwrap()
        },
        &|| rot(node),
        &|| drop(sqlite(node, "DELETE FROM words; PRAGMA user_version = 0")),
        &|| drop(sqlite(node, "DELETE FROM words; PRAGMA user_version = 9999")),
    ];
    for (number, mishap) in mishaps.into_iter().enumerate() {
        node.kill();
        sqlite(node, "PRAGMA wal_checkpoint(TRUNCATE)");
        mishap();
        node.start().await;
        let found = Account::on(node, &ada).search("INBOX", "walrus").await;
        assert_eq!(found, ["Long", "Short"], "after mishap {number}");
    }
    assert!(!node.log().contains("the database is damaged"), "{}", node.log());
}

#[tokio::test]
#[ignore = "needs Debian's sqlite3"]
async fn an_index_from_the_past_is_brought_up_to_date() {
    let (ring, ada) = with_two_messages(1).await;
    let (node, old) = (&ring.node("a"), ring.folder().join("old.db"));
    sqlite(node, &format!("VACUUM INTO '{}'", old.display()));
    let mail = Account::on(node, &ada);
    mail.change("INBOX", "expunge", json!({"uids": [1, 2]})).await;
    mail.add("INBOX", note("New", "A third walrus.")).await;
    node.kill();
    sqlite(node, "PRAGMA wal_checkpoint(TRUNCATE)");
    fs::rename(old, node.data().join("text.db")).unwrap();
    node.start().await;
    wait_indexed(node, 1).await;
    assert_eq!(mail.search("INBOX", "walrus").await, ["New"]);
}

#[tokio::test]
#[ignore = "needs Debian's sqlite3"]
async fn a_search_is_answered_while_only_one_holder_has_an_index() {
    let (ring, ada) = with_two_messages(3).await;
    for spared in ring.nodes() {
        for node in ring.nodes() {
            ring.wait_settled().await;
            node.stop().await;
            // A folder in its place keeps the node from making the file.
            let file = node.data().join("text.db");
            fs::remove_file(&file).or_else(|_| fs::remove_dir(&file)).unwrap();
            if node.name() != spared.name() {
                fs::create_dir(&file).unwrap();
            }
            node.start().await;
        }
        ring.wait_settled().await;
        let found = Account::on(&ring.node("a"), &ada).search("INBOX", "walrus").await;
        assert_eq!(found, ["Long", "Short"], "with an index on {}", spared.name());
    }
}

#[tokio::test]
#[ignore = "needs Debian's sqlite3"]
async fn a_deleted_account_leaves_the_index_of_every_node() {
    let (ring, _) = with_two_messages(3).await;
    ring.node("a").api(&ring.admin().await).delete("/admin/accounts/ada").await.expect(204);
    for node in ring.nodes() {
        wait_indexed(&node, 0).await;
        assert_eq!(sqlite(&node, "SELECT count(*) FROM rows"), "0");
    }
}

#[tokio::test]
#[ignore = "needs Debian's sqlite3"]
async fn a_node_that_cannot_make_its_list_of_texts_starts_and_searches_all_the_same() {
    let (ring, ada) = with_two_messages(1).await;
    let node = &ring.node("a");
    assert!(node.stop().await.success());
    // A table of its name stands in for the room that is lacking.
    let sql = "DROP INDEX cells_with_text; CREATE TABLE cells_with_text (taken)";
    assert!(
        Command::new("sqlite3")
            .arg(node.data().join("meta.db"))
            .arg(sql)
            .status()
            .unwrap()
            .success()
    );
    fs::remove_file(node.data().join("text.db")).unwrap();
    node.start().await;
    wait_indexed(node, 2).await;
    assert_eq!(Account::on(node, &ada).search("INBOX", "walrus").await, ["Long", "Short"]);
    assert!(node.log().contains("indexing text will be slow"), "{}", node.log());
}
