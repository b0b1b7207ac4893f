//! The spam filter's bounds on size, count and time.

use std::time::Duration;

/// How much of a message the filter reads, and the most features that it takes from that.
pub const READ_BYTES: usize = 128 << 10;
pub const MESSAGE_FEATURES: usize = 2000;

/// The most features and senders that one account's model counts. The rarest are dropped.
pub const MODEL_FEATURES: usize = 100_000;
pub const MODEL_SENDERS: usize = 8000;
/// How many of the latest lessons can be taken back.
pub const LESSONS_REMEMBERED: usize = 8000;
/// Of more messages that one request marks as read or answered, only the newest teach.
pub const READ_AT_ONCE: usize = 1000;

/// The most accounts whose models judge for an account that has learnt little.
pub const PANEL_SEATS: usize = 7;

/// For the blocklists and rspamd, which are asked side by side.
pub const CHECK_WAIT: Duration = Duration::from_secs(8);
/// A larger message is not shown to rspamd.
pub const RSPAMD_MESSAGE_BYTES: usize = 8 << 20;
pub const RSPAMD_REPLY_BYTES: usize = 1 << 20;

// Inner bounds, which nobody meets as a refusal.

/// How often a node looks for notes to learn from, and how long it trusts a model that it has read.
/// Together they keep a lesson's way to every node below a second.
pub const LEARN_EVERY: Duration = Duration::from_millis(200);
pub const MODEL_FRESH_FOR: Duration = Duration::from_millis(200);
pub const NOTES_AT_ONCE: u32 = 64;
/// The most addresses of one sent message that are noted.
pub const NOTED_RECIPIENTS: usize = 50;
/// A model is written whole again once so many pieces, or bytes, have been added to it.
pub const ADDED_PIECES: usize = 64;
pub const ADDED_BYTES: u64 = 512 << 10;
/// The memory that a node spends on models.
pub const CACHED_BYTES: u64 = 24 << 20;
/// How long a delivery waits for the panel's models before it does without them.
pub const PANEL_WAIT: Duration = Duration::from_secs(5);
/// A seat on a full panel is given to another account only after this.
pub const SEAT_KEPT: Duration = Duration::from_secs(7 * 24 * 3600);
/// How often a node looks for Junk mailboxes that are due, and the longest that one is put off.
pub const SWEEP_EVERY: Duration = Duration::from_secs(1);
pub const SWEEP_AT_LEAST_EVERY: Duration = Duration::from_secs(3600);
