//! The HTTP server's bounds on size, count and time.

use std::time::Duration;

/// A larger `limit` is cut to this.
pub const MAX_PAGE_ITEMS: u32 = 10_000;

/// Further connections are turned away.
pub const CONNECTIONS: usize = 4096;
/// From one address, unless it is loopback or the ring has proxies.
pub const CONNECTIONS_PER_CLIENT: usize = 1024;
/// Requests under way at a time on one HTTP/2 connection.
pub const STREAMS: u32 = 64;
/// The request line and all headers.
pub const HEAD_BYTES: usize = 256 << 10;
pub const TLS_HANDSHAKE_WAIT: Duration = Duration::from_secs(15);
/// For a request's headers, and so also between the requests of one connection.
pub const HEAD_WAIT: Duration = Duration::from_secs(75);
/// How long a body may stand still, in either direction.
pub const STALL_WAIT: Duration = Duration::from_secs(120);
/// How long a closing connection goes on taking a refused upload, so that the reply gets through.
pub const LINGER: Duration = Duration::from_secs(30);
/// How long requests in flight may take to finish once the node is told to stop.
pub const STOP_WAIT: Duration = Duration::from_secs(10);

/// The header fields of one request. This is hyper's own bound; setting another would slow it.
pub const HEAD_FIELDS: usize = 100;
/// A JSON body, unless its route has a limit of its own.
pub const JSON_BYTES: usize = 2 << 20;
/// A body that is no larger takes no room, and one from a stranger may be no larger.
pub const SMALL_BODY_BYTES: usize = 64 << 10;
/// The share of the node's memory that is room for uploads, and the like share for downloads.
pub const ROOM_PERCENT: u64 = 20;
/// How long a transfer waits for room.
pub const ROOM_WAIT: Duration = Duration::from_secs(10);

// Inner bounds, which nobody meets as a refusal.

/// The items of a page when the request gives no `limit`.
pub const PAGE_ITEMS: u32 = 1000;

/// A closing connection that is silent for this long has nothing more to send.
pub const LINGER_SILENCE: Duration = Duration::from_secs(2);
