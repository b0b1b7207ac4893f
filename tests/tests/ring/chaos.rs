//! A seeded mix of faults under writes. `RINGBOX_SEED` and `RINGBOX_FAULTS` choose another run.
//!
//! Faults that destroy a disk wait until the last has been made up for, since the ring promises no
//! more than that. Kills and freezes overlap freely, and so also take quorums away.

use std::time::Duration;

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use ringbox_tests::{Node, Ring, eventually};
use tokio::time::sleep;

use crate::stock::{eager, names, node_in, under_writes, wait_chunk_bytes};

const MOST_NODES_EVER: usize = 26;

#[derive(Clone, Copy, Debug)]
enum Fault {
    Kill,
    KillTwo,
    KillAll,
    Stop,
    Freeze,
    Wipe,
    JoinOrLeave,
}

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |value| value.parse().expect("a number"))
}

async fn wait_whole(ring: &Ring) {
    ring.wait_status("every copy to be made", |status| {
        let is_level =
            |node: &serde_json::Value| node["state"] == "running" && node["replaced"] == false;
        status["nodes"].as_array().unwrap().iter().all(is_level)
            && status["partitions_moving"] == 0
            && status["can_stop"] == 1
    })
    .await;
}

async fn inflict(ring: &Ring, fault: Fault, victims: &[Node], pause: Duration) {
    let victim = &victims[0];
    match fault {
        Fault::Kill => victim.kill(),
        Fault::KillTwo => victims.iter().for_each(Node::kill),
        Fault::KillAll => ring.kill_all(),
        Fault::Stop => assert!(victim.stop().await.success()),
        Fault::Freeze => victim.freeze(),
        Fault::Wipe => {
            wait_whole(ring).await;
            let old = node_in(&ring.status().await, victim.name())["id"].clone();
            victim.wipe();
            victim.start().await;
            ring.wait_status("a new member", |it| node_in(it, victim.name())["id"] != old).await;
        }
        Fault::JoinOrLeave if ring.running().len() == 5 => {
            let (name, admin) = (victim.name(), ring.admin().await);
            victims[1].api(&admin).post(&format!("/admin/nodes/{name}/remove")).await.expect(202);
            assert!(victim.wait_exit().await.success());
            ring.wait_status("the node to be dropped", |it| !names(it).contains(&name)).await;
            ring.unlist(name);
            victim.wipe();
        }
        Fault::JoinOrLeave if ring.nodes().len() < MOST_NODES_EVER => drop(ring.add_node().await),
        Fault::JoinOrLeave => {}
    }
    // The fault lasts this long; nothing is being waited for.
    sleep(pause).await;
    if matches!(fault, Fault::Freeze) {
        victim.thaw();
    }
    ring.start_all().await;
}

#[tokio::test]
async fn nothing_acknowledged_is_lost_or_leaked_through_a_mix_of_faults() {
    use Fault::*;
    let (seed, faults) = (setting("RINGBOX_SEED", 1), setting("RINGBOX_FAULTS", 10));
    let mut random = StdRng::seed_from_u64(seed);
    let ring = eager(4)
        .set("storage.replace_after", "1500ms")
        .set("storage.collect_after", "1s")
        .start()
        .await;
    let (ada, _) = (ring.sign_up("ada").await, ring.admin().await);
    let written = under_writes(&ring, &ada, async {
        for number in 1..=faults {
            let fault = *[Kill, Kill, KillTwo, KillAll, Stop, Freeze, Freeze, Wipe, JoinOrLeave]
                .choose(&mut random)
                .unwrap();
            let victims: Vec<_> = ring.running().sample(&mut random, 2).cloned().collect();
            let pause = Duration::from_millis(random.random_range(0..2500));
            println!(
                "seed {seed}, fault {number}: {fault:?} of {} for {pause:?}",
                victims[0].name()
            );
            inflict(&ring, fault, &victims, pause).await;
        }
    })
    .await;

    ring.wait_settled().await;
    let node = ring.running().remove(0);
    written.check(&node, &ada).await;
    println!("{} files were acknowledged", written.files.len());
    // Files of unknown outcome may be there too. With all of them deleted, no chunk may be left.
    let api = node.api(&ada);
    eventually("an empty drive", || async {
        let listing = api.get("/list/").await.expect(200).json();
        for entry in listing["entries"].as_array().unwrap() {
            api.delete(&format!("/files/{}", entry["name"].as_str().unwrap())).await.expect(204);
        }
        listing["next"].is_null()
    })
    .await;
    wait_chunk_bytes(&ring, 0).await;
}
