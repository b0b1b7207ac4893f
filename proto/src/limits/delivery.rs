//! Delivery's bounds on count and time.

use std::time::Duration;

/// The messages that one node is sending at one time.
pub const ATTEMPTS: usize = 200;
/// The connections that one node is sending on, and those of them to one destination: a set of mail
/// exchangers, or the relay.
pub const CONNECTIONS: usize = 200;
pub const CONNECTIONS_EACH: usize = 10;
/// The exchangers of one domain that one attempt tries, and the addresses of each.
pub const EXCHANGERS: usize = 8;
pub const ADDRESSES: usize = 4;
/// The servers that one attempt offers a message to, not counting those that it cannot talk to.
pub const SERVERS_ASKED: usize = 4;

pub const CONNECT_WAIT: Duration = Duration::from_secs(15);
/// For a reply, and for a piece of the message to be taken (RFC 5321 §4.5.3.2).
pub const REPLY_WAIT: Duration = Duration::from_secs(300);
/// For the reply to the whole message. Giving up early would send it twice.
pub const VERDICT_WAIT: Duration = Duration::from_secs(600);
/// One reply of another server, with all its lines.
pub const REPLY_BYTES: usize = 64 << 10;

/// A domain's MTA-STS policy, the time to fetch it, and how long it may be kept (RFC 8461 §3.2, §3.3).
pub const POLICY_BYTES: usize = 64 << 10;
pub const POLICY_WAIT: Duration = Duration::from_secs(30);
pub const POLICY_AGE: Duration = Duration::from_secs(31_557_600);

// Inner bounds, which nobody meets as a refusal.

/// How often a node looks for due messages while it finds none.
pub const POLL_EVERY: Duration = Duration::from_millis(250);
pub const LEASED_AT_ONCE: usize = 32;
pub const DOMAINS_AT_ONCE: usize = 32;
/// The recipients of one transaction, which every server must take (RFC 5321 §4.5.3.1.8).
pub const RECIPIENTS: usize = 100;

pub const QUIT_WAIT: Duration = Duration::from_secs(5);
pub const PIECE_BYTES: usize = 64 << 10;

pub const RECORD_TRIES: u32 = 60;
pub const RECORD_PAUSE: Duration = Duration::from_secs(1);

/// How long a message waits for a connection to a crowded destination before it is put back, and
/// the longest that it is put back for.
pub const TURN_WAIT: Duration = Duration::from_secs(2);
pub const LONGEST_POSTPONEMENT: Duration = Duration::from_secs(60);
/// A destination is left alone after this many failures in a row, for no longer than this.
pub const FAILURES_BEFORE_REST: u32 = 3;
pub const LONGEST_REST: Duration = Duration::from_secs(300);
/// An address that has failed is tried last for this long, and an unused destination is forgotten.
pub const REMEMBER_FAILURE: Duration = Duration::from_secs(600);
/// The destinations, and the domains' policies, that a node keeps in memory.
pub const REMEMBERED: usize = 4096;

/// How long a connection is kept for another message, how many are, and how many it carries in all.
pub const IDLE_FOR: Duration = Duration::from_secs(2);
pub const IDLE_CONNECTIONS: usize = 32;
pub const MESSAGES_A_CONNECTION: u32 = 100;
/// For the reply that shows a kept connection to be alive.
pub const RESET_WAIT: Duration = Duration::from_secs(10);

/// A policy that is in use is fetched again after this, or after half its life.
pub const POLICY_REFRESH: Duration = Duration::from_secs(86_400);
/// The longest pause after a policy could not be fetched.
pub const POLICY_PAUSE: Duration = Duration::from_secs(300);
/// For the ring's copy of a policy.
pub const POLICY_STORE_WAIT: Duration = Duration::from_secs(10);
/// How long the list of certificate authorities is used before it is read again.
pub const AUTHORITIES_FOR: Duration = Duration::from_secs(300);

/// For one answer of a validating resolver, and how often each is asked.
pub const DNS_WAIT: Duration = Duration::from_secs(5);
pub const DNS_TRIES: usize = 2;
/// How often `/etc/resolv.conf` is looked at, while there are look-ups.
pub const RESOLV_CONF_EVERY: Duration = Duration::from_secs(1);
