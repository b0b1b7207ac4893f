//! What a node is told about its ring at start.

use bytes::Bytes;

use crate::Secret;

/// A node as `nodes.json` lists it. Addresses are `host:port`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Seat {
    pub name: String,
    pub peer: String,
    pub http: String,
}

#[derive(Clone, Debug)]
pub struct RingSettings {
    pub ring: String,
    /// This node's name, which is in `seats`.
    pub name: String,
    pub seats: Vec<Seat>,
    pub secret: Secret,
    /// Used at founding only. 1 to 1024; 64 by default.
    pub partitions: u32,
    /// 3 to 9.
    pub copies: u32,
}

impl RingSettings {
    pub fn seat(&self, name: &str) -> Option<&Seat> {
        self.seats.iter().find(|seat| seat.name == name)
    }

    /// A hash of what all founders must agree on.
    pub(crate) fn roster(&self) -> Bytes {
        let mut hasher = blake3::Hasher::new();
        hasher.update(&self.partitions.to_be_bytes()).update(&self.copies.to_be_bytes());
        for seat in &self.seats {
            hasher.update(blake3::hash(seat.name.as_bytes()).as_bytes());
        }
        Bytes::copy_from_slice(hasher.finalize().as_bytes())
    }
}
