//! The bounds of a node's standard output and error.

use std::time::Duration;

/// Lines that wait for their reader. Past it, the oldest are dropped.
pub const QUEUE_BYTES: usize = 256 << 10;
/// How long a process that is ending waits for its last lines to be read.
pub const LAST_WAIT: Duration = Duration::from_secs(3);
