//! Applying a log entry. Every replica must come to the same result, so nothing here may look at a
//! clock or at the node, and a released rule can never change.

use ringbox_proto::pb::raft::{self as pb, stored_cell::Kind};
use ringbox_proto::pb::rows::{Batch, Outcome, outcome};
use ringbox_ring::Level;

pub(crate) use super::plan::Effects;
use super::plan::Plan;
use super::shards::Shard;
use super::{sql as cells, tickets};
use crate::db::{Connection, DbResult};
use crate::number;

/// A recovery or a restore moves versions on to `epoch << 40`, and sequences on by 2^20.
const VERSION_LEAP_BITS: u32 = 40;
pub const SEQUENCE_LEAP: i64 = 1 << 20;

pub(crate) fn epoch_of(version: u64) -> u64 {
    version >> VERSION_LEAP_BITS
}

/// Gives one outcome for each write.
pub(crate) fn apply(
    connection: &Connection,
    shard: Shard,
    state: &mut pb::Machine,
    proposal: &pb::Proposal,
    effects: &mut Effects,
) -> DbResult<Vec<Outcome>> {
    let mut outcomes = Vec::with_capacity(proposal.writes.len());
    for write in &proposal.writes {
        let ticket = write.ticket.clone().unwrap_or_default();
        let session = tickets::session(&mut state.sessions, &ticket);
        if let Some(known) = tickets::recall(session, &ticket) {
            outcomes.push(known);
            continue;
        }
        if write.leap_to_epoch > epoch_of(state.version) {
            state.version = write.leap_to_epoch << VERSION_LEAP_BITS;
            leap_sequences(connection, shard, state.version)?;
            effects.leapt = true;
        }
        // Nodes hear of a new level at different moments. A group rises with its first write of
        // that level, and so has one place in its log before which all is old and after which none.
        if Level::from_field(write.level) < Level::from_field(state.level) {
            outcomes.push(Outcome { kind: Some(outcome::Kind::Outdated(state.level)) });
            continue;
        }
        state.level = write.level;
        // A sequence that only lost writes began must not give its numbers again.
        let sequence_start = epoch_of(state.version) as i64 * SEQUENCE_LEAP;
        let plan = Plan::new(connection, shard, &write.row, state.version + 1, sequence_start);
        let kind = plan.run(write.batch.as_ref().unwrap_or(&Batch::default()), effects)?;
        if matches!(kind, outcome::Kind::Applied(_)) {
            state.version += 1;
            if effects.rows.last() != Some(&write.row) {
                effects.rows.push(write.row.clone());
            }
        }
        let outcome = Outcome { kind: Some(kind) };
        tickets::remember(session, &ticket, &outcome);
        outcomes.push(outcome);
    }
    Ok(outcomes)
}

fn leap_sequences(connection: &Connection, shard: Shard, version: u64) -> DbResult<()> {
    let mut after = cells::Place::default();
    loop {
        let page = cells::page_after(connection, shard, &after)?;
        let Some(next) = cells::Place::after(&page) else { return Ok(()) };
        after = next;
        for cell in page.into_iter().filter(|cell| cell.kind() == Kind::Sequence) {
            let leapt = number(&cell.value).unwrap_or(0).saturating_add(SEQUENCE_LEAP);
            let value = leapt.to_be_bytes().to_vec().into();
            cells::put(connection, shard, &pb::StoredCell { value, version, ..cell })?;
        }
    }
}
