//! Writing mail through the API: rich text, drafts with an id, sending later, and what a node's death
//! or a restore does to them.

mod deaths;
mod drafts;
mod later;
mod rich;

use ringbox_tests::{Api, Request, eventually};
use serde_json::{Value, json};

const BOB: &str = "bob@example.test";

async fn get(api: &Api, route: &str) -> Value {
    api.get(route).await.expect(200).json()
}

/// Oldest first.
async fn subjects(api: &Api, mailbox: &str) -> Vec<String> {
    let page = get(api, &format!("/mailboxes/{mailbox}/messages")).await;
    let messages = page["messages"].as_array().unwrap().iter().rev();
    messages.map(|message| message["subject"].as_str().unwrap().to_owned()).collect()
}

async fn raw(api: &Api, mailbox: &str, uid: &Value) -> String {
    api.get(&format!("/mailboxes/{mailbox}/messages/{uid}/raw")).await.expect(200).text()
}

fn to_bob(subject: &str) -> Value {
    json!({"to": [BOB], "subject": subject, "text": "Soon."})
}

/// A draft as one tab knows it.
#[derive(Clone)]
struct Tab {
    route: String,
    space: String,
    revision: Value,
}

impl Tab {
    fn new() -> Self {
        let route = format!("/mail/drafts/{:032x}", rand::random::<u128>());
        Self { route, space: "home".into(), revision: Value::Null }
    }

    fn of(status: &Value) -> Self {
        let route = format!("/mail/drafts/{}", status["id"].as_str().unwrap());
        Self { route, revision: status["revision"].clone(), ..Self::new() }
    }

    async fn with(api: &Api, message: Value) -> Self {
        let mut tab = Self::new();
        tab.save(api, message).await;
        tab
    }

    fn request(&self, api: &Api, method: &str, action: &str) -> Request {
        api.request(method, &format!("{}{action}", self.route)).query("space", &self.space)
    }

    fn saving(&self, api: &Api, mut message: Value) -> Request {
        message["revision"] = self.revision.clone();
        self.request(api, "PUT", "").json(message)
    }

    async fn save(&mut self, api: &Api, message: Value) -> Value {
        let status = self.saving(api, message).await.expect(200).json();
        self.revision = status["revision"].clone();
        status
    }

    fn sending(&self, api: &Api, mut when: Value) -> Request {
        when["revision"] = self.revision.clone();
        self.request(api, "POST", "/send").json(when)
    }

    async fn send(&self, api: &Api, when: Value) -> Value {
        self.sending(api, when).await.expect(202).json()
    }

    async fn status(&self, api: &Api) -> Value {
        self.request(api, "GET", "").await.expect(200).json()
    }

    async fn wait_until(&self, api: &Api, state: &str) -> Value {
        eventually(state, || async {
            let status = self.status(api).await;
            if status["state"] == state { Ok(status) } else { Err(status) }
        })
        .await
    }
}

fn now() -> Value {
    json!({})
}

fn in_seconds(seconds: i64) -> Value {
    json!({"at": jiff::Timestamp::now() + jiff::SignedDuration::from_secs(seconds)})
}
