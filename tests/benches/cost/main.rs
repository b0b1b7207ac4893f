//! What a ring costs to run: `cargo bench -p ringbox-tests --bench cost`.
//!
//! Each part starts rings of its own, with the default settings.

mod bulk;
mod messages;
mod reader;

use std::time::Duration;

use clap::{Parser, ValueEnum};
use ringbox_tests::measure::{
    MIB, against, begin_table, core_shares, describe_machine, metered_ring, resident_bytes,
    wait_at_rest,
};

const IDLE_MIB: f64 = 50.0;
const IDLE_PERCENT: f64 = 1.0;

#[derive(Parser)]
struct Arguments {
    /// The parts to run; all by default
    parts: Vec<Part>,
    /// The size of the transfer, in MiB. The node that is lost holds twice as much
    #[arg(long, default_value_t = 1024, value_parser = clap::value_parser!(u64).range(1..))]
    mib: u64,
    /// How long an idle ring is watched, in seconds. Quiet reads take half as long
    #[arg(long, default_value_t = 20, value_parser = clap::value_parser!(u64).range(1..))]
    watch: u64,
    /// The sizes of the rings whose messages are counted
    #[arg(long, value_delimiter = ',', default_value = "3,5,9,17")]
    nodes: Vec<usize>,
    /// Given by `cargo bench`
    #[arg(long, hide = true)]
    bench: bool,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Part {
    Idle,
    Transfer,
    Repair,
    Messages,
}

const COLUMNS: &str = "What | Measured | Target | Met";

fn print_at_most(what: &str, value: f64, most: f64, unit: &str) {
    let shown = format!("{value:.*}", if value < 10.0 && value.fract() != 0.0 { 2 } else { 0 });
    println!(
        "| {what} | {shown}{unit} | {} |",
        against(&format!("{most}{unit} at most"), value <= most)
    );
}

/// In a ring of three, every node holds every partition, which is the most that one can hold.
async fn idle(time: Duration) {
    let ring = metered_ring(3).mail_ports().start().await;
    let api = ring.node(0).api(&ring.sign_up("ada").await);
    api.put("/files/note").body("hello").await.expect(201);
    wait_at_rest(&ring).await;
    let share = core_shares(&ring, time).await.into_iter().fold(0.0, f64::max);
    let bytes = ring.nodes().iter().map(|node| resident_bytes(node.pid())).max().unwrap();
    begin_table("An idle ring of three", COLUMNS);
    print_at_most("Memory, the most of any node", bytes as f64 / MIB as f64, IDLE_MIB, " MiB");
    print_at_most("Share of a core, the most of any node", share * 100.0, IDLE_PERCENT, "%");
}

#[tokio::main]
async fn main() {
    let Arguments { parts, mib, watch, nodes, .. } = Arguments::parse();
    let (wants, watch) =
        (|part| parts.is_empty() || parts.contains(&part), Duration::from_secs(watch));
    println!("{}", describe_machine());
    if wants(Part::Idle) {
        idle(watch).await;
    }
    if wants(Part::Transfer) {
        bulk::transfer(mib, watch / 2).await;
    }
    if wants(Part::Repair) {
        bulk::repair(2 * mib, watch / 2).await;
    }
    if wants(Part::Messages) {
        messages::count(&nodes).await;
    }
}
