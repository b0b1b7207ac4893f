//! A data folder that is put back to an older copy, and a node that runs twice.
//!
//! A ring promises to notice these only while a witness is up. So each starts from a whole ring, and
//! no other fault strikes until it has been noticed.

use std::time::Duration;

use serde_json::Value;
use tokio::time::sleep;

use super::machine::Machine;
use super::rig::{Rig, node_in};

/// Lets the clients write for `lost`, and then has the machine forget that. The ring must come to
/// have a new member under its name, which other faults may strike while it is refilled.
pub async fn roll_back(rig: &Rig, machine: &Machine, lost: Duration) -> Result<(), String> {
    let image = machine.disk.borrow().image();
    sleep(lost).await;
    // Only a node that has kept up with those writes has anything to forget.
    let before = rig.wait_whole_status().await?;
    machine.kill();
    machine.disk.borrow_mut().put_back(image);
    let id = |status: &Value| node_in(status, machine.name())["id"].clone();
    let is_new = |status: &Value| !id(status).is_null() && id(status) != id(&before);
    rig.wait_status("the rolled-back node to be a new member", is_new).await
}

/// Runs a copy of the machine on a spare one, until `lasts` after the status has named it.
pub async fn run_twice(
    rig: &Rig,
    machine: &Machine,
    spare: &Machine,
    lasts: Duration,
) -> Result<(), String> {
    let image = machine.disk.borrow().image();
    spare.disk.borrow_mut().put_back(image);
    spare.link.plug_in(&spare.node);
    let mut config = rig.ring.config();
    rig.ring.unlist(spare.name());
    let entries = config["nodes"].as_array_mut().unwrap();
    let mut twin = entries.pop().expect("the spare was listed last");
    twin["name"] = machine.name().into();
    *entries.iter_mut().find(|entry| entry["name"] == machine.name()).unwrap() = twin;
    spare.node.spawn_as(machine.name(), &config);

    let is_named = |status: &Value| {
        let mut problems = status["problems"].as_array().unwrap().iter();
        problems.any(|problem| problem["code"] == "cloned" && problem["node"] == machine.name())
    };
    let noticed = rig.wait_status("the status to name the clone", is_named).await;
    sleep(lasts).await;
    spare.wipe();
    noticed
}
