//! The rules of Ringbox's accounts, drives, mail and tables, over the store. No sockets, no SQL.

mod account_id;
pub mod auth;
pub mod drive;
pub mod erasure;
pub mod kv;
pub mod mail;
pub mod outbox;

pub use account_id::AccountId;
