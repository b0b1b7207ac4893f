//! The store's bounds on size, count and time.

use std::time::Duration;

pub const VALUE_BYTES: usize = 1 << 20;
/// What a cell counts for in a quota, beyond its names and its value. A migration has it too.
pub const CELL_WEIGHT_BYTES: u64 = 128;
/// The largest batch, as encoded.
pub const BATCH_BYTES: usize = 4 << 20;

/// How long a request waits for its partition to find a coordinator.
pub const REQUEST_WAIT: Duration = Duration::from_secs(5);
/// How long it waits for a coordinator that it has found.
pub const ANSWER_WAIT: Duration = Duration::from_secs(30);
/// That wait is repeated while a narrow link is busy with the log, up to this long in all.
pub const LONGEST_ANSWER_WAIT: Duration = Duration::from_secs(600);
/// Writes, and reads, waiting for one partition. More are refused.
pub const GROUP_QUEUE: usize = 8192;

/// How long a peer gets to store or read one chunk, or to answer an offer. Time on the link is extra.
pub const CHUNK_WAIT: Duration = Duration::from_secs(60);

/// A disk that has finished no sync for this long is probed, and is hung once the probe has taken
/// this long too.
pub const DISK_PROBE_AFTER: Duration = Duration::from_secs(3);
pub const DISK_HUNG_AFTER: Duration = Duration::from_secs(6);
/// How long a doubted peer gets for a sync, beside five of its own usual ones.
pub const PEER_SYNC_WAIT: Duration = Duration::from_secs(7);

/// Backups that one node serves at a time.
pub const BACKUPS_AT_ONCE: usize = 4;

/// How long one change may go on meeting conflicts. Each means that another change was made.
pub const CONTENTION: Duration = Duration::from_secs(120);

// Inner bounds, which nobody meets as a refusal.

/// The longest pause before a change that met a conflict is worked out again.
pub const LONGEST_CONFLICT_PAUSE: Duration = Duration::from_millis(200);

/// The longest row name.
pub const ROW_BYTES: usize = 1024;
/// The longest name of a row that has blobs, since the name is part of each chunk's file name.
pub const BLOB_ROW_BYTES: usize = 120;
pub const COLUMN_BYTES: usize = 2048;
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

/// Requests fail at once when most of their partition's holders have been dead for this long.
pub const HOPELESS_AFTER: Duration = Duration::from_secs(3);
/// They also do when it has had no coordinator for this long, whatever the cause.
pub const LEADERLESS_FOR: Duration = Duration::from_secs(15);
/// A log entry, a message of entries and a page of a snapshot are closed once they reach this.
pub const MESSAGE_BYTES: usize = 1 << 20;
/// While its holders are short of room, a row takes larger batches only if they delete something.
pub const SMALL_BATCH_BYTES: usize = 2 << 10;
/// With no room left on their disks, it takes only batches that delete, and only up to this size.
pub const LAST_DELETE_BYTES: usize = 512 << 10;

/// Chunks that are not yet on two disks: for one upload, and of each class of size for a whole node.
pub const UPLOAD_CHUNKS: usize = 4;
pub const NODE_CHUNKS: usize = 8;
/// Chunks that are on two disks, and are kept in memory until a third has them.
pub const LATE_COPY_BYTES: usize = 4 * CHUNK_BYTES;
/// The most contents in one lookup.
pub const LOOKUP_CONTENTS: usize = 1000;

/// How many steps of requests a node remembers, for showing their routes.
pub const TRACED_STEPS: usize = 16_384;
