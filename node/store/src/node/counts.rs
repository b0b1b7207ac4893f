//! Running counts of a node's dealings with its peers, for the metrics.

use ringbox_ring::Traffic;

use crate::LocalNode;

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
