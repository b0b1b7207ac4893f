//! Calls to any node of the ring, this one too, and the counts of them for the metrics.

use std::time::Duration;

use futures_util::future::BoxFuture;
use ringbox_ring::{NodeId, Traffic};
use uuid::Uuid;

use crate::patience::stretch;
use crate::peers::{self, Answer, Ask};
use crate::{Error, LocalNode, Result};

/// What serves this node's calls to itself. The parts that answer stand above those that call.
pub(crate) trait Server: Send + Sync {
    fn answer(&self, from: NodeId, id: Uuid, ask: Ask) -> BoxFuture<'_, Result<Answer>>;
}

impl LocalNode {
    /// `wait`, stretched by how slow the ring's slowest live member is at this moment.
    pub fn patience(&self, wait: Duration) -> Duration {
        stretch(&self.ring, wait)
    }

    pub(crate) fn call(&self, to: NodeId, id: Uuid, ask: Ask) -> BoxFuture<'_, Result<Answer>> {
        match self.server.get().filter(|_| to == self.id()) {
            Some(server) => server.answer(to, id, ask),
            None => Box::pin(peers::call(&self.ring, None, to, id, ask)),
        }
    }

    /// Like [`call`](Self::call), for a request that may be repeated, and with a time limit. The
    /// time that the request and its reply spend on a slow link does not count.
    pub(crate) async fn call_within(
        &self,
        wait: Duration,
        to: NodeId,
        id: Uuid,
        ask: Ask,
    ) -> Result<Answer> {
        let wait = self.patience(wait);
        if to != self.id() {
            let answer = Box::pin(peers::call(&self.ring, Some(wait), to, id, ask)).await;
            return answer.map_err(Error::harmless);
        }
        match tokio::time::timeout(wait, self.call(to, id, ask)).await {
            Ok(answer) => answer.map_err(Error::harmless),
            Err(_) => {
                let name = self.layout()?.name_of(to);
                Err(Error::Unavailable(format!("node {name} did not answer in {wait:?}")))
            }
        }
    }
}

impl LocalNode {
    pub fn peer_traffic(&self) -> &Traffic {
        self.ring.traffic()
    }

    /// The sum of the Raft terms of all the partitions that have a coordinator. Every election and
    /// every hand-over raises it.
    pub fn terms(&self) -> u64 {
        let Some(layout) = self.ring.layout() else { return 0 };
        let reports = layout.members().iter().filter_map(|member| self.ring.report(member.id));
        let mut terms = std::collections::HashMap::<u32, u64>::new();
        for report in reports {
            for claim in &report.claims {
                let term = terms.entry(claim.partition).or_default();
                *term = claim.term.max(*term);
            }
        }
        terms.values().sum()
    }
}
