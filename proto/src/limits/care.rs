//! The bounds on invitations, alerts, tasks and the other means of looking after a ring.

use std::time::Duration;

pub const INVITATION_TIME: Duration = Duration::from_secs(3600);
pub const OPEN_INVITATIONS: usize = 32;
pub const RESET_LINK_TIME: Duration = Duration::from_secs(3600);
pub const RESET_LINK_PAUSE: Duration = Duration::from_secs(300);
pub const SETTINGS_BYTES: usize = 64 << 10;
pub const ALERT_ADDRESSES: usize = 20;
pub const ALERT_TRIED_FOR: Duration = Duration::from_secs(86_400);
pub const CALL_WAIT: Duration = Duration::from_secs(20);
pub const BUCKET_SILENCE: Duration = Duration::from_secs(300);
pub const SNAPSHOTS: u32 = 1000;
pub const TASKS: usize = 20;

// Inner bounds, which nobody meets as a refusal.

/// How many failures a task names.
pub const NAMED_FAILURES: usize = 20;
