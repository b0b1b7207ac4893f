//! Noticing that a leader's log contradicts what this replica has applied.
//!
//! Raft rules that out, and openraft does not look for it. It does happen when most of a group was
//! rolled back unnoticed and has gone on without this replica, whose cells then differ for good.

use openraft::async_runtime::WatchReceiver;
use openraft::raft::AppendEntriesRequest;
use ringbox_ring::Partition;

use super::{LogId, Raft, Types};
use crate::db::Fault;

/// Only a leader that this replica would follow must have all that it has applied.
pub(super) fn is_shown_by(request: &AppendEntriesRequest<Types>, raft: &Raft) -> bool {
    let metrics = raft.metrics();
    let metrics = metrics.borrow_watched();
    let leader = request.vote.leader_id;
    let mut sent = request.prev_log_id.iter().chain(request.entries.iter().map(|it| &it.log_id));
    leader.term >= metrics.current_term
        && leader >= metrics.vote.leader_id
        && metrics.last_applied.is_some_and(|applied| sent.any(|it| contradicts(&applied, it)))
}

/// As damage, it has the database set aside and kept, and the node refilled.
pub(super) fn fault(partition: Partition) -> Fault {
    Fault::Damaged(format!(
        "partition {partition} has gone on without writes that this node has, since other nodes' \
         data folders were put back"
    ))
}

/// Whether no log can have both entries, since leaders only rise along a log.
fn contradicts(applied: &LogId, sent: &LogId) -> bool {
    (sent.index <= applied.index && sent.leader_id > applied.leader_id)
        || (sent.index >= applied.index && sent.leader_id < applied.leader_id)
}
