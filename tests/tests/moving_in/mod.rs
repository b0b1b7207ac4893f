//! Importing mail: from files, and from another IMAP server by the client and by the ring.

mod dovecot;
mod files;
mod mock;
mod servers;

use std::time::Duration;

use ringbox_tests::{Api, DEADLINE, Node, Ring, encode_path, eventually, eventually_within};
use serde_json::{Value, json};

const PASSWORD: &str = "an old \"pass\" wörd";
const ROUTE: &str = "/mail/import";

fn mailbox_route(name: &str) -> String {
    format!("/mailboxes/{}", encode_path(name).replace('/', "%2F"))
}

/// Every message of an account as `mailbox | subject | flags`, with its time of arrival. Sorted.
async fn dated_contents(api: &Api) -> Vec<(String, String)> {
    let mut all = Vec::new();
    for mailbox in api.get("/mailboxes").await.expect(200).json()["mailboxes"].as_array().unwrap() {
        let name = mailbox["name"].as_str().unwrap();
        let route = format!("{}/messages", mailbox_route(name));
        let mut request = api.get(&route);
        loop {
            let page = request.query("limit", 1000).await.expect(200).json();
            for one in page["messages"].as_array().unwrap() {
                let text = |value: &Value| value.as_str().unwrap().to_owned();
                let flags = Vec::from_iter(one["flags"].as_array().unwrap().iter().map(text));
                let line = format!("{name} | {} | {}", text(&one["subject"]), flags.join(" "));
                all.push((line.trim_end().to_owned(), text(&one["received"])));
            }
            request = match &page["next"] {
                Value::Null => break,
                Value::String(next) => api.get(&route).query("after", next),
                next => api.get(&route).query("after", next),
            };
        }
    }
    all.sort();
    all
}

async fn contents(api: &Api) -> Vec<String> {
    dated_contents(api).await.into_iter().map(|(line, _)| line).collect()
}

async fn message_count(api: &Api) -> u64 {
    let all = api.get("/mailboxes").await.expect(200).json();
    all["mailboxes"].as_array().unwrap().iter().map(|it| it["messages"].as_u64().unwrap()).sum()
}

async fn order(api: &Api, source: &str, password: &str) {
    api.post(ROUTE).json(json!({"source": source, "password": password})).await.expect(202);
}

async fn ended(api: &Api) -> Value {
    ended_within(DEADLINE, api).await
}

async fn ended_within(deadline: Duration, api: &Api) -> Value {
    eventually_within(deadline, "the import to end", || async {
        let task = api.get(ROUTE).await.json()["task"].take();
        if task["state"].as_str().is_some_and(|it| it != "running") { Ok(task) } else { Err(task) }
    })
    .await
}

/// The node that has taken up a ring's first import, and the others.
async fn importing_node(ring: &Ring) -> (Node, Vec<Node>) {
    let has_it = |node: &Node| node.log().contains("running an import");
    let node =
        eventually("a node to import", || async { ring.nodes().into_iter().find(has_it) }).await;
    let others = ring.nodes().into_iter().filter(|other| other.name() != node.name()).collect();
    (node, others)
}
