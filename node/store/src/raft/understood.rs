//! Whether this release understands what a peer sends for the log.
//!
//! prost skips what it does not know in silence. An entry of a newer release would be stored as a
//! blank, or applied as a refusal on this replica alone. So all that comes in is checked here
//! before openraft sees it, and a group that meets something unknown stops.

use ringbox_proto::pb::raft::{self as pb, entry::Payload, message::Kind};
use ringbox_proto::pb::rows::{Template, mutation};
use ringbox_ring::Level;

pub(super) fn check_message(message: &Kind) -> Result<(), String> {
    match message {
        Kind::Append(append) => append.entries.iter().try_for_each(check_entry),
        Kind::Snapshot(page) => page.machine.iter().try_for_each(check_machine),
        Kind::Ballot(_) | Kind::Transfer(_) => Ok(()),
    }
}

pub(super) fn check_machine(machine: &pb::Machine) -> Result<(), String> {
    check_level("a snapshot", machine.level)
}

pub(super) fn check_entry(entry: &pb::Entry) -> Result<(), String> {
    check_level("a log entry", entry.level)?;
    match &entry.payload {
        Some(Payload::Proposal(proposal)) => proposal.writes.iter().try_for_each(check_write),
        Some(Payload::Membership(_)) | None => Ok(()),
    }
}

pub(super) fn check_write(write: &pb::Write) -> Result<(), String> {
    check_level("a write", write.level)?;
    let is_whole = |it: &Template| it.parts.iter().all(|part| part.kind.is_some());
    let is_known = write.batch.iter().all(|batch| {
        batch.conditions.iter().all(|condition| condition.test.is_some())
            && batch.mutations.iter().all(|mutation| match &mutation.kind {
                Some(mutation::Kind::Put(put)) => put.column.iter().chain(&put.value).all(is_whole),
                kind => kind.is_some(),
            })
    });
    if is_known { Ok(()) } else { Err("a write of a kind that this release does not know".into()) }
}

fn check_level(what: &str, field: u32) -> Result<(), String> {
    match Level::from_field(field) {
        level if level.is_known() => Ok(()),
        level => Err(format!(
            "{what} of feature level {level}, and this release knows only {}",
            Level::HIGHEST
        )),
    }
}
