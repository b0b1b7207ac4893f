//! The trash, versions and quotas, and the disk space behind them.

use futures_util::future::join_all;
use ringbox_tests::{Ring, RingBuilder, eventually, random_bytes};
use serde_json::json;

use super::client::{Drive, MIB, each};

fn quick_to_free(nodes: usize) -> RingBuilder {
    Ring::builder(nodes).set("storage.sweep_every", "200ms").set("storage.collect_after", "2s")
}

async fn wait_for_disks(ring: &Ring, bytes: usize) {
    eventually(&format!("the chunks to take {bytes} bytes"), || async {
        let taken = ring.chunk_bytes();
        if taken == bytes as u64 { Ok(()) } else { Err(taken) }
    })
    .await;
}

#[tokio::test]
async fn deleted_and_replaced_files_come_back_until_the_trash_is_emptied() {
    let ring = quick_to_free(3).start().await;
    let drive = Drive::new(&ring, "ada").await;
    let (first, second) = (random_bytes(1, MIB), random_bytes(2, MIB));
    drive.add("/work/plan", "").await;
    drive.write("/work/plan", &first).await.expect(200);
    drive.write("/work/plan", &second).await.expect(200);
    drive.copy("/work/plan", "/copy").await.expect(201);
    assert_eq!(drive.used().await, 3 * MIB);
    wait_for_disks(&ring, 3 * 2 * MIB).await;

    let item = drive.discard("/work").await;
    drive.read("/work/plan").await.expect(404);
    assert_eq!(each(&drive.json_at("/trash").await["items"], "path"), ["/work"]);
    drive.make_folder("/work").await.expect(201);
    drive.restore(&item).await.expect_error(409, "exists");
    drive.restore(&item).json(json!({"to": "/old/work"})).await.expect(200);
    drive.restore(&item).await.expect(404);

    let [version] = &drive.versions("/old/work/plan").await[..] else {
        panic!("the empty placeholder must not be a version")
    };
    assert!(drive.read("/old/work/plan").query("version", version).await.expect(200).body == first);
    drive.post("/versions/old/work/plan").json(json!({"version": version})).await.expect(200);
    drive.expect_file("/old/work/plan", &first).await;
    assert_eq!(drive.versions("/old/work/plan").await.len(), 1);

    drive.discard("/old").await;
    drive.delete("/trash").await.expect(204);
    assert_eq!(drive.json_at("/trash").await["items"], json!([]));
    drive.wait_until_used(MIB).await;
    wait_for_disks(&ring, 3 * MIB).await;
    drive.expect_file("/copy", &second).await;

    let gone = drive.remove("/copy").query("permanent", true).await.expect(204);
    assert_eq!(gone.header("ringbox-trash-id"), None);
    wait_for_disks(&ring, 0).await;
}

#[tokio::test]
async fn the_trash_and_versions_expire_and_a_deleted_account_is_freed() {
    let keep =
        |ring: RingBuilder| ring.set("drive.keep_trash", "1s").set("drive.keep_versions", "1s");
    let ring = keep(quick_to_free(1)).start().await;
    let drive = Drive::new(&ring, "ada").await;
    drive.add("/folder/old", random_bytes(1, MIB)).await;
    drive.add("/file", random_bytes(2, MIB)).await;
    drive.write("/file", random_bytes(3, MIB)).await.expect(200);
    let item = drive.discard("/folder").await;
    drive.wait_until_used(MIB).await;
    wait_for_disks(&ring, MIB).await;
    drive.restore(&item).await.expect(404);
    assert!(drive.versions("/file").await.is_empty());
    drive.expect_file("/file", random_bytes(3, MIB)).await;

    drive.copy("/file", "/deep/er/copy").await.expect(201);
    ring.node(0).api(&ring.admin().await).delete("/admin/accounts/ada").await.expect(204);
    wait_for_disks(&ring, 0).await;
}

#[tokio::test]
async fn a_quota_holds_against_racing_uploads_and_no_keep_time_keeps_nothing() {
    let keep =
        |ring: RingBuilder| ring.set("drive.keep_trash", "0s").set("drive.keep_versions", "0s");
    let ring = keep(quick_to_free(1)).set("drive.quota", "1MiB").start().await;
    let drive = Drive::new(&ring, "ada").await;
    let put = |n: u64| drive.write(&format!("/in/{n}"), random_bytes(n, MIB / 4)).into_future();
    let replies = join_all((0..8).map(put)).await;
    let count = |status| replies.iter().filter(|reply| reply.status == status).count();
    assert_eq!((count(201), count(507)), (4, 4));
    wait_for_disks(&ring, MIB).await;
    drive.write("/more", "x").await.expect_error(507, "over_quota");
    drive.copy("/in", "/again").await.expect_error(507, "over_quota");
    assert_eq!(drive.names("/").await, ["in"]);

    let path = format!("/in/{}", drive.names("/in").await[0]);
    drive.write(&path, random_bytes(9, MIB / 4)).await.expect(200);
    assert!(drive.versions(&path).await.is_empty());

    let admin = ring.node(0).api(&ring.admin().await);
    let raise = json!({"drive_quota_bytes": 2 * MIB});
    admin.request("PATCH", "/admin/accounts/ada").json(raise).await.expect(200);
    eventually("the new quota", || async { drive.json_at("/usage").await["quota"] == 2 * MIB })
        .await;
    drive.copy("/in", "/again").await.expect(201);
    assert_eq!(admin.get("/admin/accounts/ada/drive").await.expect(200).json()["used"], 2 * MIB);

    for path in ["/in", "/again"] {
        assert_eq!(drive.remove(path).await.expect(204).header("ringbox-trash-id"), None);
    }
    drive.wait_until_used(0).await;
    wait_for_disks(&ring, 0).await;
}
