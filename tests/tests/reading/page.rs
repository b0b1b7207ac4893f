//! The reader, in Chromium.

use ringbox_tests::Ring;
use ringbox_tests::browser::{Browser, Key};
use serde_json::json;

use super::{DOT, add, forward, multipart};

const NEWSLETTER: &str = "Subject: Newsletter\r\nList-Unsubscribe: <https://far.test/leave>\r\n\
    Content-Type: text/html\r\n\r\n<html dir=rtl><style>.preheader{display:none}</style>\
    <body bgcolor=#102030 text=#ffffff><p class=preheader id=hidden>Preheader</p>\
    <table width=600><tr><td width=600 id=light>Light words</td></tr></table>\
    <div style='background:#fff url(http://127.0.0.1/night.png)'><p id=lost>Over a picture</p></div>";

/// Waits until a condition on the message's `frame` and its `page` holds.
async fn in_frame(browser: &Browser, condition: &str) {
    browser
        .until(&format!(
            "((frame, page = frame?.contentDocument, one = (css) => page.querySelector(css), \
             look = (css) => getComputedStyle(one(css)), \
             fits = (css, box = one(css).getBoundingClientRect()) => \
             box.left >= 0 && box.right <= frame.clientWidth && box.bottom <= frame.clientHeight) => \
             frame && ({condition}))(document.querySelector('iframe:is(.themed, .on-white)'))"
        ))
        .await;
}

#[tokio::test]
#[ignore = "needs chromium and chromium-driver"]
async fn messages_are_readable_on_a_phone_in_the_dark() {
    let (ring, browser) = tokio::join!(Ring::start(1), Browser::start());
    let (node, ada) = (ring.node(0), ring.sign_up("ada").await);
    let api = node.api(&ada);
    let cells = "<td nowrap>A column of figures</td>".repeat(6);
    let table = format!("Subject: Figures\r\nContent-Type: text/html\r\n\r\n<table><tr>{cells}");
    let shell = "Subject: Shell\r\n\r\nSee (https://far.test/Pear_(fruit)). Type:\r\n> make tea";
    let photo = multipart(b"Subject: Photo", "b", &[b"\r\nThe view", DOT]);
    for raw in [NEWSLETTER.into(), table.into(), shell.into(), photo, forward()] {
        add(&api, raw).await;
    }
    browser.sign_in(&node, &ada, "/mail").await;
    browser.resize((390, 780)).await;
    let dark = json!({"features": [{"name": "prefers-color-scheme", "value": "dark"}]});
    browser.devtools("Emulation.setEmulatedMedia", dark).await;

    browser.click("Newsletter").await;
    for condition in [
        "look('#hidden').display === 'none' && look('#light').direction === 'rtl'",
        "look('#light').color === 'rgb(255, 255, 255)'",
        "getComputedStyle(page.documentElement).backgroundColor === 'rgb(16, 32, 48)'",
        "Number(look('#lost').color.match(/\\d+/)) < 110",
        "fits('#light') && !page.body.style.transform",
    ] {
        in_frame(&browser, condition).await;
    }
    browser.click("Unsubscribe").await;
    browser.find("css:dialog a[href='https://far.test/leave']").await;
    browser.click("Close").await;
    browser.click("Message options").await;
    browser.click("Show plain text").await;
    browser.see("Light words").await;
    browser.click("Message options").await;
    browser.click("Show source").await;
    browser.see("<body bgcolor=#102030").await;

    let open = async |subject| {
        browser.open(&node, "/mail").await;
        browser.click(subject).await;
    };
    open("Figures").await;
    in_frame(&browser, "fits('table') && look('table').color === 'rgb(231, 233, 240)'").await;
    open("Shell").await;
    browser.see("> make tea").await;
    browser.find("css:.mail-text a[href='https://far.test/Pear_(fruit)']").await;
    open("Photo").await;
    in_frame(&browser, "page.images[0].naturalWidth === 1").await;

    browser.resize((1280, 800)).await;
    browser.fill("Search in mail", "quinces").await;
    browser.press(Key::Enter).await;
    browser.click("Fwd: fruit").await;
    browser.see("eva@far.test").await;
    let marked = "page.querySelector('mark')?.textContent === 'Quinces'";
    in_frame(&browser, &format!("{marked} && page.images[0].naturalWidth === 1")).await;
    browser.finish().await;
}
