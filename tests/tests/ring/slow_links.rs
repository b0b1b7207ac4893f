//! The ring on links that are narrow and long: slow, but never dead or stuck.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use futures_util::future::join_all;
use ringbox_tests::mail_rig::Smtp;
use ringbox_tests::relay::{Relay, Shape};
use ringbox_tests::{Ring, RingBuilder, eventually, random_bytes};
use serde_json::Value;

use super::stock::{File, MIB, node_in};

/// The slowest link that the ring promises to work on.
pub fn home_link() -> Shape {
    Shape::megabits(5).delayed(80)
}

/// A running ring whose links are still fast.
pub async fn relayed(builder: RingBuilder) -> (Ring, Relay) {
    let ring = builder.build();
    let relay = Relay::between(&ring);
    ring.start_all().await;
    (ring, relay)
}

/// How often a node has taken a peer for dead because it was silent.
pub fn deaths(ring: &Ring) -> usize {
    ring.nodes().iter().map(|node| node.log().matches("it has stopped answering").count()).sum()
}

#[tokio::test]
async fn large_cells_and_bursts_of_small_ones_kill_nobody_and_a_frozen_node_is_still_noticed() {
    let (ring, relay) = relayed(Ring::builder(3).set("storage.partitions", 1)).await;
    let ada = ring.sign_up("ada").await;
    let (api, c) = (ring.node("b").api(&ada), ring.node("c"));
    ring.wait_balanced().await;
    ring.nodes().iter().for_each(|node| relay.shape(node.name(), Shape::megabits(5).delayed(40)));
    let (deaths_before, received_before) = (deaths(&ring), relay.received_by("c"));

    let large = random_bytes(1, MIB);
    api.put("/kv/row/large").body(large.clone()).await.expect(200);
    let small = |number| api.put(&format!("/kv/row/{number}")).body(random_bytes(number, 15_000));
    for reply in join_all((0..64).map(|number| small(number).into_future())).await {
        reply.expect(200);
    }
    assert!(api.get("/kv/row/large").await.expect(200).body == large);
    assert_eq!(deaths(&ring), deaths_before);
    let received = relay.received_by("c") - received_before;
    assert!(received < 3 * MIB as u64, "2 MiB of values were sent as {received} bytes");

    c.freeze();
    eventually("both others to notice", || async { deaths(&ring) >= deaths_before + 2 }).await;
    small(64).await.expect(200);
}

#[tokio::test]
async fn mail_overtakes_large_uploads_which_cross_the_narrow_link_about_once() {
    const UPLOADS: usize = 9;
    let (ring, relay) = relayed(Ring::builder(3).mail_ports()).await;
    let (ada, a) = (ring.sign_up("ada").await, ring.node("a"));
    relay.shape("a", Shape::megabits(10).delayed(20));
    let (deaths_before, sent_before) = (deaths(&ring), relay.sent_by("a"));
    let sent = || (relay.sent_by("a") - sent_before) as usize;

    let (finished, size) = (AtomicUsize::new(0), 13 * MIB / 8);
    let upload = async |number| {
        let file = File::upload(&a, &ada, &format!("film{number}"), size).await;
        finished.fetch_add(1, SeqCst);
        file
    };
    let mail = async {
        eventually("the uploads to fill the link", || async { sent() > MIB / 2 }).await;
        let message =
            format!("Subject: Lunch\r\n\r\n{}", "Shall we meet at noon?\r\n".repeat(1700));
        Smtp::to(&a, "smtp").await.send("bob@sender.test", &[&ada.address()], &message).await;
        finished.load(SeqCst)
    };
    let (files, finished_before_mail) = tokio::join!(join_all((0..UPLOADS).map(upload)), mail);
    assert!(finished_before_mail <= 1, "the mail waited for {finished_before_mail} uploads");
    assert!(sent() < UPLOADS * size * 8 / 5, "{} bytes went over the link", sent());
    assert_eq!(deaths(&ring), deaths_before);

    relay.shape("a", Shape::default());
    ring.wait_settled().await;
    assert_eq!(ring.chunk_bytes() as usize / size, 3 * UPLOADS);
    for file in &files {
        file.check(&ring.node("c"), &ada).await;
    }
}

#[tokio::test]
async fn one_slow_holder_slows_neither_uploads_nor_downloads() {
    let (ring, relay) = relayed(Ring::builder(4).set("storage.partitions", 1)).await;
    let ada = ring.sign_up("ada").await;
    let (a, d) = (ring.node("a"), ring.node("d"));

    // The file is larger than all the bounds on chunks in memory together.
    relay.shape("c", home_link());
    let before = relay.received_by("c");
    let film = File::upload(&a, &ada, "film", 56 * MIB).await;
    let received = (relay.received_by("c") - before) as usize;
    assert!(received < 16 * MIB, "the upload waited until c had {received} bytes");
    relay.shape("c", Shape::default());
    film.wait_holders(&a, &ada, &["a", "b", "c"]).await;

    // Node d has no copy, and a is the first holder.
    let photo = File::upload(&a, &ada, "photo", MIB / 2).await;
    photo.wait_holders(&a, &ada, &["a", "b", "c"]).await;
    ring.wait_settled().await;
    relay.shape("a", home_link());
    eventually("a download that leaves the slow holder alone", || async {
        let before = relay.sent_by("a");
        photo.check(&d, &ada).await;
        relay.sent_by("a") - before < MIB as u64 / 4
    })
    .await;
}

#[tokio::test]
async fn a_download_that_is_given_up_stops_using_the_link() {
    let (ring, relay) = relayed(Ring::builder(4).set("storage.partitions", 1)).await;
    let ada = ring.sign_up("ada").await;
    let (a, d) = (ring.node("a"), ring.node("d"));
    let film = File::upload(&a, &ada, "film", 8 * MIB).await;
    let photo = File::upload(&a, &ada, "photo", 2 * MIB).await;
    ring.wait_settled().await;

    relay.shape("d", Shape::megabits(10));
    let before = relay.received_by("d");
    let received = || (relay.received_by("d") - before) as usize;
    tokio::select! {
        _ = film.check(&d, &ada) => panic!("the film came at once"),
        () = eventually("the film to be on its way", || async { received() > MIB / 2 }) => {}
    }
    // The photo is of the film's class of size, and so would come after both its chunks.
    photo.check(&d, &ada).await;
    assert!(received() < 7 * MIB, "{} bytes came", received());
}

#[tokio::test]
#[ignore = "needs release 1, which may have to be built from git's history"]
async fn large_messages_pass_between_this_release_and_release_1_on_a_slow_link() {
    let ring = Ring::builder(3).set("storage.partitions", 1).build();
    let relay = Relay::between(&ring);
    ring.node("b").run_release(Some(1));
    ring.start_all().await;
    let ada = ring.sign_up("ada").await;
    ring.wait_balanced().await;
    // The cell takes longer than a peer may be silent, and b's heartbeats wait behind it.
    relay.shape("b", Shape { buffer: std::time::Duration::from_millis(100), ..Shape::megabits(5) });
    let (value, b) = (random_bytes(1, MIB), ring.node("b"));
    let silences = || b.log().matches("it has stopped answering").count();
    let before = silences();
    b.api(&ada).put("/kv/row/large").body(value.clone()).await.expect(200);
    assert_eq!(silences(), before);

    relay.shape("b", Shape::default());
    for node in ring.nodes() {
        let file = File::upload(&node, &ada, node.name(), 5 * MIB).await;
        file.wait_holders(&node, &ada, &["a", "b", "c"]).await;
        assert!(node.api(&ada).get("/kv/row/large").await.expect(200).body == value);
    }
}

#[tokio::test]
async fn a_link_that_is_slower_than_promised_is_named_and_its_node_leads_nothing() {
    let (ring, relay) = relayed(Ring::builder(3)).await;
    let (ada, a) = (ring.sign_up("ada").await, ring.node("a"));
    ring.wait_balanced().await;
    relay.shape("c", Shape::default().delayed(300));
    let message = ring.wait_for_problem("link_slow", Some("a")).await;
    assert!(message.contains("to node c (a round trip of") && !message.contains("node b"));
    let leads_nothing = |it: &Value| node_in(it, "c")["partitions_coordinated"] == 0;
    ring.wait_status("the distant node to hand over", leads_nothing).await;
    a.api(&ada).put("/kv/row/cell").body("far").await.expect(200);
    assert_eq!(ring.node("c").api(&ada).get("/kv/row/cell").await.expect(200).text(), "far");

    relay.shape("c", Shape::default());
    ring.wait_untroubled().await;
    ring.wait_balanced().await;
}
