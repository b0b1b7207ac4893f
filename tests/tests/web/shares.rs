//! Share links, for their owner and for a visitor.

use ringbox_tests::Ring;
use serde_json::json;

use super::{act_on, drive_with, expect_rows};

#[tokio::test]
#[ignore = "needs chromium and chromedriver"]
async fn a_visitor_with_the_password_browses_a_folder_until_the_link_is_revoked() {
    let ring = Ring::start(1).await;
    let node = ring.node(0);
    let files: [(&str, &[u8]); 3] =
        [("/Trip/plan.txt", b"north"), ("/Trip/Maps/key.txt", b"a key"), ("/diary.txt", b"mine")];
    let (browser, ada) = drive_with(&ring, &files).await;
    act_on(&browser, "Trip", "Share").await;
    browser.fill("Password", "open sesame").await;
    browser.find("Expires").await.select_by_label("In a week").await.unwrap();
    browser.click("Create link").await;
    browser.see("Needs a password \u{b7} Expires in 7 days").await;
    browser.screenshots("share-dialog").await;
    let link = browser.text("css:.share-link code").await;
    let link = link.strip_prefix(&node.url()).unwrap();

    browser.devtools("Network.clearBrowserCookies", json!({})).await;
    browser.allow_error("status of 403");
    browser.open(&node, link).await;
    browser.fill("Password", "open barley").await;
    browser.click("Open").await;
    browser.find("css:.notice.bad").await;
    browser.screenshots("share-password").await;
    browser.allow_no_errors().await;
    browser.fill("Password", "open sesame").await;
    browser.click("Open").await;
    expect_rows(&browser, &["Maps", "plan.txt"]).await;
    browser.screenshots("share-folder").await;
    browser.click("Download all").await;
    assert!(browser.downloaded("Trip.zip").await.starts_with(b"PK"));
    browser.click("Maps").await;
    browser.arrive_at("/Maps").await;
    browser.client().refresh().await.unwrap();
    act_on(&browser, "key.txt", "Download").await;
    assert_eq!(browser.downloaded("key.txt").await, b"a key");

    browser.sign_in(&node, &ada, "/drive/links").await;
    browser.find("Copy link").await;
    browser.screenshots("shared-links").await;
    browser.click("Revoke").await;
    browser.click("Revoke link").await;
    browser.see("No shared links").await;
    browser.allow_error("status of 404");
    browser.open(&node, link).await;
    browser.see("This link does not work").await;
    browser.finish().await;
}
