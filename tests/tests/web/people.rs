//! People who come, go, and forget their passwords.

use ringbox_tests::Ring;
use ringbox_tests::browser::Browser;
use ringbox_tests::mail_rig::{Internet, Manner};
use serde_json::json;

use super::{dialog_closes, drive_with, stored};

async fn choose(browser: &Browser, account: &str, action: &str) {
    dialog_closes(browser).await;
    browser.click(&format!("Actions for {account}")).await;
    browser.click(action).await;
}

#[tokio::test]
#[ignore = "needs chromium and chromedriver"]
async fn an_admin_is_asked_before_grave_changes_and_sees_a_leaver_off() {
    let (ring, browser) = tokio::join!(Ring::start(1), Browser::start());
    let (node, admin) = (ring.node(0), ring.admin().await);
    let (api, ada, bob) = (node.api(&admin), ring.sign_up("ada").await, ring.sign_up("bob").await);
    node.api(&bob).put("/files/plan.txt").body("the plan").await.expect(201);
    let holder =
        || async { api.get("/admin/addresses").await.json()["aliases"][0]["username"].clone() };
    let account = || async { api.get("/admin/accounts/ada").await.expect(200).json() };

    browser.sign_in(&node, &admin, "/admin/addresses").await;
    let add_alias = async |alias, account| {
        browser.click("Add alias").await;
        browser.fill("Alias", alias).await;
        browser.fill("Goes to", account).await;
        browser.click("Add").await;
    };
    add_alias("info", "ada").await;
    browser.see("To ada").await;
    for (alias, answer, then) in
        [("info@example.test", "Cancel", "ada"), ("Info", "Take it over", "bob")]
    {
        add_alias(alias, "bob").await;
        browser.see("Mail to it goes to ada now").await;
        assert_eq!(holder().await, "ada");
        browser.click(answer).await;
        dialog_closes(&browser).await;
        assert_eq!(holder().await, then);
    }

    browser.click("Accounts").await;
    choose(&browser, "ada", "Make an admin").await;
    browser.see("Make ada an admin?").await;
    assert_eq!(account().await["admin"], false);
    browser.click("Make admin").await;
    choose(&browser, "ada", "Set quotas").await;
    for (typed, cause) in [
        ("1,500 MB", "can be read in two ways"),
        ("5 GX", "is not a unit"),
        ("-1", "is not a size"),
    ] {
        browser.fill("Files", typed).await;
        browser.click("Save").await;
        browser.see(cause).await;
    }
    browser.screenshots("quotas").await;
    browser.fill("Files", "1,5 TB").await;
    browser.fill("Mail", "500mb").await;
    browser.click("Save").await;
    choose(&browser, "ada", "Set quotas").await;
    assert_eq!(browser.value("Files").await, "1.5 TB");
    browser.click("Cancel").await;
    let now = account().await;
    let facts = json!([now["admin"], now["drive_quota_bytes"], now["mail_quota_bytes"]]);
    assert_eq!(facts, json!([true, 1_500_000_000_000_u64, 500_000_000]));

    choose(&browser, "bob", "Rename").await;
    browser.fill("New user name", "robert").await;
    browser.click("Rename").await;
    choose(&browser, "robert", "Redirect mail").await;
    browser.fill("Account that gets its new mail", "ada").await;
    browser.click("Save").await;
    browser.see("its mail goes to ada").await;
    choose(&browser, "robert", "Hand over files and mail").await;
    browser.fill("Account that gets them", "ada").await;
    browser.click("Hand over").await;
    browser.find("css:.tasks .badge.good").await;
    assert_eq!(stored(&node.api(&ada), "/From robert/plan.txt").await, b"the plan");
    browser.screenshots("handed-over").await;
    choose(&browser, "robert", "Export").await;
    assert!(browser.downloaded("robert.zip").await.windows(8).any(|it| it == b"plan.txt"));
    browser.finish().await;
}

#[tokio::test]
#[ignore = "needs chromium and chromedriver"]
async fn a_forgotten_password_is_reset_by_a_link_to_the_recovery_address() {
    let internet = Internet::start().await;
    let far = internet.server("far.test", Manner::default());
    let ring = internet.ring(1).start().await;
    let (browser, ada) = drive_with(&ring, &[("/diary.txt", b"private")]).await;
    let (node, password) = (ring.node(0), "a brand new secret");
    browser.click("Settings").await;
    browser.click("Export").await;
    browser.click("Export everything").await;
    assert!(browser.downloaded("ada.zip").await.windows(9).any(|it| it == b"diary.txt"));
    browser.click("Security").await;
    browser.click("Add address").await;
    browser.fill("Address", "ada@far.test").await;
    browser.fill("Your password", &ada.password).await;
    browser.click("Save").await;
    browser.find("Change address").await;
    browser.screenshots("recovery-address").await;
    browser.click("Account").await;
    browser.click("Sign out").await;

    browser.click("Forgot password?").await;
    browser.see("Forgot your password?").await;
    browser.fill("User name", "ada").await;
    browser.screenshots("forgot").await;
    browser.click("Send the link").await;
    browser.see("Look in your other mailbox").await;
    let letter = far.message_for("ada@far.test").await.text.replace("=\r\n", "");
    let link = letter[letter.find("/reset#").expect(&letter)..].split_whitespace().next().unwrap();
    let set_password = || async {
        browser.open(&node, link).await;
        browser.fill("New password", password).await;
        browser.fill("New password again", password).await;
        browser.screenshots("reset").await;
        browser.click("Set password").await;
    };
    set_password().await;
    browser.see("Your password has been changed").await;
    browser.arrive_at("/reset").await;
    browser.click("Sign in").await;
    browser.fill("User name", "ada").await;
    browser.fill("Password", password).await;
    browser.click("Sign in").await;
    browser.see("diary.txt").await;

    browser.allow_error("status of 403");
    set_password().await;
    browser.see("This link has been used or has expired").await;
    browser.finish().await;
}
