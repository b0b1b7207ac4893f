//! `ringbox-node check`.

use std::fs;
use std::net::TcpListener;

use ringbox_tests::{Ring, run};
use serde_json::json;

const CHECK: [&str; 5] = ["check", "--name", "a", "--data", "data/a"];

#[tokio::test]
async fn check_names_every_problem_at_once_and_changes_nothing() {
    let ring = Ring::builder(2).build();
    let fresh = run(&mut ring.node_command(&CHECK), b"").await.expect(0);
    fresh.says("is free for \"http\"").says("is not running").says("too few nodes");

    let _other = TcpListener::bind(ring.node("a").address("http")).unwrap();
    ring.set("storage.reserve", "100000TiB");
    ring.set(
        "links",
        json!([{"name": "office", "url": ring.node("b").url(), "token_file": "token"}]),
    );
    fs::write(ring.folder().join("token"), "").unwrap();
    let broken = run(&mut ring.node_command(&CHECK), b"").await.expect(1).says("3 problems");
    broken.says("cannot listen").says("storage.reserve").says("the token for office");
    assert!(!ring.folder().join("data").exists());
}

#[tokio::test]
async fn check_tells_a_running_ring_from_one_with_another_secret() {
    let ring = Ring::start(2).await;
    let running = run(&mut ring.node_command(&CHECK), b"").await.expect(0);
    running.says("node a is running").says("answers, with the same secret");
    let mut other = ring.node_command(&CHECK);
    run(other.env("RINGBOX_SECRET", "x".repeat(32)), b"").await.expect(1).says("another secret");
}
