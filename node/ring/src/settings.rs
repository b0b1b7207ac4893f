//! What a node is told about its ring at start, with the secret that admits it.

use std::fmt;

use bytes::Bytes;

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

/// The ring's secret. Only a hash of it is kept, and its `Debug` form hides that.
#[derive(Clone)]
pub struct Secret([u8; 32]);

impl Secret {
    pub const MIN_CHARS: usize = 32;

    /// `None` if `text` is shorter than [`Self::MIN_CHARS`].
    pub fn new(text: &str) -> Option<Self> {
        (text.chars().count() >= Self::MIN_CHARS)
            .then(|| Self(blake3::derive_key("ringbox ring secret v1", text.as_bytes())))
    }

    /// A key for one purpose, the same on every node.
    pub fn derive(&self, purpose: &str) -> [u8; 32] {
        blake3::keyed_hash(&self.0, purpose.as_bytes()).into()
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Secret(..)")
    }
}
