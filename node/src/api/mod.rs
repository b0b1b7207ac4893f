//! The JSON API, under `/api/v1`.

pub mod drive;
pub mod mail;
pub mod outbox;
