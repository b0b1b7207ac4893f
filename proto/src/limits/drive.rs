//! The drive's bounds on size, count and time.

use std::time::Duration;

/// The longest name, in UTF-16 units: what Windows and macOS allow, and more than Linux does.
pub const NAME_UNITS: usize = 255;
pub const PATH_BYTES: usize = 8192;
pub const PATH_DEPTH: usize = 128;

/// The largest file sent in one request. The hashes of its chunks must fit in one cell.
pub const PUT_BYTES: u64 = 100 << 30;
/// The largest file sent as a resumable upload.
pub const UPLOAD_BYTES: u64 = 1 << 40;
/// How long an upload's body may be silent.
pub const BODY_SILENCE: Duration = Duration::from_secs(60);

/// The most pieces of any size. Their list must fit in one cell.
pub const PIECES: u32 = 16_384;
/// How long a resumable upload is kept after its last progress.
pub const UPLOAD_KEPT: Duration = Duration::from_secs(24 * 60 * 60);
pub const UPLOAD_METADATA_BYTES: usize = 16 << 10;

pub const LARGEST_PAGE: u32 = 1000;
/// The names that one page of a search looks at before it answers with what it has.
pub const SEARCH_NAMES: usize = 1_000_000;
pub const PATTERN_BYTES: usize = 1024;
/// The most patterns that `{one,other}` may expand to.
pub const PATTERN_CHOICES: usize = 32;
/// A folder's summary stops counting here.
pub const SUMMARY_ENTRIES: u64 = 200_000;
/// The most names in one selection.
pub const SELECTION_NAMES: usize = 4000;

/// All the dead properties of one entry.
pub const PROPERTIES_BYTES: usize = 64 << 10;
/// The most locks in one account. Every change reads their columns.
pub const LOCKS: usize = 1000;
pub const LOCK_OWNER_BYTES: usize = 2048;
/// The longest that a lock lasts without a refresh.
pub const LOCK_TIME: Duration = Duration::from_secs(60 * 60);

pub const SHARE_PASSWORD_BYTES: usize = 1024;
/// How long a share's password, once given, need not be given again.
pub const SHARE_KEY_TIME: Duration = Duration::from_secs(12 * 60 * 60);

// Inner bounds, which nobody meets as a refusal.

/// A resumable upload saves its progress this often, or less often if it is very large.
pub const PIECE_BYTES: u64 = 8 << 20;
/// On a slow line it also saves after this time, for its first [`FULL_PIECES`] pieces.
pub const PIECE_TIME: Duration = Duration::from_secs(3);
/// The most pieces of full size that an upload is cut into.
pub const FULL_PIECES: u32 = 4096;

pub const DEFAULT_PAGE: u32 = 1000;

/// One step of a walk reads this many folders, and this many entries of each.
pub const WALK_FOLDERS: usize = 32;
pub const WALK_ENTRIES: u32 = 500;
/// One step of a copy or a purge handles this many entries, and this much of their cells.
pub const STEP_ENTRIES: u32 = 256;
pub const STEP_BYTES: usize = 1 << 20;
/// The steps of purging that a request to delete for good waits for. The job does the rest.
pub const STEPS_AWAITED: usize = 16;
/// How often a copy is begun, if each time something is moved within its source.
pub const COPY_ATTEMPTS: usize = 3;
/// A copy that makes no progress for `collect_after`, held within these bounds, is thrown away.
pub const SHORTEST_COPY_LEASE: Duration = Duration::from_secs(10);
pub const LONGEST_COPY_LEASE: Duration = Duration::from_secs(600);

pub const CLEANUP_EVERY: Duration = Duration::from_secs(1);
pub const CLEANUP_CELLS: u32 = 64;
pub const CLEANUP_AT_ONCE: usize = 8;
/// How many changes a reader of a drive may fall behind.
pub const CHANGES_KEPT: u64 = 10_000;
