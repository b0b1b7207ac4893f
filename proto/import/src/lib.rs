//! Bringing mail into an account. The client and the node share this, so that both recognise and
//! file a message in the same way.
//!
//! An [`Importer`] adds to a [`Target`] what that does not hold yet. It keeps nothing between runs:
//! an import resumes by running again. [`copy`] feeds it from another IMAP server.
//!
//! The IMAP client is our own, since it needs six commands and must bound what a stranger's server
//! can make a node hold. async-imap buffers up to 512 MiB and traces the commands that it sends, and
//! imap-codec refuses Gmail's labels.
//!
//! This crate is internal to Ringbox, and may change in any way between releases.

mod connection;
mod copying;
mod folders;
pub mod identity;
mod importer;
pub mod names;
mod response;
mod source;

pub use connection::Access;
pub use copying::copy;
pub use importer::{Arrival, Importer, Target};
pub use source::Source;

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// One message or folder cannot be taken. The others can.
    #[error("{0}")]
    Item(String),
    /// The connection to the source failed. Another may work.
    #[error("{0}")]
    Lost(String),
    /// The source cannot be used until a person changes something.
    #[error("{0}")]
    Source(String),
    /// The target's own error, which every further message would meet.
    #[error("{0}")]
    Target(Box<dyn std::error::Error + Send + Sync>),
}
