//! What ten times the data costs: `cargo bench -p ringbox-tests --bench scale`.
//!
//! Two rings of three run side by side. In each, one account has a folder of files and an inbox of
//! as many messages; one has ten times as many as the other. Every operation is tried on the two in
//! turn, so that whatever else the machine does falls on both.

mod account;
mod imap;
mod requests;
mod upkeep;

use std::time::{Duration, Instant};

use clap::{Parser, ValueEnum};
use ringbox_tests::measure::{Samples, against, begin_table, describe_machine};

use self::account::Account;

/// How much longer an operation may take at the larger size.
const TARGET: f64 = 2.0;

#[derive(Parser)]
struct Arguments {
    /// The parts to run; all by default
    parts: Vec<Part>,
    /// Files, and messages, of the smaller account
    #[arg(long, default_value_t = 10_000, value_parser = clap::value_parser!(u64).range(100..))]
    size: u64,
    /// Tries of each request at each size
    #[arg(long, default_value_t = 51, value_parser = clap::value_parser!(u64).range(1..))]
    tries: u64,
    /// How long the settled rings are watched, in seconds
    #[arg(long, default_value_t = 20, value_parser = clap::value_parser!(u64).range(1..))]
    watch: u64,
    /// Given by `cargo bench`
    #[arg(long, hide = true)]
    bench: bool,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Part {
    Drive,
    Mail,
    Memory,
    Sweeper,
    Restart,
    /// What must go through everything: IMAP's first SELECT, its search for a substring, and a purge
    Linear,
}

/// The smaller account, and the larger.
type Pair = [Account; 2];

/// Prints the median time of `operation` at each size. It is given the number of the try.
async fn compare<T>(
    what: &str,
    sides: &mut [T; 2],
    tries: u64,
    target: Option<f64>,
    operation: impl AsyncFn(&mut T, u64),
) {
    let mut times = [Vec::new(), Vec::new()];
    for number in 0..tries {
        for (side, times) in sides.iter_mut().zip(&mut times) {
            let began = Instant::now();
            operation(side, number).await;
            times.push(began.elapsed().as_secs_f64() * 1000.0);
        }
    }
    print_row(what, times.map(|times| Samples::from_iter(times).median()), "ms", target);
}

fn print_row(what: &str, [small, large]: [f64; 2], unit: &str, target: Option<f64>) {
    let shown = |value: f64| format!("{value:.*} {unit}", if value < 100.0 { 1 } else { 0 });
    let ratio = if small == large { 1.0 } else { large / small };
    let verdict = match target {
        Some(most) => against(&format!("{most} at most"), ratio <= most),
        None => "None | ".to_owned(),
    };
    println!("| {what} | {} | {} | {ratio:.2} | {verdict} |", shown(small), shown(large));
}

#[tokio::main]
async fn main() {
    let Arguments { parts, size, tries, watch, .. } = Arguments::parse();
    let wants = |part| parts.is_empty() || parts.contains(&part);
    println!("{}", describe_machine());
    let (files, mail) = (parts != [Part::Mail], parts != [Part::Drive]);
    let mut pair =
        [Account::fill(size, files, mail).await, Account::fill(10 * size, files, mail).await];
    let columns = format!("What | At {size} | At {} | Ratio | Target | Met", 10 * size);

    if wants(Part::Drive) {
        begin_table("The drive", &columns);
        requests::drive(&mut pair, tries).await;
    }
    if wants(Part::Mail) {
        begin_table("Mail", &columns);
        requests::mail(&mut pair, tries).await;
        imap::by_index(&pair, tries).await;
    }
    if [Part::Memory, Part::Sweeper, Part::Restart].into_iter().any(wants) {
        begin_table("The nodes", &columns);
    }
    if wants(Part::Memory) {
        upkeep::memory(&pair).await;
    }
    if wants(Part::Sweeper) {
        upkeep::sweeper(&pair, Duration::from_secs(watch)).await;
    }
    if wants(Part::Restart) {
        upkeep::restart(&pair).await;
    }
    if wants(Part::Linear) {
        begin_table("Work that goes through everything", &columns);
        imap::through_everything(&pair).await;
        upkeep::purge(&mut pair).await;
    }
}
