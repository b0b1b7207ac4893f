//! One partition's Raft group on this node, in the store's own terms.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use openraft::async_runtime::WatchReceiver;
use openraft::raft::{
    AppendEntriesRequest, AppendEntriesResponse, TransferLeaderRequest, VoteRequest,
};
use openraft::{ChangeMembers, Config, EmptyNode, LogIdOptionExt, ServerState, SnapshotPolicy};
use ringbox_proto::pb::raft::{self as pb, appended, message::Kind};
use ringbox_proto::pb::{rows::Outcome, store};
use ringbox_ring::{NodeId, Partition};
use tokio::sync::{Mutex, watch};
use tokio_util::sync::CancellationToken;

use super::log::Log;
use super::machine::{Machine, Replica};
use super::network::Network;
use super::queues::{self, Queues};
use super::snapshot::{Cells, Incoming};
use super::{LogId, Raft, Shared, Snapshot, record, wire};
use crate::peers::{Answer, DONE, node_ids};
use crate::sabotage::crash_point;
use crate::{Error, Halt, Result};

/// Who takes part in a group.
#[derive(Clone, Debug, Default)]
pub(crate) struct Seats {
    /// Two sets while the membership changes, else one. None in a blank replica.
    pub voters: Vec<Vec<NodeId>>,
    pub learners: Vec<NodeId>,
}

impl Seats {
    pub fn from_pb(seats: &pb::Membership) -> Self {
        let voters = seats.voters.iter().map(|set| node_ids(&set.ids)).collect();
        Self { voters, learners: node_ids(&seats.learners) }
    }

    pub fn votes(&self, id: NodeId) -> bool {
        self.voters.iter().any(|set| set.contains(&id))
    }

    pub fn includes(&self, id: NodeId) -> bool {
        self.votes(id) || self.learners.contains(&id)
    }

    /// Whether `ids`, and no others, are the voters.
    pub fn voters_are(&self, ids: &[NodeId]) -> bool {
        matches!(&self.voters[..], [set] if set.len() == ids.len() && ids.iter().all(|id| set.contains(id)))
    }

    /// How many more voters may go with a majority left; `None` if there is none now.
    pub fn spare(&self, is_up: impl Fn(NodeId) -> bool) -> Option<usize> {
        let spare = |set: &Vec<NodeId>| {
            set.iter().filter(|id| is_up(**id)).count().checked_sub(set.len() / 2 + 1)
        };
        self.voters.iter().map(spare).min().flatten()
    }
}

/// A group as this node sees it now. Log positions are counts of entries.
pub(crate) struct View {
    pub term: u64,
    pub leads: bool,
    pub seats: Seats,
    pub seats_are_committed: bool,
    pub applied: u64,
    pub last: u64,
    /// On the leader: how much of the log each replica is known to have.
    matched: Vec<(NodeId, u64)>,
}

impl View {
    pub fn matched(&self, id: NodeId) -> u64 {
        self.matched.iter().find(|(other, _)| *other == id).map_or(0, |(_, count)| *count)
    }
}

pub(crate) struct Group {
    pub partition: Partition,
    shared: Arc<Shared>,
    raft: Raft,
    log: Log,
    queues: Queues,
    replica: watch::Receiver<Replica>,
    floor: Option<LogId>,
    incoming: Mutex<Option<Incoming>>,
    messages: AtomicU64,
    stop: CancellationToken,
}

fn config() -> Config {
    Config {
        enable_tick: false,
        enable_leader_restore: Some(false),
        // With ticks off, these are the time limit of a leadership check and the leader's lease.
        heartbeat_interval: 500,
        election_timeout_min: 600,
        election_timeout_max: 700,
        backoff: "500ms".into(),
        snapshot_policy: SnapshotPolicy::Never,
        max_in_snapshot_log_to_keep: u64::MAX,
        // The other channels keep their large defaults: openraft's core sends notifications to
        // itself, and would wait for ever on a channel that a stalled disk had let fill up.
        api_channel_size: Some(256),
        ..Default::default()
    }
}

fn failed(error: impl std::fmt::Display) -> Error {
    Error::Unavailable(format!("the partition's replica failed: {error}"))
}

impl Group {
    /// Starts the group from what is stored, or as a blank replica.
    pub async fn open(shared: &Arc<Shared>, partition: Partition) -> Result<Arc<Self>> {
        let record = record::load(&shared.db, partition).await?;
        let floor = record.floor.clone().map(wire::log_id);
        let log = Log::new(shared.db.clone(), partition, &record);
        let machine = Machine::new(shared.clone(), partition, record);
        let replica = machine.replica.subscribe();
        let config = Arc::new(config().validate().map_err(failed)?);
        let network = Network(shared.clone(), partition);
        let raft = Raft::new(shared.ring.id(), config, network, log.clone(), machine);
        let raft = Box::pin(raft).await.map_err(failed)?;
        let stop = CancellationToken::new();
        tokio::spawn(follow(raft.clone(), shared.clone(), partition, stop.clone()));
        Ok(Arc::new(Self {
            queues: Queues::start(&raft, &stop),
            shared: shared.clone(),
            incoming: Mutex::default(),
            messages: AtomicU64::new(0),
            partition,
            raft,
            log,
            replica,
            floor,
            stop,
        }))
    }

    pub async fn close(&self) {
        self.stop.cancel();
        let _ = self.raft.shutdown().await;
        // The state machine runs on a task of its own, and holds the other end until it has ended.
        let mut replica = self.replica.clone();
        while replica.changed().await.is_ok() {}
    }

    pub fn is_closed(&self) -> bool {
        self.stop.is_cancelled()
    }

    pub fn replica(&self) -> &watch::Receiver<Replica> {
        &self.replica
    }

    /// Messages are counted so that a replica is not dropped just as it is wanted again.
    pub fn count_message(&self) {
        self.messages.fetch_add(1, Ordering::SeqCst);
    }

    pub fn messages(&self) -> u64 {
        self.messages.load(Ordering::SeqCst)
    }

    pub fn view(&self) -> View {
        let metrics = self.raft.metrics();
        let metrics = metrics.borrow_watched();
        let members = metrics.membership_config.membership();
        let voters = members.get_joint_config().iter().map(|set| set.iter().copied().collect());
        let matched = metrics.replication.iter().flatten().map(|(id, at)| (*id, at.next_index()));
        View {
            term: metrics.current_term,
            leads: metrics.state == ServerState::Leader,
            seats: Seats { voters: voters.collect(), learners: members.learner_ids().collect() },
            seats_are_committed: *metrics.membership_config.log_id() <= metrics.last_applied,
            applied: metrics.last_applied.next_index(),
            last: metrics.last_log_index.map_or(0, |index| index + 1),
            matched: matched.collect(),
        }
    }

    /// The replica as the status and recovery need it.
    pub fn describe(&self) -> store::Replica {
        let metrics = self.raft.metrics();
        let metrics = metrics.borrow_watched();
        store::Replica {
            partition: self.partition.0,
            last: self.log.last().map(wire::log_id_pb),
            applied: metrics.last_applied.next_index(),
            membership: Some(wire::membership_pb(metrics.membership_config.membership())),
            term: metrics.current_term,
            log_bytes: self.log.bytes(),
            version: self.replica.borrow().version,
            ..Default::default()
        }
    }

    pub async fn write(&self, write: pb::Write) -> Result<Outcome> {
        self.queues.write(write).await
    }

    /// Returns once a read of the cells would be linearizable.
    pub async fn confirm(&self) -> Result<()> {
        self.queues.confirm().await
    }

    pub async fn elect(&self) {
        let _ = self.raft.trigger().elect(true).await;
    }

    /// Calls the followers now. A quiet group would not notice that one has come back.
    pub async fn call_followers(&self, returned: Vec<NodeId>) {
        let _ = self.raft.trigger().reset_backoff(returned).await;
        let _ = self.raft.trigger().heartbeat().await;
    }

    /// This node takes no more writes in this term, whether or not `to` takes over.
    pub async fn hand_over(&self, to: NodeId) {
        let _ = self.raft.trigger().transfer_leader(to).await;
        crash_point("hand-over-begun");
    }

    pub async fn add_learners(&self, ids: Vec<NodeId>) -> Result<()> {
        self.change(ChangeMembers::AddNodes(ids.into_iter().map(|id| (id, EmptyNode {})).collect()))
            .await
    }

    pub async fn remove_learners(&self, ids: Vec<NodeId>) -> Result<()> {
        self.change(ChangeMembers::RemoveNodes(BTreeSet::from_iter(ids))).await
    }

    pub async fn set_voters(&self, ids: Vec<NodeId>) -> Result<()> {
        self.change(ChangeMembers::ReplaceAllVoters(BTreeSet::from_iter(ids))).await
    }

    async fn change(&self, change: ChangeMembers<NodeId, EmptyNode>) -> Result<()> {
        queues::confirm(&self.raft).await?;
        Box::pin(self.raft.change_membership(change, false)).await.map(drop).map_err(failed)
    }

    /// Takes one step towards a log within both bounds.
    pub async fn compact(&self, entries: usize, bytes: u64) {
        self.log.cool();
        let Some(through) = self.log.excess(entries, bytes) else { return };
        let snapshot = self.raft.metrics().borrow_watched().snapshot;
        if let Some(snapshot) = snapshot {
            let _ = self.raft.trigger().purge_log(through.min(snapshot.index)).await;
        }
        if snapshot.next_index() <= through {
            let _ = self.raft.trigger().snapshot().await;
        }
    }

    pub async fn handle(&self, message: Kind) -> Result<Answer> {
        match message {
            Kind::Append(append) => self.append(append).await,
            Kind::Ballot(ballot) => self.vote(ballot).await,
            Kind::Snapshot(page) => Box::pin(self.receive(page)).await,
            Kind::Transfer(pb::Transfer { from, to, last }) => {
                let (to, last) = (NodeId::from_bytes(&to), last.map(wire::log_id));
                let request = TransferLeaderRequest::new(wire::vote(from), to, last);
                self.raft.handle_transfer_leader(request).await.map_err(failed)?.map_err(failed)?;
                Ok(DONE)
            }
        }
    }

    async fn append(&self, append: pb::Append) -> Result<Answer> {
        let request = AppendEntriesRequest {
            vote: wire::vote(append.vote),
            prev_log_id: append.previous.map(wire::log_id),
            entries: append.entries.into_iter().map(wire::entry).collect(),
            leader_commit: append.committed.map(wire::log_id),
        };
        let kind = match self.raft.append_entries(request).await.map_err(failed)? {
            AppendEntriesResponse::Success => None,
            AppendEntriesResponse::Conflict => Some(appended::Kind::Conflict(true)),
            AppendEntriesResponse::HigherVote(it) => {
                Some(appended::Kind::Higher(wire::vote_pb(&it)))
            }
            AppendEntriesResponse::PartialSuccess(_) => return Err(failed("it took only a part")),
        };
        Ok(Answer::Appended(pb::Appended { kind }))
    }

    async fn vote(&self, ballot: pb::Ballot) -> Result<Answer> {
        let request = VoteRequest {
            vote: wire::vote(ballot.vote),
            last_log_id: ballot.last.map(wire::log_id),
            leadership_transfer: ballot.transfer,
        };
        if request.last_log_id < self.floor {
            return Err(Error::unavailable("this node once held a longer log"));
        }
        let voted = match ballot.pre_vote {
            true => self.raft.pre_vote(request).await.map_err(failed)?,
            false => self.raft.vote(request).await.map_err(failed)?,
        };
        Ok(Answer::Voted(pb::Voted {
            vote: Some(wire::vote_pb(&voted.vote)),
            last: voted.last_log_id.map(wire::log_id_pb),
            granted: voted.vote_granted,
        }))
    }

    async fn receive(&self, mut page: pb::SnapshotPage) -> Result<Answer> {
        let (vote, machine) = (wire::vote(page.vote.take()), page.machine.take());
        let mut slot = self.incoming.lock().await;
        Incoming::take(&mut slot, &self.shared, page).await?;
        let Some(machine) = machine else { return Ok(DONE) };
        let incoming = slot.take().ok_or_else(Error::stopping)?;
        let meta = wire::meta(&machine);
        // A deposed leader may have read entries of its successor, which its vote cannot vouch for.
        if meta.last_log_id.is_none_or(|last| last.leader_id > vote.leader_id) {
            return Err(Error::unavailable("the snapshot is newer than its sender's term"));
        }
        let snapshot = Snapshot { meta, snapshot: Cells::Received(incoming.shard, machine.into()) };
        let installed = self.raft.install_full_snapshot(vote, snapshot).await.map_err(failed)?;
        Ok(Answer::Installed(wire::vote_pb(&installed.vote)))
    }
}

/// Wakes the overseer when the group's state changes, and halts the node if the group fails.
async fn follow(raft: Raft, shared: Arc<Shared>, partition: Partition, stop: CancellationToken) {
    let mut changes = raft.server_metrics();
    while changes.changed().await.is_ok() {
        shared.overseer.wake();
    }
    if stop.is_cancelled() {
        return;
    }
    let why = raft.metrics().borrow_watched().running_state.clone().err();
    let why = why.map_or_else(|| "it panicked".to_owned(), |fatal| fatal.to_string());
    shared.alarm.raise(Halt::Failed(format!("partition {partition} has stopped: {why}")));
}
