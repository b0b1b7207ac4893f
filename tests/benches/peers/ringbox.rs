//! Three Ringbox nodes with the default settings, and one account that is signed in by a token.

use std::collections::BTreeMap;
use std::net::SocketAddr;

use ringbox_tests::mail_rig::Internet;
use ringbox_tests::measure::{Connection, bearer};
use ringbox_tests::{Node, Ring, User, node_binary};
use serde_json::json;

use crate::cells::{Cell, CellStore, Place};
use crate::files::FileServer;
use crate::mail::{Inbox, SENDER_DOMAIN};
use crate::site::output;

const NODES: usize = 3;
/// The product's default; the harness has fewer.
const PARTITIONS: u32 = 64;
const DNS_TTL_SECONDS: u32 = 300;

/// Where the load goes, in steps round the ring from the node that coordinates its row.
#[derive(Clone, Copy)]
pub enum Entry {
    Coordinator = 0,
    Other = 1,
}

const WITNESS_STEPS: usize = 2;

pub struct Ringbox {
    ring: Ring,
    user: User,
    account: String,
    entry: Entry,
    _internet: Internet,
}

pub fn version() -> Result<String, String> {
    let program = node_binary();
    if !program.is_file() {
        return Err(format!("{} is missing; unset RINGBOX_BIN_DIR to build it", program.display()));
    }
    output(&program, &["--version"]).map(|text| text.replace("ringbox-node", "Ringbox"))
}

impl Ringbox {
    pub async fn start(entry: Entry) -> Self {
        let internet = Internet::start().await;
        internet.dns.txt(SENDER_DOMAIN, "v=spf1 ip4:127.0.0.0/8 -all");
        internet.dns.txt(&format!("_dmarc.{SENDER_DOMAIN}"), "v=DMARC1; p=reject");
        internet.dns.allow_caching(DNS_TTL_SECONDS);
        let ring = internet.ring(NODES).set("storage.partitions", PARTITIONS).start().await;
        let user = ring.sign_up("ada").await;
        ring.wait_settled().await;
        ring.wait_balanced().await;
        // So that the rows of the drive and the mail exist.
        let api = ring.node(0).api(&user);
        api.post("/folders").json(json!({"path": "/first"})).await.expect(201);
        api.post("/mailboxes").json(json!({"name": "First"})).await.expect(201);
        let me = api.get("/me").await.expect(200).json();
        let account = me["id"].as_str().expect("the account has no id").to_owned();
        Self { ring, user, account, entry, _internet: internet }
    }

    pub fn pids(&self) -> Vec<u32> {
        self.ring.nodes().iter().map(Node::pid).collect()
    }

    /// The node that is `steps` after the coordinator of a row of the store, which must exist.
    async fn node_for(&self, row: &str, steps: usize) -> Node {
        let (nodes, admin) = (self.ring.nodes(), self.ring.admin().await);
        let api = nodes[0].api(&admin);
        let [a, b, c, d, ..] = *blake3::hash(row.as_bytes()).as_bytes();
        let partition = u32::from_be_bytes([a, b, c, d]) % PARTITIONS;
        let held = api.get("/admin/nodes/a/partitions").await.expect(200).json();
        let mut replicas = held["partitions"].as_array().unwrap().iter();
        let replica = replicas.find(|replica| replica["partition"] == partition).unwrap();
        let name = replica["coordinator"].as_str().expect("a partition has no coordinator");

        let route = format!("/admin/nodes/{name}/partitions/{partition}");
        let rows = api.get(&route).await.expect(200).json();
        assert!(rows["rows"].as_array().unwrap().contains(&row.into()), "{row} is not in {route}");
        let coordinator = nodes.iter().position(|node| node.name() == name).unwrap();
        nodes[(coordinator + steps) % NODES].clone()
    }

    pub async fn drive(&self) -> Drive {
        let row = format!("drive/{}", self.account);
        Drive {
            entry: self.node_for(&row, self.entry as usize).await.address("http"),
            witness: self.node_for(&row, WITNESS_STEPS).await.address("http"),
            headers: bearer(&self.user),
        }
    }

    pub async fn inbox(&self) -> Inbox {
        let row = format!("mail/{}", self.account);
        Inbox {
            smtp: self.node_for(&row, self.entry as usize).await.address("smtp"),
            imap: self.node_for(&row, WITNESS_STEPS).await.address("imap"),
            address: self.user.address(),
            password: self.user.password.clone(),
        }
    }

    async fn cells(&self, places: &[Place], steps: usize) -> Vec<TableCell> {
        let api = self.ring.node(0).api(&self.user);
        let mut nodes = BTreeMap::new();
        let mut cells = Vec::new();
        for Place { row, column } in places {
            if !nodes.contains_key(row) {
                api.put(&format!("/kv/{row}/first")).body("").await.expect(200);
                // An account's tables lie in 256 rows of the store, by a byte of a name's hash.
                let bucket = blake3::hash(row.as_bytes()).as_bytes()[0];
                let stored = format!("kv/{}/{bucket:02x}", self.account);
                nodes.insert(row, self.node_for(&stored, steps).await.address("http"));
            }
            let connection = Connection::open(nodes[row], &bearer(&self.user)).await;
            cells.push(TableCell { connection, target: format!("/api/v1/kv/{row}/{column}") });
        }
        cells
    }
}

pub struct Drive {
    entry: SocketAddr,
    witness: SocketAddr,
    headers: String,
}

impl FileServer for Drive {
    fn entry(&self) -> SocketAddr {
        self.entry
    }

    fn witness(&self) -> SocketAddr {
        self.witness
    }

    fn headers(&self) -> String {
        self.headers.clone()
    }

    fn target(&self, _: SocketAddr, _: &str, path: &str) -> String {
        format!("/api/v1/files/{path}")
    }
}

impl CellStore for Ringbox {
    type Cell = TableCell;

    async fn open(&self, places: &[Place]) -> Vec<TableCell> {
        self.cells(places, self.entry as usize).await
    }

    async fn open_witnesses(&self, places: &[Place]) -> Vec<TableCell> {
        self.cells(places, WITNESS_STEPS).await
    }
}

pub struct TableCell {
    connection: Connection,
    target: String,
}

fn version_in(etag: &str) -> u64 {
    etag.trim_matches('"').parse().expect("the ETag is not a version")
}

impl Cell for TableCell {
    async fn put(&mut self, value: &[u8]) -> u64 {
        version_in(self.connection.ask("PUT", &self.target, "", value).await.expect(200).etag)
    }

    async fn put_if(&mut self, version: u64, value: &[u8]) -> Option<u64> {
        let condition = format!("If-Match: \"{version}\"\r\n");
        let answer = self.connection.ask("PUT", &self.target, &condition, value).await;
        (answer.status != 412).then(|| version_in(answer.expect(200).etag))
    }

    async fn holds(&mut self, value: &[u8]) -> bool {
        self.connection.ask("GET", &self.target, "", b"").await.expect(200).body == value
    }
}
