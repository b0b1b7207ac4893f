//! The JSON API's requests and replies, one module an area.

pub mod accounts;
pub mod care;
pub mod drive;
pub mod error;
pub mod finding;
pub mod groups;
pub mod imap;
pub mod importing;
pub mod kv;
pub mod mail;
pub mod monitor;
pub mod outbox;
pub mod raw;
pub mod reading;
pub mod reports;
pub mod rules;
pub mod spam;
pub mod status;
pub mod writing;
