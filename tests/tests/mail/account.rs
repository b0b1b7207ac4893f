//! One account's mail, through one node's API.

use ringbox_tests::{Api, Node, Request, User, encode_path};
use serde_json::Value;

pub struct Account(pub Api);

impl Account {
    pub fn on(node: &Node, user: &User) -> Self {
        Self(node.api(user))
    }

    pub fn adding(&self, mailbox: &str, raw: impl AsRef<[u8]>) -> Request {
        self.0.post(&route(mailbox, "/messages")).body(raw.as_ref().to_vec())
    }

    /// Gives the UID.
    pub async fn add(&self, mailbox: &str, raw: impl AsRef<[u8]>) -> u64 {
        self.adding(mailbox, raw).await.expect(201).json()["uid"].as_u64().unwrap()
    }

    pub async fn get(&self, route: &str) -> Value {
        self.0.get(route).await.expect(200).json()
    }

    /// Newest first.
    pub async fn list(&self, mailbox: &str) -> Vec<Value> {
        self.get(&route(mailbox, "/messages")).await["messages"].as_array().unwrap().clone()
    }

    pub async fn subjects(&self, mailbox: &str) -> Vec<String> {
        subjects(&self.get(&route(mailbox, "/messages")).await)
    }

    pub async fn read(&self, mailbox: &str, uid: u64) -> Value {
        self.get(&route(mailbox, &format!("/messages/{uid}"))).await
    }

    /// What a route under a message serves, such as `raw`.
    pub async fn bytes(&self, mailbox: &str, uid: u64, part: &str) -> Vec<u8> {
        self.0
            .get(&route(mailbox, &format!("/messages/{uid}/{part}")))
            .await
            .expect(200)
            .body
            .into()
    }

    /// The subjects that match, newest first.
    pub async fn search(&self, mailbox: &str, words: &str) -> Vec<String> {
        subjects(
            &self.0.get(&route(mailbox, "/messages")).query("q", words).await.expect(200).json(),
        )
    }

    /// Posts to `flags`, `move`, `copy` or `expunge`, and gives the reply's UIDs.
    pub async fn change(&self, mailbox: &str, action: &str, body: Value) -> Value {
        let reply = self.0.post(&route(mailbox, &format!("/{action}"))).json(body).await;
        reply.expect(200).json()["uids"].take()
    }

    pub async fn mailbox(&self, name: &str) -> Value {
        let all = self.get("/mailboxes").await;
        let found = all["mailboxes"].as_array().unwrap().iter().find(|one| one["name"] == name);
        found.unwrap_or_else(|| panic!("no {name} in {all}")).clone()
    }
}

pub fn route(mailbox: &str, rest: &str) -> String {
    format!("/mailboxes/{}{rest}", encode_path(mailbox).replace('/', "%2F"))
}

pub fn subjects(page: &Value) -> Vec<String> {
    let messages = page["messages"].as_array().unwrap().iter();
    messages.map(|message| message["subject"].as_str().unwrap().to_owned()).collect()
}

pub fn note(subject: &str, text: &str) -> String {
    format!("From: Ida Vale <ida@far.test>\r\nSubject: {subject}\r\n\r\n{text}\r\n")
}

/// A note that is too large to be kept in its row, with `text` at its end.
pub fn long_note(subject: &str, text: &str) -> String {
    note(subject, &format!("{}{text}", "Some filling for one line.\r\n".repeat(2000)))
}
