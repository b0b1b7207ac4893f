//! Groups, their shared mailboxes, and addresses for several people.

use ringbox_tests::browser::{Browser, Key};
use ringbox_tests::mail_rig::{Internet, Smtp, letter, listing, source_with};
use ringbox_tests::{Ring, eventually};
use serde_json::json;

use super::{choose, dialog_closes, lose_next_reply};

const INFO: &str = "info@example.test";

#[tokio::test]
#[ignore = "needs chromium and chromedriver"]
async fn a_member_works_in_a_shared_mailbox_until_she_is_taken_out_of_its_group() {
    let (ring, browser) = tokio::join!(Ring::start(1), Browser::start());
    let (node, ada, bob) = (ring.node(0), ring.sign_up("ada").await, ring.sign_up("bob").await);
    let (admin, own, customer) = (node.api(&ring.admin().await), node.api(&ada), node.api(&bob));
    admin.put("/admin/groups/desk").json(json!({"members": ["ada"]})).await.expect(204);
    admin.put("/admin/groups/desk/mailbox").json(json!({"address": INFO})).await.expect(204);
    let space = own.get("/mail/spaces").await.expect(200).json()["spaces"][0]["id"].take();
    let at_once = own.put("/mail/identities").json(json!({"undo_seconds": 0}));
    at_once.query("space", space.as_str().unwrap()).await.expect(200);
    let attachments = json!([{"name": "list.txt", "data": "dGVudHM="}]);
    let order =
        json!({"to": [INFO], "subject": "Tents", "text": "Two?", "attachments": attachments});
    customer.post("/send").json(order).await.expect(202);

    browser.sign_in(&node, &ada, "/mail").await;
    browser.see("Inbox is empty").await;
    assert_eq!(browser.text("css:.space-switch .nav-count").await, "1");
    browser.click(INFO).await;
    browser.find("Tents").await;
    browser.screenshots("shared-inbox").await;
    browser.fill("Search in this shared mailbox", "tents").await;
    browser.press(Key::Enter).await;
    browser.see("Results for").await;
    browser.click("Tents").await;
    browser.client().refresh().await.unwrap();
    browser.click("list.txt").await;
    assert_eq!(browser.downloaded("list.txt").await, b"tents");

    // The answer stays the shared mailbox's, though its writer looks at her own mail meanwhile.
    browser.click("Reply").await;
    browser.find("Message text").await.send_keys("Two it is.").await.unwrap();
    browser.screenshots("shared-reply").await;
    browser.click("My mail").await;
    browser.see("Inbox is empty").await;
    browser.click("Send").await;
    browser.see("Message sent").await;
    assert!(source_with(&customer, "INBOX", "Two it is.").await.contains(INFO));
    assert_eq!(listing(&customer, "INBOX").await[0]["from"]["address"], INFO);
    assert!(listing(&own, "Sent").await.is_empty() && listing(&own, "Drafts").await.is_empty());

    browser.click(INFO).await;
    browser.click("Select Tents").await;
    browser.click("Move to").await;
    browser.click("My mail").await;
    source_with(&own, "INBOX", "Tents").await;
    browser.click("Undo").await;
    browser.find("Tents").await;
    eventually("the move back", || async { listing(&own, "INBOX").await.is_empty() }).await;

    browser.click("Mail settings").await;
    browser.fill("Reply", "We are closed.").await;
    browser.click("Save holiday reply").await;
    browser.see_no("Not saved yet").await;
    browser.screenshots("shared-settings").await;
    assert_eq!(own.get("/mail/vacation").await.expect(200).json()["enabled"], false);
    browser.client().back().await.unwrap();
    browser.see("The holiday reply is on.").await;

    browser.click("Compose").await;
    browser.fill("Subject", "Unfinished").await;
    browser.see("Draft saved").await;
    browser.allow_error("status of 404");
    admin.put("/admin/groups/desk").json(json!({"members": []})).await.expect(204);
    browser.see("This shared mailbox is not open to you").await;
    browser.find("Message text").await.send_keys("More").await.unwrap();
    browser.see("Copy its text before you discard it").await;
    browser.screenshots("shared-closed").await;
    browser.click("Discard").await;
    browser.until("!document.querySelector('.composer')").await;
    browser.client().refresh().await.unwrap();
    browser.click("Go to your own mail").await;
    browser.see("Inbox is empty").await;
    browser.finish().await;
}

#[tokio::test]
#[ignore = "needs chromium and chromedriver"]
async fn an_admin_sets_up_groups_and_addresses_and_reads_the_reports() {
    let internet = Internet::start().await;
    let (ring, browser) = tokio::join!(internet.ring(1).start(), Browser::start());
    let (node, admin) = (ring.node(0), ring.admin().await);
    let (api, _, bob) = (node.api(&admin), ring.sign_up("ada").await, ring.sign_up("bob").await);
    let stored = async |route: &str| api.get(route).await.expect(200).json();
    let act = async |name: &str, action: &str| {
        dialog_closes(&browser).await;
        browser.click(&format!("Actions for {name}")).await;
        browser.click(action).await;
    };

    browser.sign_in(&node, &admin, "/admin/groups").await;
    browser.click("New group").await;
    browser.fill("Name", "desk").await;
    browser.click("ada").await;
    browser.screenshots("group-new").await;
    lose_next_reply(&browser, "PUT").await;
    browser.click("Create").await;
    browser.see("The node did not answer").await;
    browser.click("Create").await;
    act("desk", "Change members").await;
    browser.click("bob").await;
    api.put("/admin/groups/desk").json(json!({"members": ["ada", "admin"]})).await.expect(204);
    browser.click("Save").await;
    act("desk", "Add shared mailbox").await;
    browser.fill("Address", "info").await;
    browser.fill("Quota", "2 GB").await;
    browser.screenshots("group-mailbox").await;
    browser.click("Save").await;
    browser.see("Shares info@example.test").await;
    browser.screenshots("groups").await;
    let group = stored("/admin/groups/desk").await;
    assert_eq!(group["members"], json!(["ada", "admin", "bob"]));
    assert_eq!(group["mailbox"]["quota_bytes"], 2_000_000_000);

    dialog_closes(&browser).await;
    browser.click("Addresses").await;
    browser.click("Add alias").await;
    browser.fill("Alias", "all").await;
    browser.fill("Goes to", "@desk, Ida Lee <ida@far.test>").await;
    browser.screenshots("alias").await;
    browser.click("Add").await;
    browser.see("To @desk and ida@far.test").await;
    browser.click("Add catch-all").await;
    browser.fill("Goes to", "bob").await;
    browser.click("Add").await;
    browser.see("Mail to unknown names goes to bob").await;
    browser.screenshots("addresses").await;
    let mut smtp = Smtp::to(&node, "smtp").await;
    smtp.send("ann@far.test", &["typo@example.test", INFO], &letter("ann@far.test", "Hello")).await;
    source_with(&node.api(&bob), "INBOX", "Hello").await;

    browser.click("Accounts").await;
    act("ada", "Tie to a domain").await;
    choose(&browser, "It has addresses at", "Only example.test").await;
    browser.click("Save").await;
    browser.see("only at example.test").await;

    dialog_closes(&browser).await;
    browser.click("Groups").await;
    act("desk", "Delete group").await;
    browser.click("Export its mail first").await;
    assert!(browser.downloaded("desk.zip").await.starts_with(b"PK"));
    browser.fill("Type desk to confirm", "dusk").await;
    browser.click("Delete for good").await;
    browser.see("That is not its name").await;
    browser.screenshots("group-erase").await;
    browser.fill("Type desk to confirm", "desk").await;
    browser.click("Delete for good").await;
    browser.see("No groups yet").await;

    dialog_closes(&browser).await;
    browser.click("Reports").await;
    browser.see("No reports in this time").await;
    let report = "From: <reports@far.test>\r\nContent-Type: text/xml\r\n\r\n\
        <feedback><report_metadata><org_name>&lt;b&gt;Far</org_name><report_id>1</report_id>\
        </report_metadata><policy_published><domain>example.test</domain></policy_published>\
        <record><row><source_ip>192.0.2.1</source_ip><count>40</count><policy_evaluated>\
        <disposition>reject</disposition><dkim>fail</dkim><spf>fail</spf></policy_evaluated></row>\
        <identifiers><header_from>example.test</header_from></identifiers></record></feedback>\r\n";
    smtp.send("reports@far.test", &["dmarc-reports@example.test"], report).await;
    choose(&browser, "Period", "The last 7 days").await;
    browser.see("0 of 40 messages passed DMARC").await;
    browser.click("Who reported").await;
    browser.see("“<b>Far”").await;
    browser.screenshots("reports").await;
    browser.click("Delete the reports from unproven senders").await;
    browser.click("Delete reports").await;
    browser.see("No reports in this time").await;

    dialog_closes(&browser).await;
    browser.click("Ring settings").await;
    choose(&browser, "MTA-STS policy", "enforce").await;
    browser.click("css:[data-group=mail] [type=submit]").await;
    browser.screenshots("settings-mail").await;
    browser.click("Show").await;
    let optional = browser.text("css:.plain-page > section + section").await;
    assert!(optional.starts_with("Optional records") && optional.contains("v=STSv1"), "{optional}");
    assert!(!optional.contains("v=spf1"), "{optional}");
    browser.finish().await;
}
