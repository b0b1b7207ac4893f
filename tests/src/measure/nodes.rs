//! Readings of a whole ring's nodes: their metrics, their CPU time, and when they have come to rest.

use std::time::{Duration, Instant};

use futures_util::future::join_all;
use tokio::time::sleep;

use super::cpu_time;
use crate::{Node, Ring, RingBuilder, eventually_within};

const METRICS_TOKEN: &str = "a-token-for-the-benchmarks";
/// Longer than the pause of any job that waits for work.
const REST_WINDOW: Duration = Duration::from_secs(2);
/// Of one core, for each node.
const RESTING_SHARE: f64 = 0.05;
const REST_DEADLINE: Duration = Duration::from_secs(600);

/// A ring with the product's own number of partitions, whose [`Metrics`] can be read.
pub fn metered_ring(nodes: usize) -> RingBuilder {
    Ring::builder(nodes).set("storage.partitions", 64).env("RINGBOX_METRICS_TOKEN", METRICS_TOKEN)
}

/// The `/metrics` of every running node. To answer, each asks all its peers for their state.
pub struct Metrics(Vec<String>);

impl Metrics {
    /// One node after another, so that every reading costs the same messages.
    pub async fn of(ring: &Ring) -> Self {
        let mut pages = Vec::new();
        for node in ring.running() {
            let api = node.anonymous().with_token(METRICS_TOKEN);
            pages.push(api.at_root("GET", "/metrics").await.expect(200).text());
        }
        Self(pages)
    }

    /// `name` has its labels, and no `ringbox_`.
    fn values(&self, name: &str) -> impl Iterator<Item = f64> {
        let start = format!("ringbox_{name} ");
        self.0.iter().map(move |page| {
            let value = page.lines().find_map(|line| line.strip_prefix(&start));
            value.unwrap_or_else(|| panic!("the metrics have no {start}")).parse().unwrap()
        })
    }

    pub fn sum(&self, name: &str) -> f64 {
        self.values(name).sum()
    }

    pub fn most(&self, name: &str) -> f64 {
        self.values(name).fold(0.0, f64::max)
    }
}

/// The share of one core that each running node takes during `time`.
pub async fn core_shares(ring: &Ring, time: Duration) -> Vec<f64> {
    let share = async |node: Node| {
        let (began, before) = (Instant::now(), cpu_time(node.pid()));
        sleep(time).await;
        (cpu_time(node.pid()) - before).div_duration_f64(began.elapsed())
    };
    join_all(ring.running().into_iter().map(share)).await
}

/// Waits until the ring is settled and balanced, and its indexes and other jobs have caught up.
pub async fn wait_at_rest(ring: &Ring) {
    ring.wait_settled().await;
    ring.wait_balanced().await;
    eventually_within(REST_DEADLINE, "the nodes to rest", || async {
        core_shares(ring, REST_WINDOW).await.iter().all(|share| *share < RESTING_SHARE)
    })
    .await;
}
