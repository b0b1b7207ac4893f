//! The bounds on rules for arriving mail: Sieve, the plain rules, and the ManageSieve door.

use std::time::Duration;

pub const SCRIPTS: usize = 16;
pub const SCRIPT_BYTES: usize = 128 << 10;
/// RFC 5804, section 1.6, asks for 128 characters.
pub const SCRIPT_NAME_BYTES: usize = 512;
/// Blocks within blocks, and tests within tests.
pub const NESTING: usize = 32;
pub const VARIABLES: usize = 256;
/// RFC 5229, section 6, asks for 4,000 characters. A longer value is cut.
pub const VARIABLE_BYTES: usize = 16 << 10;
/// The wildcards of a pattern whose matches can be read, as `${1}` and so on.
pub const WILDCARDS: usize = 32;
/// The work of one script on one message. Comparing one byte is about one step.
pub const STEPS: usize = 200_000_000;
/// The mailboxes that a script files one message in, and the addresses that it redirects it to.
pub const COPIES: usize = 16;
pub const REDIRECTS: usize = 4;
/// How much of a message, and of its header, rules look at.
pub const EXAMINED_BYTES: usize = 2 << 20;
pub const EXAMINED_HEADER_BYTES: usize = 256 << 10;
/// The longest time for which a sender who has had a holiday reply gets no other.
pub const VACATION_DAYS: u64 = 90;
pub const VACATION_TEXT_BYTES: usize = 16 << 10;

pub const PLAIN_RULES: usize = 100;
pub const CONDITIONS: usize = 10;
/// A plain rule's name, a condition's value, and the subject of the holiday reply.
pub const PHRASE_BYTES: usize = 400;
pub const BLOCKED_SENDERS: usize = 1000;
/// The different addresses in an account's forwarding and plain rules together.
pub const FORWARD_ADDRESSES: usize = 20;

// Inner bounds, which nobody meets as a refusal.

/// The texts of the scripts that a node keeps compiled, in all.
pub const COMPILED_BYTES: u64 = 2 << 20;
/// The same failure of a script is written down again only after this long.
pub const FAILURE_NOTED_EVERY: Duration = Duration::from_secs(10 * 60);
