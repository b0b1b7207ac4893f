//! The identity of an account, which the rows of every service are named by.

use std::fmt;
use std::str::FromStr;

use bytes::Bytes;
use serde::{Deserialize, Serialize};
use uuid::Uuid;

/// Never reused, so a new account under an old user name inherits nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct AccountId(Uuid);

impl AccountId {
    pub fn random() -> Self {
        Self(Uuid::new_v4())
    }

    /// The first half leads to the account's row; the second is random.
    pub(crate) fn from_halves(first: [u8; 8], second: [u8; 8]) -> Self {
        Self(Uuid::from_u64_pair(u64::from_be_bytes(first), u64::from_be_bytes(second)))
    }

    pub(crate) fn halves(self) -> ([u8; 8], [u8; 8]) {
        let (first, second) = self.0.as_u64_pair();
        (first.to_be_bytes(), second.to_be_bytes())
    }

    pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
        Uuid::from_slice(bytes).ok().map(Self)
    }

    pub fn to_bytes(self) -> Bytes {
        Bytes::copy_from_slice(self.0.as_bytes())
    }
}

impl fmt::Display for AccountId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.simple().fmt(f)
    }
}

impl FromStr for AccountId {
    type Err = uuid::Error;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        text.parse().map(Self)
    }
}
