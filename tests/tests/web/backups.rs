//! Setting up the scheduled backup, and restoring from it.

use std::fs;
use std::path::Path;

use ringbox_tests::browser::Browser;
use ringbox_tests::mail_rig::{letter, listing};
use ringbox_tests::{Ring, random_bytes};
use serde_json::json;

use super::{dialog_closes, stored};

const WILL: &[u8] = b"I leave the engine to Charles.";

#[tokio::test]
#[ignore = "needs chromium and chromedriver"]
async fn a_file_deleted_for_good_comes_back_from_an_encrypted_scheduled_backup() {
    let (ring, browser) = tokio::join!(Ring::start(3), Browser::start());
    let (ada, admin) = (ring.sign_up("ada").await, ring.admin().await);
    let api = ring.node("a").api(&ada);
    let will = [WILL, &random_bytes(1, 1 << 20)].concat();
    api.put("/files/Papers/will.txt").body(will.clone()).await.expect(201);
    api.put("/files/Papers/notes.txt").body("old notes").await.expect(201);
    api.put("/files/Papers/draft.txt").body("unwanted").await.expect(201);
    api.post("/mailboxes").json(json!({"name": "Old"})).await.expect(201);
    api.post("/mailboxes/Old/messages").body(letter("eva@far.test", "Kept")).await.expect(201);
    // The file is then on the listing's second page.
    for number in 0..200 {
        api.post("/folders")
            .json(json!({"path": format!("/Papers/{number:03}")}))
            .await
            .expect(201);
    }

    let folder = ring.folder().join("backup");
    fs::create_dir(&folder).unwrap();
    browser.sign_in(&ring.node("a"), &admin, "/admin/backups").await;
    browser.click("Set one up").await;
    browser.fill("Backup folder", folder.to_str().unwrap()).await;
    browser.fill("Node with the folder", "b").await;
    browser.fill("Snapshots to keep", "5").await;
    browser.fill("Backup password", "a secret for the backup").await;
    browser.fill("Backup password again", "a secret for the bakcup").await;
    browser.click("css:[data-group=backup] [type=submit]").await;
    browser.see("The two passwords differ.").await;
    browser.fill("Backup password again", "a secret for the backup").await;
    browser.click("css:[data-group=backup] [type=submit]").await;
    browser.see("Saved").await;
    assert_eq!(browser.value("Backup password").await, "");
    browser.screenshots("settings-backup").await;
    browser.click("Backups").await;
    browser.see("Encrypted").await;
    browser.see("· 1 snapshot").await;
    assert!(!holds(&folder, WILL) && !holds(&folder, b"will.txt"));

    api.delete("/files/Papers/will.txt").await.expect(204);
    api.delete("/files/Papers/draft.txt").await.expect(204);
    api.delete("/mailboxes/Old?recursive=true").await.expect(204);
    api.delete("/trash").await.expect(204);
    api.put("/files/Papers/notes.txt").body("new notes").await.expect(200);
    let before = api.get("/list/Papers?limit=1000").await.expect(200).json()["entries"].clone();
    browser.click("Back up now").await;
    browser.see("· 2 snapshots").await;

    browser.client().refresh().await.unwrap();
    browser.click("Open ada").await;
    browser.click("Open Files").await;
    browser.click("Open Papers").await;
    let to_the_end = "(document.querySelector('.snapshot .scroll').scrollTop = 1e6)";
    let reach =
        |name| format!("{to_the_end} && !!document.querySelector('.snapshot [title={name:?}]')");
    browser.until(&reach("notes.txt")).await;
    browser.see_no("will.txt").await;
    browser.find("Snapshot").await.select_by_index(1).await.unwrap();
    browser.until(&reach("will.txt")).await;
    browser.click("Restore will.txt").await;
    browser.screenshots("restore").await;
    browser.click("Restore").await;
    dialog_closes(&browser).await;
    browser.find("css:.tasks .badge.good").await;
    browser.see("1 added").await;
    browser.screenshots("backups").await;

    assert!(stored(&api, "/Papers/will.txt").await == will);
    assert_eq!(stored(&api, "/Papers/notes.txt").await, b"new notes");
    let mut after = api.get("/list/Papers?limit=1000").await.expect(200).json()["entries"].clone();
    after.as_array_mut().unwrap().retain(|entry| entry["name"] != "will.txt");
    assert_eq!(after, before);

    browser.click("ada").await;
    browser.click("Open Mail").await;
    browser.click("Restore Old").await;
    browser.click("Restore").await;
    browser.until("document.querySelectorAll('.tasks .badge.good').length === 2").await;
    assert_eq!(listing(&api, "Old").await[0]["subject"], "Kept");
    browser.click("All accounts").await;
    browser.click("Restore ada").await;
    browser.click("Restore").await;
    browser.see("1 added · 1 added under another name · 2 already there").await;
    assert_eq!(stored(&api, "/Papers/draft.txt").await, b"unwanted");
    assert_eq!(stored(&api, "/Papers/notes.txt").await, b"new notes");
    browser.finish().await;
}

/// Whether any file under `path` has these bytes in it.
fn holds(path: &Path, bytes: &[u8]) -> bool {
    match fs::read_dir(path) {
        Ok(mut entries) => entries.any(|entry| holds(&entry.unwrap().path(), bytes)),
        Err(_) => fs::read(path).unwrap().windows(bytes.len()).any(|window| window == bytes),
    }
}
