//! A draft is never lost, and is sent once.

use std::fs;

use ringbox_tests::Ring;
use ringbox_tests::browser::Browser;
use ringbox_tests::mail_rig::listing;

use super::{assert_holds, begin, composer_closes, only, set_undo_time, type_keys};

const SMALLEST_BUTTON: &str = "Math.min(...[...document.querySelectorAll('.composer button')]
    .filter((one) => one.offsetParent).flatMap((one) => [one.offsetWidth, one.offsetHeight]))";

/// The page's next request with this method is carried out, and its reply does not arrive.
async fn lose_next_reply(browser: &Browser, method: &str) {
    let script = "const [method] = arguments, real = fetch;
        window.fetch = async (url, options) => {
            const reply = await real(url, options);
            if (options?.method !== method) return reply;
            window.fetch = real;
            throw new TypeError('Failed to fetch');
        };";
    browser.client().execute(script, vec![method.into()]).await.unwrap();
}

#[tokio::test]
#[ignore = "needs chromium and chromedriver"]
async fn a_draft_outlives_lost_replies_a_second_tab_a_closed_tab_and_its_node() {
    let (ring, browser) = tokio::join!(Ring::start(3), Browser::start());
    let (ada, bob) = (ring.sign_up("ada").await, ring.sign_up("bob").await);
    let (node, own, other) = (ring.node("a"), ring.node("c").api(&ada), ring.node("c").api(&bob));
    set_undo_time(&own, 0).await;
    // The page will offer only the nodes that were running when it was loaded.
    ring.wait_settled().await;
    browser.sign_in(&node, &ada, "/mail/box/Drafts").await;
    let list = ring.folder().join("list.txt");
    fs::write(&list, "tents").unwrap();

    begin(&browser, "Twice").await;
    browser.click("Attach files").await;
    browser.choose_files(&[&list]).await;
    browser.find("Remove list.txt").await;
    lose_next_reply(&browser, "PUT").await;
    browser.click("Message text").await;
    type_keys(&browser, "First").await;
    browser.see("Draft saved").await;
    browser.see_no("not saved").await;
    assert_holds(&only(&own, "Drafts", "Twice").await["text"], &["First"]);

    let first = browser.client().window().await.unwrap();
    let second = browser.client().new_window(true).await.unwrap().handle;
    browser.client().switch_to_window(second.clone()).await.unwrap();
    browser.open(&node, "/mail/box/Drafts").await;
    browser.click("Twice").await;
    browser.find("Message text").await;
    type_keys(&browser, "Theirs").await;
    browser.see("Draft saved").await;
    browser.client().switch_to_window(first.clone()).await.unwrap();
    browser.allow_error("status of 409");
    type_keys(&browser, "Mine").await;
    browser.see("changed in another window").await;
    browser.screenshots("compose-conflict").await;
    browser.click("Keep only mine").await;
    browser.see("Draft saved").await;
    lose_next_reply(&browser, "POST").await;
    browser.click("Send").await;
    browser.see("It is not known whether the message went").await;
    browser.click("Send").await;
    composer_closes(&browser).await;
    browser.client().switch_to_window(second).await.unwrap();
    type_keys(&browser, "Late{Ctrl+Enter}").await;
    browser.see("has been sent already").await;
    browser.click("Close").await;
    let message = only(&other, "INBOX", "Twice").await;
    assert_holds(&message["text"], &["FirstMine"]);
    assert_eq!(message["attachments"][0]["name"], "list.txt");

    // This tab never reaches the ring again.
    let cut_off = "window.fetch = () => Promise.reject(new TypeError('Failed to fetch'))";
    begin(&browser, "Closed").await;
    browser.client().execute(cut_off, vec![]).await.unwrap();
    type_keys(&browser, "Unsaved").await;
    browser.until("JSON.stringify(localStorage).includes('Unsaved')").await;
    browser.client().close_window().await.unwrap();
    browser.client().switch_to_window(first).await.unwrap();
    browser.resize((390, 780)).await;
    browser.allow_error("status of 404");
    browser.client().refresh().await.unwrap();
    browser.see("Recovered draft").await;
    browser.until(&format!("{SMALLEST_BUTTON} >= 44")).await;
    type_keys(&browser, "{End}Back").await;
    browser.client().back().await.unwrap();
    composer_closes(&browser).await;
    browser.arrive_at("/mail/box/Drafts").await;
    assert_holds(&only(&own, "Drafts", "Closed").await["text"], &["UnsavedBack"]);

    browser.click("Closed").await;
    browser.find("Message text").await;
    browser.allow_error("net::ERR_");
    node.kill();
    type_keys(&browser, "{End}Dead").await;
    browser.see("which keeps trying").await;
    browser.screenshots("compose-node-down").await;
    browser.click("Continue on b").await;
    browser.arrive_at(&format!("{}/mail", ring.node("b").url())).await;
    browser.see("UnsavedBackDead").await;
    browser.click("Send").await;
    assert_holds(&only(&other, "INBOX", "Closed").await["text"], &["UnsavedBackDead"]);
    composer_closes(&browser).await;
    assert_eq!(listing(&other, "INBOX").await.len(), 2);
    assert!(listing(&own, "Drafts").await.is_empty());
    browser.finish().await;
}
