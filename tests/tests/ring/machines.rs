//! Machines with a wrong clock or a full disk.

use std::fs;
use std::path::PathBuf;
use std::process::Command;
use std::time::Duration;

use futures_util::future::join_all;
use ringbox_tests::{Ring, eventually};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::sleep;

use super::stock::{File, MIB, check_cells, check_everywhere, eager, put_cells, wait_chunk_bytes};

#[tokio::test]
#[ignore = "needs Debian's faketime"]
async fn a_clock_that_is_far_ahead_or_jumps_decides_no_order_and_drops_nothing() {
    let ring = Ring::builder(3)
        .set("storage.sweep_every", "200ms")
        .set("storage.replace_after", "1h")
        .build();
    let (a, b) = (ring.node("a"), ring.node("b"));
    let library =
        format!("/usr/lib/{}-linux-gnu/faketime/libfaketimeMT.so.1", std::env::consts::ARCH);
    let offset = ring.folder().join("offset");
    fs::write(&offset, "+5h").unwrap();
    a.set_env("LD_PRELOAD", &library);
    a.set_env("FAKETIME_TIMESTAMP_FILE", offset.to_str().unwrap());
    a.set_env("FAKETIME_CACHE_DURATION", "1");
    a.set_env("FAKETIME_DONT_FAKE_MONOTONIC", "1");
    ring.start_all().await;
    let ada = ring.sign_up("ada").await;
    put_cells(&a, &ada, "from the future").await;
    put_cells(&b, &ada, "written later").await;
    check_cells(&a, &ada, "written later").await;

    // A file in the trash and an upload under way are what an early clock could collect.
    let trashed = File::upload(&b, &ada, "trashed", MIB).await;
    b.api(&ada).delete(&trashed.route()).await.expect(204);
    let slow = File::new("slow", 6 * MIB);
    let mut socket = tokio::net::TcpStream::connect(b.address("http")).await.unwrap();
    let head = format!(
        "PUT /api/v1/files/slow HTTP/1.1\r\nHost: b\r\nAuthorization: Bearer {}\r\nContent-Length: {}\r\n\r\n",
        ada.token,
        slow.bytes.len()
    );
    socket.write_all(&[head.as_bytes(), &slow.bytes[..5 * MIB]].concat()).await.unwrap();
    wait_chunk_bytes(&ring, 3 * 5 * MIB).await;

    fs::write(&offset, "+800d").unwrap();
    let year = |node: &ringbox_tests::Node| node.log().lines().last().unwrap()[..4].to_owned();
    eventually("the clock of a to jump", || async {
        slow.find(&a, &ada).await;
        slow.find(&b, &ada).await;
        year(&a) != year(&b)
    })
    .await;
    put_cells(&a, &ada, "after the jump").await;
    a.restart().await;
    ring.wait_settled().await;
    put_cells(&b, &ada, "the last").await;
    check_cells(&a, &ada, "the last").await;

    socket.write_all(&slow.bytes[5 * MIB..]).await.unwrap();
    let mut status_line = [0; 12];
    socket.read_exact(&mut status_line).await.unwrap();
    assert_eq!(&status_line, b"HTTP/1.1 201");
    check_everywhere(&ring, &ada, &[slow]).await;
    wait_chunk_bytes(&ring, 3 * 7 * MIB).await;
    assert!(a.api(&ada).get("/trash").await.expect(200).text().contains("trashed"));
}

pub struct SmallDisk(PathBuf);

impl SmallDisk {
    /// Of which a node takes 24 MiB ahead of time.
    const BYTES: usize = 72 * MIB;

    pub fn mount(path: PathBuf) -> Self {
        fs::create_dir_all(&path).unwrap();
        let mount = Command::new("mount")
            .args(["-t", "tmpfs", "-o", &format!("size={}", Self::BYTES), "tmpfs"])
            .arg(&path)
            .status();
        assert!(mount.unwrap().success(), "cannot mount a tmpfs");
        Self(path)
    }

    /// As another program would, to the last byte.
    pub fn fill(&self, name: &str) {
        fs::write(self.0.join(name), vec![1; Self::BYTES]).unwrap_err();
    }
}

impl Drop for SmallDisk {
    fn drop(&mut self) {
        let _ = Command::new("umount").arg("--lazy").arg(&self.0).status();
    }
}

#[tokio::test]
#[ignore = "needs root, to mount small disks"]
async fn a_full_disk_refuses_writes_harms_nothing_and_takes_them_again_once_there_is_room() {
    let ring = eager(3).set("storage.reserve", "16MiB").build();
    let disks: Vec<_> = ring.nodes().iter().map(|node| SmallDisk::mount(node.data())).collect();
    ring.start_all().await;
    let ada = ring.sign_up("ada").await;
    let a = ring.node("a");
    let kept = File::upload(&a, &ada, "kept", MIB).await;
    let big = File::upload(&a, &ada, "big", 16 * MIB).await;
    ring.wait_settled().await;

    // Each disk has room for three more chunks: nine in all, where two copies of this take ten.
    let next = File::new("next", 20 * MIB);
    let put = |file: &File| a.api(&ada).put(&file.route()).body(file.bytes.clone());
    assert!(put(&next).await.expect(507).text().contains("full"));
    wait_chunk_bytes(&ring, 3 * 17 * MIB).await;
    a.api(&ada).delete(&big.route()).await.expect(204);
    wait_chunk_bytes(&ring, 3 * MIB).await;
    eventually("room", || async { put(&next).await.status == 201 }).await;

    let doomed = File::upload(&a, &ada, "doomed", 50_000).await;
    ring.wait_settled().await;

    // The spare room still lets people sign in and delete.
    // The nodes stand still meanwhile, or the filler would take the spare room as it is given up.
    for (node, disk) in ring.nodes().iter().zip(&disks) {
        node.freeze();
        disk.fill("filler");
        node.thaw();
    }
    let small = File::new("small", 9000);
    ring.wait_status("full disks", |status| {
        status["nodes"].as_array().unwrap().iter().all(|node| {
            node["disk_is_full"] == true && node["disk_free_bytes"].as_u64() > Some(MIB as u64)
        })
    })
    .await;
    put(&small).await.expect(507);
    let is_taken = || async { a.api(&ada).put("/kv/row/cell").body("small").await.status == 200 };
    eventually("the heartbeats to tell of the spare room", is_taken).await;
    a.anonymous().log_in(&ada.name, &ada.password).await;
    a.api(&ada).delete(&doomed.route()).await.expect(204);
    wait_chunk_bytes(&ring, 3 * 21 * MIB).await;
    check_everywhere(&ring, &ada, &[kept.clone(), next.clone()]).await;

    // Writes that are under way as the last byte goes must end, or reads would wait behind them.
    let stalls = || ring.nodes().iter().map(|it| it.log().matches("cannot write").count()).sum();
    let stalls_before: usize = stalls();
    ring.nodes().iter().for_each(|node| node.freeze());
    disks.iter().for_each(|disk| disk.fill("more"));
    let racers = (0..8).map(|row| a.api(&ada).put(&format!("/kv/{row}/cell")).body("small"));
    let thaw = async {
        sleep(Duration::from_millis(20)).await;
        ring.nodes().iter().for_each(|node| node.thaw());
    };
    let (raced, ()) = tokio::join!(join_all(racers.map(IntoFuture::into_future)), thaw);
    put(&small).await.expect(507);
    next.check(&a, &ada).await;
    assert_eq!(stalls(), stalls_before);

    for name in ["filler", "more"] {
        disks.iter().for_each(|disk| fs::remove_file(disk.0.join(name)).unwrap());
    }
    eventually("room again", || async { put(&small).await.status == 201 }).await;
    ring.wait_settled().await;
    check_everywhere(&ring, &ada, &[kept, next, small]).await;
    for (row, reply) in raced.iter().enumerate() {
        let read = a.api(&ada).get(&format!("/kv/{row}/cell")).await;
        match reply.status {
            200 => assert_eq!(read.expect(200).text(), "small"),
            507 => drop(read.expect(404)),
            // It was in its coordinator's log before that learned of the full disks.
            _ => {
                assert_eq!(reply.json()["error"], "outcome_unknown", "{reply:?}");
                assert!(reply.text().contains("is full"), "{reply:?}");
            }
        }
    }
}
