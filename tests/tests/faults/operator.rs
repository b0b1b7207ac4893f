//! An operator who reads every node's status while the faults strike, and acts on it.
//!
//! Each status is checked against what is really so. The operator also revives a node that should
//! no longer be suspended, and upgrades a node that the ring has left behind.

use std::cell::Cell;
use std::convert::Infallible;
use std::time::{Duration, Instant};

use futures_util::future::join_all;
use ringbox_tests::{NEXT_RELEASE, run};
use tokio::time::{sleep, timeout};

use super::checks::status::is_truthful;
use super::machine::{Machine, Role};
use super::record::{Outcome, say};
use super::rig::{Rig, brief};

const LOOK_EVERY: Duration = Duration::from_millis(2000);
const REPLY_WAIT: Duration = Duration::from_secs(8);

pub struct Operator<'a> {
    rig: &'a Rig,
    /// How many statuses were checked while a member was certainly down.
    pub tested: Cell<u64>,
}

impl<'a> Operator<'a> {
    pub fn new(rig: &'a Rig) -> Self {
        Self { rig, tested: Cell::new(0) }
    }

    pub async fn watching<T>(&self, work: impl Future<Output = T>) -> T {
        let watches = self.rig.machines.iter().zip(0..).map(|(it, index)| self.watch(it, index));
        tokio::select! {
            done = work => done,
            _ = join_all(watches) => unreachable!("a watch never ends"),
        }
    }

    async fn watch(&self, machine: &Machine, index: u32) -> Infallible {
        sleep(LOOK_EVERY * index / self.rig.machines.len() as u32).await;
        loop {
            if machine.role.get() != Role::Spare && machine.release().is_none() {
                self.rig.record.count("status", self.look(machine).await);
            }
            sleep(LOOK_EVERY).await;
        }
    }

    async fn look(&self, machine: &Machine) -> Outcome {
        let (rig, asked) = (self.rig, Instant::now());
        let request = machine.node.api(&rig.admin).get("/admin/status").try_send();
        let Ok(Ok(reply)) = timeout(REPLY_WAIT, request).await else { return Outcome::Unknown };
        if reply.status != 200 {
            if reply.text().contains("node_suspended") && !machine.should_rest.get() {
                self.revive(machine).await;
            }
            return Outcome::Refused;
        }
        let status = reply.json();
        let is_down = |name: &str| rig.machine(name).has_been_down_since(asked);
        match is_truthful(&status, is_down) {
            Ok(is_tested) => self.tested.update(|count| count + u64::from(is_tested)),
            Err(lie) => rig.record.violation(format!("{lie}: {}", brief(status.clone()))),
        }
        let nodes = status["nodes"].as_array().unwrap().iter();
        for node in nodes.filter(|node| node["state"] == "suspended") {
            let resting = rig.machine(node["name"].as_str().unwrap());
            if !resting.should_rest.get() {
                self.revive(resting).await;
            }
        }
        // A node that was replaced while it was down has not held the level down, and is now refused.
        if status["feature_level"] == NEXT_RELEASE {
            for old in rig.machines.iter().filter(|it| it.release().is_some()) {
                say(format!(
                    "  the level has risen without node {}, which is upgraded",
                    old.name()
                ));
                old.upgrade();
            }
        }
        Outcome::Answered
    }

    /// It is tried again at the next look if it fails, as it does while the node cannot be reached.
    async fn revive(&self, machine: &Machine) {
        let mut revive = self.rig.ring.node_command(&["revive", machine.name()]);
        let is_done = run(&mut revive, b"").await.code == Some(0);
        self.rig.record.count("revive", if is_done { Outcome::Answered } else { Outcome::Unknown });
    }
}
