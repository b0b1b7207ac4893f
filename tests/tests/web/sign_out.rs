//! Signing out in the page, whatever state the ring is in.

use ringbox_tests::browser::Browser;
use ringbox_tests::{Ring, eventually};

use super::drive_with;

async fn sign_out(browser: &Browser) {
    browser.click("Account").await;
    browser.click("Sign out").await;
}

#[tokio::test]
#[ignore = "needs chromium and chromedriver"]
async fn signing_out_works_with_no_quorum_and_with_no_node() {
    let ring = Ring::start(2).await;
    let (a, b) = (ring.node("a"), ring.node("b"));
    let (browser, ada) = drive_with(&ring, &[("/diary.txt", b"private")]).await;
    let until_only_the_tests_session_is_left = || {
        eventually("the page's session to end", || async {
            let reply = a.api(&ada).get("/sign-ins").await;
            reply.status == 200 && reply.json()["sign_ins"].as_array().unwrap().len() == 1
        })
    };
    browser.see("diary.txt").await;
    browser.allow_error("status of 503");
    browser.allow_error("status of 401");
    b.kill();
    sign_out(&browser).await;
    browser.arrive_at("/login").await;
    b.start().await;
    until_only_the_tests_session_is_left().await;

    browser.sign_in(&a, &ada, "/drive").await;
    browser.see("diary.txt").await;
    browser.allow_error("net::ERR_");
    a.kill();
    sign_out(&browser).await;
    browser.see("You are signed out").await;
    browser.see_no("diary.txt").await;
    browser.screenshots("signed-out").await;
    a.start().await;
    browser.open(&a, "/drive").await;
    browser.see("Welcome back").await;
    until_only_the_tests_session_is_left().await;

    browser.sign_in(&a, &ada, "/drive").await;
    browser.see("diary.txt").await;
    browser.finish().await;
}
