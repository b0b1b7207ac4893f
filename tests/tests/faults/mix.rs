//! A seeded mix of every fault, under every client.
//!
//! The ring starts on a past release, and is upgraded node by node during the first part of the run.
//! The seed decides the faults, but not how the processes are scheduled. These variables steer a run:
//!
//! - `RINGBOX_SEED` and `RINGBOX_FAULTS`: the seed, and the number of faults.
//! - `RINGBOX_SECONDS`: the least time over which the faults are spread.
//! - `RINGBOX_KINDS`: only the kinds whose names start with one of these, such as `Sick,PowerCut`.
//! - `RINGBOX_NODES`: how many members the ring starts with, in place of the seed's choice.
//! - `RINGBOX_FROM`: the release that it starts on, in place of the seed's choice; 0 is today's code.

use std::collections::BTreeMap;
use std::env;
use std::time::Duration;

use rand::rngs::StdRng;
use rand::seq::{IndexedRandom, SliceRandom};
use rand::{RngExt, SeedableRng};
use ringbox_tests::network::in_private;
use ringbox_tests::{NEXT_RELEASE, RELEASES, release_binary};
use tokio::time::{Instant, sleep_until};

use super::checks;
use super::clients::Clients;
use super::fault::{Fault, MEMBERS, Struck};
use super::machine::Machine;
use super::operator::Operator;
use super::record::say;
use super::rig::Rig;

/// The mean time from one fault to the next, where no time is given for all.
const GAP: Duration = Duration::from_millis(1500);
/// How long the ring may go by a clock that has been set right. Only one may be wrong at a time.
const CLOCK_LINGERS: Duration = Duration::from_secs(4);
/// One in so many of a run's faults strike before the upgrade is finished.
const MIXED_ONE_IN: u64 = 4;

struct Mix<'a> {
    rig: &'a Rig,
    random: StdRng,
    kinds: Vec<Fault>,
    deck: Vec<Fault>,
    lasting: Vec<(Instant, Fault, Struck<'a>)>,
    clocks_are_right: Instant,
    /// Whether some nodes may still run a past release.
    is_mixed: bool,
    counts: BTreeMap<Fault, u64>,
}

impl Mix<'_> {
    /// From a shuffled deck, so that even a short run has every kind. A card that does not fit the
    /// ring as it is stays in the deck.
    fn draw(&mut self) -> Fault {
        let (members, is_mixed) = (self.rig.members().len(), self.is_mixed);
        let fits = |fault: &Fault| fault.fits(members) && !(is_mixed && fault.needs_upgrade());
        if !self.deck.iter().any(fits) {
            self.deck = self.kinds.clone();
            self.deck.shuffle(&mut self.random);
        }
        self.deck.iter().position(fits).map_or(Fault::Kill, |index| self.deck.remove(index))
    }

    fn end(&mut self, is_over: impl Fn(Instant, Fault) -> bool) {
        for (_, fault, struck) in self.lasting.extract_if(.., |it| is_over(it.0, it.1)) {
            say(format!("  end of {fault:?}"));
            struck.end();
            if fault.clashes_with(Fault::WrongClock) {
                self.clocks_are_right = Instant::now() + CLOCK_LINGERS;
            }
        }
    }

    /// Lets time pass, and ends each fault when it is due.
    async fn rest_until(&mut self, until: Instant) {
        while Instant::now() < until {
            sleep_until(self.lasting.iter().map(|it| it.0).fold(until, Instant::min)).await;
            self.end(|due, _| due <= Instant::now());
        }
    }

    async fn strike(&mut self, number: u64, gap: Duration) -> Result<(), String> {
        let fault = self.draw();
        // A few outlast every wait of the ring's, so that it answers stale and replaces nodes.
        let longest = if self.random.random_ratio(1, 6) { 6.0 } else { 2.0 };
        let lasts = gap.mul_f64(self.random.random_range(0.05..longest));
        let rest = gap.mul_f64(self.random.random_range(0.1..1.9));
        let felt =
            if self.random.random_ratio(1, 3) { fault.is_felt_after() } else { Duration::ZERO };
        // A generator of its own, so that what it draws does not shift the faults that follow.
        let mut random = StdRng::seed_from_u64(self.random.random());
        self.end(|_, lasting| lasting.clashes_with(fault) || fault.needs_whole_ring());
        if fault.needs_whole_ring() {
            self.rig.wait_whole().await?;
        } else if fault.clashes_with(Fault::WrongClock) {
            self.rest_until(self.clocks_are_right).await;
        }
        let struck = fault.strike(self.rig, &mut random).await;
        let struck = struck.map_err(|why| format!("fault {number}, {fault:?}: {why}"))?;
        say(format!("fault {number}: {fault:?} ({}) for {:.1?}", struck.details, felt + lasts));
        *self.counts.entry(fault).or_default() += 1;
        self.lasting.push((Instant::now() + felt + lasts, fault, struck));
        self.rest_until(Instant::now() + felt + rest).await;
        self.rig.record.verdict()
    }

    /// Restarts old nodes with today's program, whatever else is wrong with the ring, so that they
    /// are spread over the `left` faults for which the ring stays mixed.
    async fn upgrade(&mut self, left: u64) -> Result<(), String> {
        let mut old: Vec<_> =
            self.rig.machines.iter().filter(|it| it.release().is_some()).collect();
        let mut random = StdRng::seed_from_u64(self.random.random());
        old.shuffle(&mut random);
        // The first goes at once and the last at the end, so that the ring is mixed throughout.
        let is_first = old.len() == self.rig.members().len();
        let is_due = |index| match index {
            _ if left == 0 => true,
            0 => is_first,
            1 => false,
            _ => random.random_ratio(1, left as u32 + 1),
        };
        let due: Vec<&Machine> =
            old.into_iter().zip((0..).map(is_due)).filter(|it| it.1).map(|it| it.0).collect();
        for machine in due {
            say(format!("node {} is upgraded", machine.name()));
            machine.upgrade();
        }
        if left == 0 {
            self.end(|_, _| true);
            let has_risen = |status: &serde_json::Value| status["feature_level"] == NEXT_RELEASE;
            self.rig.wait_status("the feature level to rise", has_risen).await?;
            say("the upgrade is finished");
            self.is_mixed = false;
        }
        Ok(())
    }

    async fn run(&mut self, faults: u64, least: Duration) -> Result<(), String> {
        let (began, mut number) = (Instant::now(), 0);
        while number < faults || began.elapsed() < least {
            if self.is_mixed {
                self.upgrade(faults / MIXED_ONE_IN - number).await?;
            }
            let left = faults.saturating_sub(number).max(1);
            number += 1;
            let gap = least.saturating_sub(began.elapsed()).div_f64(left as f64);
            // The waits for a whole ring are made up for, but not at any price.
            self.strike(number, gap.max(least.div_f64(1.5 * faults as f64))).await?;
        }
        self.end(|_, _| true);
        self.rig.wait_whole().await
    }
}

fn setting(name: &str, default: u64) -> u64 {
    env::var(name)
        .map_or(default, |it| it.parse().unwrap_or_else(|_| panic!("{name} is no number")))
}

fn kinds() -> Vec<Fault> {
    let Ok(names) = env::var("RINGBOX_KINDS") else { return Fault::deck() };
    let named = |start: &str| {
        let mut kinds = Fault::deck();
        kinds.retain(|fault| format!("{fault:?}").starts_with(start));
        assert!(!kinds.is_empty(), "no kind of fault is named {start}: {:?}", Fault::deck());
        kinds
    };
    names.split(',').flat_map(named).collect()
}

#[tokio::test]
#[ignore = "needs iproute2, faketime, FUSE, leave to make namespaces, and git's history"]
async fn every_promise_holds_through_a_mix_of_faults() {
    let (seed, kinds) = (setting("RINGBOX_SEED", 1), kinds());
    let mut random = StdRng::seed_from_u64(seed);
    let members = setting("RINGBOX_NODES", random.random_range(MEMBERS) as u64) as usize;
    let release = setting("RINGBOX_FROM", RELEASES.choose(&mut random).unwrap().0.into()) as u32;
    let release = Some(release).filter(|release| *release > 0);
    // Inside the namespaces, cargo could not fetch what the release needs.
    drop(release.map(release_binary));
    in_private(async {
        let faults = setting("RINGBOX_FAULTS", kinds.len() as u64);
        let least =
            Duration::from_secs(setting("RINGBOX_SECONDS", (GAP * faults as u32).as_secs()));
        let program = release.map_or("today's code".to_owned(), |it| format!("release {it}"));
        say(format!(
            "seed {seed}, {faults} faults, at least {least:?}, {members} nodes of {program}"
        ));
        let rig = Rig::start_on(release, members, 8).await;
        let (clients, operator) = (Clients::new(&rig, seed).await, Operator::new(&rig));
        let began = Instant::now();
        let mut mix = Mix {
            rig: &rig,
            random,
            kinds,
            deck: Vec::new(),
            lasting: Vec::new(),
            clocks_are_right: began,
            is_mixed: release.is_some(),
            counts: BTreeMap::new(),
        };
        let faults = operator.watching(mix.run(faults, least));
        let outcome = rig.tending(clients.work_during(faults)).await;

        let (total, seconds) = (mix.counts.values().sum::<u64>(), began.elapsed().as_secs());
        println!("seed {seed}: {total} faults in {seconds} s: {:?}", mix.counts);
        rig.record.print_operations();
        outcome.unwrap_or_else(|violation| panic!("seed {seed}: {violation}"));
        say(format!(
            "checked: {} statuses told the truth of a node that was down",
            operator.tested.get()
        ));
        let checked = rig.tending(operator.watching(checks::all(&rig, &clients))).await;
        checked.unwrap_or_else(|violation| panic!("seed {seed}: {violation}"));
        println!("seed {seed}: nothing was lost, and no promise was broken");
    })
    .await;
}
