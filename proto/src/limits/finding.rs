//! The bounds on searching mail, on actions that reach many messages, and on unsubscribing.

use std::time::Duration;

pub const QUERY_BYTES: usize = 4000;
/// How deep the brackets of a search may nest.
pub const QUERY_DEPTH: usize = 8;

/// The most messages that one action changes.
pub const ACTION_MESSAGES: usize = 200_000;
/// The most conversations that one action names.
pub const ACTION_THREADS: usize = 10_000;
pub const ACTION_ID_BYTES: usize = 64;
/// How long an action can be repeated or undone, and how many of the latest can.
pub const ACTION_KEPT: Duration = Duration::from_secs(60 * 60);
pub const ACTIONS_KEPT: usize = 50;

/// The longest address in `List-Unsubscribe` that is used.
pub const UNSUBSCRIBE_URL_BYTES: usize = 4000;
/// How long a list's server has to answer.
pub const UNSUBSCRIBE_WAIT: Duration = Duration::from_secs(10);
