//! Accounts, tables and the HTTP server, on rings of real processes.

mod admin;
mod browsers;
mod guessing;
mod kv;
mod monitoring;
mod people;
mod problems;
mod public_name;
mod quorum;
mod server;
mod sign_ins;
mod sign_up;
mod two_step;
mod way_back;

use ringbox_tests::{Api, Node, Reply, Request, Ring, User, eventually};
use serde_json::json;

fn log_in(node: &Node, name: &str, password: &str) -> Request {
    node.anonymous().post("/login").json(json!({"username": name, "password": password}))
}

/// A field of a reply's JSON that must be a string.
#[track_caller]
fn field(reply: &Reply, name: &str) -> String {
    let value = reply.json()[name].as_str().map(str::to_owned);
    value.unwrap_or_else(|| panic!("no {name} in {reply:?}"))
}

/// Makes an `app_password` or an `api_token`, and gives its id and its secret.
async fn new_sign_in(api: &Api, kind: &str) -> (String, String) {
    let made =
        api.post("/sign-ins").json(json!({"kind": kind, "name": "laptop"})).await.expect(201);
    (field(&made, "id"), field(&made, "secret"))
}

fn me_by_token(node: &Node, token: &str) -> Request {
    node.anonymous().with_token(token).get("/me")
}

fn me_by_password(node: &Node, user: &User, password: &str) -> Request {
    node.anonymous().get("/me").basic_auth(&user.name, password)
}

/// Asserts that every node admits the request now.
async fn all_admit(ring: &Ring, request: impl Fn(&Node) -> Request) {
    for node in ring.running() {
        request(&node).await.expect(200);
    }
}

/// Waits until every node refuses the request. It asks without a pause, so a node that renewed its
/// trust on every use would never get there.
async fn all_refuse(ring: &Ring, request: impl Fn(&Node) -> Request) {
    for node in ring.running() {
        eventually("a refusal", || async { request(&node).await.status == 401 }).await;
    }
}
