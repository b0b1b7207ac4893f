//! SIGHUP.

use std::fs::{self, File};

use ringbox_tests::{Certificate, Ring, eventually, http_client};
use rustix::process::{Pid, Signal, kill_process};
use serde_json::json;

#[tokio::test]
async fn a_hangup_takes_up_other_tls_files_and_names_what_needs_a_restart() {
    let ring = Ring::builder(1).tls().start().await;
    let (node, file) = (ring.node(0), ring.folder().join("a.json"));
    let hang_up = async |answer: &str| {
        node.signal(Signal::HUP);
        eventually(answer, || async {
            assert!(node.is_running(), "the signal has ended the node");
            node.log().contains(answer)
        })
        .await;
    };
    hang_up("reloaded; nothing needs a restart").await;
    fs::write(&file, "{").unwrap();
    hang_up("cannot reload, so all stays as it was").await;
    node.anonymous().at_root("GET", "/readyz").await.expect(200);

    let folder = ring.folder().join("other");
    fs::create_dir(&folder).unwrap();
    let other = Certificate::write(&folder);
    ring.set("nodes.0.tls", json!({"cert": other.cert, "key": other.key}));
    ring.set("storage.copies", 5);
    ring.set("nodes.0.host", "box.example.test");
    ring.list_new_node();
    fs::write(&file, ring.config().to_string()).unwrap();
    hang_up("restart the node for the changes to storage.copies, this node's host\n").await;
    http_client(Some(&other.ca)).get(format!("{}/healthz", node.url())).send().await.unwrap();
}

#[tokio::test]
async fn up_passes_a_hangup_on_and_lives() {
    let ring = Ring::builder(1).build();
    let output = File::create(ring.folder().join("up.out")).unwrap();
    let mut up = ring.node_command(&["up"]).stdout(output).spawn().unwrap();
    let until = async |file: &str, text: &str| {
        let read = || fs::read_to_string(ring.folder().join(file)).unwrap_or_default();
        eventually(text, || async { read().contains(text) }).await;
    };
    until("up.out", "Ctrl-C stops them all").await;
    let pid = Pid::from_raw(up.id().unwrap().cast_signed()).unwrap();
    kill_process(pid, Signal::HUP).unwrap();
    until("data/a.log", "reloaded").await;
    ring.node(0).anonymous().at_root("GET", "/readyz").await.expect(200);
    kill_process(pid, Signal::TERM).unwrap();
    assert!(up.wait().await.unwrap().success());
}

#[tokio::test]
async fn a_frozen_node_whose_parent_dies_still_ends() {
    let ring = Ring::builder(1).build();
    let mut command =
        ring.node_command(&["run", "--name", "a", "--data", "a", "--stop-with-stdin"]);
    let quiet = std::process::Stdio::null;
    let command = command.stdin(std::process::Stdio::piped()).stdout(quiet()).stderr(quiet());
    let mut node = command.spawn().unwrap();
    let api = ring.node(0).anonymous();
    eventually("the node", || api.at_root("GET", "/healthz").try_send()).await;
    let pid = Pid::from_raw(node.id().unwrap().cast_signed()).unwrap();
    kill_process(pid, Signal::STOP).unwrap();
    // This is what the kernel does to an orphaned process group.
    drop(node.stdin.take());
    kill_process(pid, Signal::HUP).unwrap();
    kill_process(pid, Signal::CONT).unwrap();
    tokio::time::timeout(ringbox_tests::DEADLINE, node.wait()).await.unwrap().unwrap();
}
