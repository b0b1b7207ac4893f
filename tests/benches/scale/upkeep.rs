//! What the nodes spend on what they hold: memory, background work, a restart and a purge.

use std::time::{Duration, Instant};

use ringbox_tests::measure::{
    MIB, Metrics, Samples, core_shares, peak_memory_bytes, resident_bytes, wait_at_rest,
};
use ringbox_tests::{DEADLINE, Node};
use tokio::time::{sleep, timeout};

use crate::account::Account;
use crate::{Pair, TARGET, compare, print_row};

/// What is taken to be flat: readings of memory and of CPU time differ this much from run to run.
const FLAT: f64 = 1.25;
const POLL: Duration = Duration::from_millis(2);
const PURGE_POLL: Duration = Duration::from_millis(50);

pub async fn memory(pair: &Pair) {
    for account in pair {
        wait_at_rest(&account.ring).await;
    }
    for (what, read) in [
        ("Memory at rest, the most of any node", resident_bytes as fn(u32) -> u64),
        ("Peak memory since the start", peak_memory_bytes),
    ] {
        let most = |account: &Account| {
            let bytes = account.ring.nodes().iter().map(|node| read(node.pid())).max();
            bytes.unwrap() as f64 / MIB as f64
        };
        print_row(what, pair.each_ref().map(most), "MiB", Some(FLAT));
    }
}

/// The sweeper of these rings runs every second, ten times as often as by default.
pub async fn sweeper(pair: &Pair, time: Duration) {
    let watch = async |Account { ring, .. }: &Account| {
        wait_at_rest(ring).await;
        let sent = async || Metrics::of(ring).await.sum(r#"peer_messages_total{kind="request"}"#);
        let (first, before) = (sent().await, sent().await);
        let share: f64 = core_shares(ring, time).await.iter().sum();
        let messages = (sent().await - before - (before - first)).max(0.0);
        (share * 1000.0, messages / time.as_secs_f64())
    };
    let (small, large) = tokio::join!(watch(&pair[0]), watch(&pair[1]));
    print_row("CPU time of a settled ring, a second", [small.0, large.0], "ms", Some(FLAT));
    print_row(
        "What it sends a second, but for heartbeats",
        [small.1, large.1],
        "messages",
        Some(FLAT),
    );
}

/// Kills each node in turn.
pub async fn restart(pair: &Pair) {
    let mut times = [Vec::new(), Vec::new()];
    for index in 0..3 {
        for (account, times) in pair.iter().zip(&mut times) {
            let node = account.ring.node(index);
            node.kill();
            // Otherwise the others' elections would be timed.
            account.ring.wait_state(node.name(), "crashed").await;
            account.ring.node((index + 1) % 3).wait_ready().await;
            let start = timeout(DEADLINE, start_and_read(account, &node));
            times.push(start.await.expect("the node did not start").as_secs_f64() * 1000.0);
            account.ring.wait_balanced().await;
        }
    }
    let medians = times.map(|times| Samples::from_iter(times).median());
    print_row("Restart after a kill, until ready and serving", medians, "ms", Some(TARGET));
}

async fn start_and_read(account: &Account, node: &Node) -> Duration {
    let api = node.api(&account.user);
    let began = Instant::now();
    node.spawn();
    while !api.at_root("GET", "/readyz").try_send().await.is_ok_and(|reply| reply.status == 200) {
        sleep(POLL).await;
    }
    api.get(&format!("/files/all/{}", account.file_name(1))).await.expect(200);
    began.elapsed()
}

pub async fn purge(pair: &mut Pair) {
    compare(
        "Delete all files for good, until their room is free",
        pair,
        1,
        None,
        async |account, _| {
            let api = account.ring.node(0).api(&account.user);
            api.delete("/files/all?recursive=true&permanent=true").await.expect(204);
            while api.get("/usage").await.expect(200).json()["used"] != 0 {
                sleep(PURGE_POLL).await;
            }
        },
    )
    .await;
}
