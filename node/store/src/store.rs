//! The store of one node: its parts, its start and its stop.

use std::sync::Arc;

use futures_util::future::BoxFuture;
use tokio::net::TcpListener;

use crate::folder::{Area, Marker, cannot_use};
use crate::node::Opened;
use crate::{BlobStore, Halt, LocalNode, Membership, Result, RowStore, Settings, past};

/// A node's way to the whole ring's rows and blobs. Clones share one node.
#[derive(Clone)]
pub struct Store {
    members: Membership,
}

stands_on!(Store, members: Membership);

impl Store {
    pub const DEFAULT_CACHE_BYTES: u64 = 16 << 20;

    /// Opens the data folder, and then founds, joins or resumes the ring in the background.
    pub fn open(settings: Settings, peers: TcpListener) -> BoxFuture<'static, Result<Self, Halt>> {
        Self::open_with_cache(settings, peers, Self::DEFAULT_CACHE_BYTES)
    }

    /// Like [`open`](Self::open), with a bound on what the node caches of its database.
    pub fn open_with_cache(
        settings: Settings,
        peers: TcpListener,
        cache_bytes: u64,
    ) -> BoxFuture<'static, Result<Self, Halt>> {
        Box::pin(async move {
            let mut opened = Opened::open(settings, cache_bytes).await?;
            let Opened { db, folder, marker, start, .. } = &mut opened;
            let recalled = past::recall(db, folder, matches!(marker, Marker::Blank)).await;
            let (stored, history) = recalled.map_err(|error| db.halt_at_start(&error))?;
            start.is_copied = stored.copy_stamp.is_some_and(|it| Some(it) != history.copy_stamp);
            start.history = history.clone();
            opened.follow_marker().await?;

            let node = LocalNode::new(opened)?;
            let blobs = BlobStore::new(RowStore::new(node.clone()));
            let blobs = blobs.map_err(|error| cannot_use(&node.folder.blobs(), error))?;
            let store = Self { members: Membership::new(blobs) };
            node.server.get_or_init(|| Box::new(store.clone()));
            store.start_rows().await.map_err(|error| node.db.halt_at_start(&error))?;
            store.start_blobs();
            store.start_members();
            store.start_shrinking();
            store.start_watching_disks();
            past::start(&store, stored, history);
            store.ring.run(peers, Arc::new(store.clone()));
            Ok(store)
        })
    }

    /// Takes peers at one more address.
    pub fn listen(&self, peers: TcpListener) {
        self.ring.listen(peers, Arc::new(self.clone()));
    }

    /// Resolves when the node must stop. A node whose disk fails stays up, to say so.
    pub async fn halted(&self) -> Halt {
        let alarmed = async {
            match self.alarm.raised().await {
                failed @ Halt::Failed(_) if self.disk_works().await => {
                    self.halt_to_refill().await.unwrap_or(failed)
                }
                Halt::Failed(why) => {
                    self.folder.disk.note_fault(Area::Database, why);
                    std::future::pending().await
                }
                other => other,
            }
        };
        tokio::select! {
            halt = alarmed => halt,
            halt = self.disk_is_back.raised() => halt,
        }
    }

    /// Hands over what this node coordinates (2 s at most), stops the jobs and closes the database.
    pub fn close(&self) -> BoxFuture<'_, ()> {
        Box::pin(async {
            if self.alarm.reason().is_none() {
                self.step_down().await;
            }
            self.stop.cancel();
            let closing = async {
                self.rows.groups.close().await;
                if self.alarm.reason().is_none() && !self.db.is_stalled() {
                    let _ = self.keep_time().await;
                }
                self.db.close().await;
            };
            // Nothing acknowledged depends on this, so a stuck disk need not keep the process.
            let _ = tokio::time::timeout(crate::limits::REQUEST_WAIT, closing).await;
        })
    }
}
