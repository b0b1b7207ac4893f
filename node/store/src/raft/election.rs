//! Elections that take as long as the disks and links need.
//!
//! openraft has one figure for how long a vote may take and for how long a voter stays loyal to a
//! silent leader. The first must be long, for slow disks, and the second short, for a quick
//! failover. So the figure is long, and loyalty is decided here instead: a voter refuses a
//! candidate while a live node claims the partition, or while another election is under way. That
//! needs a pre-vote of our own, since openraft's goes by its lease. None of it bears on safety.

use std::sync::Arc;
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use parking_lot::Mutex;
use ringbox_proto::pb::raft as pb;
use ringbox_proto::pb::raft::message::Kind;
use ringbox_ring::NodeId;
use tokio::time::Instant;

use super::log::Log;
use super::network::Line;
use super::{Seats, wire};
use crate::peers::Answer;

/// What this replica would say to the ballot. It changes nothing.
pub(super) fn answer_pre_vote(log: &Log, ballot: pb::Ballot) -> pb::Voted {
    let (vote, last) = (log.vote(), log.last());
    let granted = ballot.last.map(wire::log_id) >= last && wire::vote(ballot.vote) >= vote;
    pb::Voted { vote: Some(wire::vote_pb(&vote)), last: last.map(wire::log_id_pb), granted }
}

/// Whether a majority would vote for this node. `lines` lead to the other voters.
pub(super) async fn would_win(log: &Log, me: NodeId, seats: &Seats, lines: &[Line]) -> bool {
    let (term, last) = (log.vote().leader_id.term + 1, log.last());
    let vote = pb::Vote { term, leader: me.to_bytes(), committed: false };
    let ballot = pb::Ballot {
        vote: Some(vote.clone()),
        last: last.map(wire::log_id_pb),
        pre_vote: true,
        transfer: false,
    };
    let ask = async |line: &Line| (line.to, line.call(Kind::Ballot(ballot.clone())).await);
    let mut answers = FuturesUnordered::new();
    lines.iter().for_each(|line| answers.push(ask(line)));
    let mut backers = vec![me];
    while seats.spare(|id| backers.contains(&id)).is_none() {
        let Some((voter, answer)) = answers.next().await else { return false };
        // A voter that is only ahead in its term backs the node too. The real election is then
        // lost, but teaches it that term for the next.
        if let Ok(Answer::Voted(voted)) = answer
            && (voted.granted
                || (wire::vote(voted.vote) > wire::vote(Some(vote.clone()))
                    && voted.last.map(wire::log_id) <= last))
        {
            backers.push(voter);
        }
    }
    true
}

/// After the last step of an election, its winner's claim gets this long to arrive.
const AFTERMATH: Duration = Duration::from_millis(300);

/// The steps of an election on this node: votes being saved, and ballots not yet answered.
#[derive(Clone, Default)]
pub(super) struct Activity(Arc<Mutex<(usize, Option<Instant>)>>);

pub(super) struct Step(Activity);

impl Activity {
    /// Counts a step until the guard is dropped.
    pub fn step(&self) -> Step {
        self.0.lock().0 += 1;
        Step(self.clone())
    }

    pub fn is_under_way(&self) -> bool {
        let (steps, last_ended) = *self.0.lock();
        steps > 0 || last_ended.is_some_and(|at| at.elapsed() < AFTERMATH)
    }
}

impl Drop for Step {
    fn drop(&mut self) {
        let (steps, last_ended) = &mut *self.0.0.lock();
        (*steps, *last_ended) = (*steps - 1, Some(Instant::now()));
    }
}
