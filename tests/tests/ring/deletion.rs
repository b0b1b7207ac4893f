//! An account that is deleted while it is being written to.

use base64::{Engine, prelude::BASE64_STANDARD};
use ringbox_tests::imap::Imap;
use ringbox_tests::mail_rig::{Smtp, letter};
use ringbox_tests::{DEADLINE, Node, Ring, User, eventually, random_bytes};
use serde_json::json;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use super::stock::{File, MIB, eager, wait_chunk_bytes};

/// A request whose body lacks its last byte.
struct Unfinished(TcpStream, String);

impl Unfinished {
    async fn start(node: &Node, user: &User, line: &str, headers: &str, size: usize) -> Self {
        let credentials = BASE64_STANDARD.encode(format!("{}:{}", user.name, user.password));
        let head = format!(
            "{line} HTTP/1.1\r\nHost: node\r\nAuthorization: Basic {credentials}\r\n{headers}\
             Expect: 100-continue\r\nContent-Length: {size}\r\n\r\n"
        );
        let mut socket = TcpStream::connect(node.address("http")).await.unwrap();
        socket.write_all(head.as_bytes()).await.unwrap();
        let mut request = Self(socket, line.to_owned());
        // The node asks for the body only once it has admitted the request.
        request.expect("100").await;
        request.0.write_all(&random_bytes(1, size - 1)).await.unwrap();
        request
    }

    async fn expect(&mut self, status: &str) {
        let mut head = Vec::new();
        while !head.ends_with(b"\r\n\r\n") {
            head.push(tokio::time::timeout(DEADLINE, self.0.read_u8()).await.unwrap().unwrap());
        }
        let head = String::from_utf8(head).unwrap();
        assert!(head.starts_with(&format!("HTTP/1.1 {status}")), "{} got {head}", self.1);
    }

    async fn finish_and_be_refused(mut self) {
        // A node that has refused it already may have hung up.
        let _ = self.0.write_all(b".").await;
        self.expect("401").await;
    }
}

/// The names of the rows that a node's replicas hold and that have `text` in them.
pub async fn rows_with(node: &Node, admin: &User, text: &str) -> Vec<String> {
    let (api, route) = (node.api(admin), format!("/admin/nodes/{}/partitions", node.name()));
    let mut names = Vec::new();
    for held in api.get(&route).await.expect(200).json()["partitions"].as_array().unwrap() {
        let rows = api.get(&format!("{route}/{}", held["partition"])).await.expect(200).json();
        let rows = rows["rows"].as_array().unwrap().iter();
        names.extend(rows.map(|row| row.as_str().unwrap().to_owned()));
    }
    names.retain(|name| name.contains(text));
    names
}

pub async fn id_of(node: &Node, user: &User) -> String {
    node.api(user).get("/me").await.expect(200).json()["id"].as_str().unwrap().to_owned()
}

async fn wait_until_erased(ring: &Ring, id: &str) {
    let admin = ring.admin().await;
    for node in ring.nodes() {
        eventually("the account's rows to go", || async {
            let rows = rows_with(&node, &admin, id).await;
            if rows.is_empty() { Ok(()) } else { Err(rows) }
        })
        .await;
    }
    wait_chunk_bytes(ring, 0).await;
}

#[tokio::test]
async fn writes_under_way_when_their_account_is_deleted_are_refused_and_leave_nothing() {
    let ring = eager(3).mail_ports().start().await;
    let (ada, admin) = (ring.sign_up("ada").await, ring.admin().await);
    let (a, b, c) = (ring.node("a"), ring.node("b"), ring.node("c"));
    let id = id_of(&a, &ada).await;
    File::upload(&a, &ada, "old", MIB).await;
    a.api(&ada).put("/kv/row/old").body("value").await.expect(200);
    a.api(&ada).post("/mailboxes").json(json!({"name": "Old"})).await.expect(201);
    assert_eq!(rows_with(&a, &admin, &id).await.len(), 3);

    let tus = a.api(&ada).post("/uploads").header("tus-resumable", "1.0.0");
    let tus = tus.header("upload-length", (5 * MIB).to_string());
    let tus = tus.header("upload-metadata", "filename dHVz").await.expect(201);
    let tus = format!("PATCH {}", tus.header("location").unwrap());
    let resuming = "Tus-Resumable: 1.0.0\r\nUpload-Offset: 0\r\n\
                    Content-Type: application/offset+octet-stream\r\n";
    let at_once = [
        Unfinished::start(&b, &ada, "PUT /api/v1/files/prompt", "", 5 * MIB).await,
        Unfinished::start(&c, &ada, "PUT /api/v1/kv/row/prompt", "", 10).await,
    ];
    let after_the_erasure = [
        Unfinished::start(&a, &ada, "PUT /api/v1/files/large", "", 5 * MIB).await,
        Unfinished::start(&b, &ada, "PUT /api/v1/files/unopened", "", MIB).await,
        Unfinished::start(&c, &ada, "PUT /api/v1/files/inline", "", 10).await,
        Unfinished::start(&c, &ada, "PUT /dav/by-webdav", "", 5 * MIB).await,
        Unfinished::start(&b, &ada, &tus, resuming, 5 * MIB).await,
        Unfinished::start(&b, &ada, "PUT /api/v1/kv/row/late", "", 10).await,
    ];
    let message = letter("bob@far.test", "late") + &"a line of text\r\n".repeat(4000);
    let mut imap = Imap::signed_in(&b, &ada).await;
    imap.write(format!("t APPEND INBOX {{{}}}\r\n", message.len())).await;
    imap.expect("+").await;
    let mut smtp = Smtp::to(&c, "smtp").await;
    smtp.ask("MAIL FROM:<bob@far.test>", "250").await;
    smtp.ask(&format!("RCPT TO:<{}>", ada.address()), "250").await;
    smtp.ask("DATA", "354").await;
    eventually("the uploads' first chunks", || async { ring.chunk_bytes() >= 3 * 13 * MIB as u64 })
        .await;

    a.api(&admin).delete("/admin/accounts/ada").await.expect(204);
    for request in at_once {
        request.finish_and_be_refused().await;
    }
    // The chunks of the uploads that stand still go too.
    wait_until_erased(&ring, &id).await;

    // Nothing lands with a newcomer of the same name either.
    let again = json!({"username": "ada", "password": ada.password});
    a.api(&admin).post("/admin/accounts").json(again).await.expect(201);
    let newcomer = a.api(&a.anonymous().log_in("ada", &ada.password).await);
    for request in after_the_erasure {
        request.finish_and_be_refused().await;
    }
    imap.write(format!("{message}\r\n")).await;
    let reply = imap.reply().await;
    assert!(reply.status.starts_with("NO ") && reply.status.contains("deleted"), "{reply:?}");
    smtp.ask(&format!("{message}."), "550 5.1.1").await;
    wait_until_erased(&ring, &id).await;
    assert_eq!(newcomer.get("/usage").await.expect(200).json()["used"], 0);
    assert_eq!(newcomer.get("/mailboxes/INBOX/messages").await.expect(200).json()["total"], 0);
}
