//! The ring's two clocks: the date, and the ring time by which all ages are measured.
//!
//! The *date* is the median of the wall clocks of the nodes that answer. It is for what people are
//! shown, and jumps when those clocks do.
//!
//! *Ring time* never jumps. It starts at the date, so that the deadlines of release 1 keep their
//! meaning, and from then on counts only the time that the ring has run: each node adds what its
//! monotonic clock measures while it has a peer, and takes over any later time that a peer has.
//! Release 1 knows only the date, so ring time equals that until the feature level is 2.

use std::sync::Arc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use ringbox_proto::pb::ring::{KeptTime, RingTime};
use tokio::time::{Instant, sleep};

use crate::limits::CLOCK_SKEW;
use crate::{Level, NodeId, Ring};

const TICK: Duration = Duration::from_secs(1);
/// More than this between two ticks is not counted, so not even a monotonic clock can jump.
const LONGEST_TICK: Duration = Duration::from_secs(10);
/// The start of 2025. A clock that says less has not been set.
const PLAUSIBLE_FROM_MS: i64 = 1_735_689_600_000;
const MINUTE_MS: i64 = 60_000;
/// A date that leaps further ahead than this is doubted, until it has held for the second span.
const DOUBTED_LEAP_MS: i64 = 366 * 1440 * MINUTE_MS;
const DOUBTED_FOR: Duration = Duration::from_secs(86_400);

pub(crate) fn wall_ms() -> i64 {
    SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |since| since.as_millis() as i64)
}

/// What is wrong with a node's wall clock.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ClockFault {
    /// It says a time before this program was written.
    Unset,
    /// It is this many milliseconds ahead of the ring's date, or behind if negative.
    Apart(i64),
    /// It agrees with the ring's date, which has just leapt this many milliseconds ahead.
    Leapt(i64),
}

pub(crate) struct Clock {
    /// The ring time at `read`; `None` until it has started.
    time: Option<RingTime>,
    read: Instant,
    is_running: bool,
    /// What the date was ahead of ring time when it was last believed.
    date_offset_ms: Option<i64>,
    doubted_since: Option<Instant>,
    /// A date that is known to have passed, for a ring time that starts while no clock is set.
    floor_ms: i64,
}

impl Clock {
    pub fn new(kept: KeptTime, floor_ms: i64) -> Self {
        let KeptTime { time, date_offset_ms } = kept;
        let read = Instant::now();
        Self { time, read, is_running: false, date_offset_ms, doubted_since: None, floor_ms }
    }

    fn counted(&self, now: Instant) -> Duration {
        let passed = if self.is_running { now - self.read } else { Duration::ZERO };
        Duration::from_millis(passed.min(LONGEST_TICK).as_millis() as u64)
    }

    fn at(&self, now: Instant) -> Option<RingTime> {
        let counted = self.counted(now).as_millis() as i64;
        self.time.map(|time| RingTime { ms: time.ms.saturating_add(counted), ..time })
    }

    fn tick(&mut self, now: Instant, is_running: bool) {
        let counted = self.counted(now);
        self.time = self.at(now);
        // The part of a millisecond that was not counted is left for the next tick.
        let is_whole = self.is_running && counted < LONGEST_TICK;
        (self.read, self.is_running) =
            (if is_whole { self.read + counted } else { now }, is_running);
    }

    fn follow(&mut self, now: Instant, other: RingTime) {
        let own = self.at(now);
        if own.is_none_or(|own| (own.era, own.ms) < (other.era, other.ms)) {
            // A restore sets ring time, and not the date.
            if let Some(own) = own.filter(|own| own.era != other.era) {
                let step = other.ms.saturating_sub(own.ms);
                self.date_offset_ms = self.date_offset_ms.map(|it| it.saturating_sub(step));
            }
            (self.time, self.read, self.is_running) = (Some(other), now, true);
        }
    }

    fn expected_date(&self, now: Instant) -> Option<i64> {
        Some(self.at(now)?.ms.saturating_add(self.date_offset_ms?))
    }

    fn believe(&mut self, now: Instant, date_ms: i64) {
        let leap = self.expected_date(now).map_or(0, |expected| date_ms.saturating_sub(expected));
        if leap > DOUBTED_LEAP_MS && now - *self.doubted_since.get_or_insert(now) < DOUBTED_FOR {
            return;
        }
        self.doubted_since = None;
        self.date_offset_ms = self.at(now).map(|time| date_ms.saturating_sub(time.ms));
    }
}

/// The one or two middle values of those that are plausible. `clocks` is sorted.
fn plausible_middle(clocks: &[i64]) -> Option<[i64; 2]> {
    let set = &clocks[clocks.partition_point(|ms| *ms < PLAUSIBLE_FROM_MS)..];
    Some([set[set.len().checked_sub(1)? / 2], set[set.len() / 2]])
}

impl Ring {
    /// Ring time in milliseconds, for deadlines and ages. It is no date; see
    /// [`date_of`](Self::date_of).
    pub fn now_ms(&self) -> i64 {
        self.started_time().unwrap_or_else(|| {
            let clocks = self.wall_clocks();
            clocks[clocks.len() / 2]
        })
    }

    /// A ring time that two nodes agree has passed; `None` while no second member answers.
    pub fn confirmed_ms(&self) -> Option<i64> {
        self.has_company().then(|| {
            self.started_time().unwrap_or_else(|| {
                let clocks = self.wall_clocks();
                clocks[(clocks.len() - 1) / 2]
            })
        })
    }

    /// Milliseconds since 1970, as well as the ring knows them. While no clock is set, it counts on
    /// from the last date that it knew.
    pub fn date_ms(&self) -> i64 {
        let clocks = self.wall_clocks();
        let expected = self.clock.lock().expected_date(Instant::now());
        match (plausible_middle(&clocks), expected) {
            (Some([earlier, later]), Some(it)) if earlier.abs_diff(it) < later.abs_diff(it) => {
                earlier
            }
            (Some([_, later]), _) => later,
            (None, expected) => expected.unwrap_or(clocks[clocks.len() / 2]),
        }
    }

    /// The date at which it was, or will be, this ring time. It moves only by whole minutes, so
    /// that asking twice gives the same answer.
    pub fn date_of(&self, ring_ms: i64) -> i64 {
        let offset = self.date_ms().saturating_sub(self.now_ms());
        let minutes = offset.saturating_add(MINUTE_MS / 2).div_euclid(MINUTE_MS);
        ring_ms.saturating_add(if minutes.abs() <= 1 { 0 } else { minutes * MINUTE_MS })
    }

    /// The wall clock of this node or of a peer that answers, if something is wrong with it.
    pub fn clock_fault(&self, id: NodeId) -> Option<ClockFault> {
        let own_ms = if id == self.id { wall_ms() } else { self.peer(id)?.wall_ms() };
        let (date_ms, clock) = (self.date_ms(), self.clock.lock());
        let doubted = clock.doubted_since.and(clock.expected_date(Instant::now()));
        if own_ms < PLAUSIBLE_FROM_MS {
            Some(ClockFault::Unset)
        } else if u128::from(own_ms.abs_diff(date_ms)) > CLOCK_SKEW.as_millis() {
            Some(ClockFault::Apart(own_ms - date_ms))
        } else {
            let leap = doubted.map(|expected| date_ms.saturating_sub(expected));
            leap.filter(|leap| *leap > DOUBTED_LEAP_MS).map(ClockFault::Leapt)
        }
    }

    /// What the next run of this node needs to go on counting.
    pub fn kept_time(&self) -> KeptTime {
        let clock = self.clock.lock();
        KeptTime { time: clock.at(Instant::now()), date_offset_ms: clock.date_offset_ms }
    }

    /// Takes over a peer's ring time if it is later, or that of a restore.
    pub(crate) fn follow_time(&self, time: Option<RingTime>) {
        if let Some(time) = time {
            self.clock.lock().follow(Instant::now(), time);
        }
    }

    /// Starts ring time if that is due: every member knows of it, and none has had one to give.
    fn started_time(&self) -> Option<i64> {
        let known = self.clock.lock().at(Instant::now());
        if known.is_some() || self.level() < Level::SECOND || !self.is_examined() {
            return known.map(|time| time.ms);
        }
        let (clocks, now) = (self.wall_clocks(), Instant::now());
        let mut clock = self.clock.lock();
        if clock.time.is_none() {
            let unset = clocks[(clocks.len() - 1) / 2].max(clock.floor_ms);
            let ms = plausible_middle(&clocks).map_or(unset, |[earlier, _]| earlier);
            clock.follow(now, RingTime { era: 0, ms });
        }
        clock.at(now).map(|time| time.ms)
    }

    fn has_company(&self) -> bool {
        let state = self.state.read();
        state.layout.as_ref().is_some_and(|it| it.members().len() == 1 || !state.peers.is_empty())
    }

    /// Sorted, and never empty.
    fn wall_clocks(&self) -> Vec<i64> {
        let state = self.state.read();
        let peers = state.peers.values().map(|peer| peer.wall_ms());
        let mut clocks: Vec<_> = peers.chain([wall_ms()]).collect();
        clocks.sort_unstable();
        clocks
    }
}

impl crate::Peer {
    fn wall_ms(&self) -> i64 {
        self.clock.0.saturating_add(self.clock.1.elapsed().as_millis() as i64)
    }
}

/// A node that is alone does not count. It could otherwise come back with a later time than the
/// others, who were switched off meanwhile, and age all that they have written since.
pub(crate) async fn keep_time(ring: Arc<Ring>) {
    loop {
        ring.started_time();
        let (has_company, date_ms, now) = (ring.has_company(), ring.date_ms(), Instant::now());
        {
            let mut clock = ring.clock.lock();
            clock.tick(now, has_company);
            if has_company && date_ms >= PLAUSIBLE_FROM_MS {
                clock.believe(now, date_ms);
            }
        }
        sleep(TICK).await;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn started(ms: i64) -> (Clock, Instant) {
        let (mut clock, now) = (Clock::new(KeptTime::default(), 0), Instant::now());
        clock.follow(now, RingTime { era: 0, ms });
        (clock, now)
    }

    #[test]
    fn ring_time_counts_exactly_what_passes_in_company_and_no_jump() {
        let (mut clock, mut now) = started(0);
        for _ in 0..2000 {
            now += Duration::from_micros(1_000_500);
            clock.tick(now, true);
        }
        assert_eq!(clock.at(now).unwrap().ms, 2_001_000);
        now += DOUBTED_FOR;
        clock.tick(now, false);
        assert_eq!(clock.at(now + TICK).unwrap().ms, 2_011_000);
    }

    #[test]
    fn only_a_restore_takes_ring_time_back_and_it_leaves_the_date_alone() {
        let (mut clock, now) = started(5000);
        clock.believe(now, PLAUSIBLE_FROM_MS);
        clock.follow(now, RingTime { era: 0, ms: 1000 });
        assert_eq!(clock.at(now).unwrap().ms, 5000);
        clock.follow(now, RingTime { era: 1, ms: 1000 });
        clock.follow(now, RingTime { era: 0, ms: 9000 });
        assert_eq!(clock.at(now).unwrap().ms, 1000);
        assert_eq!(clock.expected_date(now), Some(PLAUSIBLE_FROM_MS));
    }

    #[test]
    fn a_date_that_leaps_years_ahead_is_believed_after_a_day() {
        let ((mut clock, now), far) = (started(0), PLAUSIBLE_FROM_MS + 2 * DOUBTED_LEAP_MS);
        clock.believe(now, PLAUSIBLE_FROM_MS);
        clock.believe(now, far);
        assert_eq!(clock.expected_date(now), Some(PLAUSIBLE_FROM_MS));
        clock.believe(now + DOUBTED_FOR, far);
        assert_eq!(clock.expected_date(now + DOUBTED_FOR), Some(far));
    }
}
