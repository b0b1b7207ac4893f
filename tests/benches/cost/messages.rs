//! The messages and bytes between nodes, for each operation and for an idle second.
//!
//! Operations run one at a time, so none shares a message with another, and through every node in
//! turn. What they set off in the background counts. What an idle ring sends meanwhile, and what
//! reading the metrics costs, is taken off.

use std::time::{Duration, Instant};

use ringbox_tests::mail_rig::{Smtp, letter};
use ringbox_tests::measure::{
    MIB, Metrics, Payloads, begin_table, core_shares, metered_ring, wait_at_rest,
};
use ringbox_tests::{Api, Ring};
use tokio::time::sleep;

const IDLE_TIME: Duration = Duration::from_secs(10);
/// For the last copies, and the sweeper's offers.
const AFTERMATH: Duration = Duration::from_secs(1);
/// Of each operation, at least.
const TRIES: usize = 50;
const SMALL_BYTES: usize = 4 << 10;
const MAIL_LINES: usize = 125;

/// Messages, and bytes.
type Sent = [f64; 2];

fn each(one: Sent, other: Sent, combine: impl Fn(f64, f64) -> f64) -> Sent {
    [combine(one[0], other[0]), combine(one[1], other[1])]
}

/// What all nodes have sent so far: in heartbeats, and in all else.
async fn totals(ring: &Ring) -> [Sent; 2] {
    let metrics = Metrics::of(ring).await;
    ["heartbeat", "request"].map(|kind| {
        ["messages", "bytes"]
            .map(|unit| metrics.sum(&format!("peer_{unit}_total{{kind=\"{kind}\"}}")))
    })
}

fn shown([messages, bytes]: Sent) -> String {
    let bytes = match bytes.max(0.0) {
        bytes if bytes < 1000.0 => format!("{bytes:.0} B"),
        bytes if bytes < 1000.0 * 1024.0 => format!("{:.1} KiB", bytes / 1024.0),
        bytes => format!("{:.2} MiB", bytes / MIB as f64),
    };
    format!("{:.*}, {bytes}", usize::from(messages < 100.0), messages.max(0.0))
}

struct Meter<'a> {
    ring: &'a Ring,
    one_reading: Sent,
    idle_second: Sent,
    /// What was measured, and the result.
    cells: Vec<(&'static str, String)>,
}

impl<'a> Meter<'a> {
    async fn from_idle(ring: &'a Ring) -> Self {
        let [_, first] = totals(ring).await;
        let began = Instant::now();
        let [beats, requests] = totals(ring).await;
        let one_reading = each(requests, first, |now, before| now - before);
        let mut meter = Self { ring, one_reading, idle_second: [0.0; 2], cells: Vec::new() };
        let shares = core_shares(ring, IDLE_TIME).await;
        let seconds = began.elapsed().as_secs_f64();
        let [later_beats, later] = totals(ring).await;
        meter.idle_second = meter.beyond_idle(requests, later, 0.0).map(|sent| sent / seconds);
        let percent = shares.iter().sum::<f64>() / shares.len() as f64 * 100.0;
        meter.cells = vec![
            (
                "An idle second: heartbeats",
                shown(each(later_beats, beats, |a, b| (a - b) / seconds)),
            ),
            ("An idle second: all else", shown(meter.idle_second)),
            ("An idle node's share of a core", format!("{percent:.2}%")),
        ];
        meter
    }

    fn beyond_idle(&self, before: Sent, after: Sent, seconds: f64) -> Sent {
        let known = each(self.one_reading, self.idle_second, |one, idle| one + idle * seconds);
        each(each(after, before, |a, b| a - b), known, |all, known| all - known)
    }

    /// `operation` is given the index of a node, and the number of the try.
    async fn count(&mut self, what: &'static str, mut operation: impl AsyncFnMut(usize, usize)) {
        let nodes = self.ring.nodes().len();
        let (tries, began) = (TRIES.next_multiple_of(nodes), Instant::now());
        let [_, before] = totals(self.ring).await;
        for number in 0..tries {
            operation(number % nodes, number).await;
        }
        sleep(AFTERMATH).await;
        let seconds = began.elapsed().as_secs_f64();
        let [_, after] = totals(self.ring).await;
        let sent = self.beyond_idle(before, after, seconds);
        self.cells.push((what, shown(sent.map(|all| all / tries as f64))));
    }
}

async fn on_ring(nodes: usize) -> Vec<(&'static str, String)> {
    let ring = metered_ring(nodes).mail_ports().start().await;
    let (ada, admin) = (ring.sign_up("ada").await, ring.admin().await);
    let apis: Vec<Api> = ring.nodes().iter().map(|node| node.api(&ada)).collect();
    wait_at_rest(&ring).await;
    let mut meter = Meter::from_idle(&ring).await;

    let bodies = Payloads::new("messages", MIB);
    for (put, get, route, bytes, status) in [
        ("PUT a cell of 100 bytes", "GET it", "/kv/table/", 100, 200),
        ("Upload 4 KiB", "Download it", "/files/small/", SMALL_BYTES, 201),
        ("Upload 1 MiB", "Download it", "/files/large/", MIB, 201),
    ] {
        let body = |number: usize| &bodies.get(number as u64)[..bytes];
        let store = async |node: usize, number: usize| {
            let request = apis[node].put(&format!("{route}{number}"));
            request.body(body(number).to_vec()).await.expect(status);
        };
        meter.count(put, store).await;
        // The node that took the file is at every distance from the reader equally often.
        let read = async |node: usize, number: usize| {
            let number = (node + number) % nodes;
            let reply = apis[node].get(&format!("{route}{number}")).await.expect(200);
            assert!(reply.body == body(number));
        };
        meter.count(get, read).await;
    }
    for (what, route) in [
        ("List 50 files", "/list/small?limit=50"),
        ("`find` a file and its holders", "/find?name=0&in=/large"),
    ] {
        meter.count(what, async |node, _| drop(apis[node].get(route).await.expect(200))).await;
    }

    let mut senders = Vec::new();
    for node in ring.nodes() {
        senders.push(Smtp::to(&node, "smtp").await);
    }
    let text = format!("{}\r\n", "some words ".repeat(7)).repeat(MAIL_LINES);
    let deliver = async |node: usize, number: usize| {
        let message = letter("ida@far.test", &format!("note {number}")) + &text;
        senders[node].send("ida@far.test", &[&ada.address()], &message).await;
    };
    meter.count("Take a message of 10 KB by SMTP", deliver).await;
    let admins: Vec<Api> = ring.nodes().iter().map(|node| node.api(&admin)).collect();
    let status = async |node: usize, _| drop(admins[node].get("/admin/status").await.expect(200));
    meter.count("The ring's status", status).await;
    meter.cells
}

pub async fn count(sizes: &[usize]) {
    let mut columns = Vec::new();
    for nodes in sizes {
        columns.push(on_ring(*nodes).await);
    }
    let heads: Vec<_> = sizes.iter().map(|nodes| format!("{nodes} nodes")).collect();
    begin_table(
        "Messages between nodes, and their bytes",
        &format!("What | {}", heads.join(" | ")),
    );
    for (row, (what, _)) in columns[0].iter().enumerate() {
        let cells: Vec<_> = columns.iter().map(|column| column[row].1.as_str()).collect();
        println!("| {what} | {} |", cells.join(" | "));
    }
}
