//! The store's errors, sorted by what the caller can do next.

use bytes::Bytes;

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    /// The batch's condition of this index did not hold. Nothing was written.
    #[error("condition {0} of the batch does not hold")]
    Conflict(usize),
    /// The counter in this column would have passed its bound. Nothing was written.
    #[error("a counter would pass its limit")]
    OverLimit(Bytes),
    /// The content was deleted, or its upload given up, since the caller learned of it.
    #[error("the content has been deleted")]
    Gone,
    /// The ring cannot answer now. Nothing was written, and nothing is known to be missing.
    #[error("{0}")]
    Unavailable(String),
    /// A write may or may not have been applied, and may still be.
    #[error("the outcome of the write is not known: {0}")]
    Unknown(String),
    #[error("{0}")]
    NoSpace(String),
    /// The request can never succeed as it stands.
    #[error("{0}")]
    Invalid(String),
}

impl Error {
    pub(crate) fn unavailable(why: impl Into<String>) -> Self {
        Self::Unavailable(why.into())
    }

    pub(crate) fn disk_is_full(node: &str) -> Self {
        Self::NoSpace(format!(
            "the disk of node {node} is full; delete something, or add a machine"
        ))
    }

    pub(crate) fn stopping() -> Self {
        Self::unavailable("the node is stopping")
    }

    /// For a step whose outcome does not matter to the caller, such as a read.
    pub(crate) fn harmless(self) -> Self {
        match self {
            Self::Unknown(why) => Self::Unavailable(why),
            other => other,
        }
    }
}

impl From<std::io::Error> for Error {
    fn from(error: std::io::Error) -> Self {
        use std::io::ErrorKind::{QuotaExceeded, StorageFull};
        match error.kind() {
            StorageFull | QuotaExceeded => Self::NoSpace("the disk is full".into()),
            _ => Self::Unavailable(format!("the disk failed: {error}")),
        }
    }
}
