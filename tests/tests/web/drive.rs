//! The drive's pages.

use std::fs;
use std::path::Path;

use fantoccini::actions::{InputSource, MOUSE_BUTTON_LEFT, MouseActions, PointerAction};
use ringbox_tests::browser::{Browser, Key};
use ringbox_tests::{Ring, random_bytes};
use serde_json::json;

use super::{act_on, dialog_closes, drive_with, expect_rows, row, stored};

#[tokio::test]
#[ignore = "needs chromium and chromedriver"]
async fn files_and_folders_are_uploaded_by_picker_and_by_drop() {
    let ring = Ring::builder(1).set("drive.quota", "4MiB").start().await;
    let (browser, ada) = drive_with(&ring, &[]).await;
    let api = ring.node(0).api(&ada);
    let local = |path: &str, bytes: &[u8]| {
        let path = ring.folder().join("local").join(path);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(&path, bytes).unwrap();
        path
    };
    browser.see("Your drive is empty").await;
    browser.screenshots("drive-empty").await;

    let large = random_bytes(1, 1 << 20);
    let odd = "50% of #1? \u{e9}t\u{e9}.bin";
    let files = [local("notes.txt", b"first"), local(odd, &large), local("empty", b"")];
    browser.click("Upload files").await;
    browser.choose_files(&[&files[0], &files[1], &files[2]]).await;
    browser.see("3 files stored").await;
    expect_rows(&browser, &[odd, "empty", "notes.txt"]).await;
    assert!(stored(&api, &format!("/{odd}")).await == large);
    browser.see("1 MiB of 4 MiB used").await;

    let picked = local("picked/inner/one.txt", b"one");
    browser.click("New").await;
    browser.click("Upload a folder").await;
    browser.choose_files(&[picked.ancestors().nth(2).unwrap()]).await;
    browser.see("4 files stored").await;
    assert_eq!(stored(&api, "/picked/inner/one.txt").await, b"one");

    let dropped = local("dropped/two.txt", b"two").parent().unwrap().to_owned();
    fs::create_dir(dropped.join("hollow")).unwrap();
    drop_on(&browser, &row("picked"), &dropped).await;
    browser.see("5 files stored").await;
    assert_eq!(stored(&api, "/picked/dropped/two.txt").await, b"two");
    ringbox_tests::eventually("the empty folder", || async {
        api.get("/list/picked/dropped/hollow").await.status == 200
    })
    .await;

    // A name that is taken is asked about, and what was replaced can be had back.
    browser.allow_error("status of 412");
    for (choice, total) in [("Keep both", "6 files stored"), ("Replace", "7 files stored")] {
        upload(&browser, &local("notes.txt", b"second")).await;
        browser.see("Replace the file?").await;
        assert_eq!(stored(&api, "/notes.txt").await, b"first");
        browser.click(choice).await;
        browser.see(total).await;
    }
    assert_eq!(stored(&api, "/notes (2).txt").await, b"second");
    assert_eq!(stored(&api, "/notes.txt").await, b"second");
    browser.click("Close uploads").await;
    act_on(&browser, "notes.txt", "Versions").await;
    browser.find("Restore").await;
    browser.screenshots("versions").await;
    browser.click("Restore").await;
    browser.see("Restored the version").await;
    assert_eq!(stored(&api, "/notes.txt").await, b"first");

    browser.allow_error("status of 507");
    upload(&browser, &local("too-big.bin", &random_bytes(2, 5 << 20))).await;
    browser.see("1 upload failed").await;
    assert!(browser.text("css:.upload.failed").await.contains("quota"));
    browser.finish().await;
}

#[tokio::test]
#[ignore = "needs chromium and chromedriver"]
async fn a_drive_is_tidied_with_the_mouse_and_the_keyboard() {
    let ring = Ring::start(1).await;
    let files: [(&str, &[u8]); 5] = [
        ("/a.txt", b"a"),
        ("/b.txt", b"bbb"),
        ("/c.txt", b"cc"),
        ("/Work/plan.txt", b"plan"),
        ("/Work/Old/draft plan.txt", b"draft"),
    ];
    let (browser, ada) = drive_with(&ring, &files).await;
    let api = ring.node(0).api(&ada);
    browser.click("Size").await;
    expect_rows(&browser, &["Work", "b.txt", "c.txt", "a.txt"]).await;
    browser.click("Name").await;
    expect_rows(&browser, &["Work", "a.txt", "b.txt", "c.txt"]).await;

    // A rename that fails says why and keeps what was typed.
    browser.click(&format!("{} .size", row("a.txt"))).await;
    browser.press(Key::F2).await;
    browser.allow_error("status of 409");
    browser.fill("Name", "b.txt").await;
    browser.press(Key::Enter).await;
    assert!(browser.text("css:.notice.bad").await.contains("b.txt"));
    assert_eq!(browser.value("Name").await, "b.txt");
    browser.click("Cancel").await;
    browser.allow_no_errors().await;

    drag(&browser, &row("a.txt"), &row("Work")).await;
    expect_rows(&browser, &["Work", "b.txt", "c.txt"]).await;
    assert_eq!(stored(&api, "/Work/a.txt").await, b"a");
    browser.click("Undo").await;
    expect_rows(&browser, &["Work", "a.txt", "b.txt", "c.txt"]).await;

    browser.click(&format!("{} .size", row("b.txt"))).await;
    browser.click(&format!("{} .pick", row("c.txt"))).await;
    browser.see("2 selected").await;
    browser.click("Download").await;
    let zip = String::from_utf8_lossy(&browser.downloaded("drive.zip").await).into_owned();
    assert!(zip.starts_with("PK") && zip.contains("c.txt") && !zip.contains("a.txt"));
    browser.click("Copy to").await;
    browser.click("Work").await;
    browser.find("Old").await;
    browser.screenshots("picker").await;
    browser.click("Copy here").await;
    browser.see("Copied 2 items").await;
    assert_eq!(stored(&api, "/Work/c.txt").await, b"cc");

    browser.fill("Search in drive", "PLAN").await;
    browser.press(Key::Enter).await;
    browser.find(&row("draft plan.txt")).await;
    browser.screenshots("search").await;
    browser.click("Old").await;
    browser.arrive_at("/drive/files/Work/Old").await;
    browser.click("css:.breadcrumbs a").await;

    act_on(&browser, "Work", "Delete").await;
    browser.see("holds 4 files and 1 folder (14 B)").await;
    browser.click("Move to trash").await;
    dialog_closes(&browser).await;
    browser.click("Trash").await;
    browser.click("Empty trash").await;
    browser.click("Delete for good").await;
    browser.see("The trash is empty").await;
    browser.see("6 B used").await;

    // A folder longer than a page is read as it is scrolled.
    let puts = (0..130).map(|number| api.put(&format!("/files/Many/{number:03}")).into_future());
    futures_util::future::join_all(puts).await;
    browser.open(&ring.node(0), "/drive/files/Many").await;
    browser.until("document.querySelectorAll('tbody tr').length === 100").await;
    browser.click(&format!("{} .size", row("000"))).await;
    browser.press(Key::End).await;
    browser.until("document.querySelectorAll('tbody tr').length === 130").await;
    browser.client().refresh().await.unwrap();
    browser.click("Select all").await;
    browser.see("130 selected").await;
    browser.finish().await;
}

async fn upload(browser: &Browser, file: &Path) {
    browser.click("New").await;
    browser.click("Upload files").await;
    browser.choose_files(&[file]).await;
}

/// Drops a file or a folder from the desktop.
async fn drop_on(browser: &Browser, target: &str, path: &Path) {
    let (x, y, ..) = browser.find(target).await.rectangle().await.unwrap();
    let data = json!({"items": [], "files": [path], "dragOperationsMask": 1});
    for step in ["dragEnter", "dragOver", "drop"] {
        let event = json!({"type": step, "x": x + 200.0, "y": y + 20.0, "data": data});
        browser.devtools("Input.dispatchDragEvent", event).await;
    }
}

async fn drag(browser: &Browser, from: &str, to: &str) {
    let over = |element, x| PointerAction::MoveToElement { element, duration: None, x, y: 0.0 };
    let (from, to) = (browser.find(from).await, browser.find(to).await);
    let mouse = MouseActions::new("mouse".to_owned())
        .then(over(from.clone(), 0.0))
        .then(PointerAction::Down { button: MOUSE_BUTTON_LEFT })
        .then(over(from, 20.0))
        .then(over(to.clone(), 0.0))
        .then(over(to, 20.0))
        .then(PointerAction::Up { button: MOUSE_BUTTON_LEFT });
    browser.client().perform_actions(mouse).await.unwrap();
}
