//! A standard output and error that nobody reads.

use std::io::{self, PipeReader, Read, Write};
use std::os::fd::AsFd;

use ringbox_proto::limits::log::QUEUE_BYTES;
use ringbox_tests::{ADMIN_PASSWORD, Api, DEADLINE, Ring, eventually};
use rustix::fs::{OFlags, fcntl_getfl, fcntl_setfl};
use rustix::process::{Pid, Signal, kill_process};
use tokio::process::Child;
use tokio::time::timeout;

/// Runs a command that makes the ring's one node, with both outputs into a pipe that is full.
async fn unread(ring: &Ring, args: &[&str]) -> (Child, PipeReader, Api) {
    let (reader, mut writer) = io::pipe().unwrap();
    let blocking = fcntl_getfl(writer.as_fd()).unwrap();
    fcntl_setfl(writer.as_fd(), blocking | OFlags::NONBLOCK).unwrap();
    while writer.write(b"\n").is_ok() {}
    fcntl_setfl(writer.as_fd(), blocking).unwrap();

    let mut command = ring.node_command(args);
    let process = command.stdout(writer.try_clone().unwrap()).stderr(writer).spawn().unwrap();
    let api = ring.node(0).anonymous();
    eventually("the node to be ready", || async {
        api.at_root("GET", "/readyz").try_send().await.is_ok_and(|reply| reply.status == 200)
    })
    .await;
    let admin = api.log_in("admin", ADMIN_PASSWORD).await;
    (process, reader, api.with_token(&admin.token))
}

fn terminate(process: &Child) {
    let pid = Pid::from_raw(process.id().unwrap().cast_signed()).unwrap();
    kill_process(pid, Signal::TERM).unwrap();
}

async fn dropped_lines(api: &Api) -> u64 {
    let page = api.at_root("GET", "/metrics").await.expect(200).text();
    let count = page.lines().find_map(|line| line.strip_prefix("ringbox_log_lines_dropped_total "));
    count.unwrap().parse().unwrap()
}

#[tokio::test]
async fn lines_that_nobody_reads_are_dropped_and_counted_and_the_last_are_kept() {
    let ring = Ring::builder(1).env("RUST_LOG", "ringbox_node=debug").build();
    let (mut process, mut reader, api) =
        unread(&ring, &["run", "--name", "a", "--data", "a"]).await;
    // Each is logged with its method.
    let method = "X".repeat(4000);
    for _ in 0..2 * QUEUE_BYTES / method.len() {
        api.at_root(&method, "/healthz").await.expect(405);
    }
    api.put("/files/note").body("still here").await.expect(201);
    assert!(dropped_lines(&api).await > 0);

    let reading = tokio::task::spawn_blocking(move || {
        let mut log = String::new();
        reader.read_to_string(&mut log).map(|_| log).unwrap()
    });
    terminate(&process);
    assert!(process.wait().await.unwrap().success());
    let log = reading.await.unwrap();
    assert!(log.contains("log lines were dropped") && log.contains("Ready: "));
    assert!(log.contains("INFO stopped"), "{:?}", log.lines().next_back());
}

#[tokio::test]
async fn a_node_and_up_stop_when_told_though_nobody_ever_reads() {
    let stops = async |args: &[&str]| {
        let ring = Ring::builder(1).build();
        let (mut process, _reader, _) = unread(&ring, args).await;
        terminate(&process);
        assert!(timeout(DEADLINE, process.wait()).await.unwrap().unwrap().success());
    };
    tokio::join!(stops(&["up"]), stops(&["run", "--name", "a", "--data", "a"]));
}
