//! A group's calls to its other replicas. They end when the peer answers or is found dead.

use std::sync::Arc;
use std::time::Duration;

use openraft::errors::{RPCError, ReplicationClosed, StreamingError, Unreachable};
use openraft::network::RPCOption;
use openraft::raft::{
    AppendEntriesRequest, AppendEntriesResponse, SnapshotResponse, TransferLeaderRequest,
    TransferLeaderResponse, VoteRequest, VoteResponse,
};
use openraft::{EmptyNode, RaftNetworkFactory, RaftNetworkV2};
use ringbox_proto::pb::raft::{self as pb, appended, message::Kind};
use ringbox_ring::{NodeId, Partition};
use uuid::Uuid;

use super::election::Activity;
use super::{Shared, Snapshot, Types, Vote, snapshot, wire};
use crate::peers::{self, Answer, Ask, wrong_answer};
use crate::{Error, Result};

const APPEND_WAIT: Duration = Duration::from_secs(10);

pub(super) struct Network(pub Arc<Shared>, pub Partition, pub Activity);

impl RaftNetworkFactory<Types> for Network {
    type Network = Line;

    async fn new_client(&mut self, to: NodeId, _: &EmptyNode) -> Line {
        Line { shared: self.0.clone(), partition: self.1, to, election: self.2.clone() }
    }
}

pub(super) struct Line {
    pub shared: Arc<Shared>,
    pub partition: Partition,
    pub to: NodeId,
    pub election: Activity,
}

type Rpc<T> = std::result::Result<T, RPCError<Types>>;

fn unreachable(error: Error) -> RPCError<Types> {
    Unreachable::new(&error).into()
}

impl Line {
    pub async fn call(&self, kind: Kind) -> Result<Answer> {
        let ring = &self.shared.ring;
        if !ring.is_live(self.to) || !ring.is_live(ring.id()) {
            return Err(Error::unavailable("one end is down or suspended"));
        }
        let message = pb::Message { partition: self.partition.0, kind: Some(kind) };
        peers::call(ring, self.to, Uuid::new_v4(), Ask::Raft(message)).await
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
        // A follower whose disk has stalled may never answer this call, and must be called again.
        let called = tokio::time::timeout(APPEND_WAIT, self.call(Kind::Append(append))).await;
        match called
            .unwrap_or_else(|_| Err(Error::unavailable("no answer")))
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

    // What is sent may be newer than the snapshot that openraft names. It then repeats some
    // entries, which the receiver already has.
    async fn full_snapshot(
        &mut self,
        vote: Vote,
        _: Snapshot,
        cancelled: impl Future<Output = ReplicationClosed> + Send + 'static,
        _: RPCOption,
    ) -> std::result::Result<SnapshotResponse<Types>, StreamingError<Types>> {
        tokio::select! {
            closed = cancelled => Err(closed.into()),
            sent = snapshot::send(self, vote) => Ok(SnapshotResponse::new(sent.map_err(unreachable)?)),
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
