//! A replica that is far behind catches up over a slow link, while its rows are being written to.

use std::time::Duration;

use ringbox_tests::{Api, Ring, eventually, random_bytes};
use serde_json::Value;
use tokio::time::{MissedTickBehavior, interval};

use super::slow_links::{deaths, home_link, relayed};
use super::stock::{File, MIB, node_in};

const CELL_BYTES: usize = MIB / 4;

async fn fill(api: &Api, cells: u64) {
    for cell in 0..cells {
        api.put(&format!("/kv/old/{cell}")).body(random_bytes(cell, CELL_BYTES)).await.expect(200);
    }
}

/// Saves a value of this size ten times a second, for as long as `events` take.
async fn while_saving(api: &Api, bytes: usize, events: impl Future<Output = ()>) {
    let mut pace = interval(Duration::from_millis(100));
    pace.set_missed_tick_behavior(MissedTickBehavior::Delay);
    let save = async {
        for round in 0.. {
            pace.tick().await;
            api.put("/kv/new/cell").body(random_bytes(round, bytes)).await.expect(200);
        }
    };
    tokio::select! {
        () = events => {}
        () = save => {}
    }
}

/// Kills the others, so that node c answers from its own replica.
async fn check_alone(ring: &Ring, api: &Api, cells: u64) {
    ["a", "b"].into_iter().for_each(|name| ring.node(name).kill());
    for cell in 0..cells {
        let reply = api.get(&format!("/kv/old/{cell}")).await.expect(200);
        assert!(reply.is_stale() && reply.body == random_bytes(cell, CELL_BYTES));
    }
}

#[tokio::test]
async fn a_node_that_returns_behind_a_slow_link_catches_up() {
    let (ring, relay) = relayed(Ring::builder(3).set("storage.partitions", 1)).await;
    let (ada, a, c) = (ring.sign_up("ada").await, ring.node("a"), ring.node("c"));
    ring.wait_settled().await;
    c.kill();
    fill(&a.api(&ada), 7).await;
    File::upload(&a, &ada, "photo", 2 * MIB).await;

    relay.shape("c", home_link());
    let (deaths_before, received_before) = (deaths(&ring), relay.received_by("c"));
    while_saving(&a.api(&ada), 4000, async {
        c.start().await;
        ring.wait_state("c", "running").await;
    })
    .await;
    assert_eq!(c.chunk_bytes(), 2 * MIB as u64);
    assert_eq!(deaths(&ring), deaths_before);
    let received = relay.received_by("c") - received_before;
    assert!(received < 5 * MIB as u64 + MIB as u64 / 2, "4 MiB were sent as {received} bytes");
    check_alone(&ring, &c.api(&ada), 7).await;
}

#[tokio::test]
async fn a_new_replica_gets_one_snapshot_and_then_the_log_though_its_link_breaks_meanwhile() {
    let builder = Ring::builder(2).set("storage.partitions", 1).set("storage.move_rate", "1MiB");
    let (ring, relay) = relayed(builder.env("RUST_LOG", "ringbox_store::raft=debug")).await;
    let (ada, a) = (ring.sign_up("ada").await, ring.node("a"));
    fill(&a.api(&ada), 28).await;
    let is_compacted = |it: &Value| node_in(it, "a")["log_bytes"].as_u64() <= Some(2 * MIB as u64);
    ring.wait_status("a compacted log", is_compacted).await;

    let c = ring.list_new_node();
    relay.carry(&ring, &c);
    // Three times what a log usually keeps is written while the snapshot is sent.
    while_saving(&a.api(&ada), 100_000, async {
        c.spawn();
        let is_under_way = || async { relay.received_by("c") > 2 * MIB as u64 };
        eventually("the first pages", is_under_way).await;
        let (deaths_before, cut) = (deaths(&ring), relay.cut("a", "c"));
        eventually("the link to break", || async { deaths(&ring) > deaths_before }).await;
        drop(cut);
        ring.wait_state("c", "running").await;
    })
    .await;
    let sent = |name| ring.node(name).log().matches("sending a snapshot").count();
    assert_eq!(sent("a") + sent("b"), 1);
    check_alone(&ring, &c.api(&ada), 28).await;
}
