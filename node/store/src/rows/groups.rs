//! This node's replicas: which it has, and how one comes and goes.

use std::collections::BTreeMap;
use std::sync::Arc;

use parking_lot::RwLock;
use ringbox_proto::pb::raft::{Message, message::Kind};
use ringbox_ring::limits::DEAD_AFTER;
use ringbox_ring::{Layout, NodeId, Partition};

use crate::peers::{Answer, unknown_request};
use crate::raft::{self, Group, Shared};
use crate::sabotage::crash_point;
use crate::{Error, Result, RowStore};

pub(crate) struct Groups {
    shared: Arc<Shared>,
    running: RwLock<BTreeMap<Partition, Arc<Group>>>,
    /// Held while a group starts or stops, so that two never share one record.
    changing: tokio::sync::Mutex<()>,
}

impl Groups {
    pub fn new(shared: Arc<Shared>) -> Self {
        Self { shared, running: RwLock::default(), changing: tokio::sync::Mutex::default() }
    }

    pub fn get(&self, partition: Partition) -> Option<Arc<Group>> {
        self.running.read().get(&partition).cloned()
    }

    /// In the order of their partitions.
    pub fn all(&self) -> Vec<Arc<Group>> {
        self.running.read().values().cloned().collect()
    }

    async fn get_or_open(&self, partition: Partition) -> Result<Arc<Group>> {
        let _turn = self.changing.lock().await;
        match self.get(partition) {
            Some(group) => Ok(group),
            None => self.open(partition).await,
        }
    }

    async fn open(&self, partition: Partition) -> Result<Arc<Group>> {
        let group = Box::pin(Group::open(&self.shared, partition)).await?;
        self.running.write().insert(partition, group.clone());
        self.shared.leadership.wake();
        Ok(group)
    }

    pub async fn open_held(&self) -> Result<()> {
        for partition in raft::held_partitions(&self.shared.db).await? {
            self.get_or_open(partition).await?;
        }
        Ok(())
    }

    /// Makes the replicas that this node has had since the founding, if it has not yet.
    pub async fn seed(&self, layout: &Layout) -> Result<()> {
        if self.shared.ring.layout().is_some() {
            return Ok(());
        }
        let founded = layout.partitions().map(|it| (it, layout.founding_holders(it)));
        let mine = founded.filter(|(_, voters)| voters.contains(&self.shared.ring.id()));
        raft::seed(&self.shared.db, mine.collect()).await?;
        self.open_held().await
    }

    /// Drops a replica, unless a leader has called it since it had had `messages`.
    pub async fn drop_replica(&self, group: &Group, messages: u64) -> Result<()> {
        let _turn = self.changing.lock().await;
        {
            let mut running = self.running.write();
            if group.is_closed() || group.messages() != messages {
                return Ok(());
            }
            running.remove(&group.partition);
        }
        group.close().await;
        crash_point("replica-dropping");
        raft::drop_replica(&self.shared.db, group.partition).await?;
        crash_point("replica-dropped");
        self.shared.cleaner.wake();
        self.shared.text_backlog.job.wake();
        tracing::debug!(partition = %group.partition, "dropped a replica that is no longer wanted");
        Ok(())
    }

    /// Starts the partition's history anew from this node's replica, with these voters.
    pub async fn refound(
        &self,
        partition: Partition,
        term: u64,
        voters: Vec<NodeId>,
        epoch: u64,
    ) -> Result<()> {
        let (db, me) = (&self.shared.db, self.shared.ring.id());
        self.while_closed(partition, raft::refound(db, partition, (me, term), voters, epoch)).await
    }

    /// Closes the group, lets `change` rewrite its record, and opens it again.
    pub async fn while_closed<T>(
        &self,
        partition: Partition,
        change: impl Future<Output = Result<T>>,
    ) -> Result<T> {
        let _turn = self.changing.lock().await;
        let old = self.running.write().remove(&partition);
        let stopped = old.as_ref().and_then(|old| old.stopped().cloned());
        if let Some(old) = old {
            old.close().await;
        }
        let changed = change.await;
        let group = self.open(partition).await?;
        if let Some(why) = stopped.filter(|_| changed.is_err()) {
            group.stop_for(why);
        }
        changed
    }

    pub async fn close(&self) {
        let groups = self.all();
        futures_util::future::join_all(groups.iter().map(|group| group.close())).await;
    }

    /// The group, after counting a leader's message for it. [`Self::drop_replica`] either sees the
    /// count or has already taken the group away.
    fn called(&self, partition: Partition) -> Option<Arc<Group>> {
        let running = self.running.read();
        running.get(&partition).inspect(|group| group.count_message()).cloned()
    }
}

impl RowStore {
    pub(crate) async fn serve_raft(&self, from: NodeId, message: Message) -> Result<Answer> {
        let (layout, partition) = (self.layout_if_active()?, Partition(message.partition));
        let kind =
            message.kind.filter(|_| layout.has_partition(partition)).ok_or_else(unknown_request)?;
        // A node with a bad link must not unseat a leader that the others can reach.
        if let Kind::Ballot(ballot) = &kind
            && !ballot.transfer
            && self.ring.coordinator(partition).is_some_and(|leader| leader != from)
        {
            return Err(Error::unavailable("the partition has a coordinator"));
        }
        // A leader that nobody can call serves nobody, so it must not go on as if it did.
        if matches!(kind, Kind::Append(_)) && self.ring.silent_for(from) >= DEAD_AFTER {
            return Err(Error::unavailable("this node cannot call the sender back"));
        }
        let groups = &self.rows.groups;
        loop {
            match groups.called(partition) {
                Some(group) => return group.handle(kind).await,
                None if matches!(kind, Kind::Ballot(_))
                    && !layout.holders(partition).contains(&self.id()) =>
                {
                    return Err(Error::unavailable("this node does not hold the partition"));
                }
                None => drop(groups.get_or_open(partition).await?),
            }
        }
    }
}
