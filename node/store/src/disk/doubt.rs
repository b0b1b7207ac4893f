//! Finding the peers whose disks hang and that do not say so.
//!
//! A node that has waited for a peer's disk says in its heartbeats that it doubts that peer. Every
//! node then asks the peer for a sync, and counts it as dead from when that is overdue until it is
//! answered. So all give it up at about the same moment, and each on its own evidence.

use std::collections::HashMap;
use std::pin::pin;
use std::time::Duration;

use ringbox_proto::pb::store::{Offer, Request};
use ringbox_ring::limits::HEARTBEAT;
use ringbox_ring::{Lane, NodeId, Ring};
use tokio::time::{Instant, sleep, timeout};
use tokio_util::task::AbortOnDropHandle;
use uuid::Uuid;

use crate::Store;
use crate::limits::PEER_SYNC_WAIT;
use crate::patience::present_cost;
use crate::peers::Ask;

const DOUBT_AFTER: Duration = Duration::from_secs(1);
/// A commit may wait for a checkpoint's syncs, then for one under way, and then for its own.
const SYNCS_IN_A_ROW: u32 = 5;

/// Waits for a call that needs the peer's disk, and doubts the peer if that takes long.
pub(crate) async fn while_doubting<T>(
    ring: &Ring,
    peer: NodeId,
    call: impl Future<Output = T>,
) -> T {
    let mut call = pin!(call);
    loop {
        if let Ok(answer) = timeout(DOUBT_AFTER, &mut call).await {
            return answer;
        }
        let id = peer.to_bytes();
        if ring.report(ring.id()).is_some_and(|own| !own.doubts.contains(&id)) {
            ring.update_report(|report| report.doubts.push(id));
        }
    }
}

pub(super) async fn try_doubted_peers(store: Store) {
    let mut trials: HashMap<NodeId, AbortOnDropHandle<()>> = HashMap::new();
    loop {
        sleep(HEARTBEAT).await;
        trials.retain(|_, trial| !trial.is_finished());
        if !store.ring.any_report(|report| !report.doubts.is_empty()) {
            continue;
        }
        let layout = store.ring.layout();
        let members = || layout.iter().flat_map(|it| it.members()).map(|member| member.id);
        store.ring.update_report(|report| {
            report.doubts.retain(|doubted| members().any(|id| id.as_bytes() == doubted));
        });
        for id in members().filter(|id| *id != store.id()) {
            if store.ring.any_report(|report| report.doubts.contains(&id.to_bytes())) {
                let begin = || AbortOnDropHandle::new(tokio::spawn(try_peer(store.clone(), id)));
                trials.entry(id).or_insert_with(begin);
            }
        }
    }
}

async fn try_peer(store: Store, id: NodeId) {
    // An offer of no chunks is a commit and a sync and nothing else, and release 1 knows it too.
    let request = Request { kind: Some(Ask::Offer(Offer::default())) };
    let answer = store.ring.call_even_if_aside(id, Lane::Control, None, Uuid::new_v4(), request);
    tokio::select! {
        _ = answer => {}
        () = give_up_when_overdue(&store, id) => {}
    }
    store.ring.set_stuck(id, false);
    store.ring.update_report(|report| report.doubts.retain(|doubted| doubted != id.as_bytes()));
    sleep(DOUBT_AFTER).await;
}

/// Never returns.
async fn give_up_when_overdue(store: &Store, id: NodeId) {
    let (ring, mut began) = (&store.ring, Instant::now());
    // If this node cannot sync either, the cause may be a large write that every replica is applying.
    let can_judge = store.db.sync().await.is_ok();
    loop {
        sleep(HEARTBEAT).await;
        let Some(report) = ring.report(id).filter(|_| can_judge) else { continue };
        // A full disk takes no commit either, and is dealt with as a full disk.
        if report.out_of_room {
            began = Instant::now();
        } else if began.elapsed() >= PEER_SYNC_WAIT + SYNCS_IN_A_ROW * present_cost(ring, id) {
            let node = ring.layout().map(|layout| layout.name_of(id));
            tracing::warn!(node, "a node finishes no write, and counts as dead until it does");
            ring.set_stuck(id, true);
        }
    }
}
