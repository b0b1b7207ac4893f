//! The bounds of a query to linked rings.

use std::time::Duration;

pub const MOST_HOPS: u32 = 8;
/// How long a link may take to say which ring it is: its sign-in check may meet a failover.
pub const GREETING_WAIT: Duration = Duration::from_secs(7);
/// How long a link may take to answer, for itself and again for each hop that it may make.
pub const HOP_WAIT: Duration = Duration::from_secs(15);
pub const REPLY_BYTES: usize = 256 << 10;
