//! The SMTP doors' bounds on size, count and time.

use std::time::Duration;

/// On each port.
pub const CONNECTIONS: usize = 512;
pub const CONNECTIONS_PER_CLIENT: usize = 50;
/// Malformed commands and wrong passwords on one connection.
pub const MISTAKES: u32 = 20;

/// A command, or an answer in a sign-in.
pub const LINE_BYTES: usize = 4096;

/// For one whole command, and for each read or write (RFC 5321 §4.5.3.2.7).
pub const IDLE_WAIT: Duration = Duration::from_secs(300);
/// For one whole message.
pub const DATA_WAIT: Duration = Duration::from_secs(3600);

/// For all of a message's SPF, DKIM and DMARC look-ups.
pub const CHECK_WAIT: Duration = Duration::from_secs(30);
/// Further DKIM signatures are not checked.
pub const SIGNATURES: usize = 8;
/// A message whose header is larger is not checked, and is filed as junk.
pub const CHECKED_HEADER_BYTES: usize = 1 << 20;

// Inner bounds, which nobody meets as a refusal.

/// The text of a reply's line (RFC 5321 §4.5.3.1.5).
pub const REPLY_BYTES: usize = 480;
pub const READ_BYTES: usize = 32 << 10;
/// Replies to pipelined commands are sent once this many bytes wait.
pub const WAITING_REPLY_BYTES: usize = 16 << 10;
/// A message that grows past this goes on in a file while it arrives.
pub const SPOOL_MEMORY_BYTES: usize = 256 << 10;

/// Hashing up to this much is quicker than handing the thread's other tasks away.
pub const HASH_IN_PLACE_BYTES: usize = 64 << 10;
