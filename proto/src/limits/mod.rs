//! Every bound on size, nesting, count, rate and time that a user or a peer can meet.
//!
//! `docs/limits.md` has a row for each, and a test fails if the two differ. Only the inner bounds
//! at the end of a module, such as the sizes of buffers and batches, have no row.

pub mod auth;
pub mod care;
pub mod dav;
pub mod delivery;
pub mod drive;
pub mod finding;
pub mod forwarding;
pub mod http;
pub mod imap;
pub mod importing;
pub mod kv;
pub mod links;
pub mod log;
pub mod mail;
pub mod outbox;
pub mod ports;
pub mod reading;
pub mod reports;
pub mod ring;
pub mod rules;
pub mod smtp;
pub mod spam;
pub mod store;
pub mod writing;
