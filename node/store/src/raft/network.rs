//! openraft's calls to a group's other replicas.

use std::sync::Arc;
use std::time::Duration;

use openraft::errors::{RPCError, ReplicationClosed, StreamingError, Unreachable};
use openraft::network::RPCOption;
use openraft::raft::{
    AppendEntriesRequest, AppendEntriesResponse, SnapshotResponse, TransferLeaderRequest,
    TransferLeaderResponse, VoteRequest, VoteResponse,
};
use openraft::{EmptyNode, RaftNetworkFactory, RaftNetworkV2};
use prost::Message;
use ringbox_proto::pb::raft::message::Kind;
use ringbox_proto::pb::raft::{self as pb, appended};
use ringbox_ring::{NodeId, Partition};
use uuid::Uuid;

use super::election::Activity;
use super::retention::Retention;
use super::{Shared, Snapshot, Types, Vote, snapshot, wire};
use crate::patience::stretch;
use crate::peers::{self, Answer, Ask, wrong_answer};
use crate::{Error, Result};

/// A follower whose disk has stalled may never answer an append, and must be called again.
const APPEND_WAIT: Duration = Duration::from_secs(10);
/// Entries of more than this size are worth a question first, if they may be sent in vain.
const ASK_FIRST_BYTES: usize = 64 << 10;

pub(super) struct Network(pub Arc<Shared>, pub Partition, pub Activity, pub Retention);

impl Network {
    pub fn line(&self, to: NodeId) -> Line {
        let (election, retention) = (self.2.clone(), self.3.clone());
        Line { shared: self.0.clone(), partition: self.1, to, election, retention, is_unsure: true }
    }
}

impl RaftNetworkFactory<Types> for Network {
    type Network = Line;

    async fn new_client(&mut self, to: NodeId, _: &EmptyNode) -> Line {
        self.line(to)
    }
}

type Rpc<T> = std::result::Result<T, RPCError<Types>>;

fn unreachable(error: Error) -> RPCError<Types> {
    Unreachable::new(&error).into()
}

impl Line {
    async fn append(&self, append: pb::Append) -> Rpc<AppendEntriesResponse<Types>> {
        match self
            .call_within(Some(APPEND_WAIT), Kind::Append(append))
            .await
            .map_err(unreachable)?
        {
            Answer::Appended(appended) => Ok(match appended.kind {
                None => AppendEntriesResponse::Success,
                Some(appended::Kind::Conflict(_)) => AppendEntriesResponse::Conflict,
                Some(appended::Kind::Higher(vote)) => {
                    AppendEntriesResponse::HigherVote(wire::vote(Some(vote)))
                }
            }),
            _ => Err(unreachable(wrong_answer())),
        }
    }

    /// Sends the entries only if the replica lacks the last of them and has the one before the first.
    /// An append with no entries asks either question, and by Raft's log matching its answer holds
    /// for the whole append.
    async fn append_if_needed(
        &mut self,
        mut append: pb::Append,
    ) -> Rpc<AppendEntriesResponse<Types>> {
        let entries = std::mem::take(&mut append.entries);
        let last = entries.last().and_then(|entry| entry.id.clone());
        match self.append(pb::Append { previous: last, ..append.clone() }).await? {
            AppendEntriesResponse::Conflict => {}
            answer => return Ok(answer),
        }
        match self.append(append.clone()).await? {
            AppendEntriesResponse::Success => self.is_unsure = false,
            answer => return Ok(answer),
        }
        self.append(pb::Append { entries, ..append }).await
    }
}

impl RaftNetworkV2<Types> for Line {
    type SnapshotData = snapshot::Cells;

    async fn append_entries(
        &mut self,
        request: AppendEntriesRequest<Types>,
        _: RPCOption,
    ) -> Rpc<AppendEntriesResponse<Types>> {
        let append = pb::Append {
            vote: Some(wire::vote_pb(&request.vote)),
            previous: request.prev_log_id.map(wire::log_id_pb),
            entries: request.entries.iter().map(wire::entry_pb).collect(),
            committed: request.leader_commit.map(wire::log_id_pb),
        };
        let is_large =
            || append.entries.iter().map(Message::encoded_len).sum::<usize>() > ASK_FIRST_BYTES;
        let answer = if self.is_unsure && is_large() {
            self.append_if_needed(append).await
        } else {
            self.append(append).await
        };
        // A call that failed may have arrived all the same, and a conflict may lead to a snapshot.
        self.is_unsure |= !matches!(answer, Ok(AppendEntriesResponse::Success));
        answer
    }

    async fn vote(
        &mut self,
        request: VoteRequest<Types>,
        _: RPCOption,
    ) -> Rpc<VoteResponse<Types>> {
        let _step = self.election.step();
        let ballot = pb::Ballot {
            vote: Some(wire::vote_pb(&request.vote)),
            last: request.last_log_id.map(wire::log_id_pb),
            transfer: request.leadership_transfer,
            pre_vote: false,
        };
        match self.call(Kind::Ballot(ballot)).await.map_err(unreachable)? {
            Answer::Voted(pb::Voted { vote, last, granted }) => {
                Ok(VoteResponse::new(wire::vote(vote), last.map(wire::log_id), granted))
            }
            _ => Err(unreachable(wrong_answer())),
        }
    }

    // What is sent may be newer than the snapshot that openraft names. It then offers some entries
    // that the receiver already has.
    async fn full_snapshot(
        &mut self,
        vote: Vote,
        named: Snapshot,
        cancelled: impl Future<Output = ReplicationClosed> + Send + 'static,
        _: RPCOption,
    ) -> std::result::Result<SnapshotResponse<Types>, StreamingError<Types>> {
        let named = named.meta.last_log_id.map(|id| id.index);
        tokio::select! {
            closed = cancelled => Err(closed.into()),
            sent = snapshot::send(self, vote, named) => Ok(SnapshotResponse::new(sent.map_err(unreachable)?)),
        }
    }

    async fn transfer_leader(
        &mut self,
        request: TransferLeaderRequest<Types>,
        _: RPCOption,
    ) -> Rpc<TransferLeaderResponse<Types>> {
        let transfer = pb::Transfer {
            from: Some(wire::vote_pb(request.from_leader())),
            to: request.to_node_id().to_bytes(),
            last: request.last_log_id().copied().map(wire::log_id_pb),
        };
        self.call(Kind::Transfer(transfer)).await.map_err(unreachable)?;
        Ok(Ok(()))
    }
}

pub(super) struct Line {
    pub shared: Arc<Shared>,
    pub partition: Partition,
    pub to: NodeId,
    pub election: Activity,
    pub retention: Retention,
    /// The replica may have more, or less, of the log than openraft thinks.
    pub is_unsure: bool,
}

impl Line {
    pub async fn call(&self, kind: Kind) -> Result<Answer> {
        self.call_within(None, kind).await
    }

    /// `wait` is on top of the time on the link, and is stretched for slow disks.
    pub async fn call_within(&self, wait: Option<Duration>, kind: Kind) -> Result<Answer> {
        let ring = &self.shared.ring;
        if !ring.is_live(self.to) || !ring.is_live(ring.id()) {
            return Err(Error::unavailable("one end is down or suspended"));
        }
        let message = pb::Message { partition: self.partition.0, kind: Some(kind) };
        let wait = wait.map(|wait| stretch(ring, wait));
        peers::call(ring, wait, self.to, Uuid::new_v4(), Ask::Raft(message)).await
    }
}
