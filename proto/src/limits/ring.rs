//! Bounds on the peer protocol.

use std::time::Duration;

/// A peer that has sent nothing for this long is dead.
pub const DEAD_AFTER: Duration = Duration::from_secs(1);
/// On a link with long round trips, or one that is busy with chunks, it gets up to this long.
pub const LONGEST_SILENCE: Duration = Duration::from_secs(10);

/// A node that starts, or has been alone, waits this long for the members that do not answer
/// before it votes. Any of them may know that its data folder was rolled back.
pub const WITNESS_WAIT: Duration = Duration::from_secs(2);
/// The same after a start on files that were copied into place.
pub const COPIED_WITNESS_WAIT: Duration = Duration::from_secs(15);

/// A clock that is further than this from the others' is named as wrong.
pub const CLOCK_SKEW: Duration = Duration::from_secs(60);

pub const FRAME_BYTES: usize = 16 << 20;
/// For each of TCP, TLS and the hellos when calling, and for the last two together when called.
pub const HANDSHAKE: Duration = Duration::from_secs(3);
/// Incoming connections that have not yet proved the secret. One more ends another of them.
pub const HANDSHAKES: usize = 256;
/// An incoming connection that is silent for this long is closed.
pub const IDLE: Duration = Duration::from_secs(60);

/// Requests being served for one control connection. More are refused.
pub const CONTROL_REQUESTS: usize = 16_384;
/// Calls under way on one bulk connection, for each class of size. More wait at the caller.
pub const BULK_REQUESTS: usize = 4;

// Inner bounds, which nobody meets as a refusal.

/// The version of the peer protocol. Nodes that differ in it refuse each other.
pub const PROTOCOL: u32 = 1;

pub const HEARTBEAT: Duration = Duration::from_millis(250);
/// How long empty nodes that have all met wait for an existing ring to call, before they found one.
pub const FOUNDING_WAIT: Duration = Duration::from_millis(1500);
/// Heartbeats that may be on their way to one peer, or their answers on the way back.
pub const HEARTBEATS_UNDER_WAY: usize = 40;
