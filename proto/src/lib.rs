//! What Ringbox sends and stores, and within which bounds.
//!
//! - [`pb`]: the protobuf messages of `protos/`, one module a file. A released tag is never reused.
//! - [`api`]: the JSON API's types, shared by the node and the client.
//! - [`limits`]: every limit that a user or a peer can meet.
//!
//! Other programs may rely on [`api`] alone. The other two are internal to Ringbox.

pub mod api;
pub mod limits;

/// Protobuf messages, generated from `protos/`. They are internal to Ringbox, and their Rust types
/// may change in any way between releases.
#[allow(clippy::large_enum_variant, reason = "generated code")]
pub mod pb {
    include!(concat!(env!("OUT_DIR"), "/protos.rs"));
}
