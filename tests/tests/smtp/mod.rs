//! SMTP in, submission and delivery out, on rings of real processes.

mod dane;
mod failover;
mod inbound;
mod odd_servers;
mod outbound;
mod queue;
mod rig;
mod sts;
mod submission;
mod swaks;
mod verdicts;

use ringbox_tests::{Ring, User, eventually};
use serde_json::Value;

const ADA: &str = "ada@example.test";
const STRANGER: &str = "stranger@far.test";

/// Waits until the queue, as the first running node lists it, passes `check`.
async fn queue_when(ring: &Ring, what: &str, check: impl Fn(&[Value]) -> bool) -> Vec<Value> {
    let admin: User = ring.admin().await;
    eventually(what, || async {
        let reply = ring.running()[0].api(&admin).get("/admin/queue").await;
        match reply.json()["messages"].as_array() {
            Some(messages) if !reply.is_stale() && check(messages) => Ok(messages.clone()),
            _ => Err(reply),
        }
    })
    .await
}

/// Waits for a queued message whose first recipient has failed with `text`, and is not in hand.
async fn put_off_with(ring: &Ring, text: &str) -> Value {
    let is_it = |message: &Value| {
        let error = message["recipients"][0]["error"].as_str();
        // A copy that its mailbox refused is queued with that error, and is due at once.
        let has_been_tried = message["attempts"].as_u64().unwrap() > 0;
        error.is_some_and(|it| it.contains(text))
            && has_been_tried
            && message["sending_on"].is_null()
    };
    queue_when(ring, text, |queue| queue.iter().any(is_it)).await.into_iter().find(is_it).unwrap()
}

/// The records of `/admin/dns`.
async fn dns_records(ring: &Ring) -> Vec<Value> {
    let admin = ring.admin().await;
    let reply = ring.running()[0].api(&admin).get("/admin/dns").await.expect(200);
    reply.json()["records"].as_array().unwrap().clone()
}

#[track_caller]
fn assert_holds(text: &str, parts: &[&str]) {
    for part in parts {
        assert!(text.contains(part), "no {part:?} in:\n{text}");
    }
}
