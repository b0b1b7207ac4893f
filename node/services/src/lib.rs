//! The rules of Ringbox's accounts, drives, mail and tables, over the store. No sockets, no SQL.
//!
//! This crate is internal to Ringbox, and may change in any way between releases.

mod account_id;
mod address_table;
pub mod audit;
pub mod auth;
pub mod belongings;
mod change_log;
pub mod composer;
pub mod delivery;
pub mod drive;
mod due;
pub mod erasure;
mod family;
pub mod kv;
mod live;
pub mod mail;
pub mod masking;
pub mod outbox;
mod readable;
pub mod reports;
pub mod ring_records;
mod row_reader;
pub mod rules;
pub mod spaces;
pub mod spam;
mod tries;

use ringbox_proto::pb::raft::{StoredCell, stored_cell::Kind};
use ringbox_store::RestoreRules;

pub use account_id::AccountId;
pub use change_log::{ModSeq, Since};
pub use live::Live;

/// The time `span` after `from_ms`.
fn later(from_ms: i64, span: std::time::Duration) -> i64 {
    from_ms.saturating_add(span.as_millis().try_into().unwrap_or(i64::MAX))
}

/// What a restore must know of the services' cells.
pub const RESTORE_RULES: RestoreRules = RestoreRules { is_users_data, hold };

/// Only the queue's entries are counted for the admin. A held draft is its owner's to send.
fn hold(cell: &mut StoredCell) -> bool {
    composer::hold(cell);
    outbox::hold(cell)
}

/// Whether a cell shows that a ring has been used for more than its admin's signing in, and its own
/// alerts to that admin.
fn is_users_data(cell: &StoredCell) -> bool {
    auth::names_a_user(&cell.row, &cell.column)
        || cell.row.starts_with(drive::ROW_PREFIX)
        || cell.row.starts_with(kv::ROW_PREFIX)
        || (cell.kind() == Kind::Indexed && !delivery::is_notice(&cell.value))
}
