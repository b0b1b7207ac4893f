//! `ringbox-node up`.

use std::fs::{self, File};
use std::net::TcpListener;
use std::path::PathBuf;

use ringbox_tests::{Cli, Ring, eventually, run};
use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use tokio::process::Child;

use super::run_in;

/// `up` over the `nodes.json` of a ring that the harness has not started.
struct Up {
    process: Child,
    output: PathBuf,
}

impl Up {
    async fn start(ring: &Ring) -> (Self, String) {
        let output = ring.folder().join("up.out");
        let file = File::create(&output).unwrap();
        let mut command = ring.node_command(&["up"]);
        command.env_remove("RINGBOX_SECRET").env_remove("RINGBOX_ADMIN_PASSWORD");
        let process = command.stdout(file.try_clone().unwrap()).stderr(file).spawn().unwrap();
        let up = Self { process, output };
        let welcome = up.wait_for("Ctrl-C stops them all").await;
        (up, welcome)
    }

    async fn wait_for(&self, text: &str) -> String {
        eventually(text, || async {
            let output = fs::read_to_string(&self.output).unwrap();
            if output.contains(text) { Ok(output) } else { Err(output) }
        })
        .await
    }
}

fn signal(pid: u32, signal: Signal) {
    kill_process(Pid::from_raw(pid.cast_signed()).unwrap(), signal).unwrap();
}

fn word_after<'a>(text: &'a str, lead: &str) -> &'a str {
    text.split_once(lead).expect(text).1.split_whitespace().next().unwrap()
}

async fn no_node_listens(ring: &Ring) -> bool {
    for node in ring.nodes() {
        if tokio::net::TcpStream::connect(node.address("peer")).await.is_ok() {
            return false;
        }
    }
    true
}

#[tokio::test]
async fn up_starts_a_ring_says_what_to_type_and_leaves_no_node_behind() {
    let ring = Ring::builder(3).build();
    let (mut up, welcome) = Up::start(&ring).await;
    let cli = Cli::new(ring.folder());
    let password = word_after(&welcome, "The password of the account admin is ");
    let typed: Vec<_> = welcome.lines().filter_map(|line| line.split_once("ringbox ")).collect();
    assert_eq!(typed.len(), 4, "{welcome}");
    for (_, line) in typed {
        let args: Vec<_> = line.split(' ').map(|word| word.trim_matches('\'')).collect();
        cli.run_with_input(&args, password.as_bytes()).await.expect(0);
    }

    signal(word_after(&welcome, "pid ").parse().unwrap(), Signal::KILL);
    up.wait_for("Node a has stopped").await;
    cli.run(&["mkdir", "/without-a"]).await.expect(0);
    signal(up.process.id().unwrap(), Signal::INT);
    up.wait_for("Stopped.").await;
    assert!(up.process.wait().await.unwrap().success());
    assert!(no_node_listens(&ring).await);

    let (mut up, welcome) = Up::start(&ring).await;
    assert!(!welcome.contains("password"), "{welcome}");
    cli.run(&["ls"]).await.expect(0).says("nodes.json").says("without-a/");
    up.process.kill().await.unwrap();
    eventually("the nodes to stop", || no_node_listens(&ring)).await;
}

#[tokio::test]
async fn up_names_a_busy_port_and_stops_the_other_nodes() {
    let ring = Ring::builder(3).build();
    let address = ring.node("b").address("http");
    let _other = TcpListener::bind(address).unwrap();
    let outcome = run(&mut ring.node_command(&["up"]), b"").await.expect(1);
    outcome.says("node b did not start").says(&address.to_string());
    assert!(no_node_listens(&ring).await);
}

#[tokio::test]
async fn up_writes_the_five_node_file_where_there_is_none() {
    let folder = tempfile::tempdir().unwrap();
    // That file's ports are fixed, so the run is ended before it opens any.
    fs::write(folder.path().join("data"), "").unwrap();
    run_in(folder.path(), &["up"]).await.expect(1).says("cannot make the folder data");
    let file: Value =
        serde_json::from_slice(&fs::read(folder.path().join("nodes.json")).unwrap()).unwrap();
    assert_eq!(file["nodes"].as_array().unwrap().len(), 5);
}
