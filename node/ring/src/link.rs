//! The link to one node: dialling it, and the heartbeats that show it alive.
//!
//! A peer is alive while bytes come from it on a connection that this node opened. It sends those
//! only in answer to bytes from here, so a one-way partition counts as a death. A heartbeat does not
//! wait for the answer to the last, so a long round trip by itself leaves no gap between answers.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use futures_util::stream::{FuturesOrdered, StreamExt};
use parking_lot::Mutex;
use ringbox_proto::pb::ring::{Heartbeat, frame::Body};
use tokio::sync::Notify;
use tokio::time::{Instant, sleep, sleep_until, timeout};
use tokio_util::sync::CancellationToken;
use uuid::Uuid;

use crate::connection::{Connection, at_any_address};
use crate::gauge::Gauge;
use crate::{Lane, NodeId, Peer, Ring, limits};

/// After this process was itself held up, a reply may be waiting unread.
const LAST_CHANCE: Duration = Duration::from_millis(50);
/// A peer may be silent for this many of its usual round trips, on top of the pause between heartbeats.
const ROUND_TRIPS_OF_SILENCE: u32 = 3;
/// A nudge waits while this many heartbeats are under way.
const NUDGES_UNDER_WAY: usize = 4;

pub(crate) struct Link {
    name: String,
    pub gauge: Arc<Gauge>,
    /// Asks for a heartbeat, or a new try at dialling, now.
    pub nudge: Notify,
    /// The address that the node gave when it last called.
    pub announced: Mutex<Option<String>>,
    control: Mutex<Option<Arc<Connection>>>,
    bulk: tokio::sync::Mutex<Option<Arc<Connection>>>,
    trouble: Mutex<Option<String>>,
    stop: CancellationToken,
}

/// Keeps a link to each member, or to each node of `nodes.json` while there is no layout.
pub(crate) fn follow_layout(ring: &Arc<Ring>) {
    let mut state = ring.state.write();
    let mut names: Vec<String> = match &state.layout {
        Some(layout) => layout.members().iter().map(|member| member.name.clone()).collect(),
        None => ring.settings.seats.iter().map(|seat| seat.name.clone()).collect(),
    };
    names.retain(|name| *name != ring.settings.name);
    state
        .links
        .extract_if(|name, _| !names.contains(name))
        .for_each(|(_, link)| link.stop.cancel());
    for name in names {
        let link = state.links.entry(name.clone()).or_insert_with(|| {
            let link = Arc::new(Link {
                trouble: Mutex::new(Some("not yet reached".into())),
                name,
                gauge: Arc::default(),
                nudge: Notify::new(),
                announced: Mutex::default(),
                control: Mutex::default(),
                bulk: tokio::sync::Mutex::default(),
                stop: ring.stop.child_token(),
            });
            tokio::spawn(link.clone().run(ring.clone()));
            link
        });
        link.nudge.notify_one();
    }
}

impl Link {
    pub fn trouble(&self) -> Option<String> {
        self.trouble.lock().as_ref().map(|why| format!("{} ({why})", self.name))
    }

    pub fn control(&self) -> Option<Arc<Connection>> {
        self.control.lock().clone()
    }

    /// The open connection to `id`. The bulk one is opened on first use, and dies with the other.
    pub async fn connection(&self, ring: &Ring, id: NodeId, lane: Lane) -> Option<Arc<Connection>> {
        let control = self.control().filter(|control| control.hello.id == id.as_bytes())?;
        if lane == Lane::Control {
            return Some(control);
        }
        let open = async {
            let mut bulk = self.bulk.lock().await;
            if bulk.as_ref().is_none_or(|bulk| bulk.closed.is_cancelled()) {
                let (hello, gauge) = (ring.hello(true), self.gauge.clone());
                let opened = Connection::dial(&ring.keys.current(), control.address, hello, gauge)
                    .await
                    .ok()?;
                opened.keep_open();
                let (parent, child) = (control.closed.clone(), opened.closed.clone());
                tokio::spawn(async move {
                    child.run_until_cancelled(parent.cancelled()).await;
                    child.cancel();
                });
                *bulk = Some(Arc::new(opened));
            }
            bulk.clone().filter(|bulk| bulk.hello.id == control.hello.id)
        };
        control.closed.run_until_cancelled(open).await?
    }

    async fn run(self: Arc<Self>, ring: Arc<Ring>) {
        while let Some(dialled) = self.stop.run_until_cancelled(self.dial(&ring)).await {
            let why = match dialled {
                Ok(connection) => self.converse(&ring, Arc::new(connection)).await,
                Err(why) => why,
            };
            if self.trouble.lock().replace(why.clone()).as_ref() != Some(&why)
                && !self.stop.is_cancelled()
            {
                tracing::warn!(node = self.name, "no link: {why}");
            }
            let _ = timeout(limits::HEARTBEAT, self.nudge.notified()).await;
        }
    }

    /// Tries at once every address that the node is said to have, so that a dead one delays nothing.
    async fn dial(&self, ring: &Ring) -> Result<Connection, String> {
        let listed = ring.settings.seat(&self.name).map(|seat| seat.peer.clone());
        let recorded =
            ring.layout().and_then(|layout| Some(layout.named(&self.name)?.peer.clone()));
        let mut addresses: Vec<_> =
            [self.announced.lock().clone(), listed, recorded].into_iter().flatten().collect();
        addresses.sort();
        addresses.dedup();
        if addresses.is_empty() {
            return Err("it has no address".into());
        }
        let attempt = |address| async move {
            let (hello, gauge) = (ring.hello(false), self.gauge.clone());
            let connection = Connection::dial(&ring.keys.current(), address, hello, gauge).await?;
            if connection.hello.name != self.name {
                return Err(io::Error::other(format!(
                    "node {} answers there",
                    connection.hello.name
                )));
            }
            Ok(connection)
        };
        let tries = addresses.iter().map(|address| {
            Box::pin(async move {
                let dialled = at_any_address(address, attempt).await;
                let connection = dialled.map_err(|error| format!("{address}: {error}"))?;
                ring.check_level(&connection.hello).and(Ok(connection))
            })
        });
        Ok(futures_util::future::select_ok(tries).await?.0)
    }

    /// Trades heartbeats until the connection fails, and says why it did.
    async fn converse(self: &Arc<Self>, ring: &Ring, connection: Arc<Connection>) -> String {
        let id = NodeId::from_bytes(&connection.hello.id);
        self.gauge.restart(connection.round_trip);
        *self.control.lock() = Some(connection.clone());
        let why = tokio::select! {
            why = self.beat(ring, id, &connection) => why,
            () = self.silence(&connection) => "it has stopped answering".into(),
            () = connection.closed.cancelled() => "the connection was closed".into(),
            () = self.stop.cancelled() => "it is no longer a member".into(),
        };
        connection.closed.cancel();
        *self.control.lock() = None;
        let mut state = ring.state.write();
        if state.peers.remove(&id).is_some() {
            state.lost.insert(id, Instant::now());
            ring.changed();
        }
        why
    }

    async fn beat(self: &Arc<Self>, ring: &Ring, id: NodeId, connection: &Connection) -> String {
        let mut their_version = None;
        let (mut under_way, mut due) = (FuturesOrdered::new(), Instant::now());
        loop {
            let answered = tokio::select! {
                biased;
                Some(answered) = under_way.next() => Some(answered),
                () = sleep_until(due), if under_way.len() < limits::HEARTBEATS_UNDER_WAY => None,
                () = self.nudge.notified(), if under_way.len() < NUDGES_UNDER_WAY => None,
            };
            let Some((answer, round_trip)) = answered else {
                let (sent, at) = (ring.testify(id, ring.heartbeat(their_version)), Instant::now());
                ring.traffic().heartbeats.count(&sent);
                let answer = connection.call(Uuid::new_v4(), Body::Heartbeat(sent));
                under_way.push_back(async move { (answer.await, at.elapsed()) });
                due = at + limits::HEARTBEAT;
                continue;
            };
            self.gauge.note_round_trip(round_trip);
            let answer = match answer {
                Ok(Body::Heartbeat(answer)) => answer,
                Ok(_) => return "it gave a wrong answer to a heartbeat".into(),
                Err(error) => return error.to_string(),
            };
            ring.traffic().heartbeats.count(&answer);
            if let Err(why) = ring.witness(id, &answer) {
                return why;
            }
            if their_version.replace(answer.layout_version).is_none()
                && ring.check_ring(&answer.ring_id).is_ok()
            {
                self.admit(ring, id, connection, &answer);
            }
            if let Err(why) = ring.hear(id, answer) {
                return why;
            }
            ring.report_delay();
        }
    }

    /// Returns once the peer has been silent for too long.
    async fn silence(&self, control: &Connection) {
        let deadline = || {
            let usual = limits::HEARTBEAT + self.gauge.round_trip() * ROUND_TRIPS_OF_SILENCE;
            let wait = usual.clamp(limits::DEAD_AFTER, limits::LONGEST_SILENCE);
            // Chunks that fill a buffer on the path delay the heartbeats, and are a sign of life.
            let bulk = self.bulk.try_lock().ok().and_then(|bulk| Some(bulk.as_ref()?.heard()));
            let heard = control.heard();
            (heard.max(bulk.unwrap_or(heard)) + wait).min(heard + limits::LONGEST_SILENCE)
        };
        loop {
            // The wait shrinks when the round trips do, so no long one is slept through.
            sleep_until(deadline().min(Instant::now() + limits::DEAD_AFTER)).await;
            if deadline() <= Instant::now() {
                sleep(LAST_CHANCE).await;
                if deadline() <= Instant::now() {
                    return;
                }
            }
        }
    }

    fn admit(
        self: &Arc<Self>,
        ring: &Ring,
        id: NodeId,
        connection: &Connection,
        first: &Heartbeat,
    ) {
        if ring.is_retired(id) {
            return;
        }
        let peer = Peer {
            hello: Arc::new(connection.hello.clone()),
            report: Arc::new(first.report.clone().unwrap_or_default()),
            since: Instant::now(),
            sequence: first.sequence,
            layout_version: first.layout_version,
            clock: (first.clock_ms, Instant::now()),
            link: self.clone(),
        };
        ring.state.write().peers.insert(id, peer);
        *self.trouble.lock() = None;
        tracing::info!(node = self.name, address = %connection.address, "linked");
        ring.changed();
    }
}
