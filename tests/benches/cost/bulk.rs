//! Moving many bytes, for a user and in a repair: the memory that it takes, and what it does to
//! small reads and to the coordinators.
//!
//! The ring has four nodes. A file sent through `a` is held by `a`, `b` and `c`, so `d` must fetch
//! it, and is where the copy of a lost holder goes.

use std::cell::Cell;
use std::time::{Duration, Instant};

use ringbox_tests::measure::{
    Connection, MIB, Metrics, Payloads, Samples, against, bearer, begin_table, flush_disk,
    metered_ring, peak_memory_bytes, wait_at_rest, write_synced_copies,
};
use ringbox_tests::{Ring, User, eventually_within, random_bytes};
use tokio::time::sleep;

use crate::{COLUMNS, print_at_most, reader};

const TARGET: &str = "/api/v1/files/large";
const PEAK_MIB: f64 = 160.0;
/// How many times the quiet p99 a small read's may be.
const SLOWDOWN: f64 = 3.0;
/// The least share of the disk's speed at which a repair must run.
const REPAIR_SHARE: f64 = 0.5;
const REPAIR_DEADLINE: Duration = Duration::from_secs(600);
const DISK_TRIAL_MIB: u64 = 512;
const TERMS: &str = "ring_terms";
const BYTES_SENT: &str = r#"peer_bytes_total{kind="request"}"#;

struct Bulk {
    ring: Ring,
    user: User,
    /// The file is one of these for each MiB.
    pieces: Payloads,
    mib: u64,
}

impl Bulk {
    async fn start(mib: u64) -> Self {
        let ring = metered_ring(4).start().await;
        let user = ring.sign_up("ada").await;
        reader::store_file(&ring, &user).await;
        wait_at_rest(&ring).await;
        flush_disk();
        Self { ring, user, pieces: Payloads::new("large", MIB), mib }
    }

    async fn through(&self, node: &str) -> Connection {
        Connection::open(self.ring.node(node).address("http"), &bearer(&self.user)).await
    }

    async fn upload(&self) {
        let mut client = self.through("a").await;
        client.begin("PUT", TARGET, "", self.mib * MIB as u64).await;
        for number in 0..self.mib {
            client.write(self.pieces.get(number)).await;
        }
        assert_eq!(client.finish(|_| {}).await, 201);
    }

    /// Checks every byte.
    async fn download(&self, node: &str) {
        let (mut client, mut at) = (self.through(node).await, 0);
        client.begin("GET", TARGET, "", 0).await;
        let check = |mut bytes: &[u8]| {
            while !bytes.is_empty() {
                let expected = &self.pieces.get((at / MIB) as u64)[at % MIB..];
                let (now, later) = bytes.split_at(bytes.len().min(expected.len()));
                assert!(expected.starts_with(now), "the file differs after byte {at}");
                (at, bytes) = (at + now.len(), later);
            }
        };
        assert_eq!(client.finish(check).await, 200);
        assert_eq!(at as u64, self.mib * MIB as u64);
    }

    async fn reads_beside<T>(&self, work: impl Future<Output = T>) -> (Samples, T) {
        reader::beside(&self.ring, &self.user, work).await
    }

    /// How often a node has taken a peer for dead, which is what brings elections about.
    fn silences(&self) -> usize {
        let logs = self.ring.nodes().into_iter().map(|node| node.log());
        logs.map(|log| log.matches("no link: it has stopped answering").count()).sum()
    }

    fn print_peak(&self, what: &str) {
        let bytes = self.ring.running().iter().map(|node| peak_memory_bytes(node.pid())).max();
        print_at_most(what, bytes.unwrap() as f64 / MIB as f64, PEAK_MIB, " MiB");
    }
}

fn print_reads(quiet: &Samples, busy: &Samples) {
    let (quiet, busy) = (quiet.quantile(0.99), busy.quantile(0.99));
    let verdict = against(&format!("{SLOWDOWN} times at most"), busy <= SLOWDOWN * quiet);
    let times = busy / quiet;
    println!(
        "| p99 of small reads | {busy:.1} ms, {times:.1} times the quiet {quiet:.1} ms | {verdict} |"
    );
}

pub async fn transfer(mib: u64, quiet_time: Duration) {
    let bulk = Bulk::start(mib).await;
    let (quiet, ()) = bulk.reads_beside(sleep(quiet_time)).await;
    let terms = Metrics::of(&bulk.ring).await.most(TERMS);
    let began = Instant::now();
    let (busy, ()) = bulk.reads_beside(bulk.upload()).await;
    let speed = mib as f64 / began.elapsed().as_secs_f64();
    bulk.ring.wait_settled().await;
    let elections = Metrics::of(&bulk.ring).await.most(TERMS) - terms;

    begin_table(&format!("An upload of {mib} MiB, at {speed:.0} MiB/s"), COLUMNS);
    print_reads(&quiet, &busy);
    print_at_most("Elections", elections, 0.0, "");
    bulk.print_peak("Peak memory, the most of any node");
    for node in ["a", "d"] {
        bulk.download(node).await;
    }
    bulk.print_peak("The same after downloads through a holder and another node");
}

/// In MiB/s, for one stream that is synced at its end: the median of three.
fn disk_speed(mib: u64) -> f64 {
    let bytes = random_bytes(1, mib as usize * MIB);
    let trial = |_| {
        let folder = tempfile::tempdir().unwrap();
        flush_disk();
        let began = Instant::now();
        write_synced_copies(folder.path(), 1, &bytes);
        mib as f64 / began.elapsed().as_secs_f64()
    };
    (0..3).map(trial).collect::<Samples>().median()
}

/// Kills `b` and removes it, as an operator would, and waits until the ring has settled.
pub async fn repair(mib: u64, quiet_time: Duration) {
    let disk = disk_speed(mib.min(DISK_TRIAL_MIB));
    let bulk = Bulk::start(mib).await;
    let ring = &bulk.ring;
    bulk.upload().await;
    wait_at_rest(ring).await;
    let held = ring.node("b").chunk_bytes();
    assert_eq!((held, ring.node("d").chunk_bytes()), (mib * MIB as u64, 0));
    ring.node("b").kill();
    ring.wait_state("b", "crashed").await;
    ring.node("a").wait_ready().await;
    flush_disk();
    let (quiet, ()) = bulk.reads_beside(sleep(quiet_time)).await;

    let admin = ring.node("a").api(&ring.admin().await);
    let (sent, silences) = (Metrics::of(ring).await.sum(BYTES_SENT), bulk.silences());
    // The partitions of `b` get new owners, and their hand-overs raise the terms as elections do.
    let terms_once_moved = Cell::new(None);
    let is_repaired = || async {
        let status = admin.get("/admin/status").await.expect(200).json();
        let nodes = status["nodes"].as_array().unwrap();
        let leads = |it: &serde_json::Value| it["partitions_coordinated"] == it["partitions_owned"];
        let has_moved = nodes.iter().all(|node| node["name"] != "b" && leads(node));
        if has_moved && terms_once_moved.get().is_none() {
            terms_once_moved.set(Some(Metrics::of(ring).await.most(TERMS)));
        }
        status["settled"] == true
    };
    let repairing = async {
        let began = Instant::now();
        admin.post("/admin/nodes/b/remove").await.expect(202);
        eventually_within(REPAIR_DEADLINE, "the repair", is_repaired).await;
        began.elapsed().as_secs_f64()
    };
    let (busy, seconds) = bulk.reads_beside(repairing).await;
    let after = Metrics::of(ring).await;
    assert_eq!(ring.node("d").chunk_bytes(), held);

    begin_table(&format!("The repair after losing a node with {mib} MiB"), COLUMNS);
    let (speed, moved) = (mib as f64 / seconds, (after.sum(BYTES_SENT) - sent) / MIB as f64);
    let verdict =
        against(&format!("{}% at least", REPAIR_SHARE * 100.0), speed >= REPAIR_SHARE * disk);
    println!("| Time | {seconds:.1} s | None | |");
    println!("| Sent between nodes | {moved:.0} MiB | None | |");
    let percent = speed / disk * 100.0;
    println!(
        "| Speed | {speed:.0} MiB/s, {percent:.0}% of the disk's {disk:.0} MiB/s | {verdict} |"
    );
    print_reads(&quiet, &busy);
    print_at_most("Live peers taken for dead", (bulk.silences() - silences) as f64, 0.0, "");
    if let Some(terms) = terms_once_moved.get() {
        print_at_most(
            "Elections once the partitions had moved",
            after.most(TERMS) - terms,
            0.0,
            "",
        );
    }
    bulk.download("d").await;
}
