//! What Ringbox sends and stores.
//!
//! - [`pb`]: the protobuf messages of `protos/`, one module a file. A released tag is never reused.
//! - [`api`]: the JSON API's types, shared by the node and the client.

pub mod api;

/// Protobuf messages, generated from `protos/`.
#[allow(clippy::large_enum_variant, reason = "generated code")]
pub mod pb {
    include!(concat!(env!("OUT_DIR"), "/protos.rs"));
}
