//! Webmail's lists: their order, what an action covers, and search.

use futures_util::future::join_all;
use ringbox_tests::browser::{Browser, Key};
use ringbox_tests::{Api, Ring, eventually};
use serde_json::json;

use super::lose_next_reply;

/// More than the page loads at first.
const FILLERS: usize = 64;

async fn add(api: &Api, mailbox: &str, header: &str, text: &str) {
    let raw = format!("From: Ida Vale <ida@far.test>\r\n{header}\r\n\r\n{text}\r\n");
    api.post(&format!("/mailboxes/{mailbox}/messages")).body(raw).await.expect(201);
}

/// Waits until each of these mailboxes holds so many messages.
async fn expect_counts(api: &Api, wanted: &[(&str, usize)]) {
    eventually(&format!("the counts {wanted:?}"), || async {
        let all = api.get("/mailboxes").await.expect(200).json();
        let holds = |(name, count): &(&str, usize)| {
            let mut mailboxes = all["mailboxes"].as_array().unwrap().iter();
            mailboxes.any(|one| one["name"] == *name && one["messages"] == *count)
        };
        if wanted.iter().all(holds) { Ok(()) } else { Err(all.to_string()) }
    })
    .await;
}

async fn expect_on_top(browser: &Browser, subject: &str) {
    let first = "document.querySelector('.mail-subject')?.textContent";
    browser.until(&format!("{first} === {}", json!(subject))).await;
}

async fn search(browser: &Browser, words: &str) {
    browser.fill("Search in mail", words).await;
    browser.press(Key::Enter).await;
}

#[tokio::test]
#[ignore = "needs chromium and chromedriver"]
async fn lists_go_by_date_and_an_action_covers_all_that_was_chosen_and_can_be_undone() {
    let (ring, browser) = tokio::join!(Ring::start(1), Browser::start());
    let (node, ada) = (ring.node(0), ring.sign_up("ada").await);
    let api = node.api(&ada);
    let reply = |year: u32| {
        format!(
            "Subject: Re: Trip\r\nReferences: <trip@far.test>\r\nDate: 1 May {year} 10:00 +0000"
        )
    };
    add(&api, "INBOX", &reply(2024), "Meet at the Café Zoë.").await;
    add(&api, "Sent", &reply(2023), "Which cafe?").await;
    add(&api, "Drafts", "Subject: Unsent", "A cafe, perhaps").await;
    let fillers = Vec::from_iter((0..FILLERS).map(|number| {
        format!("Subject: News {number}\r\nDate: 1 May {} 10:00 +0000", 1950 + number)
    }));
    join_all(fillers.iter().map(|header| add(&api, "INBOX", header, "Beans"))).await;
    let start = "Subject: Trip\r\nMessage-ID: <trip@far.test>\r\nDate: 1 May 1949 10:00 +0000";
    add(&api, "INBOX", start, "Shall we?").await;
    let all = FILLERS + 2;

    // The start of the conversation came last, is the oldest, and is not loaded.
    browser.sign_in(&node, &ada, "/mail").await;
    expect_on_top(&browser, "Re: Trip").await;
    browser.click("Select Re: Trip").await;
    lose_next_reply(&browser, "PUT").await;
    browser.click("css:button[title=Archive]").await;
    browser.see("2 messages moved to Archive").await;
    expect_counts(&api, &[("INBOX", FILLERS), ("Archive", 2), ("Sent", 1)]).await;
    expect_on_top(&browser, "News 63").await;
    browser.press('z').await;
    expect_counts(&api, &[("INBOX", all), ("Archive", 0)]).await;
    browser.see("66 messages, 66 unread").await;
    expect_on_top(&browser, "Re: Trip").await;

    // Neither a row that was left out nor mail that came meanwhile goes with the rest.
    browser.click("Select all").await;
    browser.click("Select all 66 messages in Inbox").await;
    browser.click("Select News 63").await;
    browser.see("are selected, but for 1 conversation").await;
    browser.screenshots("mail-select-all").await;
    add(&api, "INBOX", "Subject: Late", "Just in").await;
    browser.click("Delete").await;
    browser.see("65 messages moved to Trash").await;
    expect_counts(&api, &[("INBOX", 2), ("Trash", all - 1)]).await;
    browser.click("Undo").await;
    browser.see("67 messages, 67 unread").await;
    expect_on_top(&browser, "Late").await;

    browser.click("Sort").await;
    browser.click("Oldest first").await;
    expect_on_top(&browser, "Trip").await;

    browser.allow_error("status of 400");
    search(&browser, "has:wings").await;
    browser.see("This search is not understood").await;
    browser.click("How to search").await;
    browser.see("has:attachment").await;
    browser.screenshots("mail-search-help").await;
    browser.click("Close").await;

    search(&browser, "cafe -beans").await;
    browser.until("document.querySelectorAll('.mail-row:has(mark)').length === 2").await;
    browser.screenshots("mail-search").await;
    browser.click("Re: Trip").await;
    let marks = "[...document.querySelectorAll('.mail-conversation mark')]";
    browser.until(&format!("{marks}.some((mark) => mark.textContent === 'Café')")).await;
    browser.click("Back").await;
    browser.click("Select all").await;
    browser.click("Delete").await;
    browser.see("2 messages moved to Trash. 2 sent messages and drafts stayed.").await;
    expect_counts(&api, &[("Trash", 2), ("Sent", 1), ("Drafts", 1)]).await;
    browser.click("Include them").await;
    expect_counts(&api, &[("Trash", 4), ("Sent", 0), ("Drafts", 0)]).await;
    browser.click("Undo").await;
    expect_counts(&api, &[("Trash", 0), ("Sent", 1), ("Drafts", 1), ("INBOX", all + 1)]).await;
    browser.finish().await;
}
