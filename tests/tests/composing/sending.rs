//! Names and signatures, replies and forwards, sending later, and files that do not fit.

use std::fs;

use ringbox_tests::browser::Browser;
use ringbox_tests::mail_rig::listing;
use ringbox_tests::{Ring, random_bytes};
use serde_json::json;

use super::{GIF, assert_holds, begin, composer_closes, only, set_undo_time, type_keys};

const SHOP: &str = "shop@example.test";

fn order() -> String {
    format!(
        "From: Bob <bob@example.test>\r\nTo: {SHOP}\r\nSubject: Order\r\nMessage-ID: <o@far.test>\r\n\
         Content-Type: multipart/mixed; boundary=m\r\n\r\n\
         --m\r\nContent-Type: multipart/related; boundary=r\r\n\r\n\
         --r\r\nContent-Type: text/html\r\n\r\n<style>.due{{color:green}}</style>\
         <div>Two tents?</div><table><tr><td class=due><a href=https://far.test/o>Paid</a></table>\
         <img src=cid:dot><img src=http://127.0.0.1:1/seen.png>\r\n\
         --r\r\nContent-Type: image/gif\r\nContent-ID: <dot>\r\n\
         Content-Transfer-Encoding: base64\r\n\r\n{GIF}\r\n--r--\r\n\
         --m\r\nContent-Disposition: attachment; filename=list.txt\r\n\r\ntents\r\n--m--\r\n"
    )
}

#[tokio::test]
#[ignore = "needs chromium and chromedriver"]
async fn mail_goes_out_signed_with_its_formatting_and_when_its_writer_says() {
    let builder = Ring::builder(1).set("mail.max_size", "1MiB");
    let (ring, browser) = tokio::join!(builder.start(), Browser::start());
    let (node, ada, bob) = (ring.node(0), ring.sign_up("ada").await, ring.sign_up("bob").await);
    let (admin, own, other) = (node.api(&ring.admin().await), node.api(&ada), node.api(&bob));
    admin.put("/admin/aliases/shop").json(json!({"username": "ada"})).await.expect(204);
    own.post("/mailboxes/INBOX/messages").body(order()).await.expect(201);

    browser.sign_in(&node, &ada, "/settings/mail").await;
    browser.find("Address").await.select_by_label(SHOP).await.unwrap();
    browser.see(&format!("Shown beside {SHOP}")).await;
    browser.fill("Your name", "Tents, Ltd").await;
    browser.click("Signature").await;
    type_keys(&browser, "{Ctrl+i}Open daily").await;
    browser.click("Save name and signature").await;
    browser.see_no("Not saved yet").await;
    browser.find("Time to undo").await.select_by_label("60 seconds").await.unwrap();
    browser.click("Save undo time").await;
    browser.see_no("Not saved yet").await;
    browser.screenshots("settings-signature").await;

    // The answer goes between two lines of the quotation.
    browser.open(&node, "/mail").await;
    browser.click("Order").await;
    browser.click("Reply").await;
    assert_eq!(browser.value("From").await, SHOP);
    browser.click("css:.rich-text blockquote div").await;
    type_keys(&browser, "{End}{Enter}Three.").await;
    browser.screenshots("compose-reply").await;
    browser.click("Send").await;
    browser.click("Undo").await;
    browser.find("css:.rich-text").await;
    assert_eq!(own.get("/mail/scheduled").await.json()["drafts"], json!([]));
    browser.click("Send later").await;
    browser.click("Monday morning").await;
    browser.screenshots("compose-later").await;
    browser.click("Schedule").await;
    browser.see("Scheduled for").await;
    browser.client().refresh().await.unwrap();
    browser.click("css:.scheduled-link").await;
    browser.see("to Bob").await;
    browser.screenshots("compose-scheduled").await;
    assert!(listing(&other, "INBOX").await.is_empty());
    browser.click("More").await;
    browser.click("Send now").await;
    browser.see("Nothing is scheduled").await;
    browser.click("Close").await;
    let answer = only(&other, "INBOX", "Re: Order").await;
    assert_eq!(answer["from"], json!({"name": "Tents, Ltd", "address": SHOP}));
    assert_holds(&answer["html"], &["<i>Open daily", "<table", "green", "https://far.test/o"]);
    assert_holds(&answer["text"], &["> Two tents?\n", "\nThree.\n"]);

    // A list's mail names the address only in its envelope.
    let listed = "Received: from far.test by a\r\n\tfor <shop+list@example.test>; today\r\n\
        From: ida@far.test\r\nTo: all@far.test\r\nSubject: Listed\r\n\r\nHello";
    own.post("/mailboxes/INBOX/messages").body(listed).await.expect(201);
    browser.open(&node, "/mail").await;
    browser.click("Listed").await;
    browser.click("Reply").await;
    assert_eq!(browser.value("From").await, "shop+list@example.test");

    // The original moves while it is being forwarded.
    set_undo_time(&own, 0).await;
    browser.open(&node, "/mail").await;
    browser.click("Order").await;
    browser.click("Message options").await;
    browser.click("Forward").await;
    browser.find("Remove list.txt").await;
    let archiving = json!({"uids": [1], "to": "Archive"});
    own.post("/mailboxes/INBOX/move").json(archiving).await.expect(200);
    browser.fill("To", &bob.address()).await;
    browser.find("From").await.select_by_label(&ada.address()).await.unwrap();
    browser.until("!document.querySelector('.rich-text').innerText.includes('Open daily')").await;
    browser.click("Send").await;
    let forward = only(&other, "INBOX", "Fwd: Order").await;
    assert_eq!(forward["from"]["address"], ada.address());
    assert_holds(&forward["html"], &["<table", "https://far.test/o"]);
    let files = forward["attachments"].as_array().unwrap();
    assert!(files.len() == 2 && files.iter().any(|file| file["name"] == "list.txt"), "{files:?}");

    composer_closes(&browser).await;
    let (film, path) = (random_bytes(1, 900_000), ring.folder().join("film.bin"));
    fs::write(&path, &film).unwrap();
    begin(&browser, "Film").await;
    browser.click("Attach files").await;
    browser.choose_files(&[&path]).await;
    browser.find("Insert link").await;
    browser.screenshots("compose-too-large").await;
    browser.click("Insert link").await;
    browser.find("css:.rich-text a").await;
    browser.click("Send later").await;
    browser.click("Schedule").await;
    browser.click("css:.scheduled-link").await;
    browser.click("Cancel sending").await;
    browser.see("Nothing is scheduled").await;
    let share = own.get("/shares").await.expect(200).json()["shares"][0].take();
    assert_holds(&only(&own, "Drafts", "Film").await["html"], &[share["url"].as_str().unwrap()]);
    assert_eq!(share["path"], "/Mail attachments/film.bin");
    assert!(own.get("/files/Mail%20attachments/film.bin").await.expect(200).body == film);
    browser.finish().await;
}
