//! The admin's pages.

use std::fs;

use ringbox_tests::browser::Browser;
use ringbox_tests::{Ring, random_bytes};
use serde_json::json;

use super::{dialog_closes, order};

#[tokio::test]
#[ignore = "needs chromium and chromedriver"]
async fn an_admin_suspends_and_revives_a_node_and_sees_others_crash() {
    let (ring, browser) = tokio::join!(Ring::start(3), Browser::start());
    let summary = ring.wait_settled().await["summary"].as_str().unwrap().to_owned();
    browser.sign_in(&ring.node("a"), &ring.admin().await, "/admin").await;
    browser.see(&summary).await;
    browser.see("3 of 3").await;
    browser.screenshots("ring").await;
    browser.click("css:.ring-node[data-node=b] circle").await;
    browser.until("document.querySelector('.ring-arrows').childElementCount === 2").await;

    order(&browser, "c", "Suspend").await;
    browser.click("Suspend").await;
    browser.find("css:.ring-node.warn[data-node=c]").await;
    browser.see("Node c is suspended").await;
    order(&browser, "b", "Suspend").await;
    browser.see("The ring has no node to spare").await;
    browser.click("Cancel").await;

    let file = ring.folder().join("meanwhile.bin");
    fs::write(&file, random_bytes(1, 1 << 20)).unwrap();
    browser.click("Drive").await;
    browser.click("Upload files").await;
    browser.choose_files(&[&file]).await;
    browser.see("1 file stored").await;
    browser.click("Close uploads").await;
    browser.click("Admin").await;
    browser.see("waiting for a node").await;
    browser.screenshots("ring-suspended").await;
    assert_eq!(ring.node("c").chunk_bytes(), 0);
    browser.see("1 MiB in").await;
    browser.see("New layout").await;

    order(&browser, "c", "Revive").await;
    browser.see("All copies are in place").await;
    browser.find("css:.ring-node.good[data-node=c]").await;
    assert!(ring.node("c").chunk_bytes() >= 1 << 20);

    // The page's own node offers the others while it is suspended, and takes the order to revive.
    browser.allow_error("status of 503");
    order(&browser, "a", "Suspend").await;
    browser.click("Suspend").await;
    browser.find("Continue on b").await;
    browser.click("Revive").await;
    browser.see_no("Continue on b").await;
    ring.wait_settled().await;

    ring.node("b").kill();
    browser.find("css:.ring-node.bad[data-node=b]").await;
    ring.node("c").kill();
    browser.see("Part of the ring takes no writes").await;
    browser.client().refresh().await.unwrap();
    browser.find("css:.verdict-icon.bad").await;
    browser.see("1 of 3").await;
    browser.screenshots("ring-without-quorum").await;
    browser.finish().await;
}

#[tokio::test]
#[ignore = "needs chromium and chromedriver"]
async fn an_admin_manages_accounts_invitations_and_outgoing_mail() {
    let ring = Ring::builder(1).set("signup", "invite").mail_ports().start();
    let (ring, browser) = tokio::join!(ring, Browser::start());
    let (node, admin) = (ring.node(0), ring.admin().await);
    let api = node.api(&admin);
    browser.sign_in(&node, &admin, "/admin/accounts").await;
    browser.click("New account").await;
    browser.fill("User name", "bob").await;
    browser.fill("Password", "a long enough secret").await;
    browser.click("Create").await;
    browser.click("Actions for bob").await;
    browser.click("Set quotas").await;
    browser.fill("Files", "1.5").await;
    browser.click("Save").await;
    browser.see("1.5 GiB for files").await;
    browser.click("Actions for bob").await;
    browser.click("Disable").await;
    browser.see("Disabled").await;
    let bob = api.get("/admin/accounts/bob").await.expect(200).json();
    assert_eq!((&bob["disabled"], &bob["drive_quota_bytes"]), (&json!(true), &json!(3 << 29)));

    browser.click("Invite").await;
    browser.fill("Whom is it for?", "Carol").await;
    browser.click("Create").await;
    let invitation = browser.text("css:.copyable code").await;
    browser.click("Done").await;
    browser.screenshots("accounts").await;
    browser.click("Actions for bob").await;
    browser.click("Delete").await;
    browser.fill("Type the user name to confirm", "bob").await;
    browser.click("Delete for good").await;
    dialog_closes(&browser).await;
    api.get("/admin/accounts/bob").await.expect(404);

    let letter = json!({"to": ["far@elsewhere.test"], "subject": "Hello", "text": "Hello"});
    api.post("/send").json(letter).await.expect(202);
    browser.click("Outgoing mail").await;
    browser.see("To far@elsewhere.test").await;
    browser.screenshots("queue").await;
    browser.click("Stop sending").await;
    browser.click("Stop sending").await;
    browser.see("Nothing is waiting").await;
    browser.click("DNS").await;
    browser.see("v=DKIM1").await;
    browser.click("Check them").await;
    browser.see("Could not check").await;
    browser.screenshots("dns").await;
    browser.click("Audit log").await;
    browser.see("Delete account bob").await;
    browser.screenshots("audit").await;

    browser.open(&node, invitation.strip_prefix(&node.url()).unwrap()).await;
    browser.fill("User name", "carol").await;
    browser.fill("Password", "a long enough secret").await;
    browser.fill("Password again", "a long enough secret").await;
    browser.click("Create account").await;
    browser.see("Your drive is empty").await;
    browser.finish().await;
}
