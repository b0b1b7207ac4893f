//! Short forms of the drive's requests.

use std::ops::Deref;

use ringbox_tests::{Api, Node, Reply, Request, Ring, User, encode_path, eventually};
use serde_json::{Value, json};
use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;

pub const MIB: usize = 1 << 20;

/// One user's drive through one node.
#[derive(Clone)]
pub struct Drive {
    api: Api,
    pub user: User,
    node: Node,
}

impl Deref for Drive {
    type Target = Api;

    fn deref(&self) -> &Api {
        &self.api
    }
}

/// The field `key` of each item of a list.
pub fn each(list: &Value, key: &str) -> Vec<String> {
    list.as_array().unwrap().iter().map(|item| text(&item[key])).collect()
}

pub fn text(value: &Value) -> String {
    value.as_str().unwrap_or_else(|| panic!("{value} is not a string")).to_owned()
}

pub fn route(base: &str, path: &str) -> String {
    format!("/{base}{}", encode_path(path))
}

impl Drive {
    /// A new account's, through the first node.
    pub async fn new(ring: &Ring, name: &str) -> Self {
        let (user, node) = (ring.sign_up(name).await, ring.node(0));
        Self { api: node.api(&user), user, node }
    }

    pub fn through(&self, node: &Node) -> Self {
        Self { api: node.api(&self.user), user: self.user.clone(), node: node.clone() }
    }

    pub fn write(&self, path: &str, body: impl AsRef<[u8]>) -> Request {
        self.put(&route("files", path)).body(body.as_ref().to_vec())
    }

    /// Stores a new file.
    pub async fn add(&self, path: &str, body: impl AsRef<[u8]>) -> Reply {
        self.write(path, body).await.expect(201)
    }

    pub fn read(&self, path: &str) -> Request {
        self.get(&route("files", path))
    }

    pub async fn expect_file(&self, path: &str, bytes: impl AsRef<[u8]>) {
        let body = self.read(path).await.expect(200).body;
        assert!(body == bytes.as_ref(), "{path} has other bytes, {} of them", body.len());
    }

    pub fn remove(&self, path: &str) -> Request {
        self.delete(&route("files", path)).query("recursive", true)
    }

    /// Deletes, and gives the item's id in the trash.
    pub async fn discard(&self, path: &str) -> String {
        self.remove(path).await.expect(204).header("ringbox-trash-id").unwrap().to_owned()
    }

    pub fn restore(&self, item: &str) -> Request {
        self.post(&format!("/trash/{item}/restore"))
    }

    pub fn make_folder(&self, path: &str) -> Request {
        self.post("/folders").json(json!({"path": path}))
    }

    pub fn rename(&self, from: &str, to: &str) -> Request {
        self.post("/move").json(json!({"from": from, "to": to}))
    }

    pub fn copy(&self, from: &str, to: &str) -> Request {
        self.post("/copy").json(json!({"from": from, "to": to}))
    }

    pub async fn json_at(&self, route: &str) -> Value {
        self.get(route).await.expect(200).json()
    }

    pub async fn names(&self, folder: &str) -> Vec<String> {
        each(&self.json_at(&route("list", folder)).await["entries"], "name")
    }

    /// The field `key` of every item in the list `list`, on all the pages of a route with a query.
    pub async fn all_pages(&self, route: &str, list: &str, key: &str) -> Vec<String> {
        let (mut all, mut after) = (Vec::new(), String::new());
        loop {
            let page = self.json_at(&format!("{route}&after={after}")).await;
            all.extend(each(&page[list], key));
            match page["next"].as_str() {
                Some(next) => after = next.to_owned(),
                None => return all,
            }
        }
    }

    pub async fn versions(&self, path: &str) -> Vec<String> {
        each(&self.json_at(&route("versions", path)).await["versions"], "id")
    }

    pub async fn used(&self) -> usize {
        self.json_at("/usage").await["used"].as_u64().unwrap() as usize
    }

    pub async fn wait_until_used(&self, bytes: usize) {
        eventually(&format!("{bytes} bytes to be in use"), || async {
            let used = self.used().await;
            if used == bytes { Ok(()) } else { Err(used) }
        })
        .await;
    }

    /// Sends a request as it is given, and leaves the connection open. `headers` are whole lines.
    pub async fn raw(&self, method: &str, route: &str, headers: &[&str], body: &[u8]) -> TcpStream {
        let address = self.node.address("http");
        let mut head = format!("{method} /api/v1{route} HTTP/1.1\r\nHost: {address}\r\n");
        head += &format!("Authorization: Bearer {}\r\nConnection: close\r\n", self.user.token);
        head.extend(headers.iter().flat_map(|line| [line, "\r\n"]).chain(["\r\n"]));
        let mut stream = TcpStream::connect(address).await.unwrap();
        stream.write_all(&[head.as_bytes(), body].concat()).await.unwrap();
        stream
    }
}

/// All that the node sends before it closes the connection.
pub async fn answer(mut stream: TcpStream) -> String {
    let mut reply = Vec::new();
    tokio::io::copy(&mut stream, &mut reply).await.unwrap();
    String::from_utf8_lossy(&reply).into_owned()
}
