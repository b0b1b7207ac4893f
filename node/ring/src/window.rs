//! How many bytes a connection may have under way.
//!
//! TCP sends until some buffer on the path overflows. On a home link that buffer holds a second or
//! more, and every heartbeat and small write, on any connection, then waits in it. So the sender
//! asks for receipts, and keeps only as much under way as raises their round trip a little above
//! the path's own. The rest waits in the sender, where a small message can overtake it.
//!
//! This is congestion control by delay, as in TCP Vegas and LEDBAT. It does no I/O and reads no clock.

use std::collections::VecDeque;
use std::time::Duration;

use tokio::time::Instant;

const SMALLEST_WINDOW: usize = 4 << 10;
const LARGEST_WINDOW: usize = 4 << 20;
/// The window of a new connection, and of one that has been idle, since its path may have changed.
const FIRST_WINDOW: usize = 32 << 10;
const IDLE_AFTER: Duration = Duration::from_secs(1);

const PIECES_A_WINDOW: usize = 4;
const SMALLEST_PIECE: usize = 2 << 10;
const LARGEST_PIECE: usize = 256 << 10;

/// The time in buffers to aim for, on top of a quarter of the path's own round trip.
const QUEUE_TARGET: Duration = Duration::from_millis(40);
/// What a window gains in each round trip. Connections share a link in proportion to this.
const GAIN_BYTES: f64 = 4096.0;
const BACKGROUND_GAIN_BYTES: f64 = 1024.0;
/// The path's own round trip is measured after a pause, and this often, with nothing else under way.
/// All connections do so at the same instants, as in BBR. If each measured the others' queues on a
/// link that they share, they would raise each other's targets without end.
pub(crate) const MEASURE_EVERY: Duration = Duration::from_secs(8);

/// The rate is taken over this many bytes or this much time, whichever comes first.
const RATE_BYTES: usize = 256 << 10;
const RATE_TIME: Duration = Duration::from_secs(1);
/// A sender with a backlog goes on within this long of a receipt.
const LONGEST_GAP: Duration = Duration::from_millis(10);

/// What is still waiting to be sent.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Backlog {
    Nothing,
    /// Only what nobody waits for, so the connection gives way to others on the same link.
    Background,
    Foreground,
}

/// A receipt that has been asked for.
struct Asked {
    at: Instant,
    bytes: usize,
    measures_path: bool,
}

pub(crate) struct Window {
    size: usize,
    under_way: usize,
    /// The part of `under_way` for which no receipt has been asked yet.
    unasked: usize,
    asked: VecDeque<Asked>,
    path_round_trip: Duration,
    is_path_known: bool,
    /// It sends nothing until the receipt that measures the path has come, so that others can too.
    is_pausing: bool,
    measure_at: Instant,
    last_active: Instant,
    last_receipt: Instant,
    /// Since when there has been a backlog at every receipt, and the bytes that arrived meanwhile.
    busy: Option<(Instant, usize)>,
}

impl Window {
    /// `measure_at` is one of the instants at which all connections measure their paths.
    pub fn new(now: Instant, measure_at: Instant) -> Self {
        Self {
            size: FIRST_WINDOW,
            under_way: 0,
            unasked: 0,
            asked: VecDeque::new(),
            path_round_trip: Duration::ZERO,
            is_path_known: false,
            is_pausing: false,
            measure_at,
            last_active: now,
            last_receipt: now,
            busy: None,
        }
    }

    /// The size of the next piece, or `None` until another receipt has come.
    pub fn room(&mut self, now: Instant) -> Option<usize> {
        if self.asked.is_empty() {
            if now - self.last_active > IDLE_AFTER {
                (self.size, self.is_path_known) = (self.size.min(FIRST_WINDOW), false);
            }
        } else if self.under_way >= self.size || self.is_pausing || self.must_measure(now) {
            return None;
        }
        // The time that a large piece takes on a narrow link would count as the path's own.
        Some(if self.is_measuring(now) { SMALLEST_PIECE } else { self.piece_bytes() })
    }

    fn must_measure(&self, now: Instant) -> bool {
        !self.is_path_known || now >= self.measure_at
    }

    /// Whether the next receipt shows the round trip with nothing of this connection's ahead of it.
    fn is_measuring(&self, now: Instant) -> bool {
        self.asked.is_empty() && self.must_measure(now)
    }

    fn piece_bytes(&self) -> usize {
        (self.size / PIECES_A_WINDOW).clamp(SMALLEST_PIECE, LARGEST_PIECE)
    }

    /// Counts a piece, and tells whether it must ask for a receipt. Small ones share a receipt.
    pub fn send(&mut self, bytes: usize, now: Instant) -> bool {
        self.under_way += bytes;
        self.unasked += bytes;
        self.last_active = now;
        let measures_path = self.is_measuring(now);
        if self.unasked < self.piece_bytes() && !measures_path {
            return false;
        }
        if measures_path {
            let late = now.checked_duration_since(self.measure_at);
            let periods = late.map_or(0, |late| 1 + late.div_duration_f64(MEASURE_EVERY) as u32);
            self.is_pausing = self.is_path_known;
            (self.is_path_known, self.measure_at) =
                (true, self.measure_at + MEASURE_EVERY * periods);
        }
        let bytes = std::mem::take(&mut self.unasked);
        self.asked.push_back(Asked { at: now, bytes, measures_path });
        true
    }

    /// Since when the oldest receipt has been awaited.
    pub fn waiting_since(&self) -> Option<Instant> {
        self.asked.front().map(|asked| asked.at)
    }

    /// Takes in the next receipt. Now and then it gives the rate, in bytes a second, at which the
    /// path has been taking a backlog.
    pub fn take_receipt(&mut self, backlog: Backlog, now: Instant) -> Option<u64> {
        let asked = self.asked.pop_front()?;
        self.is_pausing = false;
        let round_trip = (now - asked.at).max(Duration::from_micros(1));
        if asked.measures_path || round_trip < self.path_round_trip {
            self.path_round_trip = round_trip;
        }
        let target = self.path_round_trip * 5 / 4 + QUEUE_TARGET;
        let gain = if backlog == Backlog::Background { BACKGROUND_GAIN_BYTES } else { GAIN_BYTES };
        // Over one round trip, this scales the window towards the target and adds the gain.
        let scale = target.div_duration_f64(round_trip).min(2.0);
        let change = asked.bytes as f64 * (scale - 1.0 + gain / self.size as f64);
        // A window that is not being used has not shown that the path can take more.
        if change < 0.0 || 2 * self.under_way >= self.size {
            let size = self.size.saturating_add_signed(change as isize);
            self.size = size.clamp(SMALLEST_WINDOW, LARGEST_WINDOW);
        }
        self.under_way -= asked.bytes;
        self.last_active = now;
        // If the sender ran dry before it asked for this receipt, the time says nothing of the link.
        if asked.at > std::mem::replace(&mut self.last_receipt, now) + LONGEST_GAP {
            self.busy = None;
        }
        self.measure_rate(asked.bytes, backlog, now)
    }

    fn measure_rate(&mut self, bytes: usize, backlog: Backlog, now: Instant) -> Option<u64> {
        let before = self.busy.take();
        let (since, bytes) = before.map_or((now, 0), |(since, sum)| (since, sum + bytes));
        let is_enough = bytes >= RATE_BYTES || now - since >= RATE_TIME;
        if backlog != Backlog::Nothing || self.under_way >= RATE_BYTES {
            self.busy = Some(if is_enough { (now, 0) } else { (since, bytes) });
        }
        is_enough.then(|| (bytes as f64 / (now - since).as_secs_f64()) as u64)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Senders that always have more to send, behind one link whose buffer never overflows.
    struct Bottleneck {
        now: Instant,
        free_at: Instant,
        /// For each sender: when its receipts will come.
        senders: Vec<(Window, Backlog, VecDeque<Instant>)>,
    }

    impl Bottleneck {
        fn new(backlogs: &[Backlog]) -> Self {
            let now = Instant::now();
            let senders = backlogs.iter().map(|it| (Window::new(now, now), *it, VecDeque::new()));
            Self { now, free_at: now, senders: senders.collect() }
        }

        /// Gives each sender's share of the link, and the longest wait in its buffer, both over the
        /// last half of a minute.
        fn run(&mut self, megabits: u32, round_trip_ms: u64) -> (Vec<f64>, Duration) {
            let rate = f64::from(megabits) * 125_000.0;
            let (mut shares, mut longest) = (vec![0.0; self.senders.len()], Duration::ZERO);
            for millisecond in 0..60_000 {
                self.now += Duration::from_millis(1);
                let now = self.now;
                for ((window, backlog, receipts), share) in self.senders.iter_mut().zip(&mut shares)
                {
                    while receipts.pop_front_if(|at| *at <= now).is_some() {
                        window.take_receipt(*backlog, now);
                    }
                    while let Some(bytes) = window.room(now) {
                        let seconds = bytes as f64 / rate;
                        self.free_at = self.free_at.max(now) + Duration::from_secs_f64(seconds);
                        if window.send(bytes, now) {
                            receipts.push_back(self.free_at + Duration::from_millis(round_trip_ms));
                        }
                        if millisecond >= 30_000 {
                            *share += seconds / 30.0;
                            longest = longest.max(self.free_at - now);
                        }
                    }
                }
            }
            (shares, longest)
        }
    }

    #[test]
    fn senders_fill_a_link_but_not_its_buffer_however_the_path_changes() {
        for senders in [1, 2, 4, 12] {
            let mut link = Bottleneck::new(&vec![Backlog::Foreground; senders]);
            for (megabits, round_trip_ms) in [(200, 1), (5, 160), (5, 1), (100, 80), (5, 320)] {
                let (shares, longest) = link.run(megabits, round_trip_ms);
                let case = format!("{megabits} Mbit/s, {round_trip_ms} ms: {shares:?} {longest:?}");
                assert!(shares.iter().sum::<f64>() > 0.85, "{case}");
                assert!(longest < Duration::from_millis(600), "{case}");
            }
        }
    }

    #[test]
    fn a_sender_that_keeps_running_dry_shows_no_rate() {
        let mut now = Instant::now();
        let mut window = Window::new(now, now);
        for _ in 0..20 {
            let bytes = window.room(now).unwrap();
            assert!(window.send(bytes, now));
            now += Duration::from_millis(1);
            assert_eq!(window.take_receipt(Backlog::Foreground, now), None);
            now += Duration::from_millis(900);
        }
    }

    #[test]
    fn a_sender_in_the_background_gives_way_and_is_not_starved() {
        let (shares, _) = Bottleneck::new(&[Backlog::Background, Backlog::Foreground]).run(5, 160);
        assert!(shares[0] > 0.05 && shares[1] > 0.6, "{shares:?}");
    }
}
