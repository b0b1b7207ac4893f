//! The ring on a network that drops packets between some nodes, while clients reach them all.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use futures_util::future::join_all;
use ringbox_tests::network::{Link, in_private};
use ringbox_tests::{Ring, eventually};
use serde_json::Value;

use super::race::{Race, Setback};

const A: usize = 0;
const B: usize = 1;
const C: usize = 2;

struct Cut {
    name: &'static str,
    /// The first of each pair cannot call the second.
    calls: &'static [(usize, usize)],
    /// The nodes through which writes must go on.
    writers: &'static [usize],
    /// The nodes that must say that they have no quorum.
    refusers: &'static [usize],
}

/// Each strikes at node a, which coordinates the one partition.
const CUTS: [Cut; 4] = [
    Cut {
        name: "a is cut off",
        calls: &[(A, B), (B, A), (A, C), (C, A)],
        writers: &[B, C],
        refusers: &[A],
    },
    Cut { name: "a can call nobody", calls: &[(A, B), (A, C)], writers: &[B, C], refusers: &[A] },
    Cut {
        name: "only c sees both a and b",
        calls: &[(A, B), (B, A)],
        writers: &[A, B, C],
        refusers: &[],
    },
    Cut { name: "nobody can call a", calls: &[(B, A), (C, A)], writers: &[B, C], refusers: &[] },
];

/// How the tries through one node have ended.
#[derive(Default)]
struct Tally {
    decided: AtomicU64,
    refused: AtomicU64,
}

/// Waits for tries that began after this call.
async fn wait_for_more(what: String, count: &AtomicU64) {
    let from = count.load(SeqCst);
    eventually(&what, || async { count.load(SeqCst) >= from + 3 }).await;
}

#[tokio::test]
#[ignore = "needs iproute2, and leave to make user and network namespaces"]
async fn racing_cputs_lose_nothing_however_the_network_is_cut() {
    in_private(race_through_cuts()).await;
}

async fn race_through_cuts() {
    let ring = Ring::builder(3).set("storage.partitions", 1).build();
    let nodes = ring.nodes();
    let links = [A, B, C].map(|index| Link::new(nodes[index].name(), index));
    links.iter().zip(&nodes).for_each(|(link, node)| link.plug_in(node));
    ring.start_all().await;
    let ada = ring.sign_up("ada").await;
    let race = Race::start(&nodes[A].api(&ada)).await;
    let tallies: [Tally; 3] = Default::default();

    let (race, ada) = (&race, &ada);
    let clients = nodes.iter().zip(&tallies).map(|(node, tally)| async move {
        let api = node.api(ada);
        while !race.is_over() {
            let decided = || async {
                let outcome = race.increment(&api).await;
                assert_ne!(outcome, Err(Setback::Silence), "node {} went silent", node.name());
                let count = if outcome.is_ok() { &tally.decided } else { &tally.refused };
                count.fetch_add(1, SeqCst);
                outcome
            };
            eventually(&format!("a write through node {}", node.name()), decided).await;
        }
    });
    let cuts = async {
        for cut in &CUTS {
            let a_leads = |status: &Value| status["nodes"][A]["partitions_coordinated"] == 1;
            ring.wait_status("node a to coordinate", a_leads).await;
            let bar = |&(caller, called): &(usize, usize)| {
                links[caller].cut_to(&links[called], Some(nodes[called].address("peer").port()))
            };
            let barred: Vec<_> = cut.calls.iter().map(bar).collect();
            let at = |index: usize| format!("at node {} while {}", nodes[index].name(), cut.name);
            for &index in cut.writers {
                wait_for_more(format!("writes {}", at(index)), &tallies[index].decided).await;
            }
            for &index in cut.refusers {
                wait_for_more(format!("refusals {}", at(index)), &tallies[index].refused).await;
            }
            race.wait_for_progress().await;
            drop(barred);
            for tally in &tallies {
                wait_for_more(format!("writes everywhere after {}", cut.name), &tally.decided)
                    .await;
            }
            ring.wait_settled().await;
        }
        race.end();
    };
    tokio::join!(join_all(clients), cuts);
    for node in &nodes {
        race.check(&node.api(ada)).await;
    }
}
