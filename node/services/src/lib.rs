//! The rules of Ringbox's accounts, drives, mail and tables, over the store. No sockets, no SQL.

mod account_id;

pub use account_id::AccountId;
