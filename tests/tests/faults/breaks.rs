//! The checks can fail: each of these breaks the product on purpose, and they must notice.
//!
//! The last test shows that it is the break that they notice, and not the trial. Only a debug build
//! can be broken.

use std::time::Duration;

use rand::SeedableRng;
use rand::rngs::StdRng;
use ringbox_tests::DEADLINE;
use ringbox_tests::network::in_private;

use super::checks;
use super::clients::{Clients, Desk};
use super::fault::{cut, packets};
use super::machine::Machine;
use super::rig::{RESERVE_BYTES, Rig, persist};

/// How long a broken ring, with all its nodes level, gets to find a file.
const PATIENCE: Duration = Duration::from_secs(3);
const WRITES: usize = 3;
const CHECK_JOB: &str = "check new chunks";

#[derive(Clone, Copy)]
enum Trial {
    PowerCutAfterRows,
    PowerCutAfterFiles,
    /// Only one disk has room for chunks, and is then lost.
    LostDisk,
    /// A node is cut off, and asked for what was written since.
    ReadInMinority,
    /// Files are left until every node has asked whether their chunks are wanted.
    Collection,
}

impl Trial {
    async fn run(self, rig: &Rig, clients: &Clients<'_>) -> Result<(), String> {
        let all = rig.members();
        let (first, others) = (all[0], &all[1..]);
        let (here, there) = (Desk::new(rig, first, 0), Desk::new(rig, others[0], 0));
        let write_row =
            async || persist(DEADLINE, async || clients.rows.write_once(&there).await).await;
        let write_file =
            async || persist(DEADLINE, async || clients.files.write_once(&here).await).await;
        let mut random = StdRng::seed_from_u64(0);
        match self {
            Self::PowerCutAfterRows | Self::PowerCutAfterFiles => {
                for _ in 0..WRITES {
                    match self {
                        Self::PowerCutAfterRows => write_row().await?,
                        _ => write_file().await?,
                    };
                }
                rig.cut_power(&all, 0.0, &mut random).await;
            }
            Self::LostDisk => {
                others.iter().for_each(|machine| machine.leave_free(Some(RESERVE_BYTES / 2)));
                for _ in 0..WRITES {
                    // A sound ring refuses these.
                    let _ = clients.files.write_once(&here).await;
                }
                first.wipe();
                others.iter().for_each(|machine| machine.leave_free(None));
            }
            Self::ReadInMinority => {
                let split = cut(&[first], others, |a, b| vec![packets(a, b), packets(b, a)]);
                let key = write_row().await?;
                // A sound ring refuses this.
                let _ = clients.rows.read(&here, key).await;
                split.end();
            }
            Self::Collection => {
                write_file().await?;
                let has_checked = |node: &serde_json::Value| {
                    let mut jobs = node["jobs"].as_array().unwrap().iter();
                    jobs.any(|job| {
                        job["name"] == CHECK_JOB && job["done"] != 0 && job["running"] == false
                    })
                };
                let all_have = |it: &serde_json::Value| {
                    it["nodes"].as_array().unwrap().iter().all(has_checked)
                };
                rig.wait_status("the chunks to be checked", all_have).await?;
            }
        }
        rig.wait_status("a quorum", |it| it["can_stop"] == 1 && it["partitions_moving"] == 0).await
    }
}

/// The ring is founded sound, and then restarted with the break.
async fn is_caught(name: &str, trial: Trial, complaint: &str) {
    let rig = Rig::start(3, 2).await;
    let clients = Clients::new(&rig, 1).await;
    let test = async {
        rig.wait_status("a settled ring", |status| status["settled"] == true).await.unwrap();
        rig.members().into_iter().for_each(Machine::kill);
        rig.members().iter().for_each(|machine| machine.sabotage_next_run("RINGBOX_BREAK", name));
        rig.wait_whole().await.unwrap();
        trial.run(&rig, &clients).await.unwrap();
        checks::histories(&rig, &clients, PATIENCE).await
    };
    let violation = rig.tending(test).await.expect_err("the break was not noticed");
    assert!(violation.contains(complaint), "{violation}");
    println!("{name} was caught: {violation}");
}

#[tokio::test]
#[ignore = "needs iproute2, faketime, FUSE, and leave to make namespaces"]
async fn a_log_that_is_not_synced_is_caught() {
    in_private(is_caught("skip-log-sync", Trial::PowerCutAfterRows, "is not linearizable")).await;
}

#[tokio::test]
#[ignore = "needs iproute2, faketime, FUSE, and leave to make namespaces"]
async fn a_chunk_that_is_not_synced_is_caught() {
    in_private(is_caught("skip-chunk-sync", Trial::PowerCutAfterFiles, "cannot be read")).await;
}

#[tokio::test]
#[ignore = "needs iproute2, faketime, FUSE, and leave to make namespaces"]
async fn a_folder_that_is_not_synced_is_caught() {
    in_private(is_caught("skip-folder-sync", Trial::PowerCutAfterFiles, "cannot be read")).await;
}

#[tokio::test]
#[ignore = "needs iproute2, faketime, FUSE, and leave to make namespaces"]
async fn a_file_that_is_acknowledged_with_one_copy_is_caught() {
    in_private(is_caught("acknowledge-one-copy", Trial::LostDisk, "cannot be read")).await;
}

#[tokio::test]
#[ignore = "needs iproute2, faketime, FUSE, and leave to make namespaces"]
async fn a_read_without_a_quorum_is_caught() {
    in_private(is_caught("read-without-quorum", Trial::ReadInMinority, "is not linearizable"))
        .await;
}

#[tokio::test]
#[ignore = "needs iproute2, faketime, FUSE, and leave to make namespaces"]
async fn a_chunk_that_is_collected_early_is_caught() {
    in_private(is_caught("collect-early", Trial::Collection, "cannot be read")).await;
}

#[tokio::test]
#[ignore = "needs iproute2, faketime, FUSE, and leave to make namespaces"]
async fn a_sound_ring_passes_the_same_trials() {
    use Trial::*;
    in_private(async {
        let rig = Rig::start(3, 2).await;
        let clients = Clients::new(&rig, 1).await;
        let test = async {
            for trial in
                [PowerCutAfterRows, PowerCutAfterFiles, LostDisk, ReadInMinority, Collection]
            {
                rig.wait_whole().await?;
                trial.run(&rig, &clients).await?;
            }
            checks::histories(&rig, &clients, DEADLINE).await
        };
        rig.tending(test).await.unwrap();
    })
    .await;
}
