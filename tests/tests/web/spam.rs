//! Junk in webmail.

use ringbox_tests::browser::Browser;
use ringbox_tests::mail_rig::{Internet, Smtp, letter, source_with};
use serde_json::json;

use super::dialog_closes;

#[tokio::test]
#[ignore = "needs chromium and chromedriver"]
async fn the_reader_says_why_mail_is_in_junk_rescues_it_and_blocks_a_sender() {
    let internet = Internet::start().await;
    internet.dns.txt("bank.test", "v=spf1 -all");
    internet.dns.txt("_dmarc.bank.test", "v=DMARC1; p=reject");
    let ring = internet.ring(1).set("mail.spam.keep_junk", "14d").start();
    let (ring, browser) = tokio::join!(ring, Browser::start());
    let (node, ada) = (ring.node(0), ring.sign_up("ada").await);
    let (api, mut smtp) = (node.api(&ada), Smtp::to(&node, "smtp").await);
    for (from, subject) in [("clerk@bank.test", "Your account"), ("ann@shop.test", "An offer")] {
        smtp.send(from, &["ada@example.test"], &letter(from, subject)).await;
    }

    browser.sign_in(&node, &ada, "/mail/box/Junk").await;
    browser.see("deleted for good after 14 days").await;
    browser.screenshots("junk").await;
    browser.click("Your account").await;
    let verdict = api.get("/mailboxes/Junk/messages/1").await.expect(200).json();
    browser.see(verdict["spam"]["reasons"][0].as_str().unwrap()).await;
    browser.screenshots("junk-why").await;
    browser.click("css:.why-junk button").await;
    browser.see("Junk is empty").await;
    source_with(&api, "INBOX", "Your account").await;

    browser.open(&node, "/mail").await;
    browser.click("An offer").await;
    browser.click("Message options").await;
    browser.click("Spam check").await;
    browser.see("the filter took it for good mail").await;
    browser.screenshots("spam-check").await;
    browser.click("Close").await;
    browser.click("Message options").await;
    browser.click("Block sender").await;
    browser.find("Sender").await.select_by_value("shop.test").await.unwrap();
    browser.screenshots("block-sender").await;
    browser.click("Block").await;
    dialog_closes(&browser).await;
    source_with(&api, "Junk", "An offer").await;

    smtp.send("bo@shop.test", &["ada@example.test"], &letter("bo@shop.test", "Once more")).await;
    browser.open(&node, "/mail/box/Junk").await;
    browser.click("Once more").await;
    browser.see("Mail from shop.test is blocked").await;
    browser.screenshots("junk-blocked").await;
    browser.click("Unblock").await;
    browser.find("Block sender").await;
    assert_eq!(api.get("/mail/rules").await.expect(200).json()["blocked"], json!([]));
    browser.finish().await;
}
