//! A seeded mix of every fault, under every client.
//!
//! `RINGBOX_SEED` chooses the faults, `RINGBOX_FAULTS` their number, and `RINGBOX_SECONDS` the least
//! time over which they are spread. The seed does not decide how the processes are scheduled.

use std::collections::BTreeMap;
use std::time::Duration;

use rand::rngs::StdRng;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use ringbox_tests::network::in_private;
use tokio::time::{Instant, sleep_until};

use crate::checks;
use crate::clients::Clients;
use crate::fault::{Fault, Struck};
use crate::record::say;
use crate::rig::Rig;

/// The mean time from one fault to the next, where no time is given for all.
const GAP_SECONDS: u64 = 2;
/// How long the ring may go by a clock that has been set right. Only one may be wrong at a time.
const CLOCK_LINGERS: Duration = Duration::from_secs(4);

struct Mix<'a> {
    rig: &'a Rig,
    random: StdRng,
    deck: Vec<Fault>,
    lasting: Vec<(Instant, Fault, Struck<'a>)>,
    clocks_are_right: Instant,
    counts: BTreeMap<Fault, u64>,
}

impl Mix<'_> {
    /// From a shuffled deck, so that even a short run has every kind.
    fn draw(&mut self) -> Fault {
        let members = self.rig.members().len();
        loop {
            if let Some(index) = self.deck.iter().position(|fault| fault.fits(members)) {
                return self.deck.remove(index);
            }
            self.deck = Fault::DECK.to_vec();
            self.deck.shuffle(&mut self.random);
        }
    }

    fn end(&mut self, is_over: impl Fn(Instant, Fault) -> bool) {
        for (_, fault, struck) in self.lasting.extract_if(.., |it| is_over(it.0, it.1)) {
            say(format!("  end of {fault:?}"));
            struck.end();
            if fault == Fault::WrongClock {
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
        // A generator of its own, so that what it draws does not shift the faults that follow.
        let mut random = StdRng::seed_from_u64(self.random.random());
        self.end(|_, lasting| lasting == fault || fault.needs_whole_ring());
        if fault.needs_whole_ring() {
            self.rig.wait_whole().await?;
        } else if fault == Fault::WrongClock {
            self.rest_until(self.clocks_are_right).await;
        }
        let struck = fault.strike(self.rig, &mut random).await?;
        say(format!("fault {number}: {fault:?} ({}) for {lasts:.1?}", struck.details));
        *self.counts.entry(fault).or_default() += 1;
        self.lasting.push((Instant::now() + lasts, fault, struck));
        self.rest_until(Instant::now() + rest).await;
        self.rig.record.verdict()
    }

    async fn run(&mut self, faults: u64, least: Duration) -> Result<(), String> {
        let (began, mut number) = (Instant::now(), 0);
        while number < faults || began.elapsed() < least {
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
    std::env::var(name).map_or(default, |value| value.parse().expect("a number"))
}

#[tokio::test]
#[ignore = "needs iproute2, faketime, FUSE, and leave to make namespaces"]
async fn every_promise_holds_through_a_mix_of_faults() {
    in_private(async {
        let seed = setting("RINGBOX_SEED", 1);
        let faults = setting("RINGBOX_FAULTS", Fault::DECK.len() as u64);
        let least = Duration::from_secs(setting("RINGBOX_SECONDS", GAP_SECONDS * faults));
        say(format!("seed {seed}, {faults} faults, at least {least:?}"));
        let rig = Rig::start(4, 8).await;
        let (clients, began) = (Clients::new(&rig, seed).await, Instant::now());
        let mut mix = Mix {
            rig: &rig,
            random: StdRng::seed_from_u64(seed),
            deck: Vec::new(),
            lasting: Vec::new(),
            clocks_are_right: began,
            counts: BTreeMap::new(),
        };
        let outcome = rig.tending(clients.work_during(mix.run(faults, least))).await;

        let total: u64 = mix.counts.values().sum();
        println!(
            "seed {seed}: {total} faults in {} s: {:?}",
            began.elapsed().as_secs(),
            mix.counts
        );
        rig.record.print_operations();
        outcome.unwrap_or_else(|violation| panic!("seed {seed}: {violation}"));
        let checked = rig.tending(checks::all(&rig, &clients)).await;
        checked.unwrap_or_else(|violation| panic!("seed {seed}: {violation}"));
        println!("seed {seed}: nothing was lost, and no promise was broken");
    })
    .await;
}
