//! The operator's orders about nodes.

use futures_util::future::{BoxFuture, join_all};
use ringbox_proto::pb::store::Nothing;
use ringbox_ring::{Layout, Member, NodeId};

use crate::blobs::lost_chunks;
use crate::limits::{CHUNK_WAIT, REQUEST_WAIT};
use crate::peers::Ask;
use crate::{Ctx, Error, Membership};

/// Why an order about a node was not carried out.
#[derive(Clone, Debug, thiserror::Error)]
pub enum OrderError {
    #[error("no node of this ring is named {0:?}")]
    NoSuchNode(String),
    /// It would do harm; the text says what.
    #[error("{0}")]
    Refused(String),
    #[error("{0}")]
    Unavailable(String),
}

impl From<Error> for OrderError {
    fn from(error: Error) -> Self {
        Self::Unavailable(error.to_string())
    }
}

type Order<'a> = BoxFuture<'a, Result<(), OrderError>>;

fn named<'a>(layout: &'a Layout, name: &str) -> Result<&'a Member, OrderError> {
    layout.named(name).ok_or_else(|| OrderError::NoSuchNode(name.to_owned()))
}

impl Membership {
    pub fn suspend<'a>(&'a self, ctx: &'a Ctx, node: &'a str) -> Order<'a> {
        Box::pin(self.order_suspension(ctx, node, true))
    }

    pub fn revive<'a>(&'a self, ctx: &'a Ctx, node: &'a str) -> Order<'a> {
        Box::pin(self.order_suspension(ctx, node, false))
    }

    async fn order_suspension(
        &self,
        ctx: &Ctx,
        node: &str,
        suspend: bool,
    ) -> Result<(), OrderError> {
        let id = named(&*self.layout()?, node)?.id;
        // The order goes on even if its caller hangs up, so that it is never left half done.
        let (store, correlation) = (self.clone(), ctx.id());
        let order = async move {
            store.call_within(REQUEST_WAIT, id, correlation, Ask::Suspend(suspend)).await
        };
        tokio::spawn(order).await.map_err(|_| Error::stopping())??;
        Ok(())
    }

    /// Starts to hand the node's data on. It is dropped once that is done.
    pub fn remove<'a>(&'a self, ctx: &'a Ctx, node: &'a str) -> Order<'a> {
        Box::pin(async move {
            let layout = self.layout()?;
            let id = named(&layout, node)?.id;
            let refuse = |why: String| {
                Err(OrderError::Refused(format!("node {node} cannot be removed: {why}")))
            };
            if !layout
                .members()
                .iter()
                .any(|it| it.id != id && it.holds() && self.ring.is_live(it.id))
            {
                return refuse(
                    "no other running node could take its data, so the last copy would be lost"
                        .into(),
                );
            }
            if self.ring.report(id).is_some_and(|report| report.suspended) {
                return refuse(
                    "it is suspended; revive it first, so that it can hand its data on".into(),
                );
            }
            if !self.ring.is_live(id) {
                if let Err(Error::Unavailable(why)) = self.until_led(&layout).await {
                    return refuse(format!(
                        "it may have the last copy of some writes, since {why}. Bring a node back, \
                         or run `ringbox-node recover`"
                    ));
                }
                if let lost @ 1.. = self.count_lost_chunks(ctx, &layout).await? {
                    return refuse(format!(
                        "no running node has {lost} of the chunks, so it may have the last copy. \
                         Bring it back, or delete the files that `ringbox find` shows with no holders"
                    ));
                }
            }
            Ok(self.edit_layout(ctx, |layout| layout.begin_leaving(id)).await?)
        })
    }

    /// Has the others take over a dead node's copies now, and not after `replace_after`.
    pub fn replace<'a>(&'a self, ctx: &'a Ctx, node: &'a str) -> Order<'a> {
        Box::pin(async move {
            let layout = self.layout()?;
            let member = named(&layout, node)?;
            let has_spare = |layout: &Layout| {
                layout.members().iter().filter(|it| it.holds()).count() > layout.copies as usize
            };
            let why = match self.ring.report(member.id) {
                _ if !member.holds() => return Ok(()),
                Some(_) => "it is not down",
                None if !has_spare(&layout) => "no machine is left to take its place; add one",
                None => {
                    let replace = |layout: &mut Layout| {
                        let may = has_spare(layout);
                        let members = layout.members_mut().iter_mut();
                        members.filter(|it| it.id == member.id).for_each(|it| it.replaced |= may);
                    };
                    return Ok(self.edit_layout(ctx, replace).await?);
                }
            };
            Err(OrderError::Refused(format!("node {node} cannot be replaced: {why}")))
        })
    }

    /// Starts to remove a node that will hand nothing on, unless the rest would lack a quorum.
    /// With no node, it only checks that the running ones have their quorums.
    pub fn cast_out<'a>(&'a self, ctx: &'a Ctx, node: Option<&'a str>) -> Order<'a> {
        Box::pin(async move {
            let layout = self.layout()?;
            let id = node.map(|node| named(&layout, node)).transpose()?.map(|it| it.id);
            if id == Some(self.id()) {
                let why = "a node cannot lock itself out; give the order through another";
                return Err(OrderError::Refused(why.into()));
            }
            let stays = |holder: &&NodeId| Some(**holder) != id && self.ring.is_live(**holder);
            let holders = layout.partitions().map(|partition| layout.holders(partition));
            if holders.into_iter().any(|it| it.iter().filter(stays).count() <= it.len() / 2) {
                return Err(OrderError::Refused(
                    "too few other nodes are running to keep a quorum. Start them, or run \
                     `ringbox-node recover`, and then give the order again"
                        .into(),
                ));
            }
            match id {
                Some(id) => Ok(self.edit_layout(ctx, |layout| layout.begin_leaving(id)).await?),
                None => Ok(()),
            }
        })
    }

    /// Tells every node that answers to check its chunks now.
    pub fn scrub<'a>(&'a self, ctx: &'a Ctx) -> Order<'a> {
        Box::pin(async move {
            let layout = self.layout()?;
            let live = layout.members().iter().filter(|member| self.ring.is_live(member.id));
            let told = live
                .map(|it| self.call_within(REQUEST_WAIT, it.id, ctx.id(), Ask::Scrub(Nothing {})));
            Ok(join_all(told).await.into_iter().try_for_each(|told| told.map(drop))?)
        })
    }

    /// Waits out a failover.
    pub(super) async fn until_led(&self, layout: &Layout) -> crate::Result<()> {
        let orphans =
            || layout.partitions().filter(|it| self.ring.coordinator(*it).is_none()).count();
        let mut changes = self.ring.changes();
        let led = async { while orphans() > 0 && changes.changed().await.is_ok() {} };
        let waited = tokio::time::timeout(REQUEST_WAIT, led).await;
        waited.map_err(|_| Error::Unavailable(format!("{} partitions have no quorum", orphans())))
    }

    pub(super) async fn count_lost_chunks(&self, ctx: &Ctx, layout: &Layout) -> crate::Result<u64> {
        let mut lost = 0;
        for partition in layout.partitions() {
            let no_quorum = || Error::Unavailable(format!("partition {partition} has no quorum"));
            let coordinator = self.ring.coordinator(partition).ok_or_else(no_quorum)?;
            lost += lost_chunks(partition, |ask| {
                self.call_within(CHUNK_WAIT, coordinator, ctx.id(), ask)
            })
            .await?;
        }
        Ok(lost)
    }
}
