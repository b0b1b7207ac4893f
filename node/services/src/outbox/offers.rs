//! Lets another node try a message whose servers one node cannot reach, as when its port 25 is blocked.
//!
//! Only a row's coordinator sees its entries come due. So the node that failed leaves an offer for one
//! other node in a row that all of them watch. An offer is only a hint: the lease decides who sends,
//! and an entry whose offer is lost still has its next regular attempt.

use bytes::Bytes;
use futures_util::FutureExt;
use futures_util::future::join_all;
use rand::seq::IteratorRandom;
use ringbox_proto::api::status::NodeState;
use ringbox_store::{Batch, Ctx, Error as StoreError, Range, Scan, Watch};

use super::queue::{self, QueueId};
use super::{Error, Lease, Outbox, Result, limits};
use crate::later;

const ROW: &str = "outbox/offers";

/// What one node knows of the offers that are made to it.
#[derive(Default)]
pub struct Offers {
    watch: Option<Watch>,
    has_read_all: bool,
}

fn prefix(node: &str) -> Vec<u8> {
    [node.as_bytes(), &[0]].concat()
}

impl Outbox {
    /// A running node that is neither this one nor one of `failed`.
    pub(super) fn other_node(&self, failed: &[String]) -> Option<String> {
        let members = self.store.members().into_iter().filter(|_| self.has_second_level());
        let names = members.filter(|it| it.state == NodeState::Running).map(|it| it.name);
        names.filter(|it| it != self.own_name() && !failed.contains(it)).choose(&mut rand::rng())
    }

    pub(super) async fn offer(&self, ctx: &Ctx, id: QueueId, node: &str) -> Result<()> {
        let column = [&prefix(node)[..], &id.0].concat();
        let lapses_ms = later(self.store.now_ms(), limits::OFFER_STANDS);
        let mut batch = Batch::new();
        batch.put_due(column, Bytes::new(), queue::DUE_KEPT, lapses_ms);
        Ok(self.store.write(ctx, ROW, batch).await.map(drop)?)
    }

    /// Leases up to `limit` of the messages that are offered to this node. It reads nothing unless
    /// the offers may have changed.
    pub async fn lease_offered(&self, offers: &mut Offers, limit: u32) -> Result<Vec<Lease>> {
        if !self.has_second_level() || self.store.members().len() < 2 {
            return Ok(Vec::new());
        }
        let watch = offers.watch.get_or_insert_with(|| self.store.watch(ROW));
        offers.has_read_all &= watch.changed().now_or_never().is_none();
        if offers.has_read_all {
            return Ok(Vec::new());
        }
        let (ctx, own) = (Ctx::strict(), Range::prefix(prefix(self.own_name())));
        let page = self.store.scan(&ctx, ROW, Scan::new(own, limit)).await?;
        if page.cells.is_empty() {
            offers.has_read_all = true;
            return Ok(Vec::new());
        }
        let mut batch = Batch::new();
        for cell in &page.cells {
            batch.delete(cell.column.clone());
        }
        // Before the leases, whose time would run out while this write waits.
        self.store.write(&ctx, ROW, batch).await?;
        let ids = page.cells.iter().filter_map(|cell| cell.column.last_chunk().copied());
        let taken = join_all(ids.map(|id| self.take_up(&ctx, QueueId(id)))).await;
        let leases = taken.into_iter().filter_map(|taken| match taken {
            Ok(lease) => lease,
            Err(Error::NotQueued | Error::Store(StoreError::Conflict(_))) => None,
            Err(error) => {
                tracing::debug!(%error, "cannot take up a message that another node offers");
                None
            }
        });
        Ok(leases.collect())
    }

    async fn take_up(&self, ctx: &Ctx, id: QueueId) -> Result<Option<Lease>> {
        let (cell, entry) = self.entry(ctx, id).await?;
        let failed = &entry.unreached_by;
        let stands = !failed.is_empty() && !failed.iter().any(|node| node == self.own_name());
        if !stands || entry.lease.is_some() {
            return Ok(None);
        }
        self.lease(&cell, id, entry).await.map(Some)
    }
}
