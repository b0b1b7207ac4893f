//! Why a call failed, sorted by what the caller can do next.

use std::io;
use std::path::Path;

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Clone, Debug, thiserror::Error)]
pub enum Error {
    /// A node understood the request and said no. Another would say the same.
    #[error(transparent)]
    Refused(Refusal),
    /// No node could answer. It may be tried again later.
    #[error("{0}")]
    Unavailable(String),
    /// A write was sent, and may or may not have been carried out.
    #[error("{0}; the change may or may not have been made, so look before you repeat it")]
    Unknown(String),
    /// The caller's input is wrong, and nothing was sent.
    #[error("{0}")]
    Invalid(String),
    /// What was sought is not there, or a condition does not hold.
    #[error("{0}")]
    Unmet(String),
    /// A file or a stream on this machine failed.
    #[error("{message}")]
    Local { kind: io::ErrorKind, message: String },
    /// Any other failure, such as a reply that the API does not allow.
    #[error("{0}")]
    Failed(String),
}

/// An error reply of the API.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{message}")]
pub struct Refusal {
    pub status: u16,
    /// The API's `snake_case` name for the cause.
    pub code: String,
    pub message: String,
    /// Finds the request in the nodes' logs.
    pub correlation_id: Option<String>,
}

impl Error {
    /// A failure to `verb` a local file.
    pub fn local(verb: &str, path: &Path, cause: &io::Error) -> Self {
        let message = format!("cannot {verb} {}: {cause}", path.display());
        Self::Local { kind: cause.kind(), message }
    }

    /// Whether something was not found, or a condition did not hold.
    pub fn is_unmet(&self) -> bool {
        matches!(self, Self::Unmet(_) | Self::Local { kind: io::ErrorKind::NotFound, .. })
            || matches!(self.status(), Some(404 | 409 | 412))
    }

    /// The HTTP status, if a node refused.
    pub fn status(&self) -> Option<u16> {
        self.refusal().map(|refusal| refusal.status)
    }

    /// The API's name for the cause, if a node refused.
    pub fn code(&self) -> Option<&str> {
        self.refusal().map(|refusal| refusal.code.as_str())
    }

    fn refusal(&self) -> Option<&Refusal> {
        match self {
            Self::Refused(refusal) => Some(refusal),
            _ => None,
        }
    }
}
