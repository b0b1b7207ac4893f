//! Finding and mending a replica whose cells differ from the others'.
//!
//! A checksum finds a cell that has rotted, but not one that is missing, extra or old. So the scrub
//! puts a mark in each of its partitions' logs, and compares the digests that the replicas take
//! there. A node judges only its own replica, and replaces it only if a majority of the voters agree
//! on another digest. It keeps its log and its vote, so the group loses nothing by the mending.

use std::time::Duration;

use bytes::Bytes;
use futures_util::future::join_all;
use ringbox_proto::pb::raft::{SnapshotPage, Write};
use ringbox_proto::pb::rows::outcome;
use ringbox_proto::pb::store::{DigestWanted, Export, Exported};
use ringbox_ring::{Level, NodeId, Partition};
use tokio::time::{Instant, sleep, timeout};
use uuid::Uuid;

use crate::limits::{ANSWER_WAIT, REQUEST_WAIT};
use crate::peers::{Answer, Ask, wrong_answer};
use crate::raft::{self, Group, Incoming, Stop};
use crate::{Ctx, Error, Result, RowStore};

const LOOK_EVERY: Duration = Duration::from_millis(20);

impl RowStore {
    /// Compares each of this node's replicas with the others, and mends it if it is the odd one.
    pub(crate) async fn compare_replicas(&self) -> Result<()> {
        if self.feature_level() < Level::SECOND {
            return Ok(());
        }
        let mut failure = None;
        for group in self.rows.groups.all() {
            failure = self.compare(&group).await.err().or(failure);
        }
        failure.map_or(Ok(()), Err)
    }

    async fn compare(&self, group: &Group) -> Result<()> {
        let (partition, seats) = (group.partition, group.view().seats);
        let others = seats.voters.iter().flatten().copied().filter(|id| *id != self.id());
        let others: Vec<_> = others.collect();
        if others.is_empty() || !seats.votes(self.id()) {
            self.rows.undecided.lock().remove(&partition);
            return Ok(());
        }
        let is_known_to_differ = match group.stopped() {
            Some(Stop::Diverged) => true,
            Some(_) => return Ok(()),
            None => false,
        };

        let (ctx, digest_mark) = (Ctx::strict(), rand::random_range(1..u64::MAX));
        let mark =
            Write { digest_mark, level: self.feature_level().to_field(), ..Default::default() };
        if !matches!(self.propose(&ctx, partition, mark).await?, outcome::Kind::Applied(_)) {
            return Err(wrong_answer());
        }
        let wanted = DigestWanted { partition: partition.0, mark: digest_mark };
        let own = match is_known_to_differ {
            true => None,
            false => Some(self.fetch_digest(self.id(), ctx.id(), wanted).await?),
        };
        let asked = join_all(others.iter().map(|id| self.fetch_digest(*id, ctx.id(), wanted)));
        let theirs = others.iter().zip(asked.await).filter_map(|(id, it)| Some((*id, it.ok()?)));
        let digests: Vec<_> = theirs.chain(own.clone().map(|own| (self.id(), own))).collect();

        let has_majority =
            |digest: &Bytes| seats.spare(|id| digests.contains(&(id, digest.clone()))).is_some();
        let sound = digests.iter().find(|(_, digest)| has_majority(digest));
        match sound {
            Some((_, digest)) if own.as_ref() == Some(digest) => {}
            Some((source, _)) => self.mend(group, *source).await?,
            None if own.is_some() && digests.iter().any(|(_, it)| own.as_ref() != Some(it)) => {
                self.rows.undecided.lock().insert(partition);
                return Ok(());
            }
            None => return Err(self.waiting_for(&format!("the digests of partition {partition}"))),
        }
        self.rows.undecided.lock().remove(&partition);
        Ok(())
    }

    /// Waits for as long as the node says that it is still reading.
    async fn fetch_digest(&self, node: NodeId, id: Uuid, wanted: DigestWanted) -> Result<Bytes> {
        loop {
            match self.call_within(ANSWER_WAIT, node, id, Ask::Digest(wanted)).await? {
                Answer::Digest(digest) if digest.is_empty() => {}
                Answer::Digest(digest) => return Ok(digest),
                _ => return Err(wrong_answer()),
            }
        }
    }

    pub(crate) async fn serve_digest(&self, wanted: DigestWanted) -> Result<Answer> {
        let lacking = || Error::Unavailable(format!("node {} has no such digest", self.name()));
        let group = self.rows.groups.get(Partition(wanted.partition));
        let group = group.filter(|group| group.stopped().is_none()).ok_or_else(lacking)?;
        // A follower applies the mark a moment after its coordinator.
        let began = Instant::now();
        let mut digest = loop {
            match group.digest_at(wanted.mark) {
                Some(digest) => break digest,
                None if began.elapsed() < self.patience(REQUEST_WAIT) => sleep(LOOK_EVERY).await,
                None => return Err(lacking()),
            }
        };
        match timeout(REQUEST_WAIT, digest.wait_for(Option::is_some)).await {
            Ok(taken) => {
                taken.ok().and_then(|it| it.clone()).map(Answer::Digest).ok_or_else(lacking)
            }
            Err(_) => Ok(Answer::Digest(Bytes::new())),
        }
    }

    /// Replaces this node's cells with a copy of those on `source`.
    async fn mend(&self, group: &Group, source: NodeId) -> Result<()> {
        let (partition, id) = (group.partition, Uuid::new_v4());
        group.stop_for(Stop::Diverged);
        let copied = self.copy_replica(partition, source, id).await;
        let _ = self.call_within(REQUEST_WAIT, source, id, Ask::Hold(false)).await;
        let (incoming, machine) = copied?;
        let replace = raft::replace_cells(&self.db, partition, incoming.shard, machine);
        self.rows.groups.while_closed(partition, replace).await?;
        self.rows.shared.cleaner.wake();
        self.rows.text.backlog.job.wake();
        tracing::warn!(%partition, "this replica differed from the others, and has been replaced");
        Ok(())
    }

    async fn copy_replica(
        &self,
        partition: Partition,
        source: NodeId,
        id: Uuid,
    ) -> Result<(Incoming, ringbox_proto::pb::raft::Machine)> {
        let (mut incoming, mut number) = (None, 0);
        loop {
            let export = Export { partition: partition.0, begin: number == 0, from_any: true };
            let Answer::Exported(Exported { cells, machine, .. }) =
                self.call(source, id, Ask::Export(export)).await?
            else {
                return Err(wrong_answer());
            };
            let (is_last, page) =
                (cells.is_empty(), SnapshotPage { number, cells, ..Default::default() });
            self.pacer.take(prost::Message::encoded_len(&page)).await;
            Incoming::take(&mut incoming, &self.rows.shared, page).await?;
            if is_last {
                return incoming.zip(machine).ok_or_else(wrong_answer);
            }
            number += 1;
        }
    }
}
