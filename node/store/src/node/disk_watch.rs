//! The task that probes this node's disk, and takes the node out of the ring while it is failing.
//! A disk that gives errors, is read-only or hangs is failing; one that is slow or full is not. The
//! task never touches the disk itself, so it runs on when everything else hangs.

use std::time::Duration;

use ringbox_ring::limits::HEARTBEAT;
use tokio::task::spawn_blocking;
use tokio::time::{sleep, timeout};

use crate::folder::Area;
use crate::{Halt, LocalNode};

pub(super) async fn keep_watch(node: LocalNode) {
    let disk = &node.folder.disk;
    let mut told = None;
    loop {
        for area in [Area::Database, Area::Chunks] {
            if disk.begin_probe(area) {
                let folder = node.folder.clone();
                spawn_blocking(move || folder.disk.probe(area));
            }
        }
        if disk.review() {
            node.disk_is_back.raise(Halt::Restart("the disk works again".to_owned()));
        }
        let (fault, (usual, latest)) = (disk.fault(), disk.sync_times());
        node.ring.update_report(|report| {
            let ms = |time: Duration| u32::try_from(time.as_millis()).unwrap_or(u32::MAX);
            (report.sync_ms, report.latest_sync_ms) = (ms(usual), ms(latest));
            if fault != told {
                // A peer of release 1 does not know the fault, but gives nothing to a node that steps down.
                (report.stepping_down, report.recovering) = (fault.is_some(), true);
                report.disk_fault.clone_from(&fault);
            }
            if fault.is_some() {
                (report.claims, report.full, report.out_of_room) = (Vec::new(), false, false);
            }
        });
        match &fault {
            _ if fault == told => {}
            Some(fault) => tracing::error!("this node steps aside, since its disk fails: {fault}"),
            None => tracing::info!("the disk works again, and this node takes part again"),
        }
        told = fault;
        match told {
            Some(_) => sleep(HEARTBEAT).await,
            None => drop(timeout(HEARTBEAT, disk.failed()).await),
        }
    }
}

impl LocalNode {
    /// Probes the database's disk now, to tell a fault of the disk from one of the file.
    pub(crate) async fn disk_works(&self) -> bool {
        let (disk, folder) = (&self.folder.disk, self.folder.clone());
        tokio::select! {
            biased;
            _ = disk.failed() => false,
            _ = spawn_blocking(move || folder.disk.probe(Area::Database)) => disk.fault().is_none(),
        }
    }
}
