//! Signing in, and the settings.

use ringbox_tests::browser::{Browser, Key};
use ringbox_tests::{Ring, eventually};

use super::{dialog_closes, drive_with};

#[tokio::test]
#[ignore = "needs chromium and chromedriver"]
async fn signing_in_leads_to_the_wanted_page_and_never_to_another_site() {
    let (ring, browser) = tokio::join!(Ring::start(1), Browser::start());
    let (node, ada) = (ring.node(0), ring.sign_up("ada").await);
    browser.open(&node, "/drive/trash").await;
    browser.allow_error("status of 401");
    browser.fill("User name", "ada").await;
    browser.fill("Password", "not the password").await;
    browser.press(Key::Enter).await;
    browser.see("The user name or the password is wrong.").await;
    assert_eq!(browser.value("User name").await, "ada");
    browser.screenshots("sign-in").await;
    browser.allow_no_errors().await;
    browser.fill("Password", &ada.password).await;
    browser.press(Key::Enter).await;
    browser.arrive_at("/drive/trash").await;
    browser.until("!document.cookie").await;

    for next in ["https://other.test/", "//other.test/", "/%5Cother.test/", "javascript:1"] {
        browser.open(&node, &format!("/login?next={next}")).await;
        browser.until("location.pathname !== '/login'").await;
        assert_eq!(browser.until("location.origin").await, node.url(), "{next}");
    }
    browser.allow_error("status of 403");
    browser.open(&node, "/admin").await;
    browser.click("Go to your drive").await;
    browser.click("Account").await;
    browser.click("Sign out").await;
    browser.arrive_at("/login").await;
    browser.open(&node, "/drive").await;
    browser.see("Welcome back").await;
    browser.finish().await;
}

#[tokio::test]
#[ignore = "needs chromium and chromedriver"]
async fn the_settings_manage_sign_ins_the_password_and_two_step_verification() {
    let ring = Ring::start(1).await;
    let node = ring.node(0);
    let (browser, ada) = drive_with(&ring, &[]).await;
    let ends = |token: String| {
        let api = node.anonymous().with_token(&token);
        async move {
            eventually("the sign-in to end", || async { api.get("/me").await.status == 401 }).await;
        }
    };
    browser.click("Settings").await;
    browser.click("Sign-ins").await;
    browser.see("This browser").await;
    browser.screenshots("sign-ins").await;
    browser.click("Sign out").await;
    ends(ada.token.clone()).await;

    browser.click("Apps and tokens").await;
    browser.click("New API token").await;
    browser.fill("What is it for?", "Backups").await;
    browser.click("Create").await;
    let token = browser.text("css:.copyable code").await;
    node.anonymous().with_token(&token).get("/me").await.expect(200);
    browser.click("Done").await;
    browser.see("Backups").await;
    browser.screenshots("programs").await;
    browser.click("Revoke").await;
    browser.click("Revoke").await;
    ends(token).await;
    dialog_closes(&browser).await;

    let password = "a brand new secret";
    browser.click("Security").await;
    browser.fill("Current password", &ada.password).await;
    browser.fill("New password", password).await;
    browser.fill("New password again", "a brand new secert").await;
    browser.click("Change password").await;
    browser.see("The two new passwords differ.").await;
    browser.screenshots("security").await;
    browser.fill("New password again", password).await;
    browser.click("Change password").await;
    browser.see("Password changed").await;

    browser.click("Turn on").await;
    browser.fill("Your password", password).await;
    browser.click("Continue").await;
    browser.until("document.querySelector('.qr-code')?.naturalWidth").await;
    browser.screenshots("two-step").await;
    let key = browser.text("css:.copyable code").await;
    browser.fill("Code from the app", &authenticator_code(&browser, &key).await).await;
    browser.click("Turn on").await;
    let recovery_code = browser.text("css:.recovery-codes code").await;
    browser.screenshots("recovery-codes").await;
    browser.click("Download").await;
    let saved = browser.downloaded("ringbox-recovery-codes.txt").await;
    assert!(saved.starts_with(recovery_code.as_bytes()));
    browser.click("Done").await;

    browser.click("Account").await;
    browser.click("Sign out").await;
    browser.arrive_at("/login").await;
    browser.allow_error("status of 401");
    browser.fill("User name", "ada").await;
    browser.fill("Password", password).await;
    browser.click("Sign in").await;
    browser.fill("Code", &recovery_code).await;
    browser.click("Sign in").await;
    browser.click("Settings").await;
    browser.see("9 codes left").await;
    browser.finish().await;
}

/// RFC 6238 by the browser's own HMAC, so that the node is not checked against itself.
async fn authenticator_code(browser: &Browser, key: &str) -> String {
    let script = "
        const alphabet = 'ABCDEFGHIJKLMNOPQRSTUVWXYZ234567';
        const bits = [...arguments[0]].map((c) => alphabet.indexOf(c).toString(2).padStart(5, '0'));
        const bytes = Uint8Array.from(bits.join('').match(/.{8}/g), (byte) => parseInt(byte, 2));
        const hmac = { name: 'HMAC', hash: 'SHA-1' };
        const step = new DataView(new ArrayBuffer(8));
        step.setUint32(4, Date.now() / 30000);
        return crypto.subtle.importKey('raw', bytes, hmac, false, ['sign'])
            .then((key) => crypto.subtle.sign(hmac, key, step))
            .then((mac) => new DataView(mac))
            .then((mac) => (mac.getUint32(mac.getUint8(19) & 15) & 0x7fffffff) % 1e6);";
    let code = browser.client().execute(script, vec![key.into()]).await.unwrap();
    format!("{:06}", code.as_u64().unwrap())
}
