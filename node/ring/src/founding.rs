//! Founding a ring.
//!
//! The first node of `nodes.json` founds, once it has met every other, all are empty and list the
//! same nodes, and no existing ring has called for a while. Members keep calling a crashed node's
//! address, so a wiped founder joins its old ring instead.

use std::sync::Arc;

use tokio::time::{Instant, sleep};

use crate::{Layout, Level, Member, NodeId, Ring, limits};

pub(crate) async fn found_when_due(ring: Arc<Ring>) {
    let started = Instant::now();
    let mut complained = false;
    while ring.state.read().ring_id.is_none() {
        match founders(&ring) {
            Ok(Some(members)) if started.elapsed() >= limits::FOUNDING_WAIT => {
                let settings = &ring.settings;
                tracing::info!(ring = settings.ring, "founding the ring");
                let known = members.iter().filter(|member| member.id != ring.id).map(|member| {
                    Level::from_field(ring.peer(member.id).map_or(0, |peer| peer.hello.level))
                });
                ring.offer_level(known.fold(Level::HIGHEST, Level::min));
                ring.offer_layout(Layout::found(
                    &settings.ring,
                    members,
                    settings.partitions,
                    settings.copies,
                ));
                return;
            }
            Err(name) if !std::mem::replace(&mut complained, true) => tracing::warn!(
                "the ring cannot be founded: node {name} was given other nodes, partitions or copies; \
                 use the same nodes.json on every node"
            ),
            _ => {}
        }
        sleep(limits::HEARTBEAT / 5).await;
    }
}

/// The members, if this node should found the ring; or the name of one that disagrees.
fn founders(ring: &Ring) -> Result<Option<Vec<Member>>, String> {
    let state = ring.state.read();
    if state.met_ring || ring.offered.borrow().is_some() {
        return Ok(None);
    }
    let mut members = Vec::new();
    for seat in &ring.settings.seats {
        let id = match state.peers.values().find(|peer| peer.hello.name == seat.name) {
            _ if seat.name == ring.settings.name => ring.id,
            Some(peer) if peer.hello.roster != ring.settings.roster() => {
                return Err(seat.name.clone());
            }
            Some(peer) if peer.layout_version == 0 => NodeId::from_bytes(&peer.hello.id),
            _ => return Ok(None),
        };
        members.push(Member::new(seat.clone(), id));
    }
    let first = members.first().is_some_and(|member| member.id == ring.id);
    Ok(first.then_some(members))
}
