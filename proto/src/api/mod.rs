//! The JSON API's requests and replies, one module an area.

pub mod status;
