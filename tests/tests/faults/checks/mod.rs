//! What must hold once the faults have ended. Each check prints what it covered.

pub mod copies;
mod drive;
pub mod status;

use std::time::Duration;

use futures_util::{StreamExt, TryStreamExt, stream};
use ringbox_tests::DEADLINE;
use serde_json::{Value, json};

use crate::faults::clients::{Clients, Desk};
use crate::faults::record::say;
use crate::faults::rig::{KEEP_TRASH_HOURS, Rig, get_json, persist};

const READS_AT_ONCE: usize = 4;
/// Past every deadline that the clock which was furthest ahead can have set.
const LATER_HOURS: i32 = 4 * KEEP_TRASH_HOURS + 24;
/// What no node may log, whatever befalls it short of a rotten disk.
const ALARMS: [&str; 2] = ["panicked", "is damaged"];

/// Leaves the account empty.
pub async fn all(rig: &Rig, clients: &Clients<'_>) -> Result<(), String> {
    let checked = what_is_held(rig, clients).await;
    // An alarm is the likely cause of whatever else is wrong.
    no_alarm(rig).and(rig.record.verdict()).and(checked)
}

async fn what_is_held(rig: &Rig, clients: &Clients<'_>) -> Result<(), String> {
    histories(rig, clients, DEADLINE).await?;
    let desk = Desk::new(rig, rig.members()[0], 0);
    let api = rig.members()[0].node.api(&rig.ada);
    let (arrived, twice) = clients.outgoing.check(rig).await?;
    say(format!(
        "checked: {arrived} outgoing messages arrived whole, {twice} of them more than once"
    ));
    let uploads = clients.uploads.check(&desk).await?;
    say(format!("checked: {uploads} resumable uploads are whole"));
    let read_mail = async || {
        let (written, bytes) = clients.mail.check(&desk).await?;
        match get_json(&api, "/mailboxes", &[]).await?["used"].as_u64() {
            Some(used) if used == bytes as u64 => Ok(written),
            used => Err(format!("the messages have {bytes} bytes, and the quota counts {used:?}")),
        }
    };
    let written = persist(DEADLINE, read_mail).await?;
    rig.record.verdict()?;
    say(format!("checked: {written} messages are there whole and once, or gone, as was answered"));
    let trashed = || clients.dav.trashed();
    let walk = async || clients.folders.check(&api, &drive::walk(&api).await?, trashed()).await;
    persist(DEADLINE, walk).await?;
    persist(DEADLINE, async || drive::empty_trash(&api).await).await?;

    // Whatever a crash left open lapses.
    rig.machines.iter().for_each(|machine| machine.set_clock(LATER_HOURS));
    let entries = persist(DEADLINE, async || drive::adds_up(rig, &api).await).await?;
    say(format!("checked: {entries} entries form one tree with no orphan, and the quotas add up"));

    let is_well = |status: &Value| status["settled"] == true && status["problems"] == json!([]);
    rig.wait_status("a settled ring with no problem", is_well).await?;
    let cells = persist(DEADLINE, async || copies::replicas_agree(rig).await).await?;
    let chunks = persist(DEADLINE, async || copies::chunks_are_in_place(rig).await).await?;
    say(format!(
        "checked: the ring is settled, with three equal copies of {cells} cells and {chunks} chunks"
    ));

    let empty = async || {
        clients.mail.expunge_all(&desk).await?;
        drive::delete_all(&api).await?;
        drive::adds_up(rig, &api).await?;
        copies::no_chunk_is_listed(rig).await
    };
    persist(DEADLINE, empty).await?;
    let strays = copies::scrub_leaves_no_file(rig).await?;
    say(format!(
        "checked: with all deleted no chunk is left, once a scrub has taken {strays} stray files"
    ));
    Ok(())
}

fn no_alarm(rig: &Rig) -> Result<(), String> {
    for machine in &rig.machines {
        let log = machine.node.log();
        if let Some(line) = log.lines().find(|line| ALARMS.iter().any(|it| line.contains(it))) {
            return Err(format!("node {} logged: {line}", machine.name()));
        }
    }
    Ok(())
}

/// Reads every row and file once more, and checks their histories. What cannot be read for as long
/// as `patience` is lost.
pub async fn histories(rig: &Rig, clients: &Clients<'_>, patience: Duration) -> Result<(), String> {
    let desks: Vec<_> = rig.members().into_iter().map(|it| Desk::new(rig, it, 0)).collect();
    let Clients { rows, files, .. } = clients;
    let row_keys = (0..rows.0.keys()).map(|key| ("row", key));
    let keys = row_keys.chain((0..files.0.keys()).map(|key| ("file", key)));
    let read = async |(noun, key): (&str, usize)| {
        let desk = &desks[key % desks.len()];
        let attempt = async || match noun {
            "row" => rows.read(desk, key).await,
            _ => files.read(desk, key).await,
        };
        persist(patience, attempt)
            .await
            .map_err(|why| format!("{noun} {key} cannot be read: {why}"))
    };
    stream::iter(keys).map(read).buffer_unordered(READS_AT_ONCE).try_collect::<()>().await?;
    for (noun, registers) in [("rows", &rows.0), ("files", &files.0)] {
        let (operations, keys) = (registers.check()?, registers.keys());
        say(format!("checked: {operations} operations on {keys} {noun} are linearizable"));
    }
    rig.record.verdict()
}
