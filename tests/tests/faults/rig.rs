//! A ring on machines that can fail, and what an operator does with it.

use std::convert::Infallible;
use std::time::Duration;

use rand::rngs::StdRng;
use ringbox_tests::mail_rig::{Internet, Manner, Receiver};
use ringbox_tests::{Api, DEADLINE, Ring, User};
use rustix::process::Signal;
use serde_json::{Value, json};
use tokio::sync::RwLock;
use tokio::time::{Instant, sleep, timeout};

use super::machine::{DROPPED, Machine, Role};
use super::record::Record;

/// One more than the largest ring has.
pub const MACHINES: usize = 8;
/// No run lasts this long, and a wrong clock is off by more.
pub const KEEP_TRASH_HOURS: i32 = 6;
/// Less than this free makes a disk full.
pub const RESERVE_BYTES: usize = 16 << 20;
/// For so long before a power cut no sync ends, so that whatever does not wait for one is caught.
const LAST_MOMENTS: Duration = Duration::from_millis(300);
const LOOK_EVERY: Duration = Duration::from_millis(100);

pub struct Rig {
    /// These go first, since their disks are mounted in the ring's folder.
    pub machines: Vec<Machine>,
    pub ring: Ring,
    pub ada: User,
    pub admin: User,
    pub record: Record,
    /// The relay through which all outgoing mail goes.
    pub far_server: Receiver,
    /// Each client holds this for a turn, so whoever locks it for writing makes them pause.
    pub clients_may_work: RwLock<()>,
    _internet: Internet,
}

/// Tries until it succeeds, or gives the last error once `patience` has run out.
pub async fn persist<T>(
    patience: Duration,
    mut attempt: impl AsyncFnMut() -> Result<T, String>,
) -> Result<T, String> {
    let end = Instant::now() + patience;
    loop {
        match attempt().await {
            Err(_) if Instant::now() < end => sleep(2 * LOOK_EVERY).await,
            result => return result,
        }
    }
}

/// A reply in JSON that is neither an error nor stale.
pub async fn get_json(api: &Api, route: &str, query: &[(&str, &str)]) -> Result<Value, String> {
    let request = query.iter().fold(api.get(route), |it, (name, value)| it.query(name, value));
    match timeout(DEADLINE / 3, request.try_send()).await {
        Ok(Ok(reply)) if reply.status == 200 && !reply.is_stale() => Ok(reply.json()),
        other => Err(format!("{route}: {other:?}")),
    }
}

/// The items under `field` on all the pages of a list.
pub async fn get_list(
    api: &Api,
    route: &str,
    query: &[(&str, &str)],
    field: &str,
) -> Result<Vec<Value>, String> {
    let (mut items, mut next) = (Vec::new(), None::<String>);
    loop {
        let mut query = [query, &[("limit", "200")]].concat();
        query.extend(next.as_deref().map(|after| ("after", after)));
        let mut page = get_json(api, route, &query).await?;
        items.append(page[field].as_array_mut().unwrap());
        next = page["next"].as_str().map(str::to_owned);
        if next.is_none() {
            return Ok(items);
        }
    }
}

impl Rig {
    pub async fn start(members: usize, partitions: usize) -> Self {
        Self::start_on(None, members, partitions).await
    }

    /// The first members run a past release, if one is given. Machines that join run today's code.
    pub async fn start_on(release: Option<u32>, members: usize, partitions: usize) -> Self {
        // A machine has no loopback of its own, so it reaches the router's.
        let internet = Internet::start().await;
        let far_server = internet.server("far.test", Manner::default());
        far_server.set_busy(true);
        let relay = far_server.address;
        let ring = Ring::builder(MACHINES)
            .mail_ports()
            .set("mail.relay", json!({"host": relay.ip(), "port": relay.port(), "tls": "off"}))
            .set("mail.first_retry", "2s")
            .set("storage.partitions", partitions)
            .set("storage.sweep_every", "500ms")
            .set("storage.replace_after", "3s")
            .set("storage.collect_after", "6s")
            .set("storage.reserve", RESERVE_BYTES)
            .set("drive.keep_trash", format!("{KEEP_TRASH_HOURS}h"))
            .set("drive.keep_versions", "0s")
            .build();
        let machine = |(index, node)| Machine::new(node, index, ring.folder());
        let machines: Vec<_> = ring.nodes().into_iter().enumerate().map(machine).collect();
        for machine in &machines[..members] {
            machine.link.plug_in(&machine.node);
            machine.role.set(Role::Member);
            machine.run_release(release);
        }
        machines[members..].iter().for_each(|spare| ring.unlist(spare.name()));
        machines.iter().for_each(|machine| machine.tend().unwrap());
        ring.start_all().await;
        let (ada, admin) = (ring.sign_up("ada").await, ring.admin().await);
        let (record, clients_may_work) = Default::default();
        Self {
            machines,
            ring,
            ada,
            admin,
            record,
            far_server,
            clients_may_work,
            _internet: internet,
        }
    }

    pub fn machine(&self, name: &str) -> &Machine {
        self.machines.iter().find(|machine| machine.name() == name).expect("no such machine")
    }

    pub fn with_role(&self, role: Role) -> Vec<&Machine> {
        self.machines.iter().filter(|machine| machine.role.get() == role).collect()
    }

    pub fn members(&self) -> Vec<&Machine> {
        self.with_role(Role::Member)
    }

    pub fn admin_api(&self) -> Api {
        self.members()[0].node.api(&self.admin)
    }

    /// Runs `work`, and meanwhile starts each node that is down and that no fault holds down.
    pub async fn tending<T>(&self, work: impl Future<Output = T>) -> T {
        tokio::select! {
            done = work => done,
            never = self.tend() => match never {},
        }
    }

    async fn tend(&self) -> Infallible {
        loop {
            for machine in &self.machines {
                if machine.role.get() == Role::Leaver
                    && !machine.node.is_running()
                    && machine.holds.get() == 0
                    && machine.last_lines().contains(DROPPED)
                {
                    self.retire(machine);
                }
                machine.tend().unwrap_or_else(|exit| self.record.violation(exit));
            }
            sleep(LOOK_EVERY).await;
        }
    }

    pub async fn wait_status(
        &self,
        what: &str,
        is_so: impl Fn(&Value) -> bool,
    ) -> Result<(), String> {
        self.status_when(what, is_so).await.map(drop)
    }

    pub async fn status_when(
        &self,
        what: &str,
        is_so: impl Fn(&Value) -> bool,
    ) -> Result<Value, String> {
        let look = async || match get_json(&self.admin_api(), "/admin/status", &[]).await? {
            status if is_so(&status) => Ok(status),
            status => Err(brief(status)),
        };
        persist(DEADLINE, look).await.map_err(|last| format!("waited in vain for {what}: {last}"))
    }

    /// Waits until any one disk could be lost: all members are level, and no other is left.
    pub async fn wait_whole(&self) -> Result<(), String> {
        self.wait_whole_status().await.map(drop)
    }

    pub async fn wait_whole_status(&self) -> Result<Value, String> {
        let members = self.members();
        let is_level = |node: &Value| {
            members.iter().any(|member| node["name"] == member.name())
                && node["state"] == "running"
                && node["replaced"] == false
        };
        let is_whole = |status: &Value| {
            let nodes = status["nodes"].as_array().unwrap();
            nodes.len() == members.len()
                && nodes.iter().all(is_level)
                && status["partitions_moving"] == 0
                && status["can_stop"] == 1
        };
        let status = self.status_when("a whole ring", is_whole).await?;
        self.with_role(Role::Leaver).into_iter().for_each(|leaver| self.retire(leaver));
        Ok(status)
    }

    pub fn join(&self, machine: &Machine) {
        machine.link.plug_in(&machine.node);
        machine.role.set(Role::Member);
    }

    /// Gives the order, and does not wait for the node to be dropped.
    pub async fn remove(&self, machine: &Machine) -> Result<(), String> {
        machine.role.set(Role::Leaver);
        let route = format!("/admin/nodes/{}/remove", machine.name());
        let order = async || match self.admin_api().post(&route).try_send().await {
            // After an order of unknown outcome, it may be gone already.
            Ok(reply) if [202, 404].contains(&reply.status) => Ok(()),
            other => Err(format!("node {} cannot be removed: {other:?}", machine.name())),
        };
        persist(DEADLINE, order).await
    }

    /// Makes a spare of a machine that the ring has dropped, or that will never run in it again.
    pub fn retire(&self, machine: &Machine) {
        machine.wipe();
        machine.run_release(None);
        machine.role.set(Role::Spare);
        machine.may_exit.set(true);
        self.ring.unlist(machine.name());
    }

    /// What the machines had not synced is lost, except with the chance `luck`.
    pub async fn cut_power(&self, machines: &[&Machine], luck: f64, random: &mut StdRng) {
        machines.iter().for_each(|it| it.disk.borrow().let_syncs_take(2 * LAST_MOMENTS));
        sleep(LAST_MOMENTS).await;
        machines.iter().for_each(|machine| machine.signal(Signal::KILL));
        machines.iter().for_each(|machine| machine.disk.borrow().cut_power());
        for machine in machines {
            machine.kill();
            machine.disk.borrow_mut().restore_power(luck, random);
        }
    }
}

impl Drop for Rig {
    fn drop(&mut self) {
        self.machines.iter().for_each(|machine| machine.node.kill());
    }
}

/// A node's entry in a status, or null.
pub fn node_in<'a>(status: &'a Value, name: &str) -> &'a Value {
    let mut nodes = status["nodes"].as_array().unwrap().iter();
    nodes.find(|node| node["name"] == name).unwrap_or(&Value::Null)
}

/// A status without the jobs that have had no error.
pub fn brief(mut status: Value) -> String {
    for node in status["nodes"].as_array_mut().unwrap() {
        node["jobs"].as_array_mut().unwrap().retain(|job| job["failures"] != 0);
    }
    status.to_string()
}
