//! The bounds of drafts, of sending later, and of signatures.

use std::time::Duration;

/// The HTML of a message that is written here, without its pictures.
pub const WRITTEN_HTML_BYTES: usize = 4 << 20;
/// The pictures that are handed to an editor inside a message's HTML. Others become attachments.
pub const EDITED_PICTURE_BYTES: usize = 8 << 20;
pub const CONTENT_ID_BYTES: usize = 200;

/// One signature in each of its forms, pictures included.
pub const SIGNATURE_BYTES: usize = 64 << 10;
/// All names and signatures of an account or a shared mailbox.
pub const IDENTITIES_BYTES: usize = 256 << 10;

/// The messages of an account or a shared mailbox that wait to be sent.
pub const SCHEDULED_MESSAGES: usize = 200;
pub const SCHEDULED_AHEAD: Duration = Duration::from_secs(366 * 86_400);
pub const LONGEST_UNDO: Duration = Duration::from_secs(120);
/// How long the ring goes on trying to hand a draft to delivery, before it gives the draft back.
pub const SENDING_FOR: Duration = Duration::from_secs(86_400);
/// How long a draft's id is known at least, after its message has been deleted or sent.
pub const DRAFT_REMEMBERED: Duration = Duration::from_secs(90 * 86_400);

// Inner bounds, which nobody meets as a refusal.

pub const DEFAULT_UNDO: Duration = Duration::from_secs(10);
/// How long one node may take to send a small draft before the ring tries too.
pub const TAKEOVER_AFTER: Duration = Duration::from_secs(8);
/// It has a second more for each so many bytes.
pub const TAKEOVER_BYTES_A_SECOND: u64 = 256 << 10;
/// How long a request waits for the outcome of a send that another began.
pub const OUTCOME_WAIT: Duration = Duration::from_secs(20);
/// Ring time stands still while the ring is off, so a far date is compared with the clock this often.
pub const DATE_CHECK_EVERY: Duration = Duration::from_secs(600);
pub const DUE_CHECK_EVERY: Duration = Duration::from_millis(500);
/// Deeper quotations and lists are indented no further in the plain part.
pub const PLAIN_DEPTH: usize = 16;
