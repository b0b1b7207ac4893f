//! The spam filter on the SpamAssassin corpus: `cargo bench -p ringbox-tests --bench spam -- FOLDER`.
//!
//! `docs/spam.md` says where to get the corpus, and holds the results.

mod accuracy;
mod corpus;
mod rate;

use std::path::PathBuf;
use std::time::Duration;

use clap::{Parser, ValueEnum};
use ringbox_tests::measure::describe_machine;

#[derive(Parser)]
struct Arguments {
    /// The folder that holds the corpus's folders, such as `easy-ham-1` and `spam-2`
    corpus: PathBuf,
    /// The parts to run; all by default
    parts: Vec<Part>,
    /// The seeds of the shuffles. The filter was tuned on 1 to 16
    #[arg(long, value_delimiter = ',', default_value = "101,102,103,104,105,106,107,108,109,110")]
    shuffles: Vec<u32>,
    /// How often the rate is taken with the filter on, and with it off
    #[arg(long, default_value_t = 5, value_parser = clap::value_parser!(u64).range(1..))]
    rounds: u64,
    /// How long each of those takes, in seconds
    #[arg(long, default_value_t = 5, value_parser = clap::value_parser!(u64).range(1..))]
    seconds: u64,
    /// Given by `cargo bench`
    #[arg(long, hide = true)]
    bench: bool,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Part {
    /// The mistakes of the filter and of bogofilter
    Accuracy,
    /// What filtering takes of the rate of incoming mail
    Rate,
}

#[tokio::main]
async fn main() {
    let arguments = Arguments::parse();
    let wants = |part| arguments.parts.is_empty() || arguments.parts.contains(&part);
    let corpus = corpus::read(&arguments.corpus);
    let spam = corpus.iter().filter(|mail| mail.is_spam).count();
    println!("{}\n{} good messages and {spam} spam", describe_machine(), corpus.len() - spam);
    if wants(Part::Accuracy) {
        accuracy::run(&corpus, &arguments.shuffles);
    }
    if wants(Part::Rate) {
        rate::run(&corpus, arguments.rounds, Duration::from_secs(arguments.seconds)).await;
    }
}
