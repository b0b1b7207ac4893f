//! A crash at each step of a chunk's write, a commit, a snapshot and a hand-over, under every client.
//!
//! All nodes are told to end at the point, and the test waits until one says that it has. That one
//! starts again with what its kernel still had, and soon the power is cut on all, so that whatever
//! it took for synced is put to the test. Only a debug build has the points.

use rand::SeedableRng;
use rand::rngs::StdRng;
use ringbox_tests::network::in_private;
use ringbox_tests::{DEADLINE, random_bytes};

use super::checks;
use super::clients::{Clients, Desk};
use super::machine::{Machine, Role};
use super::record::say;
use super::rig::{Rig, persist};

const CRASH_AT: &str = "RINGBOX_CRASH_AT";

/// Cuts the power, after which each node ends once at `point`, which may be `NAME:PASS`.
async fn arm(rig: &Rig, point: &str) {
    rig.cut_power(&rig.members(), 0.0, &mut StdRng::seed_from_u64(0)).await;
    rig.machines.iter().for_each(|machine| machine.sabotage_next_run(CRASH_AT, point));
}

/// Waits for a node to end at the point, and then for a write through each member.
async fn see_crash(rig: &Rig, clients: &Clients<'_>, point: &str) -> Result<(), String> {
    let words = format!("crash point {}", point.split(':').next().unwrap());
    let crashed = async || {
        let found = rig.machines.iter().find(|machine| machine.node.log().contains(&words));
        found.map(Machine::name).ok_or_else(|| format!("no node has reached {point}"))
    };
    say(format!("node {} has crashed at {point}", persist(DEADLINE, crashed).await?));
    for machine in rig.members() {
        let desk = Desk::new(rig, machine, 0);
        persist(DEADLINE, async || clients.files.write_once(&desk).await).await?;
    }
    rig.record.verdict()
}

async fn survive(
    rig: &Rig,
    clients: &Clients<'_>,
    crashes: impl Future<Output = Result<(), String>>,
) {
    let test = async {
        clients.work_during(crashes).await?;
        arm(rig, "").await;
        rig.wait_whole().await?;
        checks::all(rig, clients).await
    };
    rig.tending(test).await.unwrap_or_else(|violation| panic!("{violation}"));
}

#[tokio::test]
#[ignore = "needs iproute2, faketime, FUSE, and leave to make namespaces"]
async fn a_crash_at_any_step_of_a_write_loses_nothing() {
    // The passes are past those of a node's start.
    let points = [
        "chunk-written:2",
        "chunk-synced:2",
        "chunk-placed:2",
        "chunk-recorded:2",
        "commit-built:60",
        "commit-written:60",
        "commit-synced:40",
        "entry-applied:40",
    ];
    in_private(async {
        let rig = Rig::start(3, 4).await;
        let clients = Clients::new(&rig, 1).await;
        let crashes = async {
            for point in points {
                arm(&rig, point).await;
                see_crash(&rig, &clients, point).await?;
            }
            Ok(())
        };
        survive(&rig, &clients, crashes).await;
    })
    .await;
}

#[tokio::test]
#[ignore = "needs iproute2, faketime, FUSE, and leave to make namespaces"]
async fn a_crash_at_any_step_of_moving_a_partition_loses_nothing() {
    // A fourth node joins and leaves in turn. Only a join makes a member drop what it held.
    let points = [
        "replica-dropping",
        "snapshot-page-sent",
        "replica-dropped",
        "snapshot-page-stored",
        "surplus-dropping",
        "snapshot-installed",
        "hand-over-begun",
        "copy-sent",
    ];
    in_private(async {
        let rig = Rig::start(3, 4).await;
        let clients = Clients::new(&rig, 1).await;
        outgrow_logs(&rig).await;
        let fourth = &rig.machines[3];
        let crashes = async {
            for point in points {
                rig.wait_whole().await?;
                arm(&rig, point).await;
                match fourth.role.get() {
                    Role::Spare => rig.join(fourth),
                    _ => rig.remove(fourth).await?,
                }
                see_crash(&rig, &clients, point).await?;
            }
            rig.wait_whole().await
        };
        survive(&rig, &clients, crashes).await;
    })
    .await;
}

/// The ring is otherwise quiet, since the next chunk in the folder would sync this one's name too.
#[tokio::test]
#[ignore = "needs iproute2, faketime, FUSE, and leave to make namespaces"]
async fn a_chunk_that_a_crash_left_half_stored_is_synced_before_it_counts() {
    in_private(async {
        let rig = Rig::start(3, 1).await;
        let (clients, all) = (Clients::new(&rig, 1).await, rig.members());
        let settled = || rig.wait_status("a settled ring", |status| status["settled"] == true);
        let test = async {
            settled().await?;
            all[2].kill();
            all[2].sabotage_next_run(CRASH_AT, "chunk-placed");
            rig.wait_whole().await?;
            let desk = Desk::new(&rig, all[0], 0);
            persist(DEADLINE, async || clients.files.write_once(&desk).await).await?;
            all[2].node.wait_for_log("crash point").await;
            settled().await?;
            rig.cut_power(&all, 0.0, &mut StdRng::seed_from_u64(0)).await;
            settled().await?;
            checks::copies::chunks_are_in_place(&rig).await
        };
        rig.tending(test).await.unwrap();
    })
    .await;
}

/// Fills partitions until a new holder needs a snapshot of several pages.
async fn outgrow_logs(rig: &Rig) {
    let api = rig.members()[0].node.api(&rig.ada);
    for cell in 0..18 {
        let route = format!("/kv/ballast{}/{cell}", cell % 6);
        let put = async || match api.put(&route).body(random_bytes(cell, 750_000)).try_send().await
        {
            Ok(reply) if reply.status == 200 => Ok(()),
            other => Err(format!("{other:?}")),
        };
        persist(DEADLINE, put).await.unwrap();
    }
}
