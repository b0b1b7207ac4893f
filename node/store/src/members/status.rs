//! The status of the whole ring, put together from a survey of each node that answers.

use std::collections::HashMap;
use std::time::Duration;

use futures_util::future::{BoxFuture, join_all};
use ringbox_proto::api::status::{JobStatus, NodeState, NodeStatus, RingStatus};
use ringbox_proto::pb::store::{Nothing, Replica, Survey};
use ringbox_ring::{Layout, Member, NodeId, Partition};
use tokio::time::sleep;

use crate::peers::{Answer, Ask, node_ids};
use crate::raft::Seats;
use crate::{Ctx, Result, Store};

const SURVEY_WAIT: Duration = Duration::from_secs(3);
/// How long followers get to match a log, before they count as behind.
const CATCH_UP_STEP: Duration = Duration::from_millis(25);
const CATCH_UP_STEPS: u32 = 8;

pub(super) type Surveys = HashMap<NodeId, Survey>;

/// What one partition has and lacks.
#[derive(Default)]
struct Health {
    has_quorum: bool,
    is_in_place: bool,
    lacks_a_replica: bool,
    can_stop: usize,
    /// The fewest running nodes that have any one of its writes or chunks.
    copies: usize,
    chunks_lacking_a_copy: u64,
    owed_copies: u64,
    owed_bytes: u64,
}

impl Store {
    pub(crate) async fn survey(&self) -> Result<Survey> {
        let groups = self.rows.groups.all();
        let ends: Vec<_> = groups.iter().map(|group| group.view().last).collect();
        let mut replicas = Vec::new();
        for _ in 0..CATCH_UP_STEPS {
            let mut is_behind = false;
            replicas.clear();
            for (group, end) in groups.iter().zip(&ends) {
                let (view, mut replica) = (group.view(), group.describe());
                replica.coordinates = self.ring.coordinator(group.partition) == Some(self.id());
                for id in view.seats.voters.iter().flatten().filter(|_| replica.coordinates) {
                    if *id == self.id() || view.matched(*id) >= *end {
                        replica.in_step.push(id.to_bytes());
                    } else {
                        is_behind |= self.ring.is_live(*id);
                    }
                }
                replicas.push(replica);
            }
            if !is_behind {
                break;
            }
            sleep(CATCH_UP_STEP).await;
        }
        let (space, report) =
            (self.folder.space(), self.ring.report(self.id()).unwrap_or_default());
        Ok(Survey {
            version: env!("CARGO_PKG_VERSION").to_owned(),
            uptime_seconds: self.started.elapsed().as_secs(),
            disk_total: space.total,
            disk_free: space.free,
            jobs: self.jobs.report(),
            suspended: report.suspended,
            recovering: report.recovering,
            full: report.full,
            load: self.load_now(),
            replicas,
            ..self.survey_chunks().await?
        })
    }

    pub(super) async fn survey_all(&self, ctx: &Ctx, layout: &Layout) -> Surveys {
        let asked = layout.members().iter().map(|member| async {
            match self.call_within(SURVEY_WAIT, member.id, ctx.id(), Ask::Survey(Nothing {})).await
            {
                Ok(Answer::Survey(survey)) => Some((member.id, survey)),
                _ => None,
            }
        });
        join_all(asked).await.into_iter().flatten().collect()
    }

    /// Asks every node. Needs no quorum.
    pub fn status<'a>(&'a self, ctx: &'a Ctx) -> BoxFuture<'a, Result<RingStatus>> {
        Box::pin(async move {
            let layout = self.layout()?;
            let surveys = self.survey_all(ctx, &layout).await;
            let nodes: Vec<_> =
                layout.members().iter().map(|it| self.node_status(&layout, it, &surveys)).collect();
            let health: Vec<_> =
                layout.partitions().map(|it| health(&layout, it, &surveys)).collect();
            let count =
                |test: fn(&Health) -> bool| health.iter().filter(|it| test(it)).count() as u32;
            let under_replicated = u64::from(count(|it| it.lacks_a_replica))
                + health.iter().map(|it| it.chunks_lacking_a_copy).sum::<u64>()
                + surveys.values().map(|survey| survey.damaged).sum::<u64>();
            let is_at_rest = |node: &NodeStatus| match node.state {
                NodeState::Running => !node.leaving && !node.replaced,
                state => state == NodeState::Crashed && node.replaced && !node.leaving,
            };
            let staying = layout.members().iter().filter(|member| !member.leaving);
            let up =
                staying.clone().filter(|it| surveys.contains_key(&it.id) || it.suspended).count();
            let needs_machine = up < staying.count().min(layout.copies as usize);
            let mut status = RingStatus {
                ring: layout.ring.clone(),
                settled: under_replicated == 0
                    && !needs_machine
                    && health.iter().all(|it| it.is_in_place)
                    && nodes.iter().all(is_at_rest)
                    && surveys
                        .values()
                        .all(|it| it.placed_version == layout.version && it.surplus == 0),
                under_replicated,
                summary: String::new(),
                can_stop: health.iter().map(|it| it.can_stop).min().unwrap_or(0) as u32,
                can_lose: health.iter().map(|it| it.copies.saturating_sub(1)).min().unwrap_or(0)
                    as u32,
                needs_machine,
                copies: layout.copies,
                partitions: health.len() as u32,
                partitions_without_quorum: count(|it| !it.has_quorum),
                partitions_moving: count(|it| it.has_quorum && !it.is_in_place),
                owed_copies: health.iter().map(|it| it.owed_copies).sum(),
                owed_bytes: health.iter().map(|it| it.owed_bytes).sum(),
                layout_version: layout.version,
                answered_by: self.name().to_owned(),
                nodes,
            };
            status.summary = summary(&status);
            Ok(status)
        })
    }

    fn node_status(&self, layout: &Layout, member: &Member, surveys: &Surveys) -> NodeStatus {
        let state = match surveys.get(&member.id) {
            Some(survey) if survey.suspended => NodeState::Suspended,
            Some(survey) if survey.recovering => NodeState::Recovering,
            Some(_) => NodeState::Running,
            None => self.state_of(member.id),
        };
        let survey = surveys.get(&member.id).cloned().unwrap_or_default();
        let successors = layout.after(member.id).filter(|other| other.holds());
        let successors = successors.take(layout.copies as usize - usize::from(member.holds()));
        let jobs = survey.jobs.into_iter().map(|job| JobStatus {
            name: job.name,
            running: job.running,
            done: job.done,
            total: job.total,
            failures: job.failures,
            last_error: job.last_error,
            last_error_seconds_ago: job.last_error_seconds_ago,
        });
        NodeStatus {
            name: member.name.clone(),
            state,
            id: member.id.to_string(),
            peer: member.peer.clone(),
            http: member.http.clone(),
            leaving: member.leaving,
            replaced: member.replaced,
            successors: successors.map(|other| other.name.clone()).collect(),
            version: survey.version,
            uptime_seconds: survey.uptime_seconds,
            load: survey.load,
            disk_total_bytes: survey.disk_total,
            disk_free_bytes: survey.disk_free,
            disk_is_full: survey.full,
            log_bytes: survey.replicas.iter().map(|replica| replica.log_bytes).sum(),
            chunks: survey.holdings.iter().map(|holding| holding.chunks).sum(),
            chunk_bytes: survey.holdings.iter().map(|holding| holding.bytes).sum(),
            damaged_chunks: survey.damaged,
            owed_copies: survey.debts.iter().map(|debt| debt.chunks).sum(),
            partitions_owned: layout
                .partitions()
                .filter(|it| layout.owner(*it).id == member.id)
                .count() as u32,
            partitions_held: survey.replicas.len() as u32,
            partitions_coordinated: survey.replicas.iter().filter(|it| it.coordinates).count()
                as u32,
            jobs: jobs.collect(),
        }
    }
}

pub(super) fn replicas(
    surveys: &Surveys,
    partition: Partition,
) -> impl Iterator<Item = (NodeId, &Replica)> {
    let all =
        surveys.iter().flat_map(|(id, survey)| survey.replicas.iter().map(move |it| (*id, it)));
    all.filter(move |(_, replica)| replica.partition == partition.0)
}

/// The most advanced replica, in Raft's order of logs.
pub(super) fn longest_log(surveys: &Surveys, partition: Partition) -> Option<(NodeId, &Replica)> {
    let ends = replicas(surveys, partition).filter_map(|it| Some((it, it.1.last.as_ref()?)));
    ends.max_by_key(|(_, last)| (last.term, NodeId::from_bytes(&last.leader), last.index))
        .map(|(it, _)| it)
}

pub(super) fn seats(replica: &Replica) -> Seats {
    replica.membership.as_ref().map(Seats::from_pb).unwrap_or_default()
}

fn health(layout: &Layout, partition: Partition, surveys: &Surveys) -> Health {
    let is_up = |id: NodeId| surveys.get(&id).is_some_and(|survey| !survey.suspended);
    let (wanted, mut health) = (layout.holders(partition), Health::default());
    let leader =
        replicas(surveys, partition).filter(|(_, it)| it.coordinates).max_by_key(|(_, it)| it.term);
    let mut in_step = match leader {
        Some((_, leader)) => node_ids(&leader.in_step),
        None => replicas(surveys, partition)
            .filter(|(_, it)| it.applied > 0)
            .map(|(id, _)| id)
            .collect(),
    };
    in_step.sort();
    in_step.dedup();
    in_step.retain(|id| is_up(*id));
    // With a majority and no coordinator, it is only between two of them.
    let best = leader.or_else(|| longest_log(surveys, partition));
    let seats = best.map(|(_, replica)| seats(replica)).unwrap_or_default();
    let spare = seats.spare(is_up);
    (health.has_quorum, health.can_stop) = (spare.is_some(), spare.unwrap_or(0));
    health.is_in_place = leader.is_some() && seats.voters_are(&wanted) && seats.learners.is_empty();
    health.lacks_a_replica = wanted.iter().any(|id| !in_step.contains(id));

    // Several holders know of one debt, so the largest account of it is taken and not the sum.
    let held =
        surveys.values().flat_map(|it| &it.holdings).filter(|it| it.partition == partition.0);
    let chunks = held.map(|holding| holding.chunks).max().unwrap_or(0);
    let mut complete = 0;
    for id in &wanted {
        let debts = surveys.values().flat_map(|survey| &survey.debts);
        let debts =
            debts.filter(|debt| debt.partition == partition.0 && debt.node == id.as_bytes());
        let (owed, bytes) = debts.map(|debt| (debt.chunks, debt.bytes)).max().unwrap_or_default();
        health.owed_copies += owed;
        health.owed_bytes += bytes;
        health.chunks_lacking_a_copy =
            health.chunks_lacking_a_copy.max(if is_up(*id) { owed } else { chunks });
        complete += usize::from(is_up(*id) && owed == 0);
    }
    // A chunk whose copies are unconfirmed was still synced on two nodes before it counted.
    let down = wanted.iter().filter(|id| !is_up(**id)).count();
    let chunk_copies = complete.max(wanted.len().min(2).saturating_sub(down));
    health.copies = if chunks == 0 { in_step.len() } else { in_step.len().min(chunk_copies) };
    health
}

fn summary(status: &RingStatus) -> String {
    let names = |test: fn(&NodeStatus) -> bool| {
        let nodes = status.nodes.iter().filter(|node| test(node));
        nodes.map(|node| node.name.as_str()).collect::<Vec<_>>().join(", ")
    };
    let down = names(|node| node.state == NodeState::Crashed && !node.replaced && !node.leaving);
    let suspended = names(|node| node.state == NodeState::Suspended);
    let full = names(|node| node.disk_is_full);
    if status.partitions_without_quorum > 0 {
        let advice = match (down.is_empty(), suspended.is_empty()) {
            (true, true) => "Bring a node back, or run `ringbox-node recover`.".to_owned(),
            (_, false) => format!("Revive {suspended}."),
            (false, true) => {
                format!("Bring back {down}; if that can never be, run `ringbox-node recover`.")
            }
        };
        let (lost, all) = (status.partitions_without_quorum, status.partitions);
        return format!("{lost} of {all} partitions have no quorum and take no writes. {advice}");
    }
    let more = if down.is_empty() && suspended.is_empty() { "" } else { " more" };
    let stop = match status.can_stop {
        0 => format!("Writes pause if one{more} node stops"),
        1 => format!("Everything keeps working if any one{more} node stops"),
        count => format!("Everything keeps working if any {count}{more} nodes stop"),
    };
    let lose = match status.can_lose {
        0 => format!("Losing one{more} disk could lose data"),
        1 => format!("Your data survives the loss of one{more} disk"),
        count => format!("Your data survives the loss of {count}{more} disks"),
    };
    let advice = if status.needs_machine {
        let dead = names(|node| node.state == NodeState::Crashed && !node.leaving);
        format!(" The ring needs a machine: bring back {dead}, or start a new one.")
    } else if !down.is_empty() {
        format!(" Down: {down}; the others take over the copies after `replace_after`.")
    } else if !full.is_empty() {
        format!(" The disk is full on {full}: delete something, or add a machine.")
    } else if !suspended.is_empty() {
        format!(" Suspended: {suspended}.")
    } else if status.nodes.len() < 3 {
        " Add machines to make three.".to_owned()
    } else if !status.settled {
        " Copies are still being made or checked.".to_owned()
    } else {
        String::new()
    };
    format!("{stop}. {lose}.{advice}")
}
