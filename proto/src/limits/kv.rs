//! The bounds of an account's tables. Those on a value and on a batch's size are the store's.

use std::time::Duration;

pub const ROW_NAME_BYTES: usize = 512;
pub const COLUMN_NAME_BYTES: usize = 1024;
/// The conditions of one batch, and likewise its writes.
pub const BATCH_STEPS: usize = 1000;
/// A node learns of what the others have written to an account's tables within this time.
pub const USAGE_TRUSTED_FOR: Duration = Duration::from_secs(1);
