//! The bounds on mail that the ring sends by itself for an account: forwards and automatic replies.

use std::time::Duration;

/// A message with more `Received` fields than this is in a loop (RFC 5321 §6.3).
pub const HOPS: usize = 50;
/// So is one that has been forwarded this often, by its `Delivered-To` fields.
pub const FORWARDS: usize = 10;
/// How many of the people in a header are looked at for the one who is on holiday.
pub const NAMED_RECIPIENTS: usize = 100;
/// How long a bounce can find its way back through a rewritten sender.
pub const RETURN_DAYS: u32 = 21;

// Inner bounds, which nobody meets as a refusal.

/// The span over which `mail.send_limit` counts.
pub const DAY: Duration = Duration::from_secs(86_400);
/// A sender is answered again after this at the latest, whatever a script asks for.
pub const LONGEST_SILENCE: Duration = Duration::from_secs(90 * 86_400);
/// The longest message id that a reply quotes.
pub const ID_BYTES: usize = 250;
/// How often lapsed records of replies are dropped, and how many in one round.
pub const FORGET_EVERY: Duration = Duration::from_secs(600);
pub const FORGET_AT_ONCE: u32 = 256;
