//! Lookups that travel the ring. Each node adds itself to the route and says what it holds; the
//! last, when all copies are found or the circle closes, answers the first directly.

use std::collections::HashMap;
use std::time::Duration;

use futures_util::future::BoxFuture;
use parking_lot::Mutex;
use ringbox_proto::pb::blobs::Content;
use ringbox_proto::pb::store::{Chunk, Lookup, Sought, Steps, row_request::Kind};
use ringbox_ring::{Layout, NodeId, Partition};
use tokio::sync::oneshot;
use tokio::time::timeout;
use tracing::Instrument;
use uuid::Uuid;

use super::catalog::{self, State};
use super::files::id_of;
use crate::limits::{LOOKUP_CONTENTS, REQUEST_WAIT};
use crate::peers::{Answer, Ask, DONE, node_ids};
use crate::{BlobStore, ContentExt, Ctx, Error, Result};

/// A lookup is lost if a node dies while it has it. Each try waits this much longer than the last.
const TRY_FOR: Duration = Duration::from_secs(2);
const TRIES: u32 = 3;
/// How long a replica gets to apply what its coordinator already has.
const APPLY_WAIT: Duration = Duration::from_millis(500);

/// What a lookup found.
#[derive(Clone, Debug)]
pub struct Located {
    /// The nodes that it passed, starting with this one.
    pub route: Vec<String>,
    /// For each content: the nodes that have all of it, in ring order from its owner.
    pub holders: Vec<Vec<String>>,
}

/// The lookups that this node has sent out.
#[derive(Default)]
pub(super) struct Lookups(Mutex<HashMap<u64, oneshot::Sender<Lookup>>>);

impl BlobStore {
    /// Sends one lookup round the ring for up to 1,000 contents of a row.
    pub fn locate<'a>(
        &'a self,
        ctx: &'a Ctx,
        row: &'a str,
        contents: &'a [Content],
    ) -> BoxFuture<'a, Result<Located>> {
        Box::pin(async move {
            if contents.len() > LOOKUP_CONTENTS {
                return Err(Error::Invalid(format!(
                    "a lookup may seek {LOOKUP_CONTENTS} contents"
                )));
            }
            let seek = |it: &Content| Sought {
                blobs: it.blobs().cloned().collect(),
                ..Default::default()
            };
            let sought: Vec<_> = contents.iter().map(seek).collect();
            let row_version = match sought.iter().any(|sought| sought.blobs.is_empty()) {
                true => self.look(ctx, row, Kind::Read(Steps::default())).await?.version,
                false => 0,
            };
            let lookup = Lookup { row: row.to_owned(), row_version, sought, ..Default::default() };
            let (lookup, layout) = (self.send_round(ctx.id(), lookup).await?, self.layout()?);
            let holders = lookup.sought.iter().map(|sought| {
                let (holders, partition) =
                    (node_ids(&sought.holders), sought.partition.unwrap_or(0));
                let holders =
                    layout.around(Partition(partition)).filter(|it| holders.contains(&it.id));
                holders.map(|member| member.name.clone()).collect()
            });
            let route = node_ids(&lookup.route).into_iter().map(|id| layout.name_of(id)).collect();
            Ok(Located { route, holders: holders.collect() })
        })
    }

    pub(super) async fn look_for_chunk(&self, ctx: &Ctx, chunk: &Chunk) -> Result<Vec<NodeId>> {
        let lookup = Lookup {
            chunk: Some(chunk.clone()),
            sought: vec![Sought::default()],
            ..Default::default()
        };
        let found = self.send_round(ctx.id(), lookup).await?.sought.pop();
        Ok(node_ids(&found.unwrap_or_default().holders))
    }

    async fn send_round(&self, id: Uuid, lookup: Lookup) -> Result<Lookup> {
        let waiting = &self.blobs.lookups.0;
        for tries in 1..=TRIES {
            let (number, (sender, answer)) = (rand::random(), oneshot::channel());
            {
                let mut waiting = waiting.lock();
                waiting.retain(|_, sender| !sender.is_closed());
                waiting.insert(number, sender);
            }
            self.serve_lookup(id, Lookup { number, ..lookup.clone() }).await?;
            if let Ok(Ok(answer)) = timeout(TRY_FOR * tries, answer).await {
                return Ok(answer);
            }
        }
        Err(self.waiting_for("a lookup to come back round the ring"))
    }

    pub(crate) async fn serve_lookup(&self, id: Uuid, mut lookup: Lookup) -> Result<Answer> {
        let layout = self.layout()?;
        lookup.route.push(self.id().to_bytes());
        let row_partition = layout.partition_of(&lookup.row);
        let has_row =
            lookup.chunk.is_none() && self.has_version(row_partition, lookup.row_version).await;
        let mut held = 0;
        for sought in &mut lookup.sought {
            let partition = match &lookup.chunk {
                Some(chunk) => {
                    let is_held = catalog::state(&self.db, &id_of(chunk)).await? == State::Held;
                    is_held.then_some(chunk.partition)
                }
                None if sought.blobs.is_empty() => has_row.then_some(row_partition.0),
                None => self.partition_if_whole(sought).await?,
            };
            if partition.is_some() {
                sought.holders.push(self.id().to_bytes());
                (sought.partition, held) = (partition, held + 1);
            }
        }
        tracing::info!(correlation_id = %id, hop = lookup.route.len(), held, "lookup");
        let store = self.clone();
        self.spawn(async move { store.pass_on(id, &layout, lookup).await }.in_current_span());
        Ok(DONE)
    }

    async fn has_version(&self, partition: Partition, version: u64) -> bool {
        let Some(group) = self.rows.groups.get(partition) else { return false };
        let mut replica = group.replica().clone();
        matches!(timeout(APPLY_WAIT, replica.wait_for(|it| it.version >= version)).await, Ok(Ok(_)))
    }

    async fn partition_if_whole(&self, sought: &Sought) -> Result<Option<u32>> {
        let mut first = None;
        for blob in &sought.blobs {
            let (bytes, partition) = catalog::sound_bytes(&self.db, &blob.id).await?;
            if bytes != blob.size {
                return Ok(None);
            }
            first = first.or(partition);
        }
        Ok(first)
    }

    async fn pass_on(&self, id: Uuid, layout: &Layout, lookup: Lookup) {
        let route = node_ids(&lookup.route);
        let copies = layout.holders(Partition(0)).len();
        let is_complete = |sought: &Sought| sought.holders.len() >= copies;
        if lookup.sought.is_empty() || !lookup.sought.iter().all(is_complete) {
            let onward = layout.after(self.id()).map(|member| member.id);
            let onward: Vec<_> = onward.take_while(|next| !route.contains(next)).collect();
            for next in onward.into_iter().filter(|next| self.ring.is_live(*next)) {
                if self
                    .call_within(REQUEST_WAIT, next, id, Ask::Lookup(lookup.clone()))
                    .await
                    .is_ok()
                {
                    return;
                }
            }
        }
        if let Some(first) = route.first() {
            let _ = self.call_within(REQUEST_WAIT, *first, id, Ask::LookedUp(lookup)).await;
        }
    }

    pub(crate) fn finish_lookup(&self, lookup: Lookup) -> Answer {
        if let Some(sender) = self.blobs.lookups.0.lock().remove(&lookup.number) {
            let _ = sender.send(lookup);
        }
        DONE
    }
}
