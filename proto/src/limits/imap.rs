//! The IMAP door's bounds on size, count and time.

use std::time::Duration;

/// On each port.
pub const CONNECTIONS: usize = 4096;
/// An office has one address, and a mail program opens five connections or more.
pub const CONNECTIONS_PER_CLIENT: usize = 1024;

/// A command with its literals, but for the message of an APPEND.
pub const COMMAND_BYTES: usize = 128 << 10;
/// Room for the longest ID that RFC 2971 allows.
pub const COMMAND_BYTES_BEFORE_LOGIN: usize = 32 << 10;
/// Before signing in: a literal that is sent without waiting for the go-ahead (RFC 7888, section 5).
pub const UNASKED_LITERAL_BYTES: u64 = 4096;
/// A refused literal that is already on its way is skipped up to this size, or once signed in up to
/// that of the largest message. A larger one ends the connection.
pub const SKIPPED_LITERAL_BYTES: u64 = 1 << 20;
/// Under COMPRESS a line costs its sender next to nothing, so one that is too long is skipped only
/// up to this size.
pub const INFLATED_LINE_BYTES: usize = 1 << 20;
/// All the patterns of one LIST together.
pub const PATTERN_BYTES: usize = 2048;
pub const FETCH_ITEMS: usize = 64;
/// Names in one HEADER.FIELDS.
pub const FIELD_NAMES: usize = 256;
pub const SEARCH_KEYS: usize = 1000;
pub const SEARCH_DEPTH: usize = 100;
/// How much of a subject or an address SORT and THREAD compare.
pub const SORTED_TEXT_BYTES: usize = 256;
/// The ancestors of one message that THREAD reads: the first, and the nearest.
pub const THREAD_REFERENCES: usize = 64;
/// The references that one THREAD holds. Among very many messages, each keeps fewer.
pub const THREAD_REFERENCES_IN_ALL: usize = 400_000;
/// THREAD hangs one thread under a message of another only down to this depth.
pub const THREAD_DEPTH: usize = 1000;

/// From connecting to being signed in.
pub const LOGIN_WAIT: Duration = Duration::from_secs(3 * 60);
/// RFC 3501, section 5.4, asks for at least 30 minutes.
pub const SILENCE: Duration = Duration::from_secs(31 * 60);
/// How long a client may take over one buffer of a reply.
pub const WRITE_WAIT: Duration = Duration::from_secs(5 * 60);

/// Once the text made up for one message passes this, no further item of it is given.
pub const DESCRIPTION_BYTES: usize = 16 << 20;

/// The keywords that a FLAGS response names. Messages may carry others.
pub const LISTED_KEYWORDS: usize = 500;

/// Parts past these bounds are shown as plain bytes.
pub const MIME_DEPTH: usize = 32;
pub const MIME_PARTS: usize = 1000;
/// The words and signs of one header field that are read.
pub const FIELD_TOKENS: usize = 20_000;

// Inner bounds, which nobody meets as a refusal.

/// How often an idling connection checks its sign-in, and retries a ring that did not answer.
pub const IDLE_CHECK_EVERY: Duration = Duration::from_secs(5);
/// Keeps a home router from forgetting an idling connection.
pub const IDLE_KEEPALIVE_EVERY: Duration = Duration::from_secs(2 * 60);

pub const READ_BUFFER_BYTES: usize = 16 << 10;
/// A long reply is sent whenever this much has gathered.
pub const WRITE_BUFFER_BYTES: usize = 64 << 10;

/// An APPEND up to this size takes no share of the memory for uploads.
pub const SMALL_APPEND_BYTES: u64 = 256 << 10;
/// How much of a large message is read in the hope that it holds the whole header.
pub const HEADER_GUESS_BYTES: u64 = 64 << 10;

/// The distinct sets of flags that a view remembers, for its messages to share.
pub const SHARED_FLAG_SETS: usize = 64;

/// About what SORT or THREAD holds for one message.
pub const ORDERED_MESSAGE_BYTES: u64 = 512;
