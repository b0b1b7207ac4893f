//! What a node notes about itself for those who watch it: traffic, events and metrics.
//!
//! All of it is in memory, bounded, and this node's own. Any node can ask for it without a quorum.

mod events;
mod metrics;
mod outlet;
mod problems;
mod traffic;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::FutureExt;
use ringbox_proto::api::monitor::{EventList, NodeEvent, TrafficChart, TrafficPoint};
use ringbox_proto::api::status::NodeState;
use ringbox_store::{Ctx, Error, Result, Store};
use serde::{Serialize, de::DeserializeOwned};

pub use events::Events;
pub use metrics::{MetricsToken, metrics_page};
pub use outlet::Outlet;
pub use problems::report_problems;
pub use traffic::{Door, MailEvent, Traffic};

const EVENTS_TOPIC: &str = "events";
const TRAFFIC_TOPIC: &str = "traffic";
const LOOK_EVERY: Duration = Duration::from_secs(1);

pub struct Monitor {
    pub traffic: Arc<Traffic>,
    events: Events,
    log: Arc<Outlet>,
    pub metrics_token: Option<MetricsToken>,
    store: Store,
}

impl Monitor {
    pub fn start(
        store: Store,
        events: Events,
        log: Arc<Outlet>,
        metrics_token: Option<MetricsToken>,
    ) -> Self {
        let traffic = Arc::new(Traffic::default());
        let (asked, name) = (events.clone(), store.settings().ring.name.clone());
        answer(&store, EVENTS_TOPIC, move || asked.recent(&name));
        let (asked, clock) = (traffic.clone(), store.clone());
        answer(&store, TRAFFIC_TOPIC, move || asked.points(clock.date_ms()));
        Self { traffic, events, log, metrics_token, store }
    }

    /// Samples the traffic and logs the members' changes of state, for as long as it is polled.
    pub async fn keep_watch(&self) {
        let mut states = HashMap::<String, NodeState>::new();
        loop {
            tokio::time::sleep(LOOK_EVERY).await;
            self.traffic.sample(self.store.date_ms());
            for member in self.store.members() {
                // At the first look, a link may simply not be up yet.
                let Some(before) = states.get_mut(&member.name) else {
                    states.insert(member.name, NodeState::Running);
                    continue;
                };
                match member.state {
                    state if std::mem::replace(before, state) == state => {}
                    NodeState::Crashed => {
                        tracing::warn!("node {} has stopped answering", member.name)
                    }
                    state => tracing::info!("node {} is {}", member.name, state_name(state)),
                }
            }
        }
    }

    /// The newest events of all nodes.
    pub async fn ring_events(&self, ctx: &Ctx, limit: usize) -> EventList {
        let answers = self.store.ask_nodes(ctx, EVENTS_TOPIC, Bytes::new()).await;
        let (mut events, silent) = gather::<NodeEvent>(answers);
        events.sort_by_key(|event| std::cmp::Reverse(event.time));
        events.truncate(limit);
        EventList { events, silent }
    }

    /// The traffic of one node, or of all together. `None` if no member has that name.
    pub async fn ring_traffic(&self, ctx: &Ctx, node: Option<String>) -> Option<TrafficChart> {
        let answers = match node {
            None => self.store.ask_nodes(ctx, TRAFFIC_TOPIC, Bytes::new()).await,
            Some(node) => {
                match self.store.ask_node(ctx, &node, TRAFFIC_TOPIC, Bytes::new()).await {
                    Err(Error::Invalid(_)) => return None,
                    answer => vec![(node, answer)],
                }
            }
        };
        let (points, silent) = gather::<TrafficPoint>(answers);
        let points = traffic::chart(&points, self.store.date_ms());
        Some(TrafficChart { step_seconds: traffic::STEP_SECONDS, points, silent })
    }
}

fn answer<T: Serialize>(store: &Store, topic: &str, list: impl Fn() -> T + Send + Sync + 'static) {
    store.answer_peers(topic, move |_| {
        let json = serde_json::to_vec(&list()).map_err(|it| Error::Unavailable(it.to_string()));
        std::future::ready(json.map(Bytes::from)).boxed()
    });
}

/// The items of the nodes that answered, and the names of the rest.
fn gather<T: DeserializeOwned>(answers: Vec<(String, Result<Bytes>)>) -> (Vec<T>, Vec<String>) {
    let (mut items, mut silent) = (Vec::new(), Vec::new());
    for (node, answer) in answers {
        match answer.ok().and_then(|json| serde_json::from_slice::<Vec<T>>(&json).ok()) {
            Some(list) => items.extend(list),
            None => silent.push(node),
        }
    }
    (items, silent)
}

fn state_name(state: NodeState) -> &'static str {
    match state {
        NodeState::Running => "running",
        NodeState::Suspended => "suspended",
        NodeState::Recovering => "recovering",
        NodeState::Crashed => "crashed",
    }
}
