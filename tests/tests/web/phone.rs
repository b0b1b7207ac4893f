//! Webmail as an installed app: its manifest, its service worker, Back, and notifications.

use ringbox_tests::browser::Browser;
use ringbox_tests::mail_rig::{Internet, Smtp, letter};
use serde_json::json;

/// Keeps the text of each notification that this tab shows where every tab can read it.
const RECORD: &str = "const show = ServiceWorkerRegistration.prototype.showNotification;
    ServiceWorkerRegistration.prototype.showNotification = function (title, options) {
        localStorage.announced = `${localStorage.announced ?? ''}${options.body};`;
        return show.call(this, title, options);
    };";

/// Waits until so many tabs are in line for the lock, its holder included.
async fn expect_watchers(browser: &Browser, count: usize) {
    let ask = "navigator.locks.query().then((it) => window.watchers = it.held.length + it.pending.length)";
    browser.until(&format!("({ask}, window.watchers === {count})")).await;
}

#[tokio::test]
#[ignore = "needs chromium and chromedriver"]
async fn the_page_can_be_installed_stores_nothing_and_announces_new_mail_once() {
    let internet = Internet::start().await;
    let (ring, browser) = tokio::join!(internet.ring(1).start(), Browser::start());
    let (node, ada) = (ring.node(0), ring.sign_up("ada").await);
    let (api, mut smtp) = (node.api(&ada), Smtp::to(&node, "smtp").await);
    let leave = json!({"origin": node.url(), "permissions": ["notifications"]});
    browser.devtools("Browser.grantPermissions", leave).await;
    browser.resize((390, 780)).await;
    browser.sign_in(&node, &ada, "/mail").await;
    browser.until("navigator.serviceWorker.controller !== null").await;
    let check = browser.devtools("Page.getInstallabilityErrors", json!({})).await;
    assert_eq!(check["installabilityErrors"], json!([]));

    browser.click("Menu").await;
    browser.click("Notifications").await;
    expect_watchers(&browser, 1).await;
    browser.client().back().await.unwrap();
    browser.until("!document.querySelector('.drawer-open') && location.pathname === '/mail'").await;
    browser.client().execute(RECORD, vec![]).await.unwrap();
    let second = browser.client().new_window(true).await.unwrap().handle;
    browser.client().switch_to_window(second).await.unwrap();
    browser.open(&node, "/drive").await;
    browser.client().execute(RECORD, vec![]).await.unwrap();
    expect_watchers(&browser, 2).await;

    let import = api.post("/mailboxes/INBOX/messages").query("received", "2020-01-01T00:00:00Z");
    import.body(letter("ann@far.test", "Imported")).await.expect(201);
    api.put("/mail/blocked/pest.test").await.expect(204);
    for (from, subject) in [("a@pest.test", "Pills"), ("ann@far.test", "Lunch")] {
        smtp.send(from, &["ada@example.test"], &letter(from, subject)).await;
    }
    browser.until("localStorage.announced === 'Lunch;'").await;
    api.post("/mailboxes/INBOX/copy").json(json!({"uids": [2], "to": "INBOX"})).await.expect(200);
    smtp.send("bo@far.test", &["ada@example.test"], &letter("bo@far.test", "Tea")).await;
    browser.until("localStorage.announced === 'Lunch;Tea;'").await;

    let stored = browser.client().execute("return caches.keys()", vec![]).await.unwrap();
    assert_eq!(stored, json!([]));
    browser.allow_error("net::ERR_");
    browser.allow_error("status of 503");
    node.kill();
    browser.open(&node, "/mail").await;
    browser.see("Ringbox cannot be reached").await;
    browser.finish().await;
}
