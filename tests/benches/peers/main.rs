//! Ringbox beside other servers: `cargo bench -p ringbox-tests --bench peers [-- --help]`.
//!
//! In each round every system is started afresh, alone, and given the same works. The tables go to
//! the standard output and the progress to the standard error. `docs/performance.md` has the method.

mod cells;
mod disk;
mod etcd;
mod files;
mod garage;
mod imap;
mod mail;
mod meter;
mod nginx;
mod plan;
mod postfix;
mod report;
mod ringbox;
mod site;

use std::process::ExitCode;
use std::time::{Duration, Instant};

use clap::Parser;
use clap::builder::PossibleValuesParser;
use ringbox_tests::measure::{file_system, flush_disk};
use tokio::signal::unix::{SignalKind, signal};

use self::meter::{Figures, Meter};
use self::plan::{Load, System, WORKS, Work};
use self::report::Report;

/// Measures Ringbox beside other servers, on loopback and on the disk of TMPDIR
#[derive(Parser)]
#[command(name = "peers")]
struct Arguments {
    /// Only these works, with commas between them
    #[arg(long, value_delimiter = ',', value_parser = PossibleValuesParser::new(WORKS.map(|work| work.name)))]
    works: Vec<String>,
    /// Only these systems, with commas between them
    #[arg(long, value_delimiter = ',')]
    systems: Vec<System>,
    /// How many times each figure is taken
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u32).range(1..))]
    rounds: u32,
    /// How long each small work runs [default: 2 where a target depends on it, and else 1]
    #[arg(long, value_parser = seconds)]
    seconds: Option<Duration>,
    /// Cargo passes it
    #[arg(long, hide = true)]
    bench: bool,
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    let time = text.parse().ok().and_then(|number| Duration::try_from_secs_f64(number).ok());
    time.filter(|time| *time >= Duration::from_millis(100)).ok_or("give a number from 0.1 up")
}

/// One system, and what it is given in a round.
struct Turn {
    system: System,
    works: Vec<&'static Work>,
}

impl Arguments {
    fn turns(&self) -> Vec<Turn> {
        let chosen =
            |work: &&Work| self.works.is_empty() || self.works.iter().any(|name| name == work.name);
        let systems = <System as clap::ValueEnum>::value_variants().iter();
        systems
            .filter(|system| self.systems.is_empty() || self.systems.contains(system))
            .map(|&system| {
                let works = WORKS.iter().filter(chosen).filter(|work| work.runs_on(system));
                Turn { system, works: works.collect() }
            })
            .filter(|turn| !turn.works.is_empty())
            .collect()
    }
}

/// A system that is running. Dropping it ends its processes and deletes its data.
enum Running {
    Ringbox(Box<ringbox::Ringbox>),
    Garage(garage::Garage),
    Disk,
    Nginx(nginx::Nginx),
    Etcd(etcd::Etcd),
    Postfix(postfix::Postfix),
}

/// The system's version, or else how to get it.
fn version(system: System) -> Result<Option<String>, String> {
    match system {
        System::Ringbox | System::RingboxOther => ringbox::version().map(Some),
        System::Garage | System::GarageSync => garage::version().map(Some),
        System::Disk => Ok(None),
        System::Nginx => nginx::version().map(Some),
        System::Etcd => etcd::version().map(Some),
        System::Postfix => postfix::version().map(Some),
    }
}

impl Running {
    async fn start(system: System) -> Self {
        use ringbox::{Entry, Ringbox};
        match system {
            System::Ringbox => Self::Ringbox(Ringbox::start(Entry::Coordinator).await.into()),
            System::RingboxOther => Self::Ringbox(Ringbox::start(Entry::Other).await.into()),
            System::Garage => Self::Garage(garage::Garage::start(false).await),
            System::GarageSync => Self::Garage(garage::Garage::start(true).await),
            System::Disk => Self::Disk,
            System::Nginx => Self::Nginx(nginx::Nginx::start().await),
            System::Etcd => Self::Etcd(etcd::Etcd::start().await),
            System::Postfix => Self::Postfix(postfix::Postfix::start().await),
        }
    }

    fn pids(&self) -> Vec<u32> {
        match self {
            Self::Ringbox(ringbox) => ringbox.pids(),
            Self::Garage(garage) => garage.site.pids(),
            Self::Disk => Vec::new(),
            Self::Nginx(nginx) => nginx.site.pids(),
            Self::Etcd(etcd) => etcd.site.pids(),
            Self::Postfix(postfix) => postfix.site.pids(),
        }
    }

    async fn run(&self, work: &Work, meter: &Meter) -> Figures {
        match (self, work.load) {
            (Self::Ringbox(it), Load::Files(load)) => {
                files::run(&it.drive().await, work, load, meter).await
            }
            (Self::Garage(it), Load::Files(load)) => files::run(it, work, load, meter).await,
            (Self::Nginx(it), Load::Files(load)) => files::run(it, work, load, meter).await,
            (Self::Disk, Load::Files(_)) => disk::run(work, meter).await,
            (Self::Ringbox(it), Load::Cells(load)) => cells::run(&**it, work, load, meter).await,
            (Self::Etcd(it), Load::Cells(load)) => cells::run(it, work, load, meter).await,
            (Self::Ringbox(it), Load::Mail) => mail::run(&it.inbox().await, work, meter).await,
            (Self::Postfix(it), Load::Mail) => mail::run(&it.inbox, work, meter).await,
            _ => unreachable!("the plan gives {} to a system that cannot do it", work.name),
        }
    }
}

async fn compare(arguments: &Arguments) -> Result<(), String> {
    let turns = arguments.turns();
    if turns.is_empty() {
        return Err("none of these systems takes part in these works".to_owned());
    }
    if file_system() == "tmpfs" {
        return Err("a sync costs nothing on tmpfs; set TMPDIR to a folder on a disk".to_owned());
    }
    let (mut versions, mut missing) = (Vec::new(), Vec::new());
    for turn in &turns {
        match version(turn.system) {
            Ok(version) => versions.extend(version),
            Err(problem) => missing.push(problem),
        }
    }
    versions.dedup();
    missing.dedup();
    if !missing.is_empty() {
        return Err(format!("{}\nor choose other systems with --systems", missing.join("\n")));
    }

    let began = Instant::now();
    let mut report = Report::new(versions, arguments.rounds);
    for round in 1..=arguments.rounds {
        for Turn { system, works } in &turns {
            flush_disk();
            let running = Running::start(*system).await;
            let pids: Vec<_> = running.pids().iter().map(u32::to_string).collect();
            let label = if pids.is_empty() { "" } else { "; pids " };
            eprintln!("Round {round}: {}{label}{}", system.title(), pids.join(","));
            for work in works {
                let time = arguments.seconds.unwrap_or(work.time(*system));
                let meter = Meter { pids: running.pids(), time };
                eprint!("{:5} s  {}: ", began.elapsed().as_secs(), work.name);
                let figures = running.run(work, &meter).await;
                eprintln!("{}", report::summary(work, &figures));
                report.add(work, *system, figures);
            }
        }
    }
    print!("{report}");
    Ok(())
}

/// One thread, so that the generator never takes more than one core from the servers.
#[tokio::main(flavor = "current_thread")]
async fn main() -> ExitCode {
    let arguments = Arguments::parse();
    let mut interrupt = signal(SignalKind::interrupt()).unwrap();
    let mut terminate = signal(SignalKind::terminate()).unwrap();
    let outcome = tokio::select! {
        outcome = Box::pin(compare(&arguments)) => outcome,
        _ = interrupt.recv() => Err("interrupted".to_owned()),
        _ = terminate.recv() => Err("terminated".to_owned()),
    };
    let Err(problem) = outcome else { return ExitCode::SUCCESS };
    eprintln!("{problem}");
    ExitCode::FAILURE
}
