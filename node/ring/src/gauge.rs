//! What a node has measured of its link to one peer, and what the layers above may ask of that.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::Instant;

use crate::{NodeId, Ring};

/// A busy machine can only make a round trip longer and a rate lower, so the best of the latest
/// samples says most about the link.
const ROUND_TRIPS_KEPT: usize = 20;
const RATES_KEPT: usize = 8;
const FEWEST_RATES: usize = 3;
/// Only large messages show the rate, and a link that has had none for this long may have changed.
const RATES_LAST: Duration = Duration::from_secs(600);

/// A link's delay is its round trip and the time that it takes to send this much.
const USUAL_MESSAGE_BYTES: f64 = 65_536.0;
/// A link is narrow below this many bytes a second, at which a chunk takes a second.
const NARROW_RATE: u64 = 4 << 20;
/// A node reports a new delay only if it differs from the last by this and by a quarter.
const NOTABLE_MS: u32 = 10;
/// Nodes are ranked by their delays in steps of this.
const ALIKE_MS: u128 = 50;

/// A link counts as too slow with a round trip above this, or below this many bytes a second. The
/// rate is a tenth of the slowest that is promised to work, since a node's peers share its line.
const SLOW_ROUND_TRIP: Duration = Duration::from_millis(500);
const SLOW_RATE: u64 = 62_500;
/// A low rate is reported for this long, since only more large messages can show that it has risen.
const SLOW_RATE_LASTS: Duration = Duration::from_secs(20);

/// What makes a link too slow.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SlowLink {
    RoundTrip(Duration),
    BytesASecond(u64),
}

#[derive(Default)]
pub(crate) struct Gauge(Mutex<Samples>);

#[derive(Default)]
struct Samples {
    smoothed: Duration,
    round_trips: VecDeque<Duration>,
    rates: VecDeque<(u64, Instant)>,
    /// When part of a chunk or a snapshot last came from the peer.
    delivered: Option<Instant>,
}

fn keep<T>(samples: &mut VecDeque<T>, most: usize, sample: T) {
    if samples.len() == most {
        samples.pop_front();
    }
    samples.push_back(sample);
}

impl Gauge {
    /// Starts from the round trip of a new connection's handshake.
    pub fn restart(&self, round_trip: Duration) {
        let mut samples = self.0.lock();
        (samples.smoothed, samples.round_trips) = (round_trip, VecDeque::new());
    }

    pub fn note_round_trip(&self, round_trip: Duration) {
        let mut samples = self.0.lock();
        samples.smoothed = (samples.smoothed * 3 + round_trip) / 4;
        keep(&mut samples.round_trips, ROUND_TRIPS_KEPT, round_trip);
    }

    pub fn note_rate(&self, bytes_a_second: u64) {
        keep(&mut self.0.lock().rates, RATES_KEPT, (bytes_a_second.max(1), Instant::now()));
    }

    pub fn note_delivery(&self, now: Instant) {
        self.0.lock().delivered = Some(now);
    }

    pub fn round_trip(&self) -> Duration {
        self.0.lock().smoothed
    }

    /// In bytes a second towards the peer, if that was measured in the last `span`.
    fn rate_within(&self, span: Duration) -> Option<u64> {
        let samples = self.0.lock();
        let fresh = || samples.rates.iter().filter(|(_, at)| at.elapsed() < span);
        fresh().map(|(rate, _)| *rate).max().filter(|_| fresh().count() >= FEWEST_RATES)
    }

    fn rate(&self) -> Option<u64> {
        self.rate_within(RATES_LAST)
    }

    fn shortest_round_trip(&self) -> Duration {
        self.0.lock().round_trips.iter().min().copied().unwrap_or_default()
    }

    fn delay(&self) -> Duration {
        let sending = self.rate().map_or(0.0, |rate| USUAL_MESSAGE_BYTES / rate as f64);
        self.shortest_round_trip() + Duration::from_secs_f64(sending)
    }
}

impl Ring {
    fn gauge(&self, id: NodeId) -> Option<Arc<Gauge>> {
        Some(self.state.read().peers.get(&id)?.link.gauge.clone())
    }

    /// The smoothed round trip of heartbeats to a peer, with the time that they spend in buffers.
    /// Zero for this node and for one that does not answer.
    pub fn round_trip(&self, id: NodeId) -> Duration {
        self.gauge(id).map_or(Duration::ZERO, |gauge| gauge.round_trip())
    }

    /// How long a message of the usual size takes between this node and a peer, by what either has
    /// measured. It is steady, and so fit for choosing among nodes.
    fn delay(&self, id: NodeId) -> Duration {
        self.state.read().peers.get(&id).map_or(Duration::ZERO, |peer| {
            peer.link.gauge.delay().max(Duration::from_millis(peer.report.delay_ms.into()))
        })
    }

    /// Puts this node first, and distant ones last. Those that are about as near keep their order.
    pub fn sort_nearest_first(&self, nodes: &mut [NodeId]) {
        nodes.sort_by_cached_key(|id| (*id != self.id, self.delay(*id).as_millis() / ALIKE_MS));
    }

    /// Whether large messages have lately been slow to reach the peer.
    pub fn is_narrow(&self, id: NodeId) -> bool {
        self.gauge(id).and_then(|gauge| gauge.rate()).is_some_and(|rate| rate < NARROW_RATE)
    }

    /// Why the link to a peer that answers is slower than a ring is made for.
    pub fn slow_link(&self, id: NodeId) -> Option<SlowLink> {
        let gauge = self.gauge(id)?;
        let rate = gauge.rate_within(SLOW_RATE_LASTS).filter(|rate| *rate < SLOW_RATE);
        let round_trip = Some(gauge.shortest_round_trip()).filter(|it| *it > SLOW_ROUND_TRIP);
        rate.map(SlowLink::BytesASecond).or(round_trip.map(SlowLink::RoundTrip))
    }

    /// Whether the link to the peer is narrow, and has carried rows or log entries in the last
    /// `span`. Others may then be waiting their turn.
    pub fn is_congested(&self, id: NodeId, span: Duration) -> bool {
        let control = self.peer(id).and_then(|peer| peer.link.control());
        self.is_narrow(id) && control.is_some_and(|control| control.moved().elapsed() < span)
    }

    /// Whether part of a chunk or a snapshot has come from the peer in the last `span`.
    pub fn is_delivering(&self, id: NodeId, span: Duration) -> bool {
        let delivered = self.gauge(id).and_then(|gauge| gauge.0.lock().delivered);
        delivered.is_some_and(|at| at.elapsed() < span)
    }

    /// Keeps `delay_ms` in this node's report at the delay to its nearest live peer. That is high
    /// only if the node's own link is slow, or every other node's is.
    pub(crate) fn report_delay(&self) {
        let state = self.state.read();
        let live = state.peers.values().filter(|peer| !peer.report.suspended);
        let nearest = live.map(|peer| peer.link.gauge.delay()).min().unwrap_or_default();
        let (old, new) =
            (state.report.delay_ms, nearest.as_millis().try_into().unwrap_or(u32::MAX));
        drop(state);
        if old.abs_diff(new) > NOTABLE_MS.max(old / 4) {
            self.update_report(|report| report.delay_ms = new);
        }
    }
}
