//! The bounds of an account's tables. Those on a value and on a batch's size are the store's.

pub const ROW_NAME_BYTES: usize = 512;
pub const COLUMN_NAME_BYTES: usize = 1024;
/// The conditions of one batch, and likewise its writes.
pub const BATCH_STEPS: usize = 1000;
