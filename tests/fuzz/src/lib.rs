//! What must be true of Ringbox's parsers for any input. Each [`Property`] is stated once, and is
//! tried both by the seeded tests and by a fuzz target.
//!
//! `ringbox-message` is used as it is. The other parsers are private to crates that are slow to
//! build for fuzzing, so their files are compiled here too, by `#[path]`, under their own names.
//! This crate answers to the names of the crates that they import from, and `stand_ins` has the few
//! types that they need from the rest of a node.

// The unit tests in those files run in their own crates.
#![cfg(not(test))]

extern crate self as mail_auth;
extern crate self as ringbox_node_base;
extern crate self as ringbox_node_http;
extern crate self as ringbox_proto;
extern crate self as ringbox_services;
extern crate self as ringbox_store;
extern crate self as tokio_rustls;

#[path = "../../../node/doors/base/src/config/mod.rs"]
pub mod config;
#[path = "../../../proto/src/limits/mod.rs"]
pub mod limits;

pub mod dav;
pub mod drive;
pub mod headers;
pub mod imap;
pub mod input;
pub mod mail;
pub mod mail_files;
pub mod outbox;
mod property;
pub mod reports;
pub mod sending;
pub mod settings;
pub mod sieve;
pub mod smtp;
pub mod spam;
mod stand_ins;
pub mod targets;
pub mod writing;

// The IMAP door has these at its root.
use imap::{connection, numbers, outcome, request, wire};
pub use property::{Edit, Property, Target};
pub use ringbox_records::pb;
pub use stand_ins::*;
