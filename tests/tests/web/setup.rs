//! A new ring's admin: the checklist, the ring's settings, and inviting a machine.

use ringbox_tests::browser::{Browser, Key};
use ringbox_tests::mail_rig::{Internet, Manner};
use serde_json::json;

use super::dialog_closes;

#[tokio::test]
#[ignore = "needs chromium and chromedriver"]
async fn an_admin_works_through_the_checklist() {
    let internet = Internet::start().await;
    let far = internet.server("mx.far.test", Manner::default());
    internet.dns.mx("far.test", 10, "mx.far.test");
    let (ring, browser) = tokio::join!(internet.ring(1).start(), Browser::start());
    let (node, admin) = (ring.node(0), ring.admin().await);
    browser.sign_in(&node, &admin, "/admin").await;
    browser.click("The checklist").await;
    browser.see("The MX record of example.test is missing.").await;
    browser.see("At your DNS provider, add example.test.").await;
    browser.see("No backup is set up").await;
    browser.screenshots("checklist").await;
    browser.click("Download zone file").await;
    let zone = String::from_utf8(browser.downloaded("home.zone.txt").await).unwrap();
    assert!(zone.contains("v=DKIM1"), "{zone}");

    browser.click("Add a machine").await;
    let line = browser.text("css:.copyable code").await;
    let words: Vec<_> = line.split(' ').collect();
    assert!(words[..2] == ["ringbox-node", "join"] && words[2].len() > 32, "{line}");
    browser.screenshots("add-a-machine").await;
    browser.click("Done").await;
    browser.click("Try outgoing mail").await;
    browser.fill("A domain that you write to", "eva@far.test").await;
    browser.click("Try").await;
    browser.see("Mail can go out").await;
    dialog_closes(&browser).await;

    browser.click("Alert settings").await;
    browser.allow_error("status of 400");
    browser.fill("To other addresses", "eva@far.test, nobody").await;
    browser.press(Key::Enter).await;
    browser.see("\"nobody\" is not a mail address").await;
    browser.fill("To other addresses", "eva@far.test, max@far.test").await;
    browser.press(Key::Enter).await;
    browser.see("Saved").await;
    browser.allow_no_errors().await;
    browser.fill("Quota for files", "1,5 tb").await;
    browser.press(Key::Enter).await;
    browser.until("document.querySelector('[name=\"drive.quota\"]').value === '1.5 TB'").await;
    browser.fill("Public name", "home.example.test").await;
    browser.press(Key::Enter).await;
    browser.see("once they are reloaded").await;
    assert!(browser.text("css:[data-key=signup]").await.contains("Fixed by nodes.json"));
    browser.find("css:[name=signup]:disabled").await;
    browser.screenshots("settings").await;
    let settings = node.api(&admin).get("/admin/settings").await.expect(200).json();
    let alerts =
        settings["settings"].as_array().unwrap().iter().find(|it| it["key"] == "alerts.mail");
    assert_eq!(alerts.unwrap()["value"], json!(["eva@far.test", "max@far.test"]));

    browser.click("Checklist").await;
    browser.see("Alerts go outside the ring.").await;
    browser.click("Send a test alert").await;
    browser.see("The alert has gone to").await;
    browser.screenshots("test-alert").await;
    assert!(far.message_for("max@far.test").await.text.contains("a test of the alerts"));

    browser.open(&node, "/settings/programs").await;
    browser.see(&format!("http://home.example.test:{}/dav/", node.address("http").port())).await;
    browser.click("Mail programs").await;
    let profile = browser.find("Apple profile").await.attr("href").await.unwrap().unwrap();
    assert!(
        node.anonymous()
            .at_root("GET", &profile)
            .await
            .expect(200)
            .text()
            .contains("admin@example.test")
    );
    browser.screenshots("mail-programs").await;
    browser.finish().await;
}
