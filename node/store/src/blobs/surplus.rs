//! Dropping the copies that a stand-in or a former holder no longer needs to keep.
//!
//! A copy goes only after every holder, under the same layout as this node's, has read its own
//! from disk and found it sound.

use futures_util::future::try_join_all;
use ringbox_proto::pb::store::{Offer, offer::Purpose, stock::Has};
use ringbox_ring::{Layout, NodeId, Partition};
use uuid::Uuid;

use super::catalog::{self, Listed, Pages, Which};
use super::debts;
use crate::sabotage::crash_point;
use crate::{BlobStore, Result};

/// Each holder reads these before it answers.
const CHUNKS_AN_OFFER: usize = 16;

/// Whether some surplus is left that could go soon.
pub(super) async fn drop_surplus(store: &BlobStore) -> Result<bool> {
    let (layout, mut is_left) = (store.layout()?, false);
    for holding in catalog::holdings(&store.db).await? {
        let partition = Partition(holding.partition);
        let holders = layout.holders(partition);
        let is_down = |id: &NodeId| !store.ring.is_live(*id);
        if holders.is_empty() || holders.contains(&store.id()) || holders.iter().any(is_down) {
            continue;
        }
        is_left = true;
        let is_behind = |id: &NodeId| {
            store.ring.report(*id).is_none_or(|it| it.placed_version != layout.version)
        };
        if holders.iter().chain([&store.id()]).any(is_behind) {
            continue;
        }
        let mut pages = Pages::new(&store.db, Which::Paid(partition), 0);
        while let Some(page) = pages.next().await? {
            for chunks in page.chunks(CHUNKS_AN_OFFER) {
                drop_if_safe(store, &layout, &holders, chunks).await?;
            }
        }
    }
    Ok(is_left)
}

async fn drop_if_safe(
    store: &BlobStore,
    layout: &Layout,
    holders: &[NodeId],
    chunks: &[Listed],
) -> Result<()> {
    let offer = Offer {
        chunks: chunks.iter().map(|listed| listed.chunk.clone()).collect(),
        purpose: Purpose::Drop.into(),
        layout_version: layout.version,
    };
    let id = Uuid::new_v4();
    let stocks =
        try_join_all(holders.iter().map(|holder| store.offer(*holder, id, offer.clone()))).await?;
    for (holder, stock) in holders.iter().zip(&stocks) {
        let lacking = chunks.iter().zip(stock).filter(|(_, has)| **has != Has::Held);
        debts::set(&store.db, *holder, lacking.map(|(it, _)| it.number).collect(), true).await?;
    }
    let is_safe = |index: usize| stocks.iter().all(|stock| stock[index] == Has::Held);
    let safe = offer.chunks.into_iter().enumerate().filter(|(index, _)| is_safe(*index));
    let safe = safe.map(|(_, chunk)| chunk).collect();
    crash_point("surplus-dropping");
    let _dropping = store.blobs.dropping.lock().await;
    if store.layout()?.version == layout.version { store.delete_chunks(safe).await } else { Ok(()) }
}
