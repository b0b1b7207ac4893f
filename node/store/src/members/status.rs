//! The status of the whole ring, put together from a survey of each node that answers.

use std::time::Duration;

use futures_util::future::BoxFuture;
use ringbox_proto::api::status::{
    Healing, JobStatus, NodeState, NodeStatus, RingReport, RingStatus,
};
use ringbox_ring::{Layout, Member, NodeId, Partition};
use tokio::time::Instant;

use super::problems::quorum_advice;
use super::survey::{Surveys, longest_log, replicas, seats};
use crate::peers::node_ids;
use crate::{Ctx, Membership, Result};

/// How long the nodes get to answer: this, less what the caller has waited for its sign-in.
const STATUS_WAIT: Duration = Duration::from_millis(1700);
const LEAST_WAIT: Duration = Duration::from_millis(900);
/// A partition that has had no coordinator for longer than this is not just between two of them.
const FAILOVER: Duration = Duration::from_secs(2);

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

impl Membership {
    /// How long the status lets its caller's sign-in wait for a quorum; see [`Ctx::in_a_hurry`].
    pub const STATUS_SIGN_IN_WAIT: Duration = Duration::from_millis(500);

    /// Asks every node. It needs no quorum, and answers within 2 s.
    pub fn status<'a>(&'a self, ctx: &'a Ctx) -> BoxFuture<'a, Result<RingReport>> {
        Box::pin(async move {
            let (layout, now) = (self.layout()?, Instant::now());
            let began = ctx.waits_until().map_or(now, |until| until - Self::STATUS_SIGN_IN_WAIT);
            let deadline = (began + STATUS_WAIT).max(now + LEAST_WAIT);
            let surveys = self.survey_all(ctx, &layout, Some(deadline)).await;
            let nodes: Vec<_> =
                layout.members().iter().map(|it| self.node_status(&layout, it, &surveys)).collect();
            let health: Vec<_> =
                layout.partitions().map(|it| self.health(&layout, it, &surveys)).collect();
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
            let is_there = |it: &&Member| self.ring.report(it.id).is_some() || it.suspended;
            let up = staying.clone().filter(is_there).count();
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
            let problems = self.problems(&layout, &status, &surveys);
            let mut report = RingReport::new(status, self.feature_level().number(), problems);
            report.healing = self.healing(&layout);
            Ok(report)
        })
    }

    /// The dead nodes whose copies the others will take over, as far as machines are left for that.
    fn healing(&self, layout: &Layout) -> Vec<Healing> {
        let holding = || layout.members().iter().filter(|member| member.holds());
        let dead = holding().filter(|it| self.ring.report(it.id).is_none() && !it.suspended);
        let countdown = |member: &Member| {
            let left =
                self.settings.upkeep.replace_after.saturating_sub(self.ring.silent_for(member.id));
            Healing::new(member.name.clone(), left.as_secs())
        };
        let mut healing: Vec<_> = dead.map(countdown).collect();
        healing.sort_by_key(|it| it.starts_in_seconds);
        healing.truncate(holding().count().saturating_sub(layout.copies as usize));
        healing
    }

    fn node_status(&self, layout: &Layout, member: &Member, surveys: &Surveys) -> NodeStatus {
        let state = match surveys.get(&member.id) {
            _ if self.state_of(member.id) == NodeState::Crashed => NodeState::Crashed,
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

    fn health(&self, layout: &Layout, partition: Partition, surveys: &Surveys) -> Health {
        let is_up =
            |id: NodeId| self.ring.is_live(id) && surveys.get(&id).is_some_and(|it| !it.suspended);
        let has_stopped =
            |id| replicas(surveys, partition).any(|(node, it)| node == id && it.stopped);
        let (wanted, mut health) = (layout.holders(partition), Health::default());
        let leader = replicas(surveys, partition)
            .filter(|(_, it)| it.coordinates)
            .max_by_key(|(_, it)| it.term);
        let (mut in_step, close_behind) = match leader {
            Some((_, leader)) => (node_ids(&leader.in_step), node_ids(&leader.close_behind)),
            // With no coordinator to ask, a replica is in step if none has a longer log.
            None => {
                let end = longest_log(surveys, partition).map(|(_, it)| &it.last);
                let level = replicas(surveys, partition).filter(|(_, it)| Some(&it.last) == end);
                (level.map(|(id, _)| id).collect(), Vec::new())
            }
        };
        in_step.sort();
        in_step.dedup();
        in_step.retain(|id| is_up(*id) && !has_stopped(*id));

        let best = leader.or_else(|| longest_log(surveys, partition));
        let seats = best.map(|(_, replica)| seats(replica)).unwrap_or_default();
        let can_vote = |id| self.ring.is_live(id) && !has_stopped(id);
        let is_led = leader.is_some() || self.leaderless_for(partition) < FAILOVER;
        // A coordinator that was too slow for the survey still proves a quorum by its claim.
        let is_unsurveyed = best.is_none() && self.ring.coordinator(partition).is_some();
        health.has_quorum = (seats.spare(can_vote).is_some() && is_led) || is_unsurveyed;
        // Only a voter that could acknowledge the next write at once makes up for one that stops.
        let can_acknowledge = |id| {
            (in_step.contains(&id) || (close_behind.contains(&id) && is_up(id) && !has_stopped(id)))
                && self.ring.report(id).is_some_and(|report| !report.out_of_room)
        };
        health.can_stop = seats.spare(can_acknowledge).filter(|_| health.has_quorum).unwrap_or(0);
        health.is_in_place =
            leader.is_some() && seats.voters_are(&wanted) && seats.learners.is_empty();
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
            let (owed, bytes) =
                debts.map(|debt| (debt.chunks, debt.bytes)).max().unwrap_or_default();
            health.owed_copies += owed;
            health.owed_bytes += bytes;
            health.chunks_lacking_a_copy =
                health.chunks_lacking_a_copy.max(if is_up(*id) { owed } else { chunks });
            // A node does not say in which partitions its damaged chunks are.
            let is_sound = surveys.get(id).is_some_and(|it| it.damaged == 0 && !it.rejoining);
            complete += usize::from(is_up(*id) && owed == 0 && is_sound);
        }
        // A chunk whose copies are unconfirmed was still synced on two nodes before it counted.
        let down = wanted.iter().filter(|id| !is_up(**id)).count();
        let chunk_copies = complete.max(wanted.len().min(2).saturating_sub(down));
        health.copies = if chunks == 0 { in_step.len() } else { in_step.len().min(chunk_copies) };
        health
    }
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
        return quorum_advice(status);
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
        format!(" Down: {down}; if that lasts, the others take over the copies.")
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
