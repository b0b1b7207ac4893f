//! A ring of node processes in a temporary folder.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::Mutex;
use std::{env, fs, thread};

use futures_util::future::join_all;
use serde_json::{Value, json};
use tempfile::TempDir;
use tokio::process::Command;
use tokio::sync::OnceCell;

use crate::builder::set_path;
use crate::command::isolated;
use crate::{Certificate, Cli, Node, Outcome, Ports, RingBuilder, User};
use crate::{eventually, http_client, node_binary, release_binary, run};

pub const ADMIN_PASSWORD: &str = "the-ring's-own-keeper-4711";
/// The mail domain of every ring, unless a test sets `domains`.
pub const DOMAIN: &str = "example.test";
const LOG_TAIL_LINES: usize = 40;

/// Its nodes are named `a`, `b`, `c` and so on. With `RINGBOX_KEEP` set, the folder of a failed
/// test's ring is kept.
pub struct Ring {
    shared: Arc<Shared>,
    nodes: Mutex<Vec<Node>>,
    admin: OnceCell<User>,
    folder: TempDir,
}

/// What a ring's nodes have in common.
pub(crate) struct Shared {
    pub folder: PathBuf,
    pub env: Vec<(String, String)>,
    pub doors: usize,
    pub certificate: Option<Certificate>,
    config: Mutex<Value>,
    /// Old ones too, since members keep calling an address that has gone silent.
    ports: Mutex<Vec<Ports>>,
}

/// A node's name, or its index in the order in which nodes were added.
pub trait WhichNode: Copy {
    fn is(self, index: usize, name: &str) -> bool;
}

impl WhichNode for usize {
    fn is(self, index: usize, _: &str) -> bool {
        self == index
    }
}

impl WhichNode for &str {
    fn is(self, _: usize, name: &str) -> bool {
        self == name
    }
}

impl Ring {
    pub fn builder(nodes: usize) -> RingBuilder {
        RingBuilder::new(nodes)
    }

    /// A ring with the default settings, ready for requests.
    pub async fn start(nodes: usize) -> Self {
        Self::builder(nodes).start().await
    }

    pub(crate) fn new(builder: RingBuilder) -> Self {
        let folder = tempfile::Builder::new().prefix("ringbox-test-").tempdir().unwrap();
        let mut env = vec![
            ("RINGBOX_SECRET".to_owned(), format!("{:032x}", rand::random::<u128>())),
            ("RINGBOX_ADMIN_PASSWORD".to_owned(), ADMIN_PASSWORD.to_owned()),
        ];
        env.extend(builder.env);
        let shared = Arc::new(Shared {
            folder: folder.path().to_owned(),
            env,
            doors: builder.doors,
            certificate: builder.tls.then(|| Certificate::write(folder.path())),
            config: Mutex::new(builder.config),
            ports: Mutex::default(),
        });
        let ring = Self { shared, nodes: Mutex::default(), admin: OnceCell::new(), folder };
        for _ in 0..builder.nodes {
            ring.list_new_node();
        }
        ring
    }

    pub fn node(&self, which: impl WhichNode) -> Node {
        let mut nodes = self.nodes().into_iter().enumerate();
        nodes.find(|(index, node)| which.is(*index, node.name())).expect("no such node").1
    }

    /// Every node that was ever added, running or not.
    pub fn nodes(&self) -> Vec<Node> {
        self.nodes.lock().unwrap().clone()
    }

    pub fn running(&self) -> Vec<Node> {
        self.nodes().into_iter().filter(Node::is_running).collect()
    }

    /// For the test's own files too. Relative paths in `nodes.json` start here.
    pub fn folder(&self) -> &Path {
        self.folder.path()
    }

    /// The files that nodes were given by [`RingBuilder::tls`].
    pub fn certificate(&self) -> &Certificate {
        self.shared.certificate.as_ref().expect("the ring was built without tls()")
    }

    /// The `nodes.json` that a node gets when it next starts.
    pub fn config(&self) -> Value {
        self.shared.config()
    }

    /// Changes [`Self::config`] at a path such as `links` or `nodes.0.host`.
    pub fn set(&self, path: &str, value: impl Into<Value>) {
        set_path(&mut self.shared.config.lock().unwrap(), path, value.into());
    }

    /// Adds a node at the end of [`Self::config`], and does not start it.
    pub fn list_new_node(&self) -> Node {
        let mut nodes = self.nodes.lock().unwrap();
        let name = ('a'..='z').nth(nodes.len()).expect("too many nodes").to_string();
        let node = Node::new(self.shared.clone(), &name);
        nodes.push(node.clone());
        node
    }

    /// Takes a node out of [`Self::config`], as an operator does after removing it.
    pub fn unlist(&self, name: &str) {
        let mut config = self.shared.config.lock().unwrap();
        config["nodes"].as_array_mut().unwrap().retain(|entry| entry["name"] != name);
    }

    /// Lists a new node, starts it and waits until it is ready. The others are not restarted.
    pub async fn add_node(&self) -> Node {
        let node = self.list_new_node();
        node.start().await;
        node
    }

    /// Starts every listed node that is not running, and waits until all are ready.
    pub async fn start_all(&self) {
        let config = self.config();
        let listed = config["nodes"].as_array().unwrap().iter();
        let nodes: Vec<_> =
            listed.map(|entry| self.node(entry["name"].as_str().unwrap())).collect();
        nodes.iter().filter(|node| !node.is_running()).for_each(Node::spawn);
        join_all(nodes.iter().map(Node::wait_ready)).await;
    }

    /// SIGKILL to all at once.
    pub fn kill_all(&self) {
        for node in self.running() {
            node.signal(rustix::process::Signal::KILL);
        }
        self.nodes().iter().for_each(Node::kill);
    }

    fn first_running(&self) -> Node {
        self.running().into_iter().next().expect("no node is running")
    }

    /// Makes an account and signs it in, through the first running node.
    pub async fn sign_up(&self, name: &str) -> User {
        self.first_running().anonymous().sign_up(name).await
    }

    /// Signs in at the first call, so make that call while the ring has its quorums.
    pub async fn admin(&self) -> User {
        let log_in =
            || async { self.first_running().anonymous().log_in("admin", ADMIN_PASSWORD).await };
        self.admin.get_or_init(log_in).await.clone()
    }

    /// `/admin/status`, from the first running node.
    pub async fn status(&self) -> Value {
        let admin = self.admin().await;
        self.first_running().api(&admin).get("/admin/status").await.expect(200).json()
    }

    /// Waits until the first running node's `/admin/status` passes `check`, and returns it.
    pub async fn wait_status(&self, what: &str, check: impl Fn(&Value) -> bool) -> Value {
        let admin = self.admin().await;
        eventually(what, || async {
            match self.first_running().api(&admin).get("/admin/status").try_send().await {
                Ok(reply) if reply.status == 200 && check(&reply.json()) => Ok(reply.json()),
                other => Err(other.map(|reply| reply.text())),
            }
        })
        .await
    }

    /// Waits until the ring is settled, and shows no node as running whose process has ended.
    pub async fn wait_settled(&self) -> Value {
        self.wait_status("a settled ring", |status| {
            let mut nodes = status["nodes"].as_array().unwrap().iter();
            status["settled"] == true
                && nodes.all(|node| {
                    node["state"] != "running"
                        || self.node(node["name"].as_str().unwrap()).is_running()
                })
        })
        .await
    }

    /// Waits until every node coordinates the partitions that it owns.
    pub async fn wait_balanced(&self) -> Value {
        self.wait_status("every node to lead its share", |status| {
            let mut nodes = status["nodes"].as_array().unwrap().iter();
            nodes.all(|node| node["partitions_coordinated"] == node["partitions_owned"])
        })
        .await
    }

    /// Waits until the node `name` is `running`, `suspended`, `recovering` or `crashed`.
    pub async fn wait_state(&self, name: &str, state: &str) -> Value {
        self.wait_status(&format!("node {name} to be {state}"), |status| {
            let mut nodes = status["nodes"].as_array().unwrap().iter();
            nodes.any(|node| node["name"] == name && node["state"] == state)
        })
        .await
    }

    /// Waits until the status names a problem of this node, or of the whole ring. Gives its message.
    pub async fn wait_for_problem(&self, code: &str, node: Option<&str>) -> String {
        let message = |status: &Value| {
            let mut problems = status["problems"].as_array()?.iter();
            let found = problems.find(|it| it["code"] == code && it["node"].as_str() == node)?;
            found["message"].as_str().map(str::to_owned)
        };
        let what = format!("the problem {code} of {node:?}");
        message(&self.wait_status(&what, |it| message(it).is_some()).await).unwrap()
    }

    /// Waits until the ring is settled and nothing needs a person.
    pub async fn wait_untroubled(&self) -> Value {
        let is_well = |it: &Value| it["settled"] == true && it["problems"] == json!([]);
        self.wait_status("a settled ring with no problems", is_well).await
    }

    /// The size of the chunks on all nodes' disks.
    pub fn chunk_bytes(&self) -> u64 {
        self.nodes().iter().map(Node::chunk_bytes).sum()
    }

    /// `ringbox-node` with the ring's secret, in a folder that holds [`Self::config`] as `nodes.json`.
    pub fn node_command(&self, args: &[&str]) -> Command {
        self.release_command(None, args)
    }

    /// Like [`Self::node_command`], with a past release's program if one is given.
    pub fn release_command(&self, release: Option<u32>, args: &[&str]) -> Command {
        fs::write(self.folder().join("nodes.json"), format!("{:#}", self.config())).unwrap();
        let mut command =
            Command::from(isolated(&release.map_or_else(node_binary, release_binary)));
        command.args(args).current_dir(self.folder()).kill_on_drop(true);
        command.envs(self.shared.env.iter().cloned());
        command
    }

    /// Runs `ringbox-node recover --yes`.
    pub async fn recover(&self) -> Outcome {
        run(&mut self.node_command(&["recover", "--yes"]), b"").await
    }

    /// The client, signed in as `user` and given all the nodes in order.
    pub fn cli(&self, user: &User) -> Cli {
        let urls: Vec<_> = self.nodes().iter().map(Node::url).collect();
        let cli = Cli::new(&self.folder().join("homes").join(&user.name))
            .env("RINGBOX_NODE", &urls.join(","))
            .env("RINGBOX_TOKEN", &user.token);
        match &self.shared.certificate {
            Some(certificate) => cli.env("RINGBOX_CA", certificate.ca.to_str().unwrap()),
            None => cli,
        }
    }
}

impl Drop for Ring {
    fn drop(&mut self) {
        let nodes = self.nodes.get_mut().unwrap_or_else(|poisoned| poisoned.into_inner());
        nodes.iter().for_each(Node::kill);
        if !thread::panicking() {
            return;
        }
        for node in nodes {
            let log = node.log();
            let lines: Vec<_> = log.lines().collect();
            let tail = &lines[lines.len().saturating_sub(LOG_TAIL_LINES)..];
            eprintln!("--- the end of the log of node {}\n{}", node.name(), tail.join("\n"));
        }
        if env::var_os("RINGBOX_KEEP").is_some() {
            self.folder.disable_cleanup(true);
            eprintln!("--- the ring's files are in {}", self.folder().display());
        }
    }
}

impl Shared {
    pub fn config(&self) -> Value {
        self.config.lock().unwrap().clone()
    }

    /// A new one each time, so that no connection to a killed process is used again.
    pub fn client(&self) -> reqwest::Client {
        http_client(self.certificate.as_ref().map(|certificate| certificate.ca.as_path()))
    }

    /// Adds the node's entry, or gives it new addresses.
    pub fn list_node(&self, name: &str, addresses: &BTreeMap<&str, SocketAddr>, ports: Ports) {
        self.ports.lock().unwrap().push(ports);
        let mut config = self.config.lock().unwrap();
        let entries = config["nodes"].as_array_mut().unwrap();
        let index = entries.iter().position(|entry| entry["name"] == name).unwrap_or_else(|| {
            entries.push(json!({"name": name}));
            entries.len() - 1
        });
        for (&door, address) in addresses {
            entries[index][door] = address.to_string().into();
        }
        if let Some(Certificate { cert, key, .. }) = &self.certificate {
            entries[index]["tls"] = json!({"cert": cert, "key": key});
        }
    }
}
