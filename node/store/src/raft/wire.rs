//! Between openraft's types and our protobuf messages.

use std::sync::Arc;

use openraft::EntryPayload;
use openraft::type_config::alias::{LeaderIdOf, SnapshotMetaOf, StoredMembershipOf};
use ringbox_proto::pb::raft::{self as pb, entry::Payload};
use ringbox_ring::NodeId;

use super::{Entry, LogId, Membership, Proposal, Types, Vote};
use crate::peers::node_ids;

fn leader(term: u64, id: &[u8]) -> LeaderIdOf<Types> {
    LeaderIdOf::<Types> { term, node_id: NodeId::from_bytes(id) }
}

pub(super) fn log_id(id: pb::LogId) -> LogId {
    LogId::new(leader(id.term, &id.leader), id.index)
}

pub(super) fn log_id_pb(id: LogId) -> pb::LogId {
    pb::LogId { term: id.leader_id.term, leader: id.leader_id.node_id.to_bytes(), index: id.index }
}

pub(super) fn vote(vote: Option<pb::Vote>) -> Vote {
    let vote = vote.unwrap_or_default();
    Vote { leader_id: leader(vote.term, &vote.leader), committed: vote.committed }
}

pub(super) fn vote_pb(vote: &Vote) -> pb::Vote {
    let leader = vote.leader_id.node_id.to_bytes();
    pb::Vote { term: vote.leader_id.term, leader, committed: vote.committed }
}

pub(super) fn membership(membership: &pb::Membership) -> Membership {
    let voters = membership.voters.iter().map(|set| node_ids(&set.ids).into_iter().collect());
    Membership::new_with_defaults(voters.collect(), node_ids(&membership.learners))
}

pub(super) fn membership_pb(membership: &Membership) -> pb::Membership {
    let voters = membership.get_joint_config().iter();
    let voters = voters.map(|set| pb::Voters { ids: set.iter().map(|id| id.to_bytes()).collect() });
    let learners = membership.learner_ids().map(NodeId::to_bytes).collect();
    pb::Membership { voters: voters.collect(), learners }
}

pub(super) fn entry(entry: pb::Entry) -> Entry {
    let payload = match entry.payload {
        None => EntryPayload::Blank,
        Some(Payload::Proposal(proposal)) => EntryPayload::Normal(Proposal(Arc::new(proposal))),
        Some(Payload::Membership(members)) => EntryPayload::Membership(membership(&members)),
    };
    Entry { log_id: log_id(entry.id.unwrap_or_default()), payload }
}

pub(super) fn entry_pb(entry: &Entry) -> pb::Entry {
    let payload = match &entry.payload {
        EntryPayload::Blank => None,
        EntryPayload::Normal(proposal) => Some(Payload::Proposal(pb::Proposal::clone(&proposal.0))),
        EntryPayload::Membership(members) => Some(Payload::Membership(membership_pb(members))),
    };
    let level = match &payload {
        Some(Payload::Proposal(proposal)) => proposal.writes.iter().map(|it| it.level).max(),
        _ => None,
    };
    pb::Entry { id: Some(log_id_pb(entry.log_id)), payload, level: level.unwrap_or(0) }
}

/// How far a machine has come, and with which members.
pub(super) fn meta(machine: &pb::Machine) -> SnapshotMetaOf<Types> {
    let members = machine.membership.as_ref().map(membership).unwrap_or_default();
    let since = machine.membership_id.clone().map(log_id);
    SnapshotMetaOf::<Types> {
        last_log_id: machine.applied.clone().map(log_id),
        last_membership: StoredMembershipOf::<Types>::new(since, members),
    }
}
