//! One partition's Raft group on this node, in the store's own terms.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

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

use super::digest::{Digest, Digests};
use super::election::Activity;
use super::lag::History;
use super::log::Log;
use super::machine::{Machine, Replica};
use super::network::Network;
use super::queues::Queues;
use super::retention::Retention;
use super::snapshot::{Cells, Incoming};
use super::{LogId, Raft, Shared, Snapshot, election, fork, record, understood, wire};
use crate::patience::present_cost;
use crate::peers::{Answer, DONE, node_ids};
use crate::sabotage::crash_point;
use crate::{Error, Halt, Result};

/// A follower that lacks no more than this, and four of its syncs, is close behind its leader: an
/// entry waits for the append before it, and each append may wait for a sync that is under way.
const CLOSE_BEHIND: Duration = Duration::from_secs(1);

/// Why a replica takes no part in its group.
#[derive(Clone, Debug)]
pub(crate) enum Stop {
    /// It has met this, which a newer release wrote.
    NotUnderstood(String),
    DamagedVote,
    /// Its cells differ from those of the other replicas.
    Diverged,
}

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
    retention: Retention,
    queues: Queues,
    replica: watch::Receiver<Replica>,
    floor: Option<LogId>,
    incoming: Mutex<Option<Incoming>>,
    election: Activity,
    digests: Digests,
    history: parking_lot::Mutex<History>,
    stopped: OnceLock<Stop>,
    messages: AtomicU64,
    stop: CancellationToken,
}

fn config() -> Config {
    Config {
        enable_tick: false,
        enable_leader_restore: Some(false),
        // With ticks off, these are only the time limits of a leadership check and of a vote, and
        // a lease that neither reads nor elections go by. A call to a dead node ends long before.
        heartbeat_interval: 30_000,
        election_timeout_min: 31_000,
        election_timeout_max: 32_000,
        backoff: "500ms".into(),
        // A follower that was rolled back may rejoin with a shorter log than it has confirmed.
        allow_log_reversion: Some(true),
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
        let stopped = match understood::check_machine(&record.machine) {
            Err(what) => OnceLock::from(Stop::NotUnderstood(what)),
            Ok(()) if record.has_lost_its_vote => OnceLock::from(Stop::DamagedVote),
            Ok(()) => OnceLock::new(),
        };
        let election = Activity::default();
        let log = Log::new(shared.db.clone(), partition, &record, election.clone());
        let machine = Machine::new(shared.clone(), partition, record);
        let (replica, digests) = (machine.replica.subscribe(), machine.digests.clone());
        let config = Arc::new(config().validate().map_err(failed)?);
        let retention = Retention::new(log.clone());
        let network = Network(shared.clone(), partition, election.clone(), retention.clone());
        let raft = Raft::new(shared.ring.id(), config, network, log.clone(), machine);
        let raft = Box::pin(raft).await.map_err(failed)?;
        let stop = CancellationToken::new();
        tokio::spawn(follow(raft.clone(), shared.clone(), partition, stop.clone()));
        Ok(Arc::new(Self {
            queues: Queues::start(&raft, &shared.ring, &stop),
            shared: shared.clone(),
            incoming: Mutex::default(),
            messages: AtomicU64::new(0),
            history: parking_lot::Mutex::default(),
            election,
            digests,
            stopped,
            partition,
            raft,
            log,
            retention,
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

    /// From now on the replica neither leads, votes, takes entries nor answers reads.
    pub fn stop_for(&self, why: Stop) {
        if self.stopped.set(why.clone()).is_ok() {
            tracing::error!(partition = %self.partition, "this replica has stopped: {why:?}");
            self.shared.leadership.wake();
        }
    }

    pub fn stopped(&self) -> Option<&Stop> {
        self.stopped.get()
    }

    pub fn digest_at(&self, mark: u64) -> Option<Digest> {
        self.digests.at(mark)
    }

    /// On the leader: whether the replica has all of the log but its last moments.
    pub fn is_close_behind(&self, view: &View, id: NodeId) -> bool {
        let lag = CLOSE_BEHIND + 4 * present_cost(&self.shared.ring, id);
        let then = self.history.lock().length(lag).unwrap_or(view.last);
        view.matched(id) >= then.min(view.last).max(1)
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
        let last = metrics.last_log_index.map_or(0, |index| index + 1);
        self.history.lock().note(last);
        View {
            term: metrics.current_term,
            leads: metrics.state == ServerState::Leader,
            seats: Seats { voters: voters.collect(), learners: members.learner_ids().collect() },
            seats_are_committed: *metrics.membership_config.log_id() <= metrics.last_applied,
            applied: metrics.last_applied.next_index(),
            last,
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
            stopped: self.stopped().is_some(),
            ..Default::default()
        }
    }

    pub async fn write(&self, write: pb::Write) -> Result<Outcome> {
        understood::check_write(&write).map_err(|what| failed(format!("it was sent {what}")))?;
        self.queues.write(write).await
    }

    /// Returns once a read of the cells would be linearizable.
    pub async fn confirm(&self) -> Result<()> {
        self.queues.confirm().await
    }

    /// Whether this node is saving a vote or waiting for one, or has only just done so.
    pub fn is_electing(&self) -> bool {
        self.election.is_under_way()
    }

    /// Stands for election, if a majority would vote for this node.
    pub async fn campaign(&self, seats: &Seats) {
        let (shared, partition, me) = (&self.shared, self.partition, self.shared.ring.id());
        let others = BTreeSet::from_iter(seats.voters.iter().flatten().filter(|id| **id != me));
        let network =
            Network(shared.clone(), partition, self.election.clone(), self.retention.clone());
        let lines: Vec<_> = others.into_iter().map(|to| network.line(*to)).collect();
        if self.log.last() >= self.floor
            && election::would_win(&self.log, me, seats, &lines).await
            && !self.is_electing()
            && shared.ring.coordinator(partition).is_none()
        {
            tracing::debug!(%partition, "standing for election");
            let _step = self.election.step();
            let _ = self.raft.trigger().elect(false).await;
        }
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
        self.confirm().await?;
        Box::pin(self.raft.change_membership(change, false)).await.map(drop).map_err(failed)
    }

    /// Takes one step towards a log within its bounds.
    pub async fn compact(&self, view: &View) {
        self.log.cool();
        self.purge(self.retention.excess(&self.shared.ring, view)).await;
    }

    /// Takes one step towards a log of at most this size, whoever may still need more of it.
    pub async fn cut_log(&self, bytes: u64) {
        self.purge(self.log.excess(usize::MAX, bytes)).await;
    }

    async fn purge(&self, through: Option<u64>) {
        let Some(through) = through else { return };
        let snapshot = self.raft.metrics().borrow_watched().snapshot;
        if let Some(snapshot) = snapshot {
            let _ = self.raft.trigger().purge_log(through.min(snapshot.index)).await;
        }
        if snapshot.next_index() <= through {
            let _ = self.raft.trigger().snapshot().await;
        }
    }

    pub async fn handle(&self, message: Kind) -> Result<Answer> {
        if let Err(what) = understood::check_message(&message) {
            self.stop_for(Stop::NotUnderstood(what));
        }
        if self.stopped().is_some() {
            return Err(Error::unavailable("this replica has stopped"));
        }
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
        if fork::is_shown_by(&request, &self.raft) {
            return Err(self.shared.db.report(fork::fault(self.partition)));
        }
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
        let last_log_id = ballot.last.clone().map(wire::log_id);
        if last_log_id < self.floor {
            return Err(Error::unavailable("this node once held a longer log"));
        }
        if ballot.pre_vote && self.is_electing() {
            return Err(Error::unavailable("an election is under way"));
        }
        if ballot.pre_vote {
            return Ok(Answer::Voted(election::answer_pre_vote(&self.log, ballot)));
        }
        // openraft ignores its lease for a transfer, and treats the vote as any other.
        let request =
            VoteRequest { vote: wire::vote(ballot.vote), last_log_id, leadership_transfer: true };
        let voted = self.raft.vote(request).await.map_err(failed)?;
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

/// Wakes `rows::leadership` when the group's state changes, and halts the node if the group fails.
async fn follow(raft: Raft, shared: Arc<Shared>, partition: Partition, stop: CancellationToken) {
    let mut changes = raft.server_metrics();
    while changes.changed().await.is_ok() {
        shared.leadership.wake();
    }
    if stop.is_cancelled() {
        return;
    }
    let why = raft.metrics().borrow_watched().running_state.clone().err();
    let why = why.map_or_else(|| "it panicked".to_owned(), |fatal| fatal.to_string());
    shared.alarm.raise(Halt::Failed(format!("partition {partition} has stopped: {why}")));
}
