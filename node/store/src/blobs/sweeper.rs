//! The sweeper, which pays the copies that this node owes. It offers before it sends, so a node
//! gets only what it lacks, and its cost follows what is owed.

use std::time::Duration;

use futures_util::future::join_all;
use futures_util::{StreamExt, stream};
use ringbox_proto::pb::store::{Offer, PutChunk, offer::Purpose, stock::Has};
use ringbox_ring::{Lane, NodeId};
use tokio::time::Instant;
use uuid::Uuid;

use super::catalog::{self, Listed, Pages, Which};
use super::{debts, surplus};
use crate::limits::{CHUNK_BYTES, CHUNK_WAIT};
use crate::peers::{self, Ask};
use crate::sabotage::crash_point;
use crate::{BlobStore, Error, JobResult, Next, Progress, Result};

/// A new chunk is left alone for this long, since its upload is still making the other copies.
pub(super) const HEAD_START: Duration = Duration::from_millis(400);
/// The pause while another node is paying the same debts.
const SHORT_PAUSE: Duration = Duration::from_millis(500);
/// A creditor turns others away from the chunks that it was offered, so offers are kept short.
const CHUNKS_AN_OFFER: usize = 32;
/// Over a narrow link they end at this size, which leaves the rest to a node with a better one.
const NARROW_OFFER_BYTES: usize = 2 * CHUNK_BYTES;
const SENDS_AT_ONCE: usize = 4;
/// After this long a round begins no more copies, so that one slow creditor does not keep the others
/// from getting the chunks that have come since.
const ROUND_TIME: Duration = Duration::from_secs(15);

pub(super) async fn sweep(store: BlobStore, progress: Progress) -> JobResult {
    let (version, latest) = (store.placed_version(), catalog::latest(&store.db).await?);
    tokio::time::sleep(HEAD_START).await;
    let creditors = debts::creditors(&store.db).await?;
    let until = Instant::now() + ROUND_TIME;
    let paying = creditors.iter().map(|node| store.pay(*node, latest, until, &progress));
    let results = join_all(paying).await;

    let unpaid = creditors.iter().zip(&results).filter(|(_, paid)| **paid != Ok(true));
    let unpaid: Vec<_> = unpaid.map(|(node, _)| *node).collect();
    store.ring.update_report(|report| {
        if report.placed_version == version {
            report.owes = unpaid.iter().map(|node| node.to_bytes()).collect();
        }
    });
    let keeps_surplus = surplus::drop_surplus(&store).await;
    results.into_iter().try_for_each(|result| result.map(drop))?;
    let is_moving = keeps_surplus? || unpaid.iter().any(|node| store.ring.is_live(*node));
    if is_moving && Instant::now() >= until {
        return Ok(Next::Now);
    }
    let pause = store.settings.upkeep.sweep_every;
    Ok(Next::After(if is_moving { pause.min(SHORT_PAUSE) } else { pause }))
}

impl BlobStore {
    /// Whether `node` now has every chunk that was owed to it, up to the one numbered `latest`.
    async fn pay(
        &self,
        node: NodeId,
        latest: i64,
        until: Instant,
        progress: &Progress,
    ) -> Result<bool> {
        if !self.ring.is_live(node) {
            return Ok(false);
        }
        let (mut pages, mut is_paid) = (Pages::new(&self.db, Which::OwedTo(node), 0), true);
        while let Some(mut page) = pages.next().await? {
            page.retain(|listed| listed.number <= latest);
            if page.is_empty() {
                break;
            }
            page.retain(|listed| !self.blobs.spreading.includes(&listed.chunk));
            while !page.is_empty() {
                if Instant::now() >= until {
                    return Ok(false);
                }
                let length = self.offer_length(node, &page);
                let owed: Vec<_> = page.drain(..length).collect();
                let paid = self.pay_some(node, &owed, until).await?;
                is_paid &= paid == owed.len();
                progress.advance(paid as u64);
            }
        }
        Ok(is_paid)
    }

    /// How many of the chunks to offer at once.
    fn offer_length(&self, node: NodeId, owed: &[Listed]) -> usize {
        let most_bytes = if self.ring.is_narrow(node) { NARROW_OFFER_BYTES } else { usize::MAX };
        let mut bytes = 0;
        let has_room = |listed: &&Listed| {
            let had_room = bytes < most_bytes;
            bytes += listed.chunk.size as usize;
            had_room
        };
        owed.iter().take(CHUNKS_AN_OFFER).take_while(has_room).count()
    }

    /// Gives how many of the debts were cleared.
    async fn pay_some(&self, node: NodeId, owed: &[Listed], until: Instant) -> Result<usize> {
        let (id, chunks) = (Uuid::new_v4(), owed.iter().map(|it| it.chunk.clone()).collect());
        let offer = Offer { chunks, purpose: Purpose::Pay.into(), layout_version: 0 };
        let stock = self.offer(node, id, offer).await?;
        let payments: Vec<_> = owed
            .iter()
            .zip(stock)
            .map(|(it, has)| self.pay_one(node, id, it, has, until))
            .collect();
        let mut payments = stream::iter(payments).buffer_unordered(SENDS_AT_ONCE);
        let (mut paid, mut failure) = (Vec::new(), None);
        while failure.is_none()
            && let Some(payment) = payments.next().await
        {
            match payment {
                Ok(number) => paid.extend(number),
                Err(error) => failure = Some(error),
            }
        }
        drop(payments);
        let count = paid.len();
        debts::set(&self.db, node, paid, false).await?;
        failure.map_or(Ok(count), Err)
    }

    /// Gives the chunk's number if `node` has it now.
    async fn pay_one(
        &self,
        node: NodeId,
        id: Uuid,
        owed: &Listed,
        has: Has,
        until: Instant,
    ) -> Result<Option<i64>> {
        match has {
            Has::Held => return Ok(Some(owed.number)),
            Has::Coming => return Ok(None),
            Has::Lacking if self.ring.report(node).is_some_and(|report| report.full) => {
                return Err(Error::disk_is_full(&self.layout()?.name_of(node)));
            }
            Has::Lacking if Instant::now() >= until => return Ok(None),
            Has::Lacking => self.pacer.take(owed.chunk.size as usize).await,
        }
        let Some(data) = self.own_copy(&owed.chunk).await? else { return Ok(None) };
        tracing::debug!(
            to = self.layout()?.name_of(node),
            size = data.len(),
            "sending an owed copy"
        );
        let put = PutChunk { chunk: Some(owed.chunk.clone()), data };
        let wait = Some(self.patience(CHUNK_WAIT));
        let sent = peers::call_on(&self.ring, Lane::Background, wait, node, id, Ask::PutChunk(put));
        sent.await.map_err(Error::harmless)?;
        crash_point("copy-sent");
        Ok(Some(owed.number))
    }
}
