//! The outbox's bounds on size, count and time.

use std::time::Duration;

/// The most recipients of one message.
pub const RECIPIENTS: usize = 1000;
/// The longest address (RFC 5321 §4.5.3.1.3, less the brackets).
pub const ADDRESS_BYTES: usize = 254;
/// The most authors that `From` may name.
pub const AUTHORS: usize = 10;

/// A bounce returns a message of up to this size whole, and of a larger one the header.
pub const RETURNED_BYTES: usize = 256 << 10;

/// A message that has waited for this long, or for half of `give_up_after`, is a problem.
pub const STUCK_AFTER: Duration = Duration::from_secs(3600);

// Inner bounds, which nobody meets as a refusal.

/// How often a node looks for such messages, and at how many.
pub const STUCK_LOOK_EVERY: Duration = Duration::from_secs(10);
pub const STUCK_LOOKED_AT: u32 = 1000;

/// How many recipients of one message are looked up or delivered to at once.
pub const RECIPIENTS_AT_ONCE: usize = 8;

/// How long a lease keeps other nodes away from a message, unless it is renewed.
pub const LEASE: Duration = Duration::from_secs(15);
pub const RENEW_EVERY: Duration = Duration::from_secs(3);
/// The pause between attempts doubles up to this.
pub const LONGEST_RETRY: Duration = Duration::from_secs(4 * 3600);
/// How long after a message has gone out the same submission counts as a repeat of it.
pub const REMEMBER_SENT: Duration = Duration::from_secs(600);
/// The same for a forward or an automatic reply, whose cause may be offered again for days.
pub const REMEMBER_AUTOMATIC: Duration = Duration::from_secs(7 * 86_400);
/// How long another node has to take up a message that one node could not send.
pub const OFFER_STANDS: Duration = Duration::from_secs(300);
/// How many records of sent messages one round of the job drops.
pub const FORGET_AT_ONCE: u32 = 256;
/// The most that is kept of the reason for a failure.
pub const PROBLEM_BYTES: usize = 500;
