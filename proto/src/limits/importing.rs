//! The bounds of an import from another IMAP server.

use std::time::Duration;

/// The folders of the source, and the messages of one folder.
pub const FOLDERS: usize = 10_000;
pub const FOLDER_MESSAGES: usize = 5_000_000;
/// One response of the source without its literals, and how deep its lists nest.
pub const RESPONSE_BYTES: usize = 256 << 10;
pub const LIST_DEPTH: usize = 16;
pub const CONNECT_WAIT: Duration = Duration::from_secs(20);
/// How long the source may be silent.
pub const SILENCE: Duration = Duration::from_secs(120);
/// How often a lost connection is made again with no progress between.
pub const RECONNECTS: u32 = 6;
/// The source's address with its user name, and the password.
pub const SOURCE_BYTES: usize = 512;
pub const PASSWORD_BYTES: usize = 1024;
/// The imports that one node runs at a time.
pub const AT_ONCE: usize = 4;
pub const FAILURES_NAMED: usize = 20;
/// How long the outcome of an import is shown, counted from its end.
pub const OUTCOME_KEPT: Duration = Duration::from_secs(7 * 24 * 60 * 60);
