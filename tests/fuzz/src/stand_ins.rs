//! What the parsers' files import from the rest of a node: plain data, errors, and a connection
//! that plays a script. Nothing here parses.

use std::time::Duration;

pub use crate::mail::folding::folded;

/// For the client's paths.
#[derive(Debug)]
pub enum Error {
    Invalid(String),
}

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Field {
    Any,
    Title,
    From,
    To,
    Body,
}

impl From<Field> for i32 {
    fn from(field: Field) -> Self {
        field as Self
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Term {
    pub field: i32,
    pub phrase: String,
    pub prefix: bool,
}

pub struct TlsAcceptor;

#[derive(Clone, Debug)]
pub struct Upkeep {
    pub sweep_every: Duration,
    pub replace_after: Duration,
    pub collect_after: Duration,
    pub scrub_every: Duration,
    pub move_rate: Option<u64>,
    pub reserve_bytes: u64,
}

#[derive(Clone, Debug)]
pub struct DriveSettings {
    pub keep_trash: Duration,
    pub keep_versions: Duration,
    pub quota_bytes: Option<u64>,
}

#[derive(Clone, Debug)]
pub struct OutboxSettings {
    pub warn_after: Duration,
    pub first_retry: Duration,
    pub give_up_after: Duration,
}

#[derive(Clone, Debug)]
pub struct SpamSettings {
    pub filter: bool,
    pub blocklists: Vec<String>,
    pub rspamd: Option<String>,
    pub keep_junk: Duration,
}

pub mod kv {
    #[derive(Clone, Debug)]
    pub struct KvSettings {
        pub quota_bytes: Option<u64>,
        pub drive_quota_bytes: Option<u64>,
    }
}

pub mod auth {
    #[derive(Clone, Copy, Debug)]
    pub enum Signup {
        Open,
        Invite,
        Closed,
    }
}

pub mod common {
    /// Like mail-auth's, it asks the `idna` crate about any name outside ASCII.
    pub fn to_a_label(domain: &str) -> String {
        let ascii = (!domain.is_ascii()).then(|| idna::domain_to_ascii(domain).ok());
        ascii.flatten().unwrap_or_else(|| domain.to_owned())
    }
}

#[derive(Debug)]
pub struct ApiError(pub String);

pub type ApiResult<T> = Result<T, ApiError>;

impl ApiError {
    pub fn bad_request(_code: &str, message: impl Into<String>) -> Self {
        Self(message.into())
    }
}

impl From<crate::drive::Error> for ApiError {
    fn from(error: crate::drive::Error) -> Self {
        Self(format!("{error:?}"))
    }
}

pub mod listen {
    use std::io;
    use std::pin::Pin;
    use std::task::{Context, Poll};

    use bytes::Bytes;
    use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

    /// A client that sends its script in pieces of one size, reads nothing, and hangs up.
    pub struct MailStream {
        script: Bytes,
        piece_bytes: usize,
    }

    impl MailStream {
        pub fn acknowledge(&self) {}

        /// Runs `server` against such a client.
        pub fn play<T>(
            script: &[u8],
            piece_bytes: usize,
            server: impl AsyncFnOnce(Self) -> T,
        ) -> T {
            let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build();
            let stream = Self { script: Bytes::copy_from_slice(script), piece_bytes };
            runtime.unwrap().block_on(server(stream))
        }

        pub async fn accept_tls(self, _: &super::TlsAcceptor) -> io::Result<Self> {
            Err(io::ErrorKind::Unsupported.into())
        }
    }

    impl AsyncRead for MailStream {
        fn poll_read(
            mut self: Pin<&mut Self>,
            _: &mut Context,
            room: &mut ReadBuf,
        ) -> Poll<io::Result<()>> {
            let length = self.piece_bytes.min(self.script.len()).min(room.remaining());
            room.put_slice(&self.script.split_to(length));
            Poll::Ready(Ok(()))
        }
    }

    impl AsyncWrite for MailStream {
        fn poll_write(
            self: Pin<&mut Self>,
            _: &mut Context,
            bytes: &[u8],
        ) -> Poll<io::Result<usize>> {
            Poll::Ready(Ok(bytes.len()))
        }

        fn poll_flush(self: Pin<&mut Self>, _: &mut Context) -> Poll<io::Result<()>> {
            Poll::Ready(Ok(()))
        }

        fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context) -> Poll<io::Result<()>> {
            Poll::Ready(Ok(()))
        }
    }
}
