//! Time limits that follow the ring's slowest hardware.
//!
//! Every node tells its peers how long its syncs take. A wait that is ample on fast machines is
//! stretched by that, so that slow ones make a request late and not failed.

use std::time::Duration;

use ringbox_proto::pb::ring::Report;
use ringbox_ring::{NodeId, Ring};

/// An election and the first commit after it take three syncs in a row, each of which may first
/// wait for one that is under way.
const STEPS_OF_A_FAILOVER: u32 = 6;
/// A single sync that takes longer than this may be a hang, which is no reason for patience.
const SLOWEST_SYNC: Duration = Duration::from_secs(2);

/// What one step of consensus usually costs on a node.
pub(crate) fn usual_cost(report: &Report) -> Duration {
    Duration::from_millis(u64::from(report.sync_ms) + u64::from(report.delay_ms))
}

/// The same, or what its latest step has cost if that is more. Nothing for a node that is down.
pub(crate) fn present_cost(ring: &Ring, id: NodeId) -> Duration {
    ring.report(id).map_or(Duration::ZERO, |report| {
        usual_cost(&report)
            .max(SLOWEST_SYNC.min(Duration::from_millis(report.latest_sync_ms.into())))
    })
}

/// `wait`, and the time that a failover would take on the slowest live member.
pub(crate) fn stretch(ring: &Ring, wait: Duration) -> Duration {
    let layout = ring.layout();
    let members = layout.iter().flat_map(|layout| layout.members());
    let live = members.filter(|member| ring.is_live(member.id));
    let slowest = live.map(|member| present_cost(ring, member.id)).max().unwrap_or_default();
    wait + slowest * STEPS_OF_A_FAILOVER
}
