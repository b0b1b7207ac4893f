//! Disks that fail, hang or crawl under a ring of three.

use std::time::Duration;

use futures_util::future::join_all;
use ringbox_tests::mail_rig::{Smtp, letter, source_with};
use ringbox_tests::network::in_private;
use ringbox_tests::{Node, Ring, User, eventually, random_bytes};
use serde_json::Value;

use super::disk::{Disk, Sickness};

/// Enough rows to reach every partition.
const ROWS: usize = 24;
const SLOWEST_SYNC: Duration = Duration::from_secs(2);

struct Home {
    /// These go before the ring's folder, in which they are mounted.
    disks: Vec<Disk>,
    ring: Ring,
    ada: User,
}

impl Home {
    /// Node `c` runs `release`.
    async fn start(release: Option<u32>) -> Self {
        let ring = Ring::builder(3).mail_ports().set("storage.sweep_every", "300ms").build();
        let disks = ring.nodes().iter().map(|node| Disk::blank(&node.data())).collect();
        ring.node("c").run_release(release);
        ring.start_all().await;
        let ada = ring.sign_up("ada").await;
        ring.wait_balanced().await;
        Self { disks, ring, ada }
    }

    /// Cells in every partition, a small and a large file and a message, all at once. None may fail.
    async fn write(&self, node: &Node, name: &str) {
        let api = node.api(&self.ada);
        let cells =
            (0..ROWS).map(|row| api.put(&format!("/kv/{row}/{name}")).body(name.to_owned()));
        let files = [900, 200_000]
            .map(|size| api.put(&format!("/files/{name}-{size}")).body(random_bytes(1, size)));
        let mail = async {
            let mut smtp = Smtp::to(node, "smtp").await;
            let from = "eva@sender.test";
            smtp.send(from, &[&self.ada.address()], &letter(from, name)).await;
        };
        let requests = join_all(cells.chain(files).map(IntoFuture::into_future));
        for reply in tokio::join!(requests, mail).0 {
            assert!([200, 201].contains(&reply.status), "{name}: {reply:?}");
        }
    }

    async fn check(&self, node: &Node, name: &str) {
        let api = node.api(&self.ada);
        for row in 0..ROWS {
            assert_eq!(api.get(&format!("/kv/{row}/{name}")).await.expect(200).text(), name);
        }
        for size in [900, 200_000] {
            let file = api.get(&format!("/files/{name}-{size}")).await.expect(200);
            assert!(file.body == random_bytes(1, size) && !file.is_stale());
        }
        source_with(&api, "INBOX", &format!("Subject: {name}")).await;
    }
}

impl Drop for Home {
    fn drop(&mut self) {
        self.ring.nodes().iter().for_each(Node::kill);
    }
}

fn codes(status: &Value) -> Vec<&str> {
    status["problems"].as_array().unwrap().iter().map(|it| it["code"].as_str().unwrap()).collect()
}

async fn carries_on_without(sicknesses: &[(Sickness, &str)]) {
    let home = Home::start(None).await;
    let (ring, admin) = (&home.ring, home.ring.admin().await);
    let (a, c) = (ring.node("a"), ring.node("c"));
    let id = ring.status().await["nodes"][2]["id"].clone();
    for (sickness, cause) in sicknesses {
        let name = format!("{sickness:?}");
        home.disks[2].sicken(*sickness);
        home.write(&a, &name).await;
        home.check(&ring.node("b"), &name).await;

        eventually("the node to step aside", || async {
            c.anonymous().at_root("GET", "/readyz").await.status == 503
        })
        .await;
        let message = ring.wait_for_problem("disk_failing", Some("c")).await;
        assert!(message.contains(cause) && message.contains("data/c"), "{message}");
        c.api(&home.ada).get("/files/any").await.expect_error(503, "disk_failing");
        for node in [&a, &c] {
            let status = node.api(&admin).get("/admin/status").await.expect(200).json();
            assert_eq!(status["nodes"][2]["state"], "crashed");
            assert_eq!(status["nodes"][2]["disk_is_full"], false);
            assert_eq!((&status["can_stop"], &status["settled"]), (&0.into(), &false.into()));
            assert!(codes(&status).contains(&"disk_failing"), "{status}");
            assert!(!codes(&status).contains(&"disk_full"), "{status}");
        }

        home.disks[2].heal();
        c.wait_ready().await;
        assert_eq!(ring.wait_untroubled().await["nodes"][2]["id"], id, "it was refilled");
        home.check(&c, &name).await;
        ring.wait_balanced().await;
    }
}

#[tokio::test]
#[ignore = "needs FUSE, and leave to make namespaces"]
async fn a_node_whose_disk_gives_errors_counts_as_dead_until_the_disk_is_back() {
    use Sickness::{Errors, ReadOnly, SyncErrors, WriteErrors};
    let sicknesses = [(Errors, ""), (WriteErrors, "rror"), (SyncErrors, "rror"), (ReadOnly, "")];
    in_private(carries_on_without(&sicknesses)).await;
}

#[tokio::test]
#[ignore = "needs FUSE, and leave to make namespaces"]
async fn a_node_whose_disk_hangs_counts_as_dead_until_the_disk_is_back() {
    in_private(carries_on_without(&[(Sickness::Hung, "hangs"), (Sickness::Frozen, "hangs")])).await;
}

#[tokio::test]
#[ignore = "needs FUSE, leave to make namespaces, and release 1"]
async fn peers_move_on_from_a_hung_node_that_says_nothing_of_its_disk() {
    in_private(async {
        let home = Home::start(Some(1)).await;
        home.disks[2].sicken(Sickness::Frozen);
        home.write(&home.ring.node("a"), "frozen").await;
        home.check(&home.ring.node("b"), "frozen").await;
        home.ring.wait_for_problem("disk_failing", Some("c")).await;
        home.disks[2].heal();
        home.ring.wait_settled().await;
        home.check(&home.ring.node("c"), "frozen").await;
    })
    .await;
}

#[tokio::test]
#[ignore = "needs FUSE, and leave to make namespaces"]
async fn a_disk_with_no_inodes_is_named_as_full_and_the_others_take_the_writes() {
    in_private(async {
        let home = Home::start(None).await;
        home.disks[2].sicken(Sickness::NoInodes);
        let message = home.ring.wait_for_problem("disk_full", Some("c")).await;
        assert!(message.contains("inodes"), "{message}");
        home.write(&home.ring.node("c"), "inodes").await;
        home.disks[2].heal();
        home.ring.wait_untroubled().await;
        home.check(&home.ring.node("c"), "inodes").await;
    })
    .await;
}

#[tokio::test]
#[ignore = "needs FUSE, and leave to make namespaces"]
async fn one_slow_disk_leads_nothing_and_failover_works_when_all_are_slow() {
    in_private(async {
        let home = Home::start(None).await;
        let (ring, a) = (&home.ring, home.ring.node("a"));
        home.disks[1].let_syncs_take(SLOWEST_SYNC);
        home.write(&a, "one").await;
        ring.wait_for_problem("disk_slow", Some("b")).await;
        let leads_nothing = |it: &Value| it["nodes"][1]["partitions_coordinated"] == 0;
        ring.wait_status("the slow node to hand over", leads_nothing).await;

        home.disks.iter().for_each(|disk| disk.let_syncs_take(SLOWEST_SYNC));
        ring.node("c").kill();
        home.write(&a, "all").await;
        for name in ["one", "all"] {
            home.check(&ring.node("b"), name).await;
        }
        assert_eq!(ring.status().await["partitions_without_quorum"], 0);
        for node in ring.nodes() {
            let log = node.log();
            assert!(!log.contains("steps aside") && !log.contains("counts as dead"), "{log}");
        }
    })
    .await;
}

#[tokio::test]
#[ignore = "needs FUSE, and leave to make namespaces"]
async fn a_rollback_is_noticed_soon_after_the_disk_has_hung() {
    in_private(async {
        let mut home = Home::start(None).await;
        let (a, c) = (home.ring.node("a"), home.ring.node("c"));
        // The hang then meets the node as it marks its history for these writes.
        home.write(&a, "before").await;
        home.disks[2].sicken(Sickness::Frozen);
        home.write(&a, "hung").await;
        home.disks[2].heal();
        let id = home.ring.wait_untroubled().await["nodes"][2]["id"].clone();

        let image = home.disks[2].image();
        for name in ["first", "second", "third"] {
            home.write(&a, name).await;
            home.ring.wait_settled().await;
        }
        c.kill();
        home.disks[2].put_back(image);
        c.spawn();
        let is_new = |it: &Value| it["nodes"][2]["id"] != id && it["settled"] == true;
        home.ring.wait_status("the node to be refilled as a new member", is_new).await;
        home.check(&c, "third").await;
    })
    .await;
}

#[tokio::test]
#[ignore = "needs FUSE, and leave to make namespaces"]
async fn a_node_that_is_started_on_a_failing_disk_names_the_error() {
    in_private(async {
        let home = Home::start(None).await;
        let c = home.ring.node("c");
        c.kill();
        home.disks[2].sicken(Sickness::Errors);
        c.spawn();
        eventually("the node to exit", || async { !c.is_running() }).await;
        let log = c.log();
        assert!(log.trim_end().ends_with("Input/output error (os error 5)"), "{log}");
        home.disks[2].heal();
        c.start().await;
        home.ring.wait_untroubled().await;
    })
    .await;
}
