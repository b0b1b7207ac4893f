//! Delivery's bounds on count and time.

use std::time::Duration;

/// The messages that one node is sending at one time.
pub const ATTEMPTS: usize = 32;
/// The exchangers of one domain that one attempt tries, and the addresses of each.
pub const EXCHANGERS: usize = 8;
pub const ADDRESSES: usize = 4;

pub const CONNECT_WAIT: Duration = Duration::from_secs(15);
/// For a reply, and for a piece of the message to be taken (RFC 5321 §4.5.3.2).
pub const REPLY_WAIT: Duration = Duration::from_secs(300);
/// For the reply to the whole message. Giving up early would send it twice.
pub const VERDICT_WAIT: Duration = Duration::from_secs(600);

// Inner bounds, which nobody meets as a refusal.

/// How often a node looks for due messages while it finds none.
pub const POLL_EVERY: Duration = Duration::from_millis(250);
pub const DOMAINS_AT_ONCE: usize = 4;
/// The recipients of one transaction, which every server must take (RFC 5321 §4.5.3.1.8).
pub const RECIPIENTS: usize = 100;

pub const QUIT_WAIT: Duration = Duration::from_secs(5);
pub const PIECE_BYTES: usize = 64 << 10;

pub const RECORD_TRIES: u32 = 60;
pub const RECORD_PAUSE: Duration = Duration::from_secs(1);
