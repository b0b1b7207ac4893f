//! What a node is told about its ring at start, with the secret that admits it.

use std::fmt;
use std::sync::Arc;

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
    /// At the start. [`Ring::secret`](crate::Ring::secret) gives the one in use.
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

/// The ring's secret, or an invitation's. Its `Debug` form hides it.
#[derive(Clone)]
pub struct Secret {
    text: Arc<str>,
    key: blake3::Hash,
}

impl Secret {
    pub const MIN_CHARS: usize = 32;

    /// `None` if `text` is shorter than [`Self::MIN_CHARS`].
    pub fn new(text: &str) -> Option<Self> {
        (text.chars().count() >= Self::MIN_CHARS).then(|| Self::of(text))
    }

    pub fn random() -> Self {
        Self::of(blake3::Hash::from_bytes(rand::random()).to_hex().as_str())
    }

    fn of(text: &str) -> Self {
        let key = blake3::derive_key("ringbox ring secret v1", text.as_bytes());
        Self { text: text.into(), key: key.into() }
    }

    /// For a file, or for a node that has proved its right to it.
    pub fn reveal(&self) -> &str {
        &self.text
    }

    /// A key for one purpose, the same on every node.
    pub fn derive(&self, purpose: &str) -> [u8; 32] {
        blake3::keyed_hash(self.key.as_bytes(), purpose.as_bytes()).into()
    }

    /// Tells it from other secrets, and gives nothing of it away.
    pub fn label(&self) -> String {
        blake3::Hash::from_bytes(self.derive("label")).to_hex()[..32].to_owned()
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Secret(..)")
    }
}
