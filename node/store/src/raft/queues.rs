//! Where a group's requests wait for their round: all waiting writes go into one log entry, and
//! all waiting reads share one check of the leadership.

use std::sync::Arc;
use std::time::Duration;

use openraft::ReadPolicy;
use openraft::async_runtime::WatchReceiver;
use openraft::errors::{ClientWriteError, RaftError};
use prost::Message;
use ringbox_proto::pb::{raft as pb, rows::Outcome};
use ringbox_ring::Ring;
use tokio::sync::{mpsc, oneshot};
use tokio_util::sync::CancellationToken;

use super::{Proposal, Raft, Seats, wire};
use crate::limits::{GROUP_QUEUE, MESSAGE_BYTES};
use crate::{Error, Result};

const WRITES_AN_ENTRY: usize = 512;
/// With no timers, a check of the leadership whose calls failed is repeated only from here.
const CALL_AGAIN_AFTER: Duration = Duration::from_millis(500);

type Waiting<I, T> = (I, oneshot::Sender<Result<T>>);

pub(super) struct Queues {
    writes: mpsc::Sender<Waiting<pb::Write, Outcome>>,
    reads: mpsc::Sender<Waiting<(), ()>>,
}

impl Queues {
    pub fn start(raft: &Raft, ring: &Arc<Ring>, stop: &CancellationToken) -> Self {
        let (writes, waiting_writes) = mpsc::channel(GROUP_QUEUE);
        let (reads, waiting_reads) = mpsc::channel(GROUP_QUEUE);
        let writing = write(raft.clone(), ring.clone(), waiting_writes);
        let reading = read(raft.clone(), ring.clone(), waiting_reads);
        tokio::spawn(stop.clone().run_until_cancelled_owned(writing));
        tokio::spawn(stop.clone().run_until_cancelled_owned(reading));
        Self { writes, reads }
    }

    pub async fn write(&self, write: pb::Write) -> Result<Outcome> {
        wait(&self.writes, write).await
    }

    pub async fn confirm(&self) -> Result<()> {
        wait(&self.reads, ()).await.map_err(Error::harmless)
    }
}

async fn wait<I, T>(queue: &mpsc::Sender<Waiting<I, T>>, input: I) -> Result<T> {
    let (sender, answer) = oneshot::channel();
    queue
        .try_send((input, sender))
        .map_err(|_| Error::unavailable("its coordinator is overloaded"))?;
    answer.await.map_err(|_| Error::Unknown("its coordinator stopped".into()))?
}

/// Proves that this node still leads, and waits until it has applied all that is committed. That
/// also renews the lease, which lapses in a quiet group. It waits for as long as a majority lives.
async fn confirm(raft: &Raft, ring: &Ring) -> Result<()> {
    let check = || async { raft.ensure_linearizable(ReadPolicy::ReadIndex).await.is_ok() };
    let keep_calling = async {
        loop {
            tokio::time::sleep(CALL_AGAIN_AFTER).await;
            let members = raft.metrics().borrow_watched().membership_config.clone();
            let seats = Seats::from_pb(&wire::membership_pb(members.membership()));
            if seats.spare(|id| ring.is_live(id)).is_none() {
                return false;
            }
            // A check that began before the other voters left waits for answers that never come.
            if members.membership().voter_ids().count() == 1 {
                return check().await;
            }
            let _ = raft.trigger().heartbeat().await;
        }
    };
    let is_confirmed = tokio::select! {
        confirmed = check() => confirmed,
        confirmed = keep_calling => confirmed,
    };
    is_confirmed
        .then_some(())
        .ok_or_else(|| Error::unavailable("its coordinator cannot reach a majority"))
}

async fn read(raft: Raft, ring: Arc<Ring>, mut queue: mpsc::Receiver<Waiting<(), ()>>) {
    let mut round = Vec::new();
    while queue.recv_many(&mut round, GROUP_QUEUE).await > 0 {
        let result = confirm(&raft, &ring).await;
        round.drain(..).for_each(|((), reader)| drop(reader.send(result.clone())));
    }
}

async fn write(
    raft: Raft,
    ring: Arc<Ring>,
    mut queue: mpsc::Receiver<Waiting<pb::Write, Outcome>>,
) {
    while let Some(first) = queue.recv().await {
        let (mut writes, mut writers, mut bytes) = (Vec::new(), Vec::new(), 0);
        let mut next = Some(first);
        while let Some((write, writer)) = next {
            if !writer.is_closed() {
                bytes += write.encoded_len();
                writes.push(write);
                writers.push(writer);
            }
            let has_room = bytes < MESSAGE_BYTES && writes.len() < WRITES_AN_ENTRY;
            next = has_room.then(|| queue.try_recv().ok()).flatten();
        }
        if writes.is_empty() {
            continue;
        }
        match propose(&raft, &ring, Proposal(Arc::new(pb::Proposal { writes }))).await {
            Ok(outcomes) => {
                writers.into_iter().zip(outcomes).for_each(|(to, it)| drop(to.send(Ok(it))));
            }
            Err(error) => writers.into_iter().for_each(|to| drop(to.send(Err(error.clone())))),
        }
    }
}

async fn propose(raft: &Raft, ring: &Ring, proposal: Proposal) -> Result<Vec<Outcome>> {
    let refused = |result: &_| {
        matches!(result, Err(RaftError::APIError(ClientWriteError::ForwardToLeader(_))))
    };
    let mut result = raft.client_write(proposal.clone()).await;
    if refused(&result) {
        confirm(raft, ring).await?;
        result = raft.client_write(proposal).await;
    }
    if refused(&result) {
        return Err(Error::unavailable("its coordinator is changing"));
    }
    let lost = |_| Error::Unknown("its coordinator changed meanwhile".into());
    result.map(|written| written.data).map_err(lost)
}
