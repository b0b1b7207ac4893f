//! Finding the peers whose disks hang and that do not say so.
//!
//! A node that has waited for a peer's disk says in its heartbeats that it doubts that peer. Every
//! node then asks the peer for a sync, and counts it as dead from when that is overdue until it is
//! answered. So all give it up at about the same moment, and each on its own evidence.

use std::collections::HashMap;

use ringbox_proto::pb::store::{Offer, Request};
use ringbox_ring::limits::HEARTBEAT;
use ringbox_ring::{Lane, NodeId};
use tokio::time::{Instant, sleep};
use tokio_util::task::AbortOnDropHandle;
use uuid::Uuid;

use crate::LocalNode;
use crate::limits::PEER_SYNC_WAIT;
use crate::patience::present_cost;
use crate::peers::{Ask, DOUBT_AFTER};

/// A commit may wait for a checkpoint's syncs, then for one under way, and then for its own.
const SYNCS_IN_A_ROW: u32 = 5;

pub(super) async fn try_doubted_peers(node: LocalNode) {
    let mut trials: HashMap<NodeId, AbortOnDropHandle<()>> = HashMap::new();
    loop {
        sleep(HEARTBEAT).await;
        trials.retain(|_, trial| !trial.is_finished());
        if !node.ring.any_report(|report| !report.doubts.is_empty()) {
            continue;
        }
        let layout = node.ring.layout();
        let members = || layout.iter().flat_map(|it| it.members()).map(|member| member.id);
        node.ring.update_report(|report| {
            report.doubts.retain(|doubted| members().any(|id| id.as_bytes() == doubted));
        });
        for id in members().filter(|id| *id != node.id()) {
            if node.ring.any_report(|report| report.doubts.contains(&id.to_bytes())) {
                let begin = || AbortOnDropHandle::new(tokio::spawn(try_peer(node.clone(), id)));
                trials.entry(id).or_insert_with(begin);
            }
        }
    }
}

async fn try_peer(node: LocalNode, id: NodeId) {
    // An offer of no chunks is a commit and a sync and nothing else, and release 1 knows it too.
    let request = Request { kind: Some(Ask::Offer(Offer::default())) };
    let answer = node.ring.call_even_if_aside(id, Lane::Control, None, Uuid::new_v4(), request);
    tokio::select! {
        _ = answer => {}
        () = give_up_when_overdue(&node, id) => {}
    }
    node.ring.set_stuck(id, false);
    node.ring.update_report(|report| report.doubts.retain(|doubted| doubted != id.as_bytes()));
    sleep(DOUBT_AFTER).await;
}

/// Never returns.
async fn give_up_when_overdue(node: &LocalNode, id: NodeId) {
    let (ring, mut began) = (&node.ring, Instant::now());
    // If this node cannot sync either, the cause may be a large write that every replica is applying.
    let can_judge = node.db.sync().await.is_ok();
    loop {
        sleep(HEARTBEAT).await;
        let Some(report) = ring.report(id).filter(|_| can_judge) else { continue };
        // A full disk takes no commit either, and is dealt with as a full disk.
        if report.out_of_room {
            began = Instant::now();
        } else if began.elapsed() >= PEER_SYNC_WAIT + SYNCS_IN_A_ROW * present_cost(ring, id) {
            let name = ring.layout().map(|layout| layout.name_of(id));
            tracing::warn!(
                node = name,
                "a node finishes no write, and counts as dead until it does"
            );
            ring.set_stuck(id, true);
        }
    }
}
