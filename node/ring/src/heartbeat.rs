//! What heartbeats carry, and how layouts spread with them.

use std::sync::Arc;

use bytes::Bytes;
use ringbox_proto::pb::ring::{Heartbeat, Report};
use tokio::time::Instant;
use uuid::Uuid;

use crate::{Host, Layout, Level, NodeId, Ring, clock, link, witness};

pub(crate) fn ring_id_bytes(id: Option<Uuid>) -> Bytes {
    id.map(|id| Bytes::copy_from_slice(id.as_bytes())).unwrap_or_default()
}

/// Whether the difference changes where requests go, and so cannot wait for the next heartbeat.
pub(crate) fn matters(old: &Report, new: &Report) -> bool {
    let claims = |report: &Report| {
        report.claims.iter().map(|claim| (claim.partition, claim.term)).collect::<Vec<_>>()
    };
    let flags =
        |it: &Report| (it.suspended, it.recovering, it.full, it.out_of_room, it.stepping_down);
    let room = |it: &Report| (it.nearly_out, it.takes_deletes);
    room(old) != room(new)
        || old.disk_fault != new.disk_fault
        || flags(old) != flags(new)
        || claims(old) != claims(new)
}

impl Ring {
    /// A heartbeat for a peer whose layout is at `their_version`, if that is known.
    pub(crate) fn heartbeat(&self, their_version: Option<u64>) -> Heartbeat {
        let time = self.kept_time().time;
        let state = self.state.read();
        let layout = state.layout.as_ref();
        Heartbeat {
            ring_id: ring_id_bytes(state.ring_id),
            layout_version: layout.map_or(0, |layout| layout.version),
            layout: layout
                .filter(|ours| their_version.is_some_and(|it| it < ours.version))
                .map(|it| it.to_pb()),
            clock_ms: clock::wall_ms(),
            sequence: state.sequence,
            level: state.level.to_field(),
            report: Some(Report::clone(&state.report)),
            past: None,
            time,
        }
    }

    /// Refuses a node that belongs to another ring of the same name.
    pub(crate) fn check_ring(&self, their_ring_id: &[u8]) -> Result<(), String> {
        if their_ring_id.is_empty() {
            return Ok(());
        }
        let ours = self.state.read().ring_id;
        match ours {
            Some(ours) if ours.as_bytes() != their_ring_id => Err(format!(
                "two separate rings are named {:?}, and rings never merge; \
                 to move a node to the other, empty its data folder",
                self.settings.ring
            )),
            Some(_) => Ok(()),
            None => {
                self.state.write().met_ring = true;
                Ok(())
            }
        }
    }

    /// Takes in a heartbeat, or the answer to one.
    pub(crate) fn hear(&self, from: NodeId, heartbeat: Heartbeat) -> Result<(), String> {
        self.check_ring(&heartbeat.ring_id)?;
        if self.is_retired(from) {
            return Ok(());
        }
        self.follow_time(heartbeat.time);
        self.offer_level(Level::from_field(heartbeat.level));
        if let Some(layout) = heartbeat.layout.and_then(Layout::from_pb) {
            self.offer_layout(layout);
        }
        let mut state = self.state.write();
        let was_working = state.working_peer(from).is_some();
        let peer = state.peers.get_mut(&from);
        let Some(peer) = peer.filter(|it| witness::is_same_run(&it.hello, heartbeat.past)) else {
            return Ok(());
        };
        peer.clock = (heartbeat.clock_ms, Instant::now());
        peer.layout_version = heartbeat.layout_version;
        // Reports come over two connections, and so not always in order.
        if let Some(report) = heartbeat.report.filter(|_| heartbeat.sequence > peer.sequence) {
            let urgent = matters(&peer.report, &report);
            (peer.report, peer.sequence) = (Arc::new(report), heartbeat.sequence);
            if urgent {
                self.follow_standing(&mut state, from, was_working);
                self.changed();
            }
        }
        Ok(())
    }
}

/// Makes each offered feature level and layout durable, and then the current one.
pub(crate) async fn adopt_layouts(ring: Arc<Ring>, host: Arc<dyn Host>) {
    let mut offers = ring.offered.subscribe();
    loop {
        let offered = offers.borrow_and_update().clone();
        let level = ring.state.read().offered_level;
        if level > ring.level() && host.keep_level(level).await {
            tracing::info!(%level, "new feature level");
            ring.state.write().level = level;
            ring.changed();
        }
        if let Some(layout) =
            offered.filter(|offered| ring.layout().is_none_or(|now| now.version < offered.version))
            && host.keep(layout.clone()).await
        {
            let names: Vec<_> =
                layout.members().iter().map(|member| member.name.as_str()).collect();
            tracing::info!(version = layout.version, members = names.join(","), "new layout");
            {
                let mut state = ring.state.write();
                state.peers.retain(|id, _| !layout.is_retired(*id));
                (state.ring_id, state.layout) = (Some(layout.ring_id), Some(layout));
            }
            link::follow_layout(&ring);
            ring.changed();
        }
        if offers.changed().await.is_err() {
            return;
        }
    }
}
