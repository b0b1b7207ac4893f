//! One replica's cells in SQLite, and the rules by which a log entry changes them.
//!
//! `sql` reads and writes cells. `apply` takes an entry's writes in turn, skips those whose `tickets`
//! it has seen, and lets `plan` work out each batch. Nothing here knows of Raft or of other nodes.

pub(crate) mod apply;
pub(crate) mod blob_columns;
mod plan;
pub(crate) mod shards;
mod sql;
pub(crate) mod tickets;
pub(crate) mod weights;

pub(crate) use self::sql::*;
pub(crate) use self::sql::{bounds, only};
