//! Counts of this node's traffic: in all and, for HTTP, for each step of the last minutes.

use std::collections::{BTreeMap, VecDeque};
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use jiff::Timestamp;
use parking_lot::Mutex;
use ringbox_proto::api::monitor::TrafficPoint;

pub(super) const STEP_SECONDS: u32 = 5;
const STEPS: usize = 120;
/// The bounds of the histogram of the time to a reply's first byte, in seconds.
pub(super) const DURATIONS: [f64; 9] = [0.001, 0.005, 0.025, 0.1, 0.25, 1.0, 2.5, 10.0, 60.0];

/// The kinds of request that are counted apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Door {
    Health,
    Admin,
    Api,
    Dav,
    Web,
}

impl Door {
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Health => "health",
            Self::Admin => "admin",
            Self::Api => "api",
            Self::Dav => "dav",
            Self::Web => "web",
        }
    }
}

/// What the mail doors count. Each label is one of a few words, and never a client's text.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum MailEvent {
    SmtpReply { port: &'static str, code: u16 },
    SmtpMessage { port: &'static str },
    Delivery { outcome: &'static str },
    ImapCommand { command: &'static str, status: &'static str },
}

/// The requests of one door.
#[derive(Clone, Default)]
pub(super) struct Requests {
    pub by_status: BTreeMap<u16, u64>,
    /// How many took no longer than each of [`DURATIONS`].
    pub within: [u64; DURATIONS.len()],
    pub total_time: Duration,
}

#[derive(Default)]
pub struct Traffic {
    received: AtomicU64,
    sent: AtomicU64,
    doors: Mutex<BTreeMap<Door, Requests>>,
    mail: Mutex<BTreeMap<MailEvent, u64>>,
    history: Mutex<History>,
}

#[derive(Default)]
struct History {
    points: VecDeque<TrafficPoint>,
    /// The totals at the last sample.
    sampled: TrafficPoint,
}

impl Traffic {
    pub fn count_received(&self, bytes: usize) {
        self.received.fetch_add(bytes as u64, Ordering::Relaxed);
    }

    pub fn count_sent(&self, bytes: usize) {
        self.sent.fetch_add(bytes as u64, Ordering::Relaxed);
    }

    pub fn count_request(&self, door: Door, status: u16, took: Duration) {
        let mut doors = self.doors.lock();
        let requests = doors.entry(door).or_default();
        *requests.by_status.entry(status).or_default() += 1;
        requests.total_time += took;
        for (count, bound) in requests.within.iter_mut().zip(DURATIONS) {
            *count += u64::from(took.as_secs_f64() <= bound);
        }
    }

    pub fn count(&self, event: MailEvent) {
        *self.mail.lock().entry(event).or_default() += 1;
    }

    pub(super) fn mail(&self) -> BTreeMap<MailEvent, u64> {
        self.mail.lock().clone()
    }

    pub(super) fn doors(&self) -> BTreeMap<Door, Requests> {
        self.doors.lock().clone()
    }

    pub(super) fn totals(&self) -> TrafficPoint {
        let [bytes_in, bytes_out] =
            [&self.received, &self.sent].map(|it| it.load(Ordering::Relaxed));
        let mut totals = TrafficPoint { bytes_in, bytes_out, ..Default::default() };
        for (_, requests) in self.doors.lock().range(Door::Api..) {
            totals.requests += requests.by_status.values().sum::<u64>();
            totals.errors += requests.by_status.range(500..).map(|(_, count)| count).sum::<u64>();
        }
        totals
    }

    /// Puts what has come since the last sample in the present step.
    pub(super) fn sample(&self, now_ms: i64) {
        let mut history = self.history.lock();
        let now = self.totals();
        let before = std::mem::replace(&mut history.sampled, now);
        let mut point = TrafficPoint {
            time: step_start(now_ms, 0),
            requests: now.requests - before.requests,
            errors: now.errors - before.errors,
            bytes_in: now.bytes_in - before.bytes_in,
            bytes_out: now.bytes_out - before.bytes_out,
        };
        if let Some(earlier) = history.points.pop_front_if(|last| last.time == point.time) {
            add(&mut point, &earlier);
        }
        history.points.truncate(STEPS - 1);
        history.points.push_front(point);
    }

    pub(super) fn points(&self, now_ms: i64) -> Vec<TrafficPoint> {
        self.sample(now_ms);
        self.history.lock().points.iter().copied().collect()
    }
}

/// Sums the points of any nodes, for each step up to the present.
pub(super) fn chart(points: &[TrafficPoint], now_ms: i64) -> Vec<TrafficPoint> {
    let sum = |steps_ago| {
        let mut sum = TrafficPoint { time: step_start(now_ms, steps_ago), ..Default::default() };
        let time = sum.time;
        points.iter().filter(|point| point.time == time).for_each(|point| add(&mut sum, point));
        sum
    };
    (0..STEPS as i64).rev().map(sum).collect()
}

fn step_start(now_ms: i64, steps_ago: i64) -> Timestamp {
    let step = i64::from(STEP_SECONDS);
    Timestamp::from_second((now_ms / 1000 / step - steps_ago) * step).unwrap_or_default()
}

fn add(sum: &mut TrafficPoint, point: &TrafficPoint) {
    sum.requests += point.requests;
    sum.errors += point.errors;
    sum.bytes_in += point.bytes_in;
    sum.bytes_out += point.bytes_out;
}
