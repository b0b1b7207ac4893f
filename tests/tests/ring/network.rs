//! The ring on a network that drops packets between some nodes, while clients reach them all.
//!
//! The test runs itself again in private namespaces, as the router of one more for each node. So it
//! touches nothing of the machine's own network, and all that it made ends with its processes.

use std::process::Command;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::{env, fs};

use futures_util::future::join_all;
use ringbox_tests::{Node, Ring, eventually};
use serde_json::Value;

use crate::race::{Race, Setback};

const TEST: &str = "network::racing_cputs_lose_nothing_however_the_network_is_cut";
/// Set in the run that is inside the namespaces.
const IS_ROUTER: &str = "RINGBOX_TEST_IS_ROUTER";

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

fn run(line: &str) {
    let words: Vec<_> = line.split(' ').collect();
    let status = Command::new(words[0]).args(&words[1..]).status();
    assert!(status.as_ref().is_ok_and(|status| status.success()), "{line}: {status:?}");
}

/// Gives each node a namespace and a subnet of its own, joined to this one.
fn wire(nodes: &[Node]) {
    run("mount -t tmpfs tmpfs /run");
    fs::write("/proc/sys/net/ipv4/ip_forward", "1").unwrap();
    for (index, node) in nodes.iter().enumerate() {
        let (name, subnet) = (node.name(), format!("10.0.{index}"));
        run(&format!("ip netns add {name}"));
        run(&format!("ip link add name to-{name} up type veth peer name eth0 netns {name}"));
        run(&format!("ip address add {subnet}.1/24 dev to-{name}"));
        let inside = format!("nsenter --net=/run/netns/{name} ip");
        run(&format!("{inside} address add {subnet}.2/24 dev eth0"));
        run(&format!("{inside} link set eth0 up"));
        run(&format!("{inside} route add default via {subnet}.1"));
        node.move_to_namespace(name, format!("{subnet}.2").parse().unwrap());
    }
}

impl Cut {
    /// `verb` is `add` or `delete`.
    fn rules(&self, verb: &str, nodes: &[Node]) {
        for &(caller, called) in self.calls {
            let (from, to) = (nodes[caller].address("peer").ip(), nodes[called].address("peer"));
            let (ip, port) = (to.ip(), to.port());
            run(&format!("ip rule {verb} from {from} to {ip} ipproto tcp dport {port} blackhole"));
        }
    }
}

/// Waits for tries that began after this call.
async fn wait_for_more(what: String, count: &AtomicU64) {
    let from = count.load(SeqCst);
    eventually(&what, || async { count.load(SeqCst) >= from + 3 }).await;
}

#[tokio::test]
#[ignore = "needs iproute2, and leave to make user and network namespaces"]
async fn racing_cputs_lose_nothing_however_the_network_is_cut() {
    if env::var_os(IS_ROUTER).is_none() {
        let mut again = Command::new("unshare");
        again.args(["--map-root-user", "--net", "--mount"]).arg(env::current_exe().unwrap());
        let output =
            again.args([TEST, "--exact", "--ignored"]).env(IS_ROUTER, "1").output().unwrap();
        let said = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
        return assert!(output.status.success() && said.contains(" 1 passed"), "{said}");
    }
    // Ports are reserved on loopback, which starts out down.
    run("ip link set lo up");
    let ring = Ring::builder(3).set("storage.partitions", 1).build();
    let nodes = ring.nodes();
    wire(&nodes);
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
            cut.rules("add", &nodes);
            let at = |index: usize| format!("at node {} while {}", nodes[index].name(), cut.name);
            for &index in cut.writers {
                wait_for_more(format!("writes {}", at(index)), &tallies[index].decided).await;
            }
            for &index in cut.refusers {
                wait_for_more(format!("refusals {}", at(index)), &tallies[index].refused).await;
            }
            race.wait_for_progress().await;
            cut.rules("delete", &nodes);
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
