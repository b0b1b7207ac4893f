//! The bounds that the ports for users have in common.

use std::time::Duration;

/// Connections that wait to be accepted, on each port.
pub const BACKLOG: u32 = 4096;
/// Connections that one port is turning away at a time. Further ones are closed with no word.
pub const REFUSALS: usize = 256;
/// How long one of them has to take its refusal.
pub const REFUSAL_WAIT: Duration = Duration::from_secs(5);
/// The share of the node's open files that the connections of all these ports may take.
pub const OPEN_FILES_PERCENT: u64 = 60;
/// The part of that share which is split evenly among the ports, and which no other port can take.
pub const RESERVED_PERCENT: usize = 50;
/// A full HTTP port closes a connection that has been idle for this long, to take a new one.
pub const IDLE_TO_GIVE_WAY: Duration = Duration::from_secs(1);
/// On the mail ports.
pub const HANDSHAKE_WAIT: Duration = Duration::from_secs(30);
/// How long open mail sessions get to finish once the node is stopping or suspended.
pub const STOP_GRACE: Duration = Duration::from_secs(3);
/// A certificate that ends sooner than this is a problem in the status.
pub const CERTIFICATE_NOTICE: Duration = Duration::from_secs(14 * 24 * 60 * 60);
