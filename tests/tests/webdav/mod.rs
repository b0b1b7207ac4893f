//! WebDAV, on rings of real processes: with real clients, and as others are known to behave.

mod clients;
mod habits;
mod locks;
mod properties;

use ringbox_tests::{Api, Node, Reply, Request, Ring, User};
use serde_json::Value;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

const LOCK_INFO: &str = "<?xml version='1.0'?><D:lockinfo xmlns:D='DAV:'>\
    <D:lockscope><D:exclusive/></D:lockscope><D:locktype><D:write/></D:locktype>\
    <D:owner><D:href>DESKTOP\\ada</D:href></D:owner></D:lockinfo>";

/// One user's drive through one node. Paths are encoded already, and start after `/dav`.
struct Mount {
    node: Node,
    user: User,
    anonymous: Api,
    /// The JSON API, as the same user.
    api: Api,
}

impl Mount {
    fn new(node: Node, user: &User) -> Self {
        Self { anonymous: node.anonymous(), api: node.api(user), node, user: user.clone() }
    }

    /// A ring of one node, with one user.
    async fn alone() -> (Ring, Self) {
        let ring = Ring::start(1).await;
        let mount = Self::new(ring.node("a"), &ring.sign_up("ada").await);
        (ring, mount)
    }

    fn request(&self, method: &str, path: &str) -> Request {
        let request = self.anonymous.at_root(method, &format!("/dav{path}"));
        request.basic_auth(&self.user.name, &self.user.password)
    }

    fn put(&self, path: &str, content: &str) -> Request {
        self.request("PUT", path).body(content.to_owned())
    }

    async fn content(&self, path: &str) -> String {
        self.request("GET", path).await.expect(200).text()
    }

    fn transfer(&self, method: &str, from: &str, to: &str) -> Request {
        self.request(method, from).header("destination", format!("{}/dav{to}", self.node.url()))
    }

    fn lock(&self, path: &str) -> Request {
        self.request("LOCK", path).body(LOCK_INFO)
    }

    fn find(&self, path: &str, depth: &str) -> Request {
        self.request("PROPFIND", path).header("depth", depth)
    }

    fn set(&self, path: &str, properties: &str) -> Request {
        let set = format!("<D:set><D:prop>{properties}</D:prop></D:set>");
        let body = format!("<D:propertyupdate xmlns:D='DAV:'>{set}</D:propertyupdate>");
        self.request("PROPPATCH", path).body(body)
    }

    /// The text of one property of the `DAV:` namespace.
    async fn property(&self, path: &str, name: &str) -> String {
        let body = format!("<propfind xmlns='DAV:'><prop><{name}/></prop></propfind>");
        let reply = self.find(path, "0").body(body).await.expect(207);
        texts(&reply, name).pop().unwrap_or_else(|| panic!("no {name} in {reply:?}"))
    }

    async fn versions(&self, path: &str) -> Value {
        self.api.get(&format!("/versions{path}")).await.expect(200).json()["versions"].take()
    }

    /// Sends a PUT's head, and waits until the node asks for the body.
    async fn begin_put(&self, path: &str, headers: &str) -> Upload {
        let mut socket = TcpStream::connect(self.node.address("http")).await.unwrap();
        let head = format!(
            "PUT /dav{path} HTTP/1.1\r\nHost: a\r\nAuthorization: Bearer {}\r\n\
             Connection: close\r\nExpect: 100-continue\r\n{headers}\r\n\r\n",
            self.user.token
        );
        socket.write_all(head.as_bytes()).await.unwrap();
        let mut go_on = [0; 25];
        socket.read_exact(&mut go_on).await.unwrap();
        assert_eq!(String::from_utf8_lossy(&go_on), "HTTP/1.1 100 Continue\r\n\r\n");
        Upload(socket)
    }
}

struct Upload(TcpStream);

impl Upload {
    async fn send(&mut self, bytes: &str) {
        self.0.write_all(bytes.as_bytes()).await.unwrap();
    }

    /// Sends the rest and gives the reply's status.
    async fn finish(mut self, bytes: &str) -> u16 {
        self.send(bytes).await;
        let mut reply = String::new();
        self.0.read_to_string(&mut reply).await.unwrap();
        reply.split(' ').nth(1).unwrap().parse().unwrap()
    }
}

/// What stands inside each `DAV:` element of this name.
fn texts(reply: &Reply, name: &str) -> Vec<String> {
    let (text, start, end) = (reply.text(), format!("<D:{name}>"), format!("</D:{name}>"));
    text.split(&start).skip(1).map(|rest| rest.split(&end).next().unwrap().to_owned()).collect()
}

/// The `If` header that submits the token of a granted lock.
fn holding(lock: &Reply) -> String {
    format!("({})", lock.header("lock-token").expect("no lock token"))
}
