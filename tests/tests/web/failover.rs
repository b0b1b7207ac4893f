//! A new user's first visit, in the course of which the node dies.

use std::fs;

use ringbox_tests::browser::{Browser, Key};
use ringbox_tests::{Ring, eventually, random_bytes};
use serde_json::json;

use super::{act_on, dialog_closes, expect_rows, row, stored};

#[tokio::test]
#[ignore = "needs chromium and chromedriver"]
async fn a_new_user_works_on_one_node_and_carries_on_at_another() {
    let (ring, browser) = tokio::join!(Ring::start(3), Browser::start());
    // The page will offer only the nodes that were running when it was loaded.
    ring.wait_settled().await;
    browser.open(&ring.node("a"), "/").await;
    browser.click("Create an account").await;
    browser.fill("Password again", "a long enough secret").await;
    browser.fill("Password", "a long enough secret").await;
    browser.fill("User name", "ada").await;
    browser.screenshots("sign-up").await;
    browser.click("Create account").await;
    browser.arrive_at("/drive").await;
    let ada = ring.node("b").anonymous().log_in("ada", "a long enough secret").await;
    let api = ring.node("b").api(&ada);

    let letter = ring.folder().join("draft.txt");
    fs::write(&letter, "Dear Charles,\n".repeat(3000)).unwrap();
    browser.click("Upload files").await;
    browser.choose_files(&[&letter]).await;
    browser.see("1 file stored").await;
    act_on(&browser, "draft.txt", "Rename").await;
    browser.fill("Name", "letter.txt").await;
    browser.press(Key::Enter).await;
    expect_rows(&browser, &["letter.txt"]).await;

    browser.click("New").await;
    browser.click("New folder").await;
    browser.fill("Name", "Letters").await;
    browser.click("Create").await;
    act_on(&browser, "letter.txt", "Move to").await;
    browser.click("Letters").await;
    browser.click("Move here").await;
    expect_rows(&browser, &["Letters"]).await;
    browser.click("Letters").await;
    browser.click("letter.txt").await;
    browser.see("Dear Charles,").await;
    browser.press(Key::Escape).await;

    ring.wait_settled().await;
    act_on(&browser, "letter.txt", "Details").await;
    browser.see("3 full copies").await;
    browser.screenshots("details").await;
    browser.click("Share").await;
    browser.click("Create link").await;
    let link = browser.text("css:.share-link code").await;
    let link = link.strip_prefix(&ring.node("a").url()).unwrap();
    browser.click("Done").await;

    act_on(&browser, "letter.txt", "Delete").await;
    browser.click("Move to trash").await;
    dialog_closes(&browser).await;
    api.get("/files/Letters/letter.txt").await.expect(404);
    browser.click("Trash").await;
    browser.find(&row("letter.txt")).await;
    browser.screenshots("trash").await;
    act_on(&browser, "letter.txt", "Restore").await;
    browser.click("Show").await;
    expect_rows(&browser, &["letter.txt"]).await;

    // On a slow line, so that the node dies with part of the file stored.
    let (film, film_bytes) = (ring.folder().join("film.bin"), random_bytes(1, 24 << 20));
    fs::write(&film, &film_bytes).unwrap();
    limit_uploads(&browser, 300_000).await;
    browser.click("New").await;
    browser.click("Upload files").await;
    browser.choose_files(&[&film]).await;
    eventually("a part of the film to be stored", || async {
        api.get("/uploads").await.expect(200).json()["uploads"][0]["offset"].as_u64() > Some(0)
    })
    .await;
    browser.allow_error("net::ERR_");
    ring.node("a").kill();
    browser.see("Node a is not answering").await;
    browser.screenshots("node-down").await;
    limit_uploads(&browser, -1).await;
    browser.click("Continue on b").await;
    browser.arrive_at(&format!("{}/drive/files/Letters", ring.node("b").url())).await;
    browser.allow_no_errors().await;

    browser.see("1 unfinished upload").await;
    browser.click("Resume").await;
    browser.choose_files(&[&film]).await;
    browser.see("1 file stored").await;
    expect_rows(&browser, &["film.bin", "letter.txt"]).await;
    assert!(stored(&api, "/Letters/film.bin").await == film_bytes);
    // An upload that had started afresh would have left the first one pending.
    assert_eq!(api.get("/uploads").await.json()["uploads"], json!([]));

    browser.open(&ring.node("c"), link).await;
    browser.see("Dear Charles,").await;
    browser.finish().await;
}

/// -1 lifts the limit.
async fn limit_uploads(browser: &Browser, bytes_a_second: i32) {
    let line = json!({"offline": false, "latency": 0, "downloadThroughput": -1,
        "uploadThroughput": bytes_a_second});
    browser.devtools("Network.enable", json!({})).await;
    browser.devtools("Network.emulateNetworkConditions", line).await;
}
