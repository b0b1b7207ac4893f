//! One node of a test's ring: its process, its addresses and its files.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::net::{IpAddr, SocketAddr};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, ExitStatus, Stdio};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use walkdir::WalkDir;

use crate::command::isolated;
use crate::ring::Shared;
use crate::{Api, User, eventually, node_binary, release_binary, reserve_ports};

const DOORS: [&str; 8] =
    ["peer", "http", "smtp", "submission", "submissions", "imap", "imaps", "sieve"];

/// A handle that is cheap to clone. The node is killed when its [`Ring`](crate::Ring) is dropped.
#[derive(Clone)]
pub struct Node {
    ring: Arc<Shared>,
    name: String,
    state: Arc<Mutex<State>>,
}

#[derive(Default)]
struct State {
    process: Option<Child>,
    /// `None` removes a variable that the ring sets.
    env: BTreeMap<String, Option<String>>,
    addresses: BTreeMap<&'static str, SocketAddr>,
    /// The network namespace that it runs in, by its name for `ip netns`.
    namespace: Option<String>,
    /// A program that becomes the node, and its first arguments.
    wrapper: Vec<String>,
    /// A past release's program, in place of today's.
    program: Option<PathBuf>,
}

impl Node {
    /// Lists a new node at the end of the ring's `nodes.json`.
    pub(crate) fn new(ring: Arc<Shared>, name: &str) -> Self {
        let node = Self { ring, name: name.to_owned(), state: Arc::default() };
        node.move_to_new_ports();
        node
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    /// The address of a port, by its key in `nodes.json`.
    pub fn address(&self, door: &str) -> SocketAddr {
        *self.state().addresses.get(door).unwrap_or_else(|| panic!("no {door} port is open"))
    }

    /// With no slash at the end.
    pub fn url(&self) -> String {
        let scheme = if self.ring.certificate.is_some() { "https" } else { "http" };
        format!("{scheme}://{}", self.address("http"))
    }

    pub fn api(&self, user: &User) -> Api {
        self.anonymous().with_token(&user.token)
    }

    pub fn anonymous(&self) -> Api {
        Api::new(self.ring.client(), &self.url())
    }

    /// Gives it other ports in the ring's `nodes.json`. Each node learns of them at its next start.
    pub fn move_to_new_ports(&self) {
        let ports = reserve_ports();
        let doors = &DOORS[..self.ring.doors];
        let addresses = doors.iter().zip(0..).map(|(&door, index)| (door, ports.address(index)));
        let addresses = addresses.collect();
        self.ring.list_node(&self.name, &addresses, ports);
        self.state().addresses = addresses;
    }

    /// From its next start on, it runs at `ip` in a network namespace made by `ip netns add`.
    pub fn move_to_namespace(&self, namespace: &str, ip: IpAddr) {
        let mut state = self.state();
        state.namespace = Some(namespace.to_owned());
        state.addresses.values_mut().for_each(|address| address.set_ip(ip));
        self.ring.list_node(&self.name, &state.addresses, reserve_ports());
    }

    /// From its next start on, it is started by a command that becomes it, such as `prlimit`.
    pub fn run_under(&self, wrapper: &[&str]) {
        self.state().wrapper = wrapper.iter().map(|&word| word.to_owned()).collect();
    }

    /// From its next start on, it runs a past release's program, or with `None` today's. The test
    /// must be an ignored one, since that release may have to be built from git's history.
    pub fn run_release(&self, release: Option<u32>) {
        let program = release.map(release_binary);
        self.state().program = program;
    }

    /// Sets a variable from its next start on.
    pub fn set_env(&self, name: &str, value: &str) {
        self.state().env.insert(name.to_owned(), Some(value.to_owned()));
    }

    /// Removes a variable, such as `RINGBOX_ADMIN_PASSWORD`, from its next start on.
    pub fn remove_env(&self, name: &str) {
        self.state().env.insert(name.to_owned(), None);
    }

    /// Starts the process with the ring's `nodes.json` as it is now, and does not wait.
    pub fn spawn(&self) {
        self.spawn_with_config(&self.ring.config());
    }

    /// Starts the process with a `nodes.json` of its own, such as an edited
    /// [`Ring::config`](crate::Ring::config), and does not wait.
    pub fn spawn_with_config(&self, config: &Value) {
        self.spawn_as(&self.name, config);
    }

    /// Like [`Self::spawn_with_config`], as the node that has `name` in that file.
    pub fn spawn_as(&self, name: &str, config: &Value) {
        assert!(!self.is_running(), "node {} is already running", self.name);
        let config_path = self.path("json");
        fs::write(&config_path, format!("{config:#}")).unwrap();
        let log = File::options().create(true).append(true).open(self.path("log")).unwrap();

        let program = self.state().program.clone().unwrap_or_else(node_binary);
        let mut command = isolated(&program);
        if let Some(namespace) = &self.state().namespace {
            command = isolated(Path::new("nsenter"));
            command.arg(format!("--net=/run/netns/{namespace}")).arg(program);
        }
        if let Some((program, arguments)) = self.state().wrapper.split_first() {
            let mut outer = isolated(Path::new(program));
            outer.args(arguments).arg(command.get_program()).args(command.get_args());
            command = outer;
        }
        command.args(["run", "--name", name, "--stop-with-stdin"]);
        command.arg("--config").arg(config_path).arg("--data").arg(self.data());
        command.envs(self.ring.env.iter().cloned());
        let mut state = self.state();
        for (name, value) in &state.env {
            match value {
                Some(value) => command.env(name, value),
                None => command.env_remove(name),
            };
        }
        // If the test's process is killed, the pipe closes and the node stops. The kernel thaws
        // a frozen node for that, with SIGHUP and SIGCONT to its orphaned process group.
        command.stdin(Stdio::piped()).process_group(0);
        command.stdout(log.try_clone().unwrap()).stderr(log);
        state.process = Some(command.spawn().expect("cannot start ringbox-node"));
    }

    /// Starts the process and waits until it is ready.
    pub async fn start(&self) {
        self.spawn();
        self.wait_ready().await;
    }

    /// Kills it if it runs, starts it, and waits until it is ready.
    pub async fn restart(&self) {
        self.kill();
        self.start().await;
    }

    /// Waits for `/readyz`, which needs a quorum in every partition.
    pub async fn wait_ready(&self) {
        self.wait_for("/readyz").await;
    }

    /// Waits for `/healthz`, which needs no other node.
    pub async fn wait_listening(&self) {
        self.wait_for("/healthz").await;
    }

    async fn wait_for(&self, path: &str) {
        let api = self.anonymous();
        eventually(&format!("{path} of node {}", self.name), || async {
            assert!(self.is_running(), "node {} has exited", self.name);
            match api.at_root("GET", path).try_send().await {
                Ok(reply) if reply.status == 200 => Ok(()),
                other => Err(other),
            }
        })
        .await;
    }

    pub fn is_running(&self) -> bool {
        self.state().process.as_mut().is_some_and(|process| process.try_wait().unwrap().is_none())
    }

    pub fn pid(&self) -> u32 {
        self.state().process.as_ref().expect("the node has not been started").id()
    }

    pub(crate) fn try_pid(&self) -> Option<u32> {
        self.state().process.as_ref().map(Child::id)
    }

    /// SIGKILL. The process is gone when this returns. Does nothing to a node that is not running.
    pub fn kill(&self) {
        if let Some(mut process) = self.state().process.take() {
            let _ = process.kill();
            let _ = process.wait();
        }
    }

    /// SIGTERM, and then waits for it to exit.
    pub async fn stop(&self) -> ExitStatus {
        self.signal(Signal::TERM);
        self.wait_exit().await
    }

    pub async fn wait_exit(&self) -> ExitStatus {
        eventually(&format!("the exit of node {}", self.name), || async {
            self.state().process.as_mut().expect("it has not been started").try_wait().unwrap()
        })
        .await
    }

    /// SIGSTOP: its connections stay open, and nothing answers.
    pub fn freeze(&self) {
        self.signal(Signal::STOP);
        wait_until_stopped(self.pid());
    }

    /// SIGCONT.
    pub fn thaw(&self) {
        self.signal(Signal::CONT);
    }

    pub fn signal(&self, signal: Signal) {
        assert!(self.is_running(), "node {} is not running", self.name);
        kill_process(Pid::from_raw(self.pid().cast_signed()).unwrap(), signal).unwrap();
    }

    /// Kills it and deletes its data folder.
    pub fn wipe(&self) {
        self.kill();
        if self.data().exists() {
            fs::remove_dir_all(self.data()).unwrap();
        }
    }

    /// Its data folder, with `meta.db` and `blobs/`.
    pub fn data(&self) -> PathBuf {
        self.ring.folder.join("data").join(&self.name)
    }

    /// What all its runs have logged.
    pub fn log(&self) -> String {
        String::from_utf8_lossy(&fs::read(self.path("log")).unwrap_or_default()).into_owned()
    }

    pub async fn wait_for_log(&self, text: &str) {
        let what = format!("{text:?} in the log of node {}", self.name);
        eventually(&what, || async { self.log().contains(text) }).await;
    }

    /// The files in the folders under `blobs/`, sorted. The marker at its top is not among them.
    pub fn chunk_files(&self) -> Vec<PathBuf> {
        let walk = WalkDir::new(self.data().join("blobs")).min_depth(2).sort_by_file_name();
        let files = walk.into_iter().flatten().filter(|entry| entry.file_type().is_file());
        files.map(walkdir::DirEntry::into_path).collect()
    }

    pub fn chunk_bytes(&self) -> u64 {
        self.chunk_files().iter().flat_map(fs::metadata).map(|metadata| metadata.len()).sum()
    }

    fn path(&self, extension: &str) -> PathBuf {
        self.ring.folder.join(format!("{}.{extension}", self.name))
    }
}

/// One thread takes a SIGSTOP and then stops the others, which on a busy machine go on answering
/// until it gets a core. A thread that waits for the disk runs no more code of its own.
fn wait_until_stopped(pid: u32) {
    let state = |thread: fs::DirEntry| {
        let stat = fs::read_to_string(thread.path().join("stat")).ok()?;
        stat.rsplit_once(") ")?.1.chars().next()
    };
    loop {
        let threads = fs::read_dir(format!("/proc/{pid}/task")).into_iter().flatten().flatten();
        let states: Vec<char> = threads.filter_map(state).collect();
        if !states.iter().any(|state| "RS".contains(*state)) {
            return;
        }
        std::thread::sleep(std::time::Duration::from_millis(1));
    }
}
