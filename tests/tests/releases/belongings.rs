//! An account with one of everything, and the check that it is all still there.

use std::fs;

use ringbox_tests::mail_rig::{Smtp, letter};
use ringbox_tests::{Cli, Node, Ring, User, random_bytes};
use serde_json::{Value, json};

pub const STRANGER: &str = "stranger@far.test";
/// The receiver puts mail to this address off for as long as it is busy.
pub const PUT_OFF: &str = "later@far.test";
/// In a row, in one chunk, and in two.
const SIZES: [usize; 4] = [0, 900, 60_000, (4 << 20) + 1];
/// Their replies must keep every field as it was.
const LISTS: [&str; 6] = [
    "/list/kept",
    "/versions/kept/edited",
    "/trash",
    "/shares",
    "/mailboxes/Archive/messages",
    "/me",
];

pub struct Belongings {
    pub ada: User,
    lists: Vec<Value>,
}

fn archived(lines: usize) -> String {
    letter(STRANGER, &format!("archived {lines}")) + &"A walrus.\r\n".repeat(lines)
}

/// Whether `now` says all that `then` did. A newer release may add fields.
pub fn keeps(then: &Value, now: &Value) -> bool {
    match (then, now) {
        (Value::Object(then), _) => then.iter().all(|(key, value)| keeps(value, &now[key])),
        (Value::Array(then), Value::Array(now)) => {
            then.len() == now.len() && then.iter().zip(now).all(|(then, now)| keeps(then, now))
        }
        _ => then == now,
    }
}

impl Belongings {
    pub async fn store(ring: &Ring) -> Self {
        let (ada, node) = (ring.sign_up("ada").await, ring.node(0));
        let api = node.api(&ada);
        for size in SIZES {
            api.put(&format!("/files/kept/{size}")).body(random_bytes(1, size)).await.expect(201);
        }
        for (path, seed, status) in [("edited", 2, 201), ("edited", 3, 200), ("deleted", 4, 201)] {
            let put = api.put(&format!("/files/kept/{path}")).body(random_bytes(seed, 30_000));
            put.await.expect(status);
        }
        api.delete("/files/kept/deleted").await.expect(204);
        api.post("/shares").json(json!({"path": "/kept"})).await.expect(201);
        api.put("/kv/table/cell").body("a value").await.expect(200);
        for lines in [1, 3000] {
            api.post("/mailboxes/Archive/messages").body(archived(lines)).await.expect(201);
        }
        let mut smtp = Smtp::signed_in(&node, &ada).await;
        smtp.send(&ada.address(), &[PUT_OFF], &letter(&ada.address(), "queued")).await;
        let mut lists = Vec::new();
        for route in LISTS {
            let mut list = api.get(route).await.expect(200).json();
            // These describe the request and not the mail, and a node of release 1 does not give them.
            list.as_object_mut().unwrap().retain(|key, _| !["as_of", "words"].contains(&&**key));
            lists.push(list);
        }
        Self { ada, lists }
    }

    fn list(&self, route: &str) -> &Value {
        &self.lists[LISTS.iter().position(|it| *it == route).unwrap()]
    }

    pub async fn check(&self, node: &Node) {
        node.anonymous().log_in(&self.ada.name, &self.ada.password).await;
        let api = node.api(&self.ada);
        let get = async |route: &str| {
            let reply = api.get(route).await.expect(200);
            assert!(!reply.is_stale(), "{reply:?}");
            reply
        };
        for (route, then) in LISTS.iter().zip(&self.lists) {
            let now = get(route).await.json();
            assert!(keeps(then, &now), "{route} on node {} was {then} and is {now}", node.name());
        }
        for size in SIZES {
            assert!(get(&format!("/files/kept/{size}")).await.body == random_bytes(1, size));
        }
        assert_eq!(get("/kv/table/cell").await.text(), "a value");
        let version = self.list("/versions/kept/edited")["versions"][0]["id"].as_str().unwrap();
        let replaced = get(&format!("/files/kept/edited?version={version}")).await;
        assert!(replaced.body == random_bytes(2, 30_000));
        let token = self.list("/shares")["shares"][0]["token"].as_str().unwrap();
        let shared = node.anonymous().get(&format!("/public/{token}/files/edited")).await;
        assert!(shared.expect(200).body == random_bytes(3, 30_000));
        for (uid, lines) in [(1, 1), (2, 3000)] {
            let source = get(&format!("/mailboxes/Archive/messages/{uid}/raw")).await.text();
            assert!(source == archived(lines));
        }
        assert_eq!(get("/mailboxes/Archive/messages?q=walrus").await.json()["total"], 2);
    }

    /// After this, [`Self::check`] no longer holds.
    pub async fn take_out_of_trash(&self, node: &Node) {
        let (api, id) =
            (node.api(&self.ada), self.list("/trash")["items"][0]["id"].as_str().unwrap());
        let restored = api.post(&format!("/trash/{id}/restore")).await;
        assert!(restored.status < 300, "{restored:?}");
        assert!(api.get("/files/kept/deleted").await.expect(200).body == random_bytes(4, 30_000));
    }
}

/// Runs a command of every sort, as a new account and as the admin.
pub async fn use_client(ring: &Ring, name: &str, adapt: impl Fn(Cli) -> Cli) {
    let user = ring.sign_up(name).await;
    let (cli, bytes) = (adapt(ring.cli(&user)), random_bytes(5, 40_000));
    fs::write(cli.home().join("report"), &bytes).unwrap();
    for (line, says) in [
        ("whoami", name),
        ("upload report --to /work", ""),
        ("upload report --to /work --force", ""),
        ("versions ls /work/report", ""),
        ("cp /work/report /copy", ""),
        ("rm /copy", ""),
        ("trash", "/copy"),
        ("ls -r", "report"),
        ("find report", "/work/report"),
        ("usage", ""),
        ("share create /work", "http"),
        ("kv put table cell walrus", ""),
        ("kv scan table", "walrus"),
        ("token create script", ""),
        ("token ls", "script"),
        (&format!("mail send {} -s greeting --text hello", user.address()), ""),
        ("mail boxes", "INBOX"),
        ("mail list", "greeting"),
        ("mail read 1", "hello"),
        ("download /work/report fetched", ""),
    ] {
        cli.run(&line.split(' ').collect::<Vec<_>>()).await.expect(0).says(says);
    }
    assert!(fs::read(cli.home().join("fetched")).unwrap() == bytes);
    let admin = adapt(ring.cli(&ring.admin().await));
    admin.run(&["status", "--jobs"]).await.expect(0).says("running");
    admin.run(&["queue", "list"]).await.expect(0).says(PUT_OFF);
}
