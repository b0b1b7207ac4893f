//! `status`, `node` and `scrub`: the admin's view of the ring, and orders to it.

use std::fmt::Write;

use ringbox_proto::api::care::NodeInvitation;
use ringbox_proto::api::status::{
    JobStatus, NodeState, NodeStatus, Problem, RingReport, RingStatus,
};

use super::ask;
use super::lock_out::lock_out;
use super::output::{self, count, size, table};
use super::session::Session;
use crate::{Request, Result, decode};

const STATUS: &str = "/admin/status";

#[derive(clap::Subcommand)]
pub enum Command {
    /// Show the ring, how full each node is, and how many more failures it can take (admin)
    Status {
        /// List every background job, not only those that fail or have far to go
        #[arg(long)]
        jobs: bool,
    },
    /// Invite, suspend, revive, remove, replace or lock out a node (admin)
    #[command(subcommand)]
    Node(Order),
    /// Have every node check its chunks now (admin)
    Scrub,
}

#[derive(clap::Subcommand)]
pub enum Order {
    /// Print the line that joins one more machine to the ring. It is good once, for an hour.
    Invite,
    /// Have a node hand over its work and serve nothing until it is revived
    Suspend {
        name: String,
        /// Go ahead even if the ring would lose a quorum
        #[arg(long, short, alias = "force")]
        yes: bool,
    },
    /// Bring a suspended node back
    Revive { name: String },
    /// Hand a node's data on to the others, and drop it from the ring
    Remove {
        name: String,
        /// Go ahead even if the ring would lose a quorum
        #[arg(long, short, alias = "force")]
        yes: bool,
    },
    /// Have the others make the copies that a dead node held now, without waiting for it
    Replace { name: String },
    /// Remove a stolen node, and change the ring's secret, its authority and its DKIM keys
    LockOut {
        /// With none, only the keys are changed
        name: Option<String>,
        /// Go ahead without asking
        #[arg(long, short, alias = "force")]
        yes: bool,
    },
}

impl Command {
    pub async fn execute(self, session: &Session) -> Result<()> {
        let client = session.client()?;
        match self {
            Self::Status { jobs } => {
                let reply = client.json(&Request::get(STATUS)).await?;
                session.show(reply, |report| describe(&report, jobs))
            }
            Self::Node(order) => order.execute(session).await,
            Self::Scrub => {
                let reply = client.json(&Request::post("/admin/scrub").repeatable()).await?;
                session.report(reply, "Every node is checking its chunks; see `ringbox status`.")
            }
        }
    }
}

impl Order {
    async fn execute(self, session: &Session) -> Result<()> {
        let client = session.client()?;
        let order = |name: &str, verb: &str| Request::post("/admin/nodes").name(name).name(verb);
        let (request, done) = match self {
            Self::Invite => return invite(session).await,
            Self::LockOut { name, yes } => return lock_out(session, name, yes).await,
            Self::Replace { name } => {
                let done = format!("The others are taking over from {name}; see `ringbox status`.");
                (order(&name, "replace").repeatable(), done)
            }
            Self::Suspend { name, yes } => {
                if !yes {
                    let status = client.fetch(&Request::get(STATUS)).await?;
                    if let Some(stake) = cost_of_suspending(&status, &name) {
                        ask::confirm(&stake, "Suspend it?", "--yes")?;
                    }
                }
                let done = format!("Suspending {name}. `ringbox node revive {name}` undoes it.");
                (order(&name, "suspend").repeatable(), done)
            }
            Self::Revive { name } => {
                let done = format!("Reviving {name}. It is recovering until it has caught up.");
                (order(&name, "revive").repeatable(), done)
            }
            Self::Remove { name, yes } => {
                if !yes {
                    check_removal(&client.fetch(&Request::get(STATUS)).await?, &name)?;
                }
                let done = format!(
                    "Removing {name}. Leave it running until `ringbox status` no longer lists it, \
                     and then take it out of nodes.json."
                );
                (order(&name, "remove"), done)
            }
        };
        session.report(client.json(&request).await?, done)
    }
}

async fn invite(session: &Session) -> Result<()> {
    let request = Request::post("/admin/nodes/invitations").repeatable();
    let reply = session.client()?.json(&request).await?;
    let NodeInvitation { invitation, expires, .. } = decode(reply.clone())?;
    if !session.json {
        output::complain(&format!(
            "run this on the new machine by {}; add --service to have systemd keep it running. \
             Whoever has this line can read all that the ring holds.",
            output::time(expires)
        ));
    }
    session.report(reply, format!("ringbox-node join {invitation}"))
}

fn is_up(node: &NodeStatus) -> bool {
    matches!(node.state, NodeState::Running | NodeState::Recovering)
}

fn cost_of_suspending(status: &RingStatus, name: &str) -> Option<String> {
    let node = status.nodes.iter().find(|node| node.name == name)?;
    (is_up(node) && status.can_stop == 0).then(|| {
        format!(
            "the ring has no node to spare: without {name} it may lose a quorum, and refuse writes \
             and mail until a node is back"
        )
    })
}

/// A leaving node hands its places on first, so only a ring with nobody to take them is at risk.
fn check_removal(status: &RingStatus, name: &str) -> Result<()> {
    if !status.nodes.iter().any(|node| node.name == name && !node.leaving) {
        return Ok(());
    }
    let staying = || status.nodes.iter().filter(|node| node.name != name && !node.leaving);
    let (left, up) = (staying().count(), staying().filter(|node| is_up(node)).count());
    let holders = left.min(status.copies as usize);
    if left > 0 && up <= holders / 2 {
        let stake =
            format!("without {name}, {up} of {left} nodes would be up: too few for a quorum");
        return ask::confirm(&stake, "Remove it?", "--yes");
    }
    if (1..status.copies as usize).contains(&left) {
        let (nodes, copies) = (count(left as u64, "node"), status.copies);
        output::warn(&format!("this leaves {nodes}, too few for {copies} copies"));
    }
    Ok(())
}

fn describe(report: &RingReport, all_jobs: bool) -> String {
    let status = &report.status;
    let settled = if status.settled { "settled" } else { "not settled" };
    let headings =
        ["NODE", "STATE", "ADDRESS", ">STORED", ">FREE", ">FULL", ">LOAD", ">UPTIME", "VERSION"];
    let mut text = format!(
        "Ring {}: {settled}, {}, {} copies.\n{}\n\n{}{}\n\n",
        status.ring,
        count(status.nodes.len() as u64, "node"),
        status.copies,
        status.summary,
        problem_list(&report.problems),
        table(headings, status.nodes.iter().map(node_row)),
    );
    let mut line = |label: &str, value: String| _ = writeln!(text, "{label:<22}{value}");
    line("Can stop", format!("{}, with everything still writable", more(status.can_stop, "node")));
    line("Can lose", format!("{}, with no data lost", more(status.can_lose, "disk")));
    line("Copies owed", format!("{} ({})", status.owed_copies, size(status.owed_bytes)));
    line("Feature level", report.feature_level.to_string());
    for healing in &report.healing {
        let (node, minutes) = (&healing.node, healing.starts_in_seconds.div_ceil(60));
        line(
            "Healing",
            format!("for {node} in {minutes} min, or at `ringbox node replace {node}`"),
        );
    }
    let damaged = status.nodes.iter().map(|node| node.damaged_chunks).sum();
    for (label, number, noun) in [
        ("Without a quorum", status.partitions_without_quorum.into(), "partition"),
        ("Moving", status.partitions_moving.into(), "partition"),
        ("Damaged", damaged, "chunk"),
    ] {
        if number > 0 {
            line(label, count(number, noun));
        }
    }
    let jobs = status.nodes.iter().flat_map(|node| node.jobs.iter().map(move |job| (node, job)));
    let is_busy = |job: &JobStatus| job.running && job.total.is_some_and(|total| total > job.done);
    let shown = jobs.filter(|(_, job)| all_jobs || job.failures > 0 || is_busy(job));
    text + "\n" + &table(["NODE", "JOB", "STATE", ">DONE", "LAST ERROR"], shown.map(job_row))
}

/// With a blank line after it, or nothing if all is well.
fn problem_list(problems: &[Problem]) -> String {
    let rows = problems.iter().map(|problem| {
        let node = problem.node.as_deref().unwrap_or("-");
        [problem.code.clone(), node.to_owned(), problem.message.clone()]
    });
    let list = table(["PROBLEM", "NODE", "DETAILS"], rows);
    if list.is_empty() { list } else { list + "\n\n" }
}

fn more(number: u32, noun: &str) -> String {
    count(number.into(), &format!("more {noun}"))
}

fn node_row(node: &NodeStatus) -> [String; 9] {
    let state = match node.state {
        NodeState::Running => "running",
        NodeState::Suspended => "suspended",
        NodeState::Recovering => "recovering",
        NodeState::Crashed => "crashed",
    };
    let note = match (node.leaving, node.replaced) {
        (true, _) => ", leaving",
        (_, true) => ", replaced",
        _ => "",
    };
    let used = node.disk_total_bytes.saturating_sub(node.disk_free_bytes);
    let known = |text: String| if node.disk_total_bytes == 0 { "-".to_owned() } else { text };
    [
        node.name.clone(),
        format!("{state}{note}"),
        node.http.clone(),
        known(size(node.chunk_bytes)),
        known(size(node.disk_free_bytes)),
        known(format!("{}%", used.saturating_mul(100) / node.disk_total_bytes.max(1))),
        known(node.load.to_string()),
        known(span(node.uptime_seconds)),
        known(node.version.clone()),
    ]
}

fn job_row((node, job): (&NodeStatus, &JobStatus)) -> [String; 5] {
    let state = match (job.failures, job.running) {
        (0, true) => "running".to_owned(),
        (0, false) => "idle".to_owned(),
        (failures, _) => count(failures.into(), "failure"),
    };
    let done = job.total.map_or(job.done.to_string(), |total| format!("{} of {total}", job.done));
    let age = span(job.last_error_seconds_ago.unwrap_or_default());
    let error = job.last_error.as_ref().map(|error| format!("{age} ago: {error}"));
    [node.name.clone(), job.name.clone(), state, done, error.unwrap_or_default()]
}

fn span(seconds: u64) -> String {
    match seconds {
        0..120 => format!("{seconds} s"),
        120..7200 => format!("{} min", seconds / 60),
        7200..172_800 => format!("{} h", seconds / 3600),
        _ => format!("{} d", seconds / 86_400),
    }
}
