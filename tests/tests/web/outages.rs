//! What the pages say and offer while nodes are away.

use ringbox_tests::Ring;
use ringbox_tests::browser::Browser;

use super::{dialog_closes, order};

#[tokio::test]
#[ignore = "needs chromium and chromedriver"]
async fn an_admin_is_told_what_will_stop_and_replaces_and_locks_out_a_dead_node() {
    let (ring, browser) = tokio::join!(Ring::start(3), Browser::start());
    let (a, b, c) = (ring.node("a"), ring.node("b"), ring.node("c"));
    let admin = ring.admin().await;
    ring.wait_settled().await;
    browser.allow_error("status of 503");
    browser.sign_in(&a, &admin, "/admin").await;

    a.api(&admin).post("/admin/nodes/b/suspend").await.expect(202);
    browser.find("css:.ring-node.warn[data-node=b]").await;
    browser.open(&b, "/admin/audit?from=link#here").await;
    browser.see("Suspend node b").await;
    browser.arrive_at("/admin/audit?from=link#here").await;
    assert_ne!(browser.until("location.origin").await, b.url());
    a.api(&admin).post("/admin/nodes/b/revive").await.expect(202);
    ring.wait_settled().await;

    browser.open(&a, "/admin").await;
    c.kill();
    browser.see("Healing needs a spare machine").await;
    order(&browser, "b", "Suspend").await;
    browser.see("Node c is down. Until a node is back, this stops for everyone").await;
    browser.see("Signing in, for admins too").await;
    browser.screenshots("suspend-warning").await;
    browser.click("Cancel").await;

    // This page asks for nothing once it is drawn.
    b.kill();
    browser.see("Part of the ring takes no writes").await;
    browser.click("Addresses").await;
    browser.find("Add alias").await;
    browser.see("Too many nodes are down").await;
    tokio::join!(b.start(), c.start());
    browser.see_no("Too many nodes are down").await;

    ring.add_node().await;
    ring.wait_settled().await;
    browser.click("Ring").await;
    c.kill();
    browser.see("Healing starts in").await;
    browser.screenshots("healing").await;
    browser.click("Replace now").await;
    browser.click("Replace").await;
    browser.see("Replaced").await;
    browser.see_no("Healing starts").await;
    dialog_closes(&browser).await;

    browser.click("Change the ring's keys").await;
    browser.click("Change the keys").await;
    browser.see("The keys have been changed").await;
    browser.see("Left behind: c.").await;
    browser.click("Done").await;

    let authority = || async { a.anonymous().at_root("GET", "/ca.pem").await.expect(200).text() };
    let old = authority().await;
    order(&browser, "c", "Lock out as stolen").await;
    browser.fill("Type the node's name to confirm", "c").await;
    browser.screenshots("lock-out").await;
    browser.click("Lock out").await;
    browser.see("Node c is locked out").await;
    browser.screenshots("locked-out").await;
    browser.click("Download the new authority").await;
    let new = String::from_utf8(browser.downloaded("ringbox-ca.pem").await).unwrap();
    assert!(new.contains("BEGIN CERTIFICATE") && new != old);
    browser.finish().await;
}
