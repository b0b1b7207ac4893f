//! A ring of each past release is upgraded to today's, one machine at a time.

use std::cell::{Cell, RefCell};
use std::path::Path;
use std::time::Duration;

use futures_util::future::join_all;
use ringbox_tests::mail_rig::{Internet, Manner, Receiver, Smtp, letter, listing};
use ringbox_tests::{ADMIN_PASSWORD, NEXT_RELEASE, Node, Outcome, Ring, User};
use ringbox_tests::{eventually, random_bytes, run};
use serde_json::json;
use tokio::sync::Mutex;
use tokio::time::sleep;

use super::belongings::{Belongings, PUT_OFF, STRANGER, use_client};
use super::releases;

const PAUSE: Duration = Duration::from_millis(150);
/// How many rounds of requests each node must serve between two steps of the upgrade.
const ROUNDS_A_STEP: usize = 3;

/// The other mail server, which puts mail for [`PUT_OFF`] off.
async fn far_server() -> (Internet, Receiver) {
    let internet = Internet::start().await;
    let far = internet.server("far.test", Manner::default());
    far.set_busy(true);
    (internet, far)
}

async fn ring_of(internet: &Internet, nodes: usize, release: Option<u32>) -> Ring {
    let ring = internet.ring(nodes).set("storage.sweep_every", "300ms").build();
    ring.nodes().iter().for_each(|node| node.run_release(release));
    ring.start_all().await;
    ring.admin().await;
    ring
}

/// Waits until any one node may stop. Under writes a ring is seldom quite settled.
async fn wait_level(ring: &Ring, members: usize) {
    ring.wait_status("every node to be level", |status| {
        let nodes = status["nodes"].as_array().unwrap();
        nodes.len() == members
            && nodes.iter().all(|node| node["state"] == "running")
            && status["can_stop"] == 1
            && status["partitions_moving"] == 0
    })
    .await;
}

async fn upgrade(node: &Node) {
    assert!(node.stop().await.success());
    node.run_release(None);
    node.start().await;
}

/// Waits until `node` says that exactly the nodes `old` keep the ring at the level of `release`, or
/// that it has risen if there are none.
async fn expect_unfinished(ring: &Ring, node: &Node, release: u32, old: &[&str]) {
    let api = node.api(&ring.admin().await);
    eventually(&format!("node {} to name {old:?} as not upgraded", node.name()), || async {
        let status = api.get("/admin/status").await.expect(200).json();
        assert!(old.is_empty() || status["feature_level"] == release, "risen too early: {status}");
        let problems = status["problems"].as_array().unwrap().iter();
        let named: Vec<_> = problems
            .filter(|it| it["code"] == "upgrade_unfinished")
            .map(|it| &it["node"])
            .collect();
        let is_so = json!(named) == json!(old)
            && (!old.is_empty() || status["feature_level"] == NEXT_RELEASE);
        if is_so { Ok(()) } else { Err(status) }
    })
    .await;
}

async fn expect_queued_mail(node: &Node, far: &Receiver) {
    far.set_busy(false);
    let admin = node.api(&node.anonymous().log_in("admin", ADMIN_PASSWORD).await);
    eventually("the queue to empty", || async {
        let queue = admin.get("/admin/queue").await.expect(200).json();
        for message in queue["messages"].as_array().unwrap() {
            admin.post(&format!("/admin/queue/{}/retry", message["id"].as_str().unwrap())).await;
        }
        if queue["messages"] == json!([]) { Ok(()) } else { Err(queue) }
    })
    .await;
    let text = far.message_for(PUT_OFF).await.text;
    assert!(text.contains("Subject: queued") && text.contains("DKIM-Signature"), "{text}");
}

/// A client of one node, all of whose requests must succeed.
struct Load {
    node: Node,
    /// Held for each round of requests, and while the node is being restarted.
    turn: Mutex<()>,
    /// The names of what it has written.
    written: RefCell<Vec<String>>,
}

/// Every other one needs a chunk.
fn content(name: &str) -> Vec<u8> {
    let number: u64 = name[1..].parse().unwrap();
    [name.as_bytes(), &random_bytes(number, if number.is_multiple_of(2) { 500 } else { 30_000 })]
        .concat()
}

impl Load {
    async fn round(&self, ada: &User) {
        let _turn = self.turn.lock().await;
        let name = format!("{}{}", self.node.name(), self.written.borrow().len());
        let api = self.node.api(ada);
        api.put(&format!("/files/busy/{name}")).body(content(&name)).await.expect(201);
        api.put(&format!("/kv/{name}/cell")).body(name.clone()).await.expect(200);
        let mut smtp = Smtp::to(&self.node, "smtp").await;
        smtp.send(STRANGER, &[&ada.address()], &letter(STRANGER, &name)).await;
        let outgoing =
            json!({"to": [format!("{name}@far.test")], "subject": name, "text": "Hello."});
        api.post("/send").json(outgoing).await.expect(202);
        read_back(&self.node, ada, &name).await;
        self.written.borrow_mut().push(name);
    }
}

async fn read_back(node: &Node, ada: &User, name: &str) {
    let file = node.api(ada).get(&format!("/files/busy/{name}")).await.expect(200);
    let cell = node.api(ada).get(&format!("/kv/{name}/cell")).await.expect(200);
    assert!(file.body == content(name) && !file.is_stale(), "{name} on node {}", node.name());
    assert!(cell.text() == name && !cell.is_stale(), "{cell:?}");
}

async fn let_work(loads: &[Load]) {
    let goals: Vec<_> = loads.iter().map(|it| it.written.borrow().len() + ROUNDS_A_STEP).collect();
    let is_reached =
        || loads.iter().zip(&goals).all(|(it, goal)| it.written.borrow().len() >= *goal);
    eventually("every node to serve more requests", || async { is_reached() }).await;
}

#[tokio::test]
#[ignore = "builds past releases from git's history"]
async fn a_ring_is_upgraded_node_by_node_under_load_and_no_request_fails() {
    for release in releases() {
        let (internet, far) = far_server().await;
        let ring = ring_of(&internet, 3, Some(release)).await;
        let belongings = Belongings::store(&ring).await;
        use_client(&ring, "with-the-new-client", |cli| cli).await;

        let load = |node| Load { node, turn: Mutex::default(), written: RefCell::default() };
        let (loads, is_over): (Vec<_>, _) =
            (ring.nodes().into_iter().map(load).collect(), Cell::new(false));
        let work = join_all(loads.iter().map(async |load| {
            while !is_over.get() {
                load.round(&belongings.ada).await;
                sleep(PAUSE).await;
            }
        }));
        let steps = async {
            let mut old = vec!["a", "b", "c"];
            for Load { node, turn, .. } in &loads {
                let_work(&loads).await;
                wait_level(&ring, 3).await;
                let turn = turn.lock().await;
                upgrade(node).await;
                drop(turn);
                old.remove(0);
                let_work(&loads).await;
                expect_unfinished(&ring, node, release, &old).await;
                belongings.check(node).await;
            }
            let_work(&loads).await;
            is_over.set(true);
        };
        tokio::join!(work, steps);

        let mut written: Vec<_> = loads.iter().flat_map(|it| it.written.take()).collect();
        written.sort();
        for (index, node) in ring.nodes().iter().enumerate() {
            expect_unfinished(&ring, node, release, &[]).await;
            belongings.check(node).await;
            for name in written.iter().skip(index).step_by(3) {
                read_back(node, &belongings.ada, name).await;
            }
            let inbox = listing(&node.api(&belongings.ada), "INBOX").await;
            let mut subjects: Vec<_> =
                inbox.iter().map(|it| it["subject"].as_str().unwrap()).collect();
            subjects.sort();
            assert_eq!(subjects, written, "in the inbox on node {}", node.name());
        }
        use_client(&ring, "with-the-old-client", |cli| cli.of_release(release)).await;
        belongings.take_out_of_trash(&ring.node("c")).await;
        expect_queued_mail(&ring.node("a"), &far).await;
        for name in &written {
            far.message_for(&format!("{name}@far.test")).await;
        }
        assert_eq!(ring.wait_settled().await["problems"], json!([]));
    }
}

#[tokio::test]
#[ignore = "builds past releases from git's history"]
async fn a_node_can_go_back_until_the_level_rises_and_is_refused_after_that() {
    for release in releases() {
        let (internet, _far) = far_server().await;
        let ring = ring_of(&internet, 4, Some(release)).await;
        let [a, b, c, d] = ["a", "b", "c", "d"].map(|name| ring.node(name));
        for node in [&a, &b, &c] {
            wait_level(&ring, 4).await;
            upgrade(node).await;
        }
        // What the new release stores meanwhile, the old one must be able to take.
        let belongings = Belongings::store(&ring).await;
        ring.wait_settled().await;
        c.wipe();
        c.run_release(Some(release));
        c.start().await;
        wait_level(&ring, 4).await;
        expect_unfinished(&ring, &a, release, &["c", "d"]).await;
        ring.wait_settled().await;
        belongings.check(&c).await;

        upgrade(&c).await;
        wait_level(&ring, 4).await;
        d.kill();
        ring.wait_state("d", "crashed").await;
        expect_unfinished(&ring, &a, release, &["d"]).await;
        a.api(&ring.admin().await).post("/admin/nodes/d/remove").await.expect(202);
        for node in [&a, &b, &c] {
            expect_unfinished(&ring, node, release, &[]).await;
        }
        wait_level(&ring, 3).await;

        d.wipe();
        let logged = d.log().len();
        d.spawn();
        let is_told = || async { d.log()[logged..].contains("is too old for the ring") };
        eventually("the old node to log why it is refused", is_told).await;
        d.anonymous().at_root("GET", "/readyz").await.expect(503);
        let status = ring.status().await;
        assert_eq!(status["nodes"].as_array().unwrap().len(), 3, "{status}");
        upgrade(&d).await;
        wait_level(&ring, 4).await;
        belongings.check(&d).await;
    }
}

async fn backup_command(ring: &Ring, release: Option<u32>, verb: &str, folder: &Path) -> Outcome {
    run(&mut ring.release_command(release, &[verb, folder.to_str().unwrap()]), b"").await
}

#[tokio::test]
#[ignore = "builds past releases from git's history"]
async fn a_backup_of_a_past_release_is_restored_and_a_newer_one_is_refused_by_that_release() {
    for release in releases() {
        let ((internet, far), place) = (far_server().await, tempfile::tempdir().unwrap());
        let [older, newer] = ["older", "newer"].map(|name| place.path().join(name));
        let old = ring_of(&internet, 1, Some(release)).await;
        let belongings = Belongings::store(&old).await;
        backup_command(&old, Some(release), "backup", &older).await.expect(0);
        drop(old);

        let new = ring_of(&internet, 1, None).await;
        expect_unfinished(&new, &new.node(0), release, &[]).await;
        backup_command(&new, None, "restore", &older).await.expect(0);
        belongings.check(&new.node(0)).await;
        backup_command(&new, None, "backup", &newer).await.expect(0);
        expect_queued_mail(&new.node(0), &far).await;

        let old = ring_of(&internet, 1, Some(release)).await;
        backup_command(&old, Some(release), "restore", &newer)
            .await
            .expect(1)
            .says("newer release");
        backup_command(&old, None, "restore", &newer)
            .await
            .expect(1)
            .says("upgrade is not finished");
        old.node(0).api(&old.admin().await).get("/admin/accounts/ada").await.expect(404);
    }
}
