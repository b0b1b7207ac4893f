//! The store's bounds on size, count and time.

use std::time::Duration;

/// The longest row name.
pub const ROW_BYTES: usize = 1024;
/// The longest name of a row that has blobs, since the name is part of each chunk's file name.
pub const BLOB_ROW_BYTES: usize = 120;
pub const COLUMN_BYTES: usize = 2048;
pub const VALUE_BYTES: usize = 1 << 20;
/// The largest batch, as encoded.
pub const BATCH_BYTES: usize = 4 << 20;
/// The most steps in one read.
pub const READ_STEPS: usize = 4096;
/// The most cells that one scan returns.
pub const SCAN_CELLS: u32 = 10_000;
/// Scans stop early, with `more` set, once a read has gathered this much.
pub const PAGE_BYTES: usize = 2 << 20;
/// A read whose gets come to more than this is refused.
pub const READ_BYTES: usize = 12 << 20;

/// A body of at most this size lives in its row.
pub const INLINE_BYTES: usize = 16 << 10;
pub const CHUNK_BYTES: usize = 4 << 20;

/// How long a request waits for its partition to find a coordinator.
pub const REQUEST_WAIT: Duration = Duration::from_secs(5);
