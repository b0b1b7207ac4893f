//! The mail service's bounds on size, count and time.

use std::time::Duration;

pub const MAILBOXES: usize = 2000;
/// The longest mailbox name, with its parents.
pub const MAILBOX_NAME_BYTES: usize = 400;
pub const MAILBOX_DEPTH: usize = 32;
pub const SUBSCRIPTIONS: usize = 2 * MAILBOXES;

/// The most domains and aliases that admins add; together they fit one cell.
pub const DOMAINS: usize = 100;
pub const ALIASES: usize = 2000;
pub const LOCAL_PART_BYTES: usize = 64;
/// The accounts, groups and addresses that one alias names.
pub const ALIAS_TARGETS: usize = 100;
/// How many aliases may lead one to the next.
pub const ALIAS_DEPTH: usize = 8;
/// The accounts, addresses and further aliases that one address leads to, with groups written out.
pub const ALIAS_EXPANSION: usize = 1000;

/// The most keywords on one message.
pub const KEYWORDS: usize = 64;
pub const KEYWORD_BYTES: usize = 100;

/// The most messages of one conversation that are shown; the newest are kept.
pub const THREAD_MESSAGES: usize = 200;

/// How much of a message is read for the text index.
pub const INDEXED_BYTES: u64 = 4 << 20;
/// How much text of one message is indexed.
pub const INDEXED_TEXT_BYTES: usize = 512 << 10;
pub const SEARCH_TERMS: usize = 32;

/// The share of a node's memory that a message it accepts may have, whatever `max_size` says.
pub const ACCEPTED_PERCENT: u64 = 10;
/// The share that a message may have, if the node is to parse it. Any size can be downloaded.
pub const PARSED_PERCENT: u64 = 16;
/// The bytes of large messages that a node holds whole at one time.
pub const LOADED_BYTES: u64 = 64 << 20;
pub const LOAD_WAIT: Duration = Duration::from_secs(60);

/// How deep MIME parts are followed, and how many.
pub const MIME_DEPTH: usize = 24;
pub const MIME_PARTS: usize = 1000;

/// HTML with more tags or words than these is shown as text.
pub const HTML_TAGS: usize = 40_000;
pub const HTML_WORDS: usize = 200_000;
/// So is HTML that takes longer than this to parse.
pub const HTML_PARSE_TIME: Duration = Duration::from_secs(2);

/// Of more HTML than this, only the start is shown, as text. The whole is offered as an attachment.
pub const HTML_BYTES: usize = 8 << 20;
/// Likewise for texts that UTF-8 makes longer than their message by more than this.
pub const TEXT_GROWTH_BYTES: usize = 8 << 20;

/// The most matches of one mailbox that a search of all mailboxes lists.
pub const MATCHES_A_MAILBOX: usize = 2000;

/// The bounds of a message that is composed here.
pub const RECIPIENTS: usize = 1000;
pub const ADDRESS_BYTES: usize = 254;
pub const PERSON_NAME_BYTES: usize = 400;
pub const SUBJECT_BYTES: usize = 4000;
pub const ENCLOSURES: usize = 100;
pub const ENCLOSURE_NAME_BYTES: usize = 1000;

/// The most messages of one page of the API, since each brings up to [`HEAD_BYTES`] of header.
pub const PAGE_MESSAGES: u32 = 1000;
/// How long `?wait=` holds a request: less than proxies allow one to be silent.
pub const CHANGE_WAIT: Duration = Duration::from_secs(25);
/// How much of an arriving message is read for its header and its preview.
pub const OPENING_BYTES: usize = 256 << 10;

// Inner bounds, which nobody meets as a refusal.

pub const ALIASES_AT_ONCE: usize = 8;

/// The most records in one page of a listing or of changes.
pub const PAGE: u32 = 5000;

/// The most header text that is kept beside a message.
pub const HEAD_BYTES: usize = 16 << 10;
/// The most names of left-out fields that are listed beside a message.
pub const OMITTED_FIELDS: usize = 100;
pub const FIELD_NAME_BYTES: usize = 100;
pub const PREVIEW_CHARS: usize = 160;
/// How many large messages are read for the index at one time.
pub const INDEXED_AT_ONCE: usize = 2;

/// Messages that one batch flags or expunges, and that one read fetches.
pub const BATCH_MESSAGES: usize = 256;
/// Messages that one batch moves or copies. Each may bring an inline body and a head.
pub const CARRIED_MESSAGES: usize = 64;

/// Messages that a fetch or an exact search reads at a time: their states, heads or bodies.
pub const STATES_AT_ONCE: usize = 2048;
pub const HEADS_AT_ONCE: usize = 256;
pub const BODIES_AT_ONCE: usize = 64;
/// They load messages up to this size so many at a time, and take larger ones singly.
pub const LOADED_TOGETHER_BYTES: u64 = 256 << 10;
pub const LOADS_AT_ONCE: usize = 8;

/// A message up to this size is loaded without waiting for room.
pub const SMALL_MESSAGE_BYTES: u64 = 512 << 10;
/// Parsing up to this much is quicker than handing it to another thread.
pub const PARSE_IN_PLACE_BYTES: usize = 32 << 10;

pub const PURGE_EVERY: Duration = Duration::from_secs(5);

pub const MAILBOXES_AT_ONCE: usize = 8;
/// The most people offered for a recipient, and the messages of a mailbox that they come from.
pub const CONTACTS: usize = 8;
pub const CONTACT_MESSAGES: usize = 40;

pub const REFERENCES: usize = 20;
pub const MESSAGE_ID_BYTES: usize = 900;
/// How many changes a reader of a mailbox may fall behind, beyond one for each message in it.
pub const CHANGES_KEPT: u64 = 1000;
