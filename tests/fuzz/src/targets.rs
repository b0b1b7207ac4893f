//! Which properties each fuzz target tries.

use crate::imap::{commands, extensions, searches, structures};
use crate::mail::{cleaning, letters, typed};
use crate::{
    Target, dav, drive, headers, mail_files, outbox, reports, sending, settings, sieve, smtp, spam,
    writing,
};

pub const PATHS: Target =
    Target(&[drive::PATH, drive::GLOB, drive::GLOB_ESCAPES, drive::WORDS, typed::MAILBOX]);
pub const WEBDAV: Target = Target(&[dav::XML, dav::IF, dav::HREF]);
pub const HTTP: Target = Target(&[headers::RANGE, headers::TUS]);
pub const SMTP: Target = Target(&[smtp::LINES, smtp::COMMAND, smtp::DATA, smtp::SASL]);
pub const IMAP_COMMANDS: Target = Target(&[
    commands::FRAMING,
    commands::LITERAL,
    commands::UTF7,
    commands::LIST,
    extensions::DEFLATE,
]);
pub const SEARCH: Target =
    Target(&[searches::KEYS, searches::NUMBERS, typed::QUERY, typed::LIST_FIELDS]);
pub const IMAP_MIME: Target =
    Target(&[structures::STRUCTURE, structures::ENVELOPE, extensions::BINARY, extensions::THREADS]);
pub const MIME: Target =
    Target(&[letters::LETTER, letters::ENCODINGS, letters::DRAFT, letters::WRAPPINGS]);
pub const HTML: Target = Target(&[cleaning::SAFE, cleaning::PLAIN, writing::MARKUP]);
pub const ADDRESSES: Target = Target(&[
    outbox::ADDRESS,
    outbox::SUBMISSION,
    outbox::NEW_AUTHOR,
    outbox::SEVEN_BITS,
    outbox::REWRITING,
    typed::RECIPIENT,
    typed::FLAGS,
]);
pub const MAIL_FILES: Target = Target(&[
    mail_files::MBOX_IMPORT,
    mail_files::MBOX_EXPORT,
    mail_files::MAILDIR,
    mail_files::LABELS,
    mail_files::RESPONSES,
]);
pub const CONFIG: Target = Target(&[settings::FILE, settings::UNITS, settings::ADDRESS]);
pub const SIEVE: Target = Target(&[sieve::SCRIPT, sieve::MESSAGE, sieve::MANAGE_SIEVE]);
pub const SENDING: Target =
    Target(&[sending::REPLY, sending::DOTS, sending::POLICY, sending::POLICY_ID]);
pub const REPORTS: Target = Target(&[reports::DMARC, reports::TLS, reports::PACKED]);
pub const SPAM: Target = Target(&[spam::MESSAGE, spam::MODEL]);
