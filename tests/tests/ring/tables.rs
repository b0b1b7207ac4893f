//! The quota of an account's tables, and what its usage says of them.

use std::time::{Duration, Instant};

use futures_util::future::join_all;
use ringbox_tests::{Api, Ring, eventually, random_bytes, run};
use serde_json::{Value, json};

use super::formats::{PASSWORD, copy_tree, fixture};
use super::stock::MIB;

/// What a cell counts for: its names with a byte between them, its value, and the overhead.
fn weight(row: &str, column: &str, value_bytes: usize) -> usize {
    row.len() + 1 + column.len() + value_bytes + 128
}

async fn usage(api: &Api) -> Value {
    api.get("/usage").await.expect(200).json()["tables"].take()
}

async fn wait_used(api: &Api, bytes: usize) {
    eventually(&format!("the tables to use {bytes} bytes"), || async {
        let usage = usage(api).await;
        if usage["used"] == bytes && usage["complete"] == true { Ok(()) } else { Err(usage) }
    })
    .await;
}

#[tokio::test]
async fn tables_stop_at_the_drives_quota_and_overwrites_and_deletes_give_room_back() {
    let ring = Ring::builder(1).set("drive.quota", "1MiB").start().await;
    let (a, ada) = (ring.node("a"), ring.sign_up("ada").await);
    let (api, admin) = (a.api(&ada), a.api(&ring.admin().await));
    let put = |row: usize, bytes: usize| api.put(&format!("/kv/{row}/c")).body(vec![7; bytes]);
    let replies = join_all((0..10).map(|row| put(row, 300_000).into_future())).await;
    let stored: Vec<_> = (0..10).filter(|row| replies[*row].status == 200).collect();
    assert!(replies.iter().all(|it| it.status == 200 || it.json()["error"] == "over_quota"));
    // A write may be refused for others that are still on their way.
    assert!((1..=3).contains(&stored.len()), "{replies:?}");
    join_all(stored.iter().map(|row| api.delete(&format!("/kv/{row}/c")).into_future())).await;

    for row in 0..3 {
        put(row, 300_000).await.expect(200);
    }
    put(3, 300_000).await.expect_error(507, "over_quota");
    let used = 3 * weight("0", "c", 300_000);
    let expected = json!({"used": used, "quota": MIB, "complete": true});
    assert_eq!(usage(&api).await, expected);
    let listed = admin.get("/admin/accounts").await.expect(200).json();
    assert_eq!(listed["accounts"][0]["tables"], expected);
    assert_eq!(listed["accounts"][1]["tables"]["used"], 0);
    assert_eq!(admin.get("/admin/accounts/ada").await.expect(200).json()["tables"], expected);
    ring.cli(&ada).run(&["usage"]).await.expect(0).says("Tables use 879.29 KiB of 1.00 MiB");
    // The drive is counted apart.
    api.put("/files/file").body(vec![7; MIB]).await.expect(201);

    // To the last byte, and then not even an empty cell.
    put(0, 300_000 + MIB - used).await.expect(200);
    put(4, 0).await.expect_error(507, "over_quota");
    let same_size = join_all((0..6).map(|_| put(1, 300_000).into_future())).await;
    same_size.into_iter().for_each(|reply| drop(reply.expect(200)));
    put(1, 300_001).await.expect_error(507, "over_quota");
    put(1, 300_000).header("if-match", "\"1\"").await.expect(412);

    // Over its quota, an account can still do whatever leaves it no larger.
    let lower = json!({"drive_quota_bytes": 1000});
    admin.request("PATCH", "/admin/accounts/ada").json(lower).await.expect(200);
    assert_eq!(usage(&api).await["quota"], 1000);
    put(1, 100).await.expect(200);
    let swap = json!([{"column": "c", "delete": true}, {"column": "d", "value": "short"}]);
    api.post("/kv/2").json(json!({"writes": swap})).await.expect(200);
    for route in ["/kv/0/c", "/kv/1/c", "/kv/2/d"] {
        api.delete(route).await.expect(204);
    }
    assert_eq!(usage(&api).await["used"], 0);

    // Names are not free, and nor are empty cells.
    api.put(&format!("/kv/{}/{}", "r".repeat(500), "c".repeat(500))).await.expect(507);
    let empty: Vec<_> = (0..8).map(|n| json!({"column": n.to_string(), "value": ""})).collect();
    api.post("/kv/r").json(json!({"writes": empty})).await.expect_error(507, "over_quota");
    api.post("/kv/r").json(json!({"writes": empty[..7]})).await.expect(200);
}

#[tokio::test]
async fn the_quota_holds_through_all_nodes_at_once_and_across_a_death_and_a_refill() {
    let quota = 2 * MIB;
    let ring = Ring::builder(3).set("drive.quota", 1000).set("tables.quota", quota).start().await;
    let ada = ring.sign_up("ada").await;
    let apis: Vec<_> = ring.nodes().iter().map(|node| node.api(&ada)).collect();
    // Gives when each cell that was stored was sent and answered.
    let fill = async |writer: usize| {
        let mut stored = Vec::new();
        for number in 0..100 {
            let (sent, route) = (Instant::now(), format!("/kv/{writer}-{number:02}/c"));
            match apis[writer].put(&route).body(random_bytes(number, 50_000)).await {
                reply if reply.status == 200 => stored.push((sent, Instant::now())),
                reply => return (reply.expect_error(507, "over_quota"), stored).1,
            }
            tokio::time::sleep(Duration::from_millis(200)).await;
        }
        panic!("node {writer} refused nothing");
    };
    let mut stored = join_all((0..3).map(fill)).await.concat();
    let each = weight("0-00", "c", 50_000);
    stored.sort_by_key(|(_, answered)| *answered);
    // The last few that would fit may be refused for others that were counted twice on their way.
    assert!(stored.len() + 3 >= quota / each, "only {} were stored", stored.len());
    let (_, full_at) = stored[stored.len().min(quota / each) - 1];
    assert!(stored.iter().all(|(sent, _)| *sent < full_at + Duration::from_secs(2)));
    let used = stored.len() * each;
    wait_used(&apis[0], used).await;

    let is_refused = async |api: &Api| {
        api.put("/kv/more/c").body(vec![7; 2 * each]).await.expect_error(507, "over_quota");
    };
    ring.wait_settled().await;
    ring.node("a").wipe();
    for api in &apis[1..] {
        is_refused(api).await;
        wait_used(api, used).await;
    }
    ring.node("a").start().await;
    ring.wait_settled().await;
    // What is left is the node that was refilled.
    ring.node("b").kill();
    ring.node("c").kill();
    let refilled = ring.node("a").api(&ada);
    assert_eq!(usage(&refilled).await["used"], used);
}

#[tokio::test]
async fn tables_of_release_1_count_in_its_data_folder_and_after_a_backup_is_restored() {
    let ring = Ring::builder(1).build();
    copy_tree(&fixture("data"), &ring.node("a").data());
    ring.start_all().await;
    let log_in = async |ring: &Ring| {
        ring.node("a").api(&ring.node("a").anonymous().log_in("ada", PASSWORD).await)
    };
    let (api, old) = (log_in(&ring).await, weight("table", "cell", "a value".len()));
    wait_used(&api, old).await;
    api.put("/kv/other/cell").body("another value").await.expect(200);
    let backup = ring.folder().join("backup");
    run(&mut ring.node_command(&["backup", backup.to_str().unwrap()]), b"").await.expect(0);
    api.delete("/kv/table/cell").await.expect(204);
    let new = weight("other", "cell", "another value".len());
    wait_used(&api, new).await;

    let restored = Ring::start(1).await;
    run(&mut restored.node_command(&["restore", backup.to_str().unwrap()]), b"").await.expect(0);
    wait_used(&log_in(&restored).await, old + new).await;
}
