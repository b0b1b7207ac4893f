//! The mail settings.

use ringbox_tests::browser::Browser;
use ringbox_tests::mail_rig::{Internet, Smtp, letter, source_with};
use serde_json::json;

use super::{choose, dialog_closes, lose_next_reply};

async fn all_is_saved(browser: &Browser) {
    browser.see_no("Not saved yet").await;
}

#[tokio::test]
#[ignore = "needs chromium and chromedriver"]
async fn mail_settings_take_effect_and_survive_lost_replies_and_another_tab() {
    let internet = Internet::start().await;
    let (ring, browser) = tokio::join!(internet.ring(1).start(), Browser::start());
    let (node, ada) = (ring.node(0), ring.sign_up("ada").await);
    let api = node.api(&ada);
    let stored = async |route: &str| api.get(route).await.expect(200).json();
    browser.sign_in(&node, &ada, "/mail").await;
    browser.click("Mail settings").await;

    browser.click("New rule").await;
    browser.fill("Name", "Bills").await;
    choose(&browser, "Part of the message", "Subject").await;
    choose(&browser, "Where it goes", "Move it to a new folder…").await;
    browser.fill("New folder", "Paid").await;
    browser.allow_error("status of 400");
    browser.click("Save rule").await;
    browser.see("A condition needs something to look for").await;
    browser.fill("Value", "invoice").await;
    browser.screenshots("rule").await;
    api.put("/mail/blocked/pest.test").await.expect(204);
    lose_next_reply(&browser, "PUT").await;
    browser.click("Save rule").await;
    browser.see("The node did not answer").await;
    browser.click("Save rule").await;
    dialog_closes(&browser).await;
    let rules = stored("/mail/rules").await;
    assert_eq!(rules["rules"].as_array().unwrap().len(), 1);
    assert_eq!(rules["blocked"], json!(["pest.test"]));
    let mut smtp = Smtp::to(&node, "smtp").await;
    smtp.send("ann@far.test", &["ada@example.test"], &letter("ann@far.test", "Invoice 7")).await;
    source_with(&api, "Paid", "Invoice 7").await;

    browser.click("Block a sender").await;
    browser.fill("Addresses or domains", "\"Lee, Ann\" <Ann@far.test>\nads.test").await;
    browser.click("Block").await;
    dialog_closes(&browser).await;
    let blocked = json!(["pest.test", "ann@far.test", "ads.test"]);
    assert_eq!(stored("/mail/rules").await["blocked"], blocked);

    browser.fill("Script", "keep;\n\nfrobnicate;\nstop;").await;
    browser.click("Save script").await;
    browser.see("Line 3").await;
    assert_eq!(browser.text("css:.code-box mark").await.trim(), "3");
    browser.screenshots("script-error").await;
    browser.click("Security").await;
    browser.click("Mail settings").await;
    assert!(browser.value("Script").await.contains("frobnicate"));
    browser.fill("Script", "keep;").await;
    api.put("/mail/sieve").body("# from another tab\r\nstop;").await.expect(204);
    browser.click("Save script").await;
    browser.see("# from another tab").await;
    browser.screenshots("script-conflict").await;
    assert!(api.get("/mail/sieve").await.text().contains("another tab"));
    browser.click("Replace it with mine").await;
    all_is_saved(&browser).await;
    assert_eq!(api.get("/mail/sieve").await.text(), "keep;");

    let zone = json!({"timezoneId": "Asia/Kolkata"});
    browser.devtools("Emulation.setTimezoneOverride", zone).await;
    browser.fill("Reply", "I am away.").await;
    browser.until("document.querySelector('[name=until]').value = '2999-07-01'").await;
    browser.click("Save holiday reply").await;
    all_is_saved(&browser).await;
    let holiday = stored("/mail/vacation").await;
    let facts = json!([holiday["enabled"], holiday["text"], holiday["until"]]);
    assert_eq!(facts, json!([true, "I am away.", "2999-07-01T23:59:59+05:30"]));
    browser.fill("Forward to", "ada@far.test").await;
    browser.click("Save forwarding").await;
    all_is_saved(&browser).await;
    browser.screenshots("mail-settings").await;

    browser.click("Mail").await;
    browser.see("New mail is forwarded to ada@far.test.").await;
    browser.see("The holiday reply is on until Jul 1, 2999.").await;
    browser.screenshots("reminders").await;
    browser.click("Review").await;
    browser.click("Forward new mail").await;
    browser.click("Save forwarding").await;
    all_is_saved(&browser).await;
    assert_eq!(stored("/mail/rules").await["forwarding"]["enabled"], false);
    browser.finish().await;
}
