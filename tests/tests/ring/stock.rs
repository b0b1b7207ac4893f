//! What a test has stored, and the check that all of it is still there.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use ringbox_tests::{Node, Ring, RingBuilder, User, eventually, random_bytes};
use serde_json::Value;

pub const MIB: usize = 1 << 20;

/// A ring that frees deleted files at once, and sweeps often.
pub fn eager(nodes: usize) -> RingBuilder {
    Ring::builder(nodes)
        .set("drive.keep_trash", "0s")
        .set("drive.keep_versions", "0s")
        .set("storage.sweep_every", "300ms")
}

#[derive(Clone)]
pub struct File {
    pub name: String,
    pub bytes: Vec<u8>,
}

impl File {
    pub fn new(name: &str, size: usize) -> Self {
        let seed = name.bytes().fold(0_u64, |seed, byte| seed.wrapping_mul(31) ^ u64::from(byte));
        Self { name: name.to_owned(), bytes: random_bytes(seed, size) }
    }

    pub async fn upload(node: &Node, user: &User, name: &str, size: usize) -> Self {
        let file = Self::new(name, size);
        node.api(user).put(&file.route()).body(file.bytes.clone()).await.expect(201);
        file
    }

    pub fn route(&self) -> String {
        format!("/files/{}", self.name)
    }

    /// Gives whether the reply was stale.
    pub async fn check(&self, node: &Node, user: &User) -> bool {
        let reply = node.api(user).get(&self.route()).await.expect(200);
        assert!(
            reply.body == self.bytes,
            "node {} gave wrong bytes for {}",
            node.name(),
            self.name
        );
        reply.is_stale()
    }

    pub async fn find(&self, node: &Node, user: &User) -> Value {
        node.api(user).get("/find").query("name", &self.name).await.expect(200).json()
    }

    pub async fn wait_holders(&self, node: &Node, user: &User, holders: &[&str]) {
        eventually(&format!("{} to be held by {holders:?}", self.name), || async {
            let found = self.find(node, user).await;
            if found["matches"][0]["holders"] == Value::from(holders) { Ok(()) } else { Err(found) }
        })
        .await;
    }
}

pub async fn check_everywhere(ring: &Ring, user: &User, files: &[File]) {
    for node in ring.running() {
        for file in files {
            assert!(!file.check(&node, user).await, "a stale reply from node {}", node.name());
        }
    }
}

pub async fn wait_chunk_bytes(ring: &Ring, bytes: usize) {
    eventually(&format!("{bytes} bytes of chunks"), || async {
        let held: Vec<_> = ring.nodes().iter().map(Node::chunk_bytes).collect();
        if held.iter().sum::<u64>() == bytes as u64 { Ok(()) } else { Err(held) }
    })
    .await;
}

/// Cells in enough rows to reach every partition.
pub async fn put_cells(node: &Node, user: &User, value: &str) {
    for row in 0..40 {
        node.api(user).put(&format!("/kv/row{row}/cell")).body(value.to_owned()).await.expect(200);
    }
}

pub async fn check_cells(node: &Node, user: &User, value: &str) {
    for row in 0..40 {
        let reply = node.api(user).get(&format!("/kv/row{row}/cell")).await.expect(200);
        assert_eq!(reply.text(), value);
    }
}

/// The writes of [`under_writes`] that were acknowledged.
#[derive(Default)]
pub struct Acknowledged {
    pub files: Vec<File>,
    cells: Vec<String>,
}

impl Acknowledged {
    pub async fn check(&self, node: &Node, user: &User) {
        assert!(self.files.len() > 3 && self.cells.len() > 3, "hardly any write was acknowledged");
        for file in &self.files {
            assert!(!file.check(node, user).await);
        }
        for route in &self.cells {
            assert_eq!(&node.api(user).get(route).await.expect(200).text(), route);
        }
    }
}

/// Writes files and cells through the running nodes in turn for as long as `events` take.
pub async fn under_writes(
    ring: &Ring,
    user: &User,
    events: impl Future<Output = ()>,
) -> Acknowledged {
    let (is_over, mut done) = (AtomicBool::new(false), Acknowledged::default());
    let write = async {
        let mut pace = tokio::time::interval(Duration::from_millis(150));
        pace.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
        for turn in (0..).take_while(|_| !is_over.load(Ordering::Relaxed)) {
            pace.tick().await;
            let running = ring.running();
            let Some(node) = running.get(turn % running.len().max(1)) else { continue };
            let api = node.api(user);
            let file = File::new(&format!("busy{turn}"), if turn % 3 == 0 { 900 } else { 40_000 });
            let put = api.put(&file.route()).body(file.bytes.clone()).try_send().await;
            if put.is_ok_and(|reply| reply.status == 201) {
                done.files.push(file);
            }
            let route = format!("/kv/busy{}/{turn}", turn % 16);
            if api.put(&route).body(route.clone()).try_send().await.is_ok_and(|it| it.status == 200)
            {
                done.cells.push(route);
            }
        }
    };
    tokio::join!(write, async {
        events.await;
        is_over.store(true, Ordering::Relaxed);
    });
    done
}

pub fn names(status: &Value) -> Vec<&str> {
    status["nodes"].as_array().unwrap().iter().map(|node| node["name"].as_str().unwrap()).collect()
}

pub fn node_in<'a>(status: &'a Value, name: &str) -> &'a Value {
    let mut nodes = status["nodes"].as_array().unwrap().iter();
    nodes.find(|node| node["name"] == name).unwrap_or(&Value::Null)
}
