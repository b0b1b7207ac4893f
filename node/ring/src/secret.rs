//! The secret that admits a node to its ring.

use std::fmt;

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
