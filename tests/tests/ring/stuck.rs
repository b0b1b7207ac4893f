//! Background work that meets items which it can never finish.

use std::fs;
use std::process::Command;

use ringbox_tests::mail_rig::letter;
use ringbox_tests::{Node, Ring, eventually};
use serde_json::{Value, json};

use super::deletion::{id_of, rows_with};
use super::stock::{File, MIB, eager, put_cells, wait_chunk_bytes};

/// No protobuf message and no number of ours is these two bytes.
const NONSENSE: [u8; 2] = [0xff; 2];

fn query(node: &Node, sql: &str) -> String {
    let done = Command::new("sqlite3").arg(node.data().join("meta.db")).arg(sql).output().unwrap();
    assert!(done.status.success(), "{done:?}");
    String::from_utf8(done.stdout).unwrap().trim().to_owned()
}

fn crc32(bytes: &[u8]) -> u32 {
    let bit = |crc: u32, _| (crc >> 1) ^ ((crc & 1) * 0xedb8_8320);
    !bytes.iter().fold(u32::MAX, |crc, byte| (0..8).fold(crc ^ u32::from(*byte), bit))
}

/// The SQL for a cell that is sound to the store and means nothing, due before all others.
fn nonsense(row: &str, column: &[u8], queue: Option<&str>) -> String {
    let crc = crc32(&[row.as_bytes(), column, &NONSENSE, &1_u64.to_be_bytes()].concat());
    let due = queue.map_or("NULL, NULL".to_owned(), |queue| format!("'{queue}', -1"));
    format!(
        "INSERT INTO cells (shard, row, col, version, kind, unindexed, queue, due_ms, crc, value)
         SELECT shard, '{row}', x'{}', 1, 0, 0, {due}, {crc}, x'ffff' FROM replicas;",
        hex::encode(column)
    )
}

fn failing_jobs(status: &Value) -> Vec<&Value> {
    let nodes = status["nodes"].as_array().unwrap().iter();
    let jobs = nodes.flat_map(|node| node["jobs"].as_array().unwrap());
    jobs.filter(|job| job["failures"] != 0 && job["last_error"].is_string()).collect()
}

fn stuck_work(status: &Value) -> String {
    let problems = status["problems"].as_array().into_iter().flatten();
    let stuck = problems.filter(|problem| problem["code"] == "work_stuck");
    stuck.map(|problem| problem["message"].as_str().unwrap()).collect()
}

#[tokio::test]
#[ignore = "needs Debian's sqlite3"]
async fn pages_of_records_that_cannot_be_decoded_hold_up_nothing_and_are_kept_and_named() {
    let ring = eager(1).set("storage.partitions", 1).set("drive.keep_trash", "1s").start().await;
    let (a, ada, bob) = (ring.node("a"), ring.sign_up("ada").await, ring.sign_up("bob").await);
    let (id, bobs_id) = (id_of(&a, &ada).await, id_of(&a, &bob).await);
    File::upload(&a, &ada, "folder/file", MIB).await;
    File::upload(&a, &bob, "file", MIB).await;
    a.api(&ada).post("/mailboxes").json(json!({"name": "Old"})).await.expect(201);
    let long = letter("bob@far.test", "long") + &"a line of text\r\n".repeat(4000);
    a.api(&ada).post("/mailboxes/Old/messages").body(long).await.expect(201);
    assert!(a.stop().await.success());

    // Each queue gets more than its job reads at a time, and a folder, a mailbox and the trash of
    // the account that will be deleted get one each.
    let (drive, mail) = (format!("drive/{id}"), format!("mail/{id}"));
    let of = |what: &str, row: &str, filter: &str| {
        let sql = format!("SELECT hex({what}) FROM cells WHERE row = '{row}' AND {filter}");
        hex::decode(query(&a, &sql)).unwrap()
    };
    let folder = of("substr(col, 2)", &drive, "substr(col, 1, 1) = x'70'");
    let mailbox = of("substr(col, 2)", &mail, "substr(col, 1, 1) = x'62'");
    let mut planted = vec![
        nonsense(&drive, &[b"e", &folder[..], b"!"].concat(), None),
        nonsense(&mail, &[b"f", &mailbox[..], &[0; 8]].concat(), None),
    ];
    for n in 0..70 {
        planted.push(nonsense(&drive, &[&b"g"[..], &[n + 1; 16]].concat(), Some("drive")));
        planted.push(nonsense(&mail, &[b'x', n], Some("mail-purge")));
        planted.push(nonsense("account/none", &[b'e', n], Some("account-erasure")));
        planted.push(nonsense("outbox/0", &[&b"m\0"[..], &[n; 15]].concat(), Some("outbox")));
    }
    query(&a, &planted.concat());
    query(&a, &nonsense(&format!("drive/{bobs_id}"), b"t\0\0\0\0\0\0\0\0", None));

    a.start().await;
    let (api, admin) = (a.api(&ada), ring.admin().await);
    api.delete("/files/folder").query("recursive", true).await.expect(204);
    api.delete("/mailboxes/Old").query("recursive", true).await.expect(204);
    a.api(&admin).delete("/admin/accounts/bob").await.expect(204);
    api.post("/send").json(json!({"to": ["eve@far.test"], "text": "hello"})).await.expect(202);
    wait_chunk_bytes(&ring, 0).await;
    eventually("an attempt at the sound message", || async {
        let queue = a.api(&admin).get("/admin/queue").await.expect(200).json();
        queue["messages"].as_array().unwrap().iter().any(|message| message["attempts"] == 1)
    })
    .await;
    eventually("the erasure", || async { rows_with(&a, &admin, &bobs_id).await.is_empty() }).await;

    let counts = [("drive", 71), ("mail-purge", 71), ("account-erasure", 70), ("outbox", 70)];
    let named = counts.map(|(queue, count)| format!("{count} of the items in the queue {queue:?}"));
    let is_named = |status: &Value| named.iter().all(|it| stuck_work(status).contains(it));
    let status = ring.wait_status("the stuck items to be named", is_named).await;
    let failing: Vec<_> = failing_jobs(&status).iter().map(|job| job["name"].clone()).collect();
    for job in ["drive cleanup", "free deleted mailboxes", "account erasure", "send queued mail"] {
        assert!(failing.contains(&job.into()), "{job} is not among {failing:?}");
    }
    assert!(a.stop().await.success());
    let kept = query(&a, "SELECT count(*) FROM cells WHERE value = x'ffff'");
    assert_eq!(kept, planted.len().to_string());
}

#[tokio::test]
async fn a_chunk_that_cannot_be_deleted_holds_up_no_other_and_goes_once_it_can() {
    let ring = eager(1).start().await;
    let (a, ada) = (ring.node("a"), ring.sign_up("ada").await);
    File::upload(&a, &ada, "folder/0", 20_000).await;
    let obstacle = a.chunk_files().remove(0);
    for number in 1..5 {
        File::upload(&a, &ada, &format!("folder/{number}"), 20_000).await;
    }
    fs::remove_file(&obstacle).unwrap();
    fs::create_dir(&obstacle).unwrap();

    a.api(&ada).delete("/files/folder").query("recursive", true).await.expect(204);
    wait_chunk_bytes(&ring, 0).await;
    let freer_fails = |status: &Value| {
        let is_it = |job: &&Value| job["last_error"].to_string().contains("cannot delete a chunk");
        failing_jobs(status).iter().any(|job| job["name"] == "free chunks" && is_it(job))
    };
    ring.wait_status("the chunk to be named", freer_fails).await;
    fs::remove_dir(&obstacle).unwrap();
    ring.wait_status("the chunk to go", |it| !freer_fails(it) && it["nodes"][0]["chunks"] == 0)
        .await;
    assert!(!a.log().contains("is failing"), "one file was taken for the disk: {}", a.log());
}

#[tokio::test]
async fn an_erasure_passes_over_rows_with_no_quorum_and_comes_back_to_them() {
    let ring = Ring::start(5).await;
    let (a, ada, admin) = (ring.node("a"), ring.sign_up("ada").await, ring.admin().await);
    let id = id_of(&a, &ada).await;
    put_cells(&a, &ada, "value").await;
    ring.wait_settled().await;
    // Two neighbours, chosen so that the two accounts' own rows keep their quorums.
    let (mut down, mut holding) = (Vec::new(), Vec::new());
    for node in ring.nodes() {
        holding.push((
            rows_with(&node, &admin, "account/").await,
            rows_with(&node, &admin, &id).await,
        ));
    }
    for first in 0..5 {
        let next = (first + 1) % 5;
        if holding[first].0.iter().all(|row| !holding[next].0.contains(row)) {
            down = vec![first, next];
        }
    }
    let [first, next] = down[..] else { panic!("every two neighbours share an account's row") };
    let has_quorum =
        |row: &String| !holding[first].1.contains(row) || !holding[next].1.contains(row);
    assert!(!holding[first].1.iter().all(has_quorum));
    down.iter().for_each(|index| ring.node(*index).kill());

    ring.running()[0].api(&admin).delete("/admin/accounts/ada").await.expect(204);
    for node in ring.running() {
        eventually("the rows that have a quorum to go", || async {
            !rows_with(&node, &admin, &id).await.iter().any(has_quorum)
        })
        .await;
    }
    ring.wait_status("the erasure's error", |status| {
        failing_jobs(status).iter().any(|job| job["name"] == "account erasure")
    })
    .await;

    ring.start_all().await;
    for node in ring.nodes() {
        eventually("the rest to go", || async { rows_with(&node, &admin, &id).await.is_empty() })
            .await;
    }
}
