//! What the cells of a family of rows weigh, in the whole ring, for a quota that spans partitions.

use std::collections::HashMap;
use std::time::Duration;

use bytes::Bytes;
use futures_util::stream::FuturesUnordered;
use futures_util::{FutureExt, StreamExt};
use prost::Message;
use ringbox_proto::pb::store::{Question, ReplicaWeights, Weigh, Weights};
use ringbox_ring::{NodeId, Partition};
use tokio::time::{Instant, timeout_at};

use crate::cells::shards::Shard;
use crate::limits::REQUEST_WAIT;
use crate::peers::{Answer, Ask, wrong_answer};
use crate::{Ctx, Result, RowStore};

const TOPIC: &str = "weights";
const FAMILIES_A_QUESTION: usize = 500;
/// After this long, most of a partition's holders may answer in place of its coordinator.
const COORDINATOR_WAIT: Duration = Duration::from_millis(500);

/// What the cells of one family weigh in the whole ring.
#[derive(Clone, Copy, Debug)]
pub struct Weight {
    pub bytes: u64,
    /// Unset if no replica of some partition answered, so that there may be more.
    pub is_complete: bool,
}

/// The best that the nodes have said of one partition.
#[derive(Default)]
struct Heard {
    newest: Option<ReplicaWeights>,
    from: Vec<NodeId>,
}

impl RowStore {
    /// What each family weighs. It costs one message to each node, and needs no quorum. All writes
    /// acknowledged before the call count, unless their coordinator is down or slow to answer.
    pub async fn weigh(&self, ctx: &Ctx, families: &[String]) -> Result<Vec<Weight>> {
        let mut weights = Vec::with_capacity(families.len());
        for families in families.chunks(FAMILIES_A_QUESTION) {
            weights.extend(Box::pin(self.weigh_some(ctx, families)).await?);
        }
        Ok(weights)
    }

    async fn weigh_some(&self, ctx: &Ctx, families: &[String]) -> Result<Vec<Weight>> {
        let layout = self.layout()?;
        let body = Bytes::from(Weigh { families: families.to_vec() }.encode_to_vec());
        let mut answers = FuturesUnordered::new();
        for id in layout.members().iter().map(|member| member.id) {
            if self.ring.report(id).is_some() {
                answers.push(self.ask_for_weights(ctx, id, body.clone()));
            }
        }
        let mut heard: HashMap<_, _> =
            layout.partitions().map(|partition| (partition, Heard::default())).collect();
        let impatient_at = Instant::now() + COORDINATOR_WAIT;
        loop {
            let is_impatient = Instant::now() >= impatient_at;
            let is_known = |(partition, heard): (&Partition, &Heard)| {
                self.ring.coordinator(*partition).is_some_and(|id| heard.from.contains(&id))
                    || (is_impatient && heard.from.len() > layout.holders(*partition).len() / 2)
            };
            if heard.iter().all(is_known) {
                break;
            }
            let next = match is_impatient {
                true => Ok(answers.next().await),
                false => timeout_at(impatient_at, answers.next()).await,
            };
            let (id, weights) = match next {
                Ok(Some(Some(answer))) => answer,
                Ok(None) => break,
                Ok(Some(None)) | Err(_) => continue,
            };
            for replica in weights.replicas {
                let Some(heard) = heard.get_mut(&Partition(replica.partition)) else { continue };
                heard.from.push(id);
                if heard.newest.as_ref().is_none_or(|newest| newest.version < replica.version) {
                    heard.newest = Some(replica);
                }
            }
        }
        let is_complete = heard.values().all(|heard| heard.newest.is_some());
        let sum = |family: usize| {
            let replicas = heard.values().filter_map(|heard| heard.newest.as_ref());
            replicas.filter_map(|replica| replica.bytes.get(family)).sum()
        };
        Ok((0..families.len()).map(|family| Weight { bytes: sum(family), is_complete }).collect())
    }

    /// `None` from a node that does not answer, or that runs release 1.
    async fn ask_for_weights(
        &self,
        ctx: &Ctx,
        id: NodeId,
        body: Bytes,
    ) -> Option<(NodeId, Weights)> {
        let question = Ask::Question(Question { topic: TOPIC.to_owned(), body });
        match self.call_within(REQUEST_WAIT, id, ctx.id(), question).await {
            Ok(Answer::Told(body)) => Some((id, Weights::decode(body).ok()?)),
            _ => None,
        }
    }

    pub(super) fn answer_for_weights(&self) {
        let store = self.clone();
        self.answer_peers(TOPIC, move |body| store.clone().weigh_replicas(body).boxed());
    }

    async fn weigh_replicas(self, body: Bytes) -> Result<Bytes> {
        let Weigh { families } = Weigh::decode(body).map_err(|_| wrong_answer())?;
        let mut replicas = HashMap::new();
        for group in self.rows.groups.all() {
            let replica = group.replica().borrow();
            if !replica.is_blank {
                let (partition, bytes) = (group.partition.0, vec![0; families.len()]);
                let weights = ReplicaWeights { partition, version: replica.version, bytes };
                replicas.insert(replica.shard, weights);
            }
        }
        let read = self.db.read(move |connection| {
            for (place, family) in families.iter().enumerate() {
                let sql = "SELECT shard, bytes FROM weights WHERE family = ?";
                for (shard, bytes) in connection.all::<(Shard, i64)>(sql, [family])? {
                    if let Some(replica) = replicas.get_mut(&shard) {
                        replica.bytes[place] = bytes.try_into().unwrap_or(0);
                    }
                }
            }
            Ok(Weights { replicas: replicas.into_values().collect() })
        });
        Ok(read.await?.encode_to_vec().into())
    }
}
