//! What needs a person.
//!
//! Each node says what it knows of itself, in its survey. What a node cannot say of itself, such as
//! that it is down, is added by the node that puts the status together.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use ringbox_proto::api::status::{NodeState, NodeStatus, Problem, RingStatus, code};
use ringbox_proto::pb::store as pb;
use ringbox_ring::{Aside, Layout, Member, SlowLink};

use super::survey::Surveys;
use crate::Membership;
use crate::raft::Stop;

/// A disk whose syncs usually take this long is slow enough to be replaced.
const SLOW_SYNC: Duration = Duration::from_millis(300);
/// The fewest nodes that keep working when one stops.
const ENOUGH_NODES: usize = 3;

type Source = Arc<dyn Fn() -> Vec<Problem> + Send + Sync>;

/// Where the layers above tell of their problems.
#[derive(Default)]
pub(super) struct Sources(Mutex<Vec<Source>>);

impl Membership {
    /// Has `source` asked for this node's problems whenever any node's status is. It must not block.
    pub fn add_problem_source(&self, source: impl Fn() -> Vec<Problem> + Send + Sync + 'static) {
        self.own_state.problem_sources.0.lock().push(Arc::new(source));
    }

    /// What this node says of itself.
    fn own_problems(&self) -> Vec<Problem> {
        let (name, mut problems) = (self.name(), Vec::new());
        let mut add = |code, message| problems.push(Problem::new(code, Some(name), message));
        if let Some(damage) = self.db.damage() {
            add(
                code::DATABASE_DAMAGED,
                format!(
                    "The database of node {name} is damaged ({damage}). It refills itself as soon \
                     as the other nodes can do without it; bring back any that is down."
                ),
            );
        }
        for group in self.rows.groups.all() {
            let why = match group.stopped() {
                None | Some(Stop::DamagedVote) => continue,
                Some(Stop::NotUnderstood(what)) => format!("it has met {what}. Upgrade the node"),
                Some(Stop::Diverged) => {
                    "its cells differ from the others'. It is being mended".into()
                }
            };
            let partition = group.partition;
            add(
                code::REPLICA_STOPPED,
                format!("Node {name} takes no part in partition {partition}, since {why}."),
            );
        }
        for partition in self.rows.undecided.lock().iter() {
            add(
                code::REPLICAS_DIFFER,
                format!(
                    "The replica of partition {partition} on node {name} differs from the others, \
                     and no majority agrees on one. Take a backup, bring back any node that is \
                     down, and scrub again."
                ),
            );
        }
        self.stuck_work().into_iter().for_each(|message| add(code::WORK_STUCK, message));
        self.slow_links().into_iter().for_each(|message| add(code::LINK_SLOW, message));
        problems.extend(self.problems_of_the_past());
        problems.extend(self.problems_of_clocks());
        let sources = self.own_state.problem_sources.0.lock().clone();
        problems.extend(sources.iter().flat_map(|source| source()));
        problems
    }

    /// One sentence for all the peers that this node reaches too slowly, if there are any.
    fn slow_links(&self) -> Option<String> {
        let layout = self.layout().ok()?;
        let slow = layout.members().iter().filter_map(|member| {
            let figure = match self.ring.slow_link(member.id)? {
                SlowLink::RoundTrip(time) => format!("a round trip of {} ms", time.as_millis()),
                SlowLink::BytesASecond(rate) => format!("{} kbit/s", rate / 125),
            };
            Some(format!("node {} ({figure})", member.name))
        });
        let slow = Some(slow.collect::<Vec<_>>()).filter(|it| !it.is_empty())?.join(" and ");
        Some(format!(
            "Node {} has a slow link to {slow}, so writes and copies that need it are late. If \
             this lasts, look at the network between them, and at their load.",
            self.name()
        ))
    }

    pub(super) fn own_problems_to_send(&self) -> Vec<pb::Problem> {
        let problems = self.own_problems().into_iter();
        problems
            .map(|it| pb::Problem { code: it.code, node: it.node, message: it.message })
            .collect()
    }

    /// All of the ring's problems: its own first, and then each node's in ring order.
    pub(super) fn problems(
        &self,
        layout: &Layout,
        status: &RingStatus,
        surveys: &Surveys,
    ) -> Vec<Problem> {
        let mut problems = Vec::new();
        if status.partitions_without_quorum > 0 {
            problems.push(Problem::new(code::NO_QUORUM, None, quorum_advice(status)));
        }
        problems
            .extend(too_few_nodes(layout).map(|it| Problem::new(code::TOO_FEW_NODES, None, it)));
        let not_upgraded = self.members_not_upgraded(layout);
        for member in layout.members() {
            let (name, survey) = (Some(member.name.as_str()), surveys.get(&member.id));
            let seen = self.seen_from_outside(member, survey.is_some()).into_iter();
            problems.extend(seen.map(|(code, message)| Problem::new(code, name, message)));
            if not_upgraded.contains(&member) {
                problems.push(Problem::new(
                    code::UPGRADE_UNFINISHED,
                    name,
                    self.to_upgrade(member),
                ));
            }
            for told in survey.iter().flat_map(|survey| &survey.problems) {
                let problem = Problem::new(&told.code, told.node.as_deref(), &told.message);
                if !problems.contains(&problem) {
                    problems.push(problem);
                }
            }
        }
        problems
    }

    /// What the heartbeats show of a member.
    fn seen_from_outside(
        &self,
        member: &Member,
        has_answered: bool,
    ) -> Vec<(&'static str, String)> {
        let (name, mut seen) = (&member.name, Vec::new());
        if let Some(aside) = self.ring.aside(member.id) {
            let fault = match aside {
                Aside::DiskFault(fault) => fault,
                Aside::Stuck => "it finishes no write".to_owned(),
            };
            let message = format!(
                "The disk of node {name} is failing ({fault}). The node counts as down, and comes \
                 back by itself when the disk does. Check the disk, or replace the machine."
            );
            return vec![(code::DISK_FAILING, message)];
        }
        if self.ring.is_rolled_back(member.id) && self.ring.is_heard(member.id) {
            return seen;
        }
        let Some(report) = self.ring.report(member.id) else {
            let advice = match (member.leaving, member.replaced) {
                (true, _) => "It is being removed",
                (_, true) => "The others have taken over its copies. Start it again, or remove it",
                _ => "Start it again, or start a new machine under its name",
            };
            return vec![(code::NODE_DOWN, format!("Node {name} does not answer. {advice}."))];
        };
        if report.suspended {
            let message =
                format!("Node {name} is suspended, and keeps no copy until it is revived.");
            seen.push((code::NODE_SUSPENDED, message));
        }
        if !has_answered {
            let message = format!(
                "Node {name} is running, but did not describe itself in time, so it is not counted \
                 as safety. If this lasts, look at its load and its link."
            );
            seen.push((code::NODE_UNRESPONSIVE, message));
        }
        if report.full || report.out_of_inodes {
            let lack = if report.full { "is full" } else { "has no inodes left for new files" };
            let message =
                format!("The disk of node {name} {lack}. Delete something, or add a machine.");
            seen.push((code::DISK_FULL, message));
        }
        if Duration::from_millis(report.sync_ms.into()) >= SLOW_SYNC {
            let message = format!(
                "A sync takes {} ms on the disk of node {name}, and so does every write that needs \
                 it. If this lasts, replace the disk.",
                report.sync_ms
            );
            seen.push((code::DISK_SLOW, message));
        }
        seen
    }

    fn to_upgrade(&self, member: &Member) -> String {
        let (name, level) = (&member.name, self.feature_level());
        let (why, advice) = match self.level_known_by(member) {
            Some(_) => ("runs an older release", "Upgrade it"),
            None => ("is down", "Start it with the new release, or remove it"),
        };
        format!("The ring stays at feature level {level}, since node {name} {why}. {advice}.")
    }
}

fn too_few_nodes(layout: &Layout) -> Option<String> {
    let risk = match layout.members().iter().filter(|member| !member.leaving).count() {
        ENOUGH_NODES.. => return None,
        2 => {
            "two nodes, so writes stop when either does, until it is back or you run `ringbox-node recover`"
        }
        _ => "one node, so it keeps one copy of everything",
    };
    Some(format!("The ring has {risk}. Add machines to make three."))
}

/// For a ring in which some partitions take no writes.
pub(super) fn quorum_advice(status: &RingStatus) -> String {
    let names = |state: NodeState| {
        let is_missed = |node: &&NodeStatus| node.state == state && !node.replaced && !node.leaving;
        let nodes = status.nodes.iter().filter(is_missed);
        nodes.map(|node| node.name.as_str()).collect::<Vec<_>>().join(", ")
    };
    let (down, suspended) = (names(NodeState::Crashed), names(NodeState::Suspended));
    let advice = match (down.is_empty(), suspended.is_empty()) {
        (true, true) => {
            "If this lasts, bring a node back, or run `ringbox-node recover`.".to_owned()
        }
        (_, false) => format!("Revive {suspended}."),
        (false, true) => {
            format!("Bring back {down}; if that can never be, run `ringbox-node recover`.")
        }
    };
    let (lost, all) = (status.partitions_without_quorum, status.partitions);
    format!("{lost} of {all} partitions have no quorum and take no writes. {advice}")
}
