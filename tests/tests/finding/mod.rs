//! Lists in a chosen order, search, actions on many messages, and unsubscribing.

mod actions;
mod orders;
mod search;
mod unsubscribing;

use ringbox_tests::Api;
use serde_json::Value;

/// `fields` are whole lines of the header, with `\n` between them. Gives the UID.
async fn add(api: &Api, mailbox: &str, fields: &str, text: &str) -> u64 {
    let raw = format!("{fields}\n\n{text}\n").replace('\n', "\r\n");
    let added = api.post(&format!("/mailboxes/{mailbox}/messages")).body(raw).await;
    added.expect(201).json()["uid"].as_u64().unwrap()
}

async fn get(api: &Api, route: &str) -> Value {
    api.get(route).await.expect(200).json()
}

/// The subjects of a page, with spaces between them.
fn subjects(page: &Value) -> String {
    let messages = page["messages"].as_array().unwrap().iter();
    Vec::from_iter(messages.map(|message| message["subject"].as_str().unwrap())).join(" ")
}

/// Copies a mailbox's first messages into it until it has `count`. Its UIDs must have no gaps.
async fn multiply(api: &Api, mailbox: &str, count: u64) {
    loop {
        let page = get(api, &format!("/mailboxes/{mailbox}/messages?limit=1")).await;
        let has = page["total"].as_u64().unwrap();
        if has >= count {
            return;
        }
        let uids = Vec::from_iter(1..=has.min(count - has).min(2048));
        let copy = api.post(&format!("/mailboxes/{mailbox}/copy"));
        copy.json(serde_json::json!({"uids": uids, "to": mailbox})).await.expect(200);
    }
}
