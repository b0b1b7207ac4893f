//! The bounds of accounts and sign-ins.

use std::time::Duration;

/// As long as the local part of a mail address may be.
pub const NAME_CHARS: usize = 64;
pub const PASSWORD_MIN_CHARS: usize = 8;
pub const PASSWORD_MAX_BYTES: usize = 1024;
/// The name of a sign-in, or the note of an invitation.
pub const LABEL_CHARS: usize = 200;

/// A further login ends the session that has been unused for longest.
pub const SESSIONS: u32 = 500;
/// App passwords of one account, and likewise API tokens.
pub const PROGRAM_SIGN_INS: u32 = 100;
/// A session that is not used for this long ends.
pub const SESSION_IDLE: Duration = DAY.saturating_mul(90);
pub const INVITATION_MAX_DAYS: u32 = 365;

/// The groups of a ring, the members of one, and those of all together, which fit one cell.
pub const GROUPS: usize = 500;
pub const GROUP_MEMBERS: usize = 500;
pub const MEMBERSHIPS: usize = 20_000;

/// How long a node trusts what it read of an account, and so how long a revocation can take.
pub const TRUST_FOR: Duration = Duration::from_secs(1);
/// How long a sign-out waits for the ring to store it, before it is left pending.
pub const SIGN_OUT_WAIT: Duration = Duration::from_secs(5);
/// The sign-outs that a node keeps while they wait for a quorum.
pub const PENDING_SIGN_OUTS: usize = 1000;

/// Argon2 runs that a node makes at once. Each takes 19 MiB.
pub const PARALLEL_HASHES: usize = 2;
/// How long a password waits for its turn to be hashed.
pub const HASH_WAIT: Duration = Duration::from_secs(20);

/// An attempt that would have to pause for longer is refused instead.
pub const THROTTLE_PAUSE: Duration = Duration::from_secs(2);
/// How long an attempt waits behind others at the same subject from the same address.
pub const THROTTLE_QUEUE_WAIT: Duration = Duration::from_secs(25);
/// How long the reply to a wrong guess waits for the other nodes to hear of it.
pub const TELL_PEERS_WAIT: Duration = Duration::from_secs(1);
/// Failures are forgotten after this long with no new one.
pub const FORGET_FAILURES: Duration = Duration::from_secs(30 * 60);

/// The failures that cost no pause, and the longest pause that later ones come to: at one account
/// from one address, from one address, and at one account.
pub const FREE_FAILURES_AT_PAIR: u32 = 5;
pub const LONGEST_PAUSE_AT_PAIR: Duration = Duration::from_secs(60);
pub const FREE_FAILURES_AT_ADDRESS: u32 = 30;
pub const LONGEST_PAUSE_AT_ADDRESS: Duration = Duration::from_secs(10);
pub const FREE_FAILURES_AT_SUBJECT: u32 = 20;
pub const LONGEST_PAUSE_AT_SUBJECT: Duration = Duration::from_secs(30);

// Inner bounds, which nobody meets as a refusal.

/// How often a connection that waits on a shared mailbox checks that its user is still a member.
pub const MEMBERSHIP_CHECK_EVERY: Duration = Duration::from_millis(500);

pub const DAY: Duration = Duration::from_secs(24 * 60 * 60);

/// A sign-in's time of last use is written at most this often.
pub const LAST_USED_STEP: Duration = Duration::from_secs(60 * 60);
pub const RECOVERY_CODES: usize = 10;
pub const INVITATION_DAYS: u32 = 7;
/// The invitations that are looked at for expiry when a new one is made.
pub const INVITATIONS_SWEPT: u32 = 1000;

/// The entries of each of a node's caches.
pub const CACHE_ENTRIES: u64 = 20_000;
/// The counts of failures that a node hands to one that has just started.
pub const EXPORTED_COUNTS: usize = 2000;
/// The rows that a listing of accounts reads at once.
pub const PARALLEL_READS: usize = 16;

/// How long a node remembers that a password matched a hash.
pub const REMEMBER_MATCH: Duration = Duration::from_secs(10 * 60);
