//! The bounds on the DMARC and TLS reports that other mail servers send.

use std::time::Duration;

pub const MESSAGE_BYTES: usize = 8 << 20;
pub const FILES: usize = 16;
pub const UNPACKED_BYTES: usize = 16 << 20;
pub const JSON_BYTES: usize = 1 << 20;
pub const NESTING: usize = 32;
pub const ROWS: usize = 500;
pub const TEXT_BYTES: usize = 200;
pub const DAILY_BYTES: usize = 2 << 20;
pub const SENDER_DAILY_BYTES: usize = 512 << 10;
pub const LEAST_BYTES: usize = 1 << 10;
pub const KEPT_FOR: Duration = Duration::from_secs(90 * 86_400);
pub const LISTED: usize = 200;
pub const NAMES: usize = 10;

// Inner bounds, which nobody meets as a refusal.

/// How many messages a node unpacks at once.
pub const READ_AT_ONCE: usize = 2;
/// How many sources, failures or senders of one domain a summary tells apart while it adds up.
pub const COUNTED: usize = 20_000;
