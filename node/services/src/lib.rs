//! The rules of Ringbox's accounts, drives, mail and tables, over the store. No sockets, no SQL.
//!
//! This crate is internal to Ringbox, and may change in any way between releases.

mod account_id;
mod address_table;
pub mod audit;
pub mod auth;
mod change_log;
pub mod composer;
pub mod delivery;
pub mod drive;
mod due;
pub mod erasure;
mod family;
pub mod kv;
pub mod mail;
pub mod masking;
pub mod outbox;
mod readable;
pub mod spaces;
mod tries;

pub use account_id::AccountId;
pub use change_log::{ModSeq, Since};

/// The time `span` after `from_ms`.
fn later(from_ms: i64, span: std::time::Duration) -> i64 {
    from_ms.saturating_add(span.as_millis().try_into().unwrap_or(i64::MAX))
}

/// Whether a cell shows that a ring has been used for more than its admin's signing in.
pub fn is_users_data(row: &str, column: &[u8]) -> bool {
    auth::names_a_user(row, column)
        || row.starts_with(drive::ROW_PREFIX)
        || row.starts_with(kv::ROW_PREFIX)
}
