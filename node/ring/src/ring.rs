//! One node's view of the ring, and its way to call the others.

use std::collections::HashMap;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::BoxFuture;
use parking_lot::{Mutex, RwLock};
use ringbox_proto::pb::ring::{Hello, History, KeptTime, Report};
use ringbox_proto::pb::store::{Reply, Request};
use tokio::net::TcpListener;
use tokio::sync::watch;
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;
use uuid::Uuid;

use crate::aside::Stuck;
use crate::clock::{self, Clock};
use crate::keys::Keys;
use crate::link::Link;
use crate::witness::Witness;
use crate::{
    CallError, Lane, Layout, Level, NodeId, Partition, RingSettings, Traffic, founding, heartbeat,
    limits, link, server,
};

/// What the ring needs from the layer above.
pub trait Host: Send + Sync + 'static {
    /// Serves a peer's request.
    fn handle(
        &self,
        from: NodeId,
        correlation: Uuid,
        request: Request,
    ) -> BoxFuture<'static, Reply>;
    /// Makes a layout durable, before anything acts on it. `false` if that failed.
    fn keep(&self, layout: Arc<Layout>) -> BoxFuture<'static, bool>;
    /// The same for a feature level.
    fn keep_level(&self, level: Level) -> BoxFuture<'static, bool>;
}

/// What a node remembers of its ring from an earlier run.
pub struct Start {
    pub id: NodeId,
    pub layout: Option<Layout>,
    /// The only ring that it may join, if it holds data of one. Such a node never founds.
    pub ring_id: Option<Uuid>,
    pub level: Level,
    pub report: Report,
    pub history: History,
    /// The folder's files have been copied into place since its last run.
    pub is_copied: bool,
    pub time: KeptTime,
    /// A date that is known to have passed, or 0.
    pub passed_ms: i64,
}

/// A node that answers this one's heartbeats.
#[derive(Clone)]
pub struct Peer {
    pub hello: Arc<Hello>,
    pub report: Arc<Report>,
    /// Since when it has answered without a break.
    pub since: Instant,
    pub layout_version: u64,
    pub(crate) sequence: u64,
    /// Its wall clock, and when that was read.
    pub(crate) clock: (i64, Instant),
    pub(crate) link: Arc<Link>,
}

pub(crate) struct State {
    pub layout: Option<Arc<Layout>>,
    pub ring_id: Option<Uuid>,
    pub level: Level,
    /// The highest level heard of, on its way to being kept and adopted.
    pub offered_level: Level,
    pub report: Arc<Report>,
    pub sequence: u64,
    pub peers: HashMap<NodeId, Peer>,
    /// When each node that once answered stopped doing so.
    pub lost: HashMap<NodeId, Instant>,
    pub stuck: Stuck,
    pub links: HashMap<String, Arc<Link>>,
    /// A node that already has a ring has been met, so this one must not found.
    pub met_ring: bool,
    pub witness: Witness,
}

pub struct Ring {
    pub(crate) id: NodeId,
    pub(crate) settings: RingSettings,
    pub(crate) keys: Keys,
    pub(crate) state: RwLock<State>,
    /// Never held while `state` is taken.
    pub(crate) clock: Mutex<Clock>,
    /// The newest layout heard of, on its way to being kept and adopted.
    pub(crate) offered: watch::Sender<Option<Arc<Layout>>>,
    pub(crate) stop: CancellationToken,
    /// Wakes when a peer is set aside.
    pub(crate) asides: watch::Sender<()>,
    changes: watch::Sender<()>,
    pub(crate) started: Instant,
    traffic: Traffic,
}

impl Ring {
    pub fn new(
        settings: RingSettings,
        start: Start,
        stop: CancellationToken,
    ) -> io::Result<Arc<Self>> {
        let state = State {
            ring_id: start.layout.as_ref().map(|layout| layout.ring_id).or(start.ring_id),
            layout: start.layout.map(Arc::new),
            level: start.level,
            offered_level: start.level,
            report: Arc::new(start.report),
            sequence: 0,
            peers: HashMap::new(),
            lost: HashMap::new(),
            stuck: Stuck::default(),
            links: HashMap::new(),
            met_ring: false,
            witness: Witness::new(start.history, start.is_copied),
        };
        Ok(Arc::new(Self {
            id: start.id,
            keys: Keys::new(&settings.secret)?,
            settings,
            offered: watch::Sender::new(state.layout.clone()),
            state: RwLock::new(state),
            clock: Mutex::new(Clock::new(start.time, start.passed_ms)),
            stop,
            asides: watch::Sender::new(()),
            changes: watch::Sender::new(()),
            started: Instant::now(),
            traffic: Traffic::default(),
        }))
    }

    /// Listens, dials and founds in the background, until the stop signal.
    pub fn run(self: &Arc<Self>, listener: TcpListener, host: Arc<dyn Host>) {
        link::follow_layout(self);
        self.listen(listener, host.clone());
        self.spawn(heartbeat::adopt_layouts(self.clone(), host));
        self.spawn(clock::keep_time(self.clone()));
        self.spawn(founding::found_when_due(self.clone()));
    }

    /// Takes peers at one more address.
    pub fn listen(self: &Arc<Self>, listener: TcpListener, host: Arc<dyn Host>) {
        self.spawn(server::accept(self.clone(), listener, host));
    }

    pub fn id(&self) -> NodeId {
        self.id
    }

    /// `None` until the ring is founded or has been heard from.
    pub fn layout(&self) -> Option<Arc<Layout>> {
        self.state.read().layout.clone()
    }

    /// Wakes when the layout, a peer's liveness, or anyone's state or claims change.
    pub fn changes(&self) -> watch::Receiver<()> {
        self.changes.subscribe()
    }

    pub fn peer(&self, id: NodeId) -> Option<Peer> {
        self.state.read().working_peer(id).cloned()
    }

    /// The last report of this node or of a peer that answers.
    pub fn report(&self, id: NodeId) -> Option<Arc<Report>> {
        let state = self.state.read();
        if id == self.id {
            Some(state.report.clone())
        } else {
            Some(state.working_peer(id)?.report.clone())
        }
    }

    /// Whether the last report of this node, or of any peer that answers, passes the test.
    pub fn any_report(&self, test: impl Fn(&Report) -> bool) -> bool {
        let state = self.state.read();
        test(&state.report) || state.working_peers().any(|(_, peer)| test(&peer.report))
    }

    /// Whether the node answers, has a working disk and is not suspended.
    pub fn is_live(&self, id: NodeId) -> bool {
        self.report(id).is_some_and(|report| !report.suspended && report.disk_fault.is_none())
            && !(id == self.id && self.is_withheld())
    }

    /// For how long the node has not answered, by this node's monotonic clock.
    pub fn silent_for(&self, id: NodeId) -> Duration {
        let state = self.state.read();
        if id == self.id || state.working_peer(id).is_some() {
            return Duration::ZERO;
        }
        state.lost.get(&id).unwrap_or(&self.started).elapsed()
    }

    /// The live node with the newest claim to coordinate the partition.
    pub fn coordinator(&self, partition: Partition) -> Option<NodeId> {
        let state = self.state.read();
        let peers = state.working_peers().map(|(id, peer)| (id, &peer.report));
        let claims = peers.chain([(self.id, &state.report)]).filter_map(|(id, report)| {
            let place =
                report.claims.binary_search_by_key(&partition.0, |claim| claim.partition).ok()?;
            (!report.suspended).then_some((report.claims[place].term, id))
        });
        claims.max().map(|(_, id)| id)
    }

    /// Changes what this node says of itself. Its claims must stay sorted by partition.
    pub fn update_report(&self, update: impl FnOnce(&mut Report)) {
        let mut state = self.state.write();
        let mut report = Report::clone(&state.report);
        update(&mut report);
        let urgent = heartbeat::matters(&state.report, &report);
        state.report = Arc::new(report);
        state.sequence += 1;
        if urgent {
            state.links.values().for_each(|link| link.nudge.notify_one());
            self.changed();
        }
    }

    /// Adopts `layout` soon, if it is of this ring and newer than any so far.
    pub fn offer_layout(&self, layout: Layout) {
        if layout.ring != self.settings.ring
            || self.state.read().ring_id.is_some_and(|id| id != layout.ring_id)
        {
            return;
        }
        self.offered.send_if_modified(|offered| {
            let newer = offered
                .as_ref()
                .is_none_or(|old| old.ring_id == layout.ring_id && old.version < layout.version);
            if newer {
                *offered = Some(Arc::new(layout));
            }
            newer
        });
    }

    /// Calls a peer. It fails as soon as the peer is found dead, or when it has stood still for
    /// `wait`: the time that the request and the reply spend on a slow link does not count.
    pub async fn call(
        &self,
        to: NodeId,
        lane: Lane,
        wait: Option<Duration>,
        correlation: Uuid,
        request: Request,
    ) -> Result<Reply, CallError> {
        if self.aside(to).is_some() {
            let name = self.layout().map_or_else(|| to.to_string(), |layout| layout.name_of(to));
            return Err(CallError::NotDone(format!("the disk of node {name} is failing")));
        }
        tokio::select! {
            biased;
            reply = self.call_even_if_aside(to, lane, wait, correlation, request) => reply,
            () = self.until_aside(to) => Err(CallError::Lost),
        }
    }

    /// Like [`call`](Self::call), for finding out whether a peer's disk works again.
    pub async fn call_even_if_aside(
        &self,
        to: NodeId,
        lane: Lane,
        wait: Option<Duration>,
        correlation: Uuid,
        request: Request,
    ) -> Result<Reply, CallError> {
        let link = self.state.read().peers.get(&to).map(|peer| peer.link.clone());
        let down = || {
            let name = self.layout().map_or_else(|| to.to_string(), |layout| layout.name_of(to));
            CallError::NotDone(format!("node {name} does not answer"))
        };
        let connection =
            link.ok_or_else(down)?.connection(self, to, lane).await.ok_or_else(down)?;
        let counter = &self.traffic.requests;
        counter.count(&request);
        let wait = wait.map(|wait| wait + self.round_trip(to));
        connection
            .request(lane, wait, correlation, request)
            .await
            .inspect(|reply| counter.count(reply))
    }

    pub fn traffic(&self) -> &Traffic {
        &self.traffic
    }

    /// The nodes that this one calls in vain, each with the reason.
    pub fn unreached(&self) -> Vec<String> {
        let mut reasons: Vec<_> =
            self.state.read().links.values().filter_map(|link| link.trouble()).collect();
        reasons.sort();
        reasons
    }

    pub(crate) fn hello(&self, bulk: bool) -> Hello {
        let seat = self.settings.seat(&self.settings.name);
        let ring_level = self.level().to_field();
        let past = Some(self.state.read().witness.own_past());
        Hello {
            protocol: limits::PROTOCOL,
            ring: self.settings.ring.clone(),
            ring_id: heartbeat::ring_id_bytes(self.state.read().ring_id),
            name: self.settings.name.clone(),
            id: self.id.to_bytes(),
            peer: seat.map(|seat| seat.peer.clone()).unwrap_or_default(),
            http: seat.map(|seat| seat.http.clone()).unwrap_or_default(),
            roster: self.settings.roster(),
            bulk,
            pieces: true,
            level: Level::HIGHEST.to_field(),
            ring_level,
            past,
        }
    }

    pub(crate) fn is_retired(&self, id: NodeId) -> bool {
        self.state.read().layout.as_ref().is_some_and(|layout| layout.is_retired(id))
    }

    pub(crate) fn changed(&self) {
        self.changes.send_replace(());
    }

    pub(crate) fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        tokio::spawn(self.stop.clone().run_until_cancelled_owned(task));
    }
}
