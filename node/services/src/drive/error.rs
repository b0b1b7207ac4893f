//! The drive's errors, sorted by what the caller can do next. After any of them but
//! [`ringbox_store::Error::Unknown`], the drive is as it was.

use super::DrivePath;
use crate::auth::Throttled;
use crate::spaces::Denied;

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Clone, Debug, thiserror::Error)]
pub enum Error {
    #[error("there is nothing at {0}")]
    NotFound(DrivePath),
    /// A version, an item in the trash, an upload, a lock or a share link.
    #[error("there is no such {0}; it may have expired or been removed")]
    NoSuch(&'static str),
    /// In a move, or under [`Guard::parent_must_exist`](super::Guard::parent_must_exist).
    #[error("the folder {0} does not exist; make it first")]
    NoParent(DrivePath),
    #[error("{0} already exists; choose another name")]
    Exists(DrivePath),
    #[error("the folder {0} is not empty; delete it recursively to delete what it holds")]
    NotEmpty(DrivePath),
    #[error("{0} is a file, not a folder")]
    NotAFolder(DrivePath),
    #[error("{0} is a folder, not a file")]
    IsAFolder(DrivePath),
    /// The two ends of a move or a copy are one path, or one lies in the other.
    #[error("{inner} is, or lies inside, {outer}; choose a place outside it")]
    InsideItself { inner: DrivePath, outer: DrivePath },
    #[error("{0} is not as the request's condition expects; look at it again first")]
    PreconditionFailed(DrivePath),
    /// The path is that of the lock.
    #[error("{0} is locked by another program; close it there, or wait for the lock to expire")]
    Locked(DrivePath),
    #[error(
        "this would take the drive past its quota; empty the trash, delete files or earlier \
         versions, or ask for more room"
    )]
    OverQuota,
    #[error("{0}")]
    TooLarge(String),
    #[error("the upload was cut off: {0}")]
    CutOff(String),
    #[error("the upload is not at that offset; ask where it is and go on from there")]
    WrongOffset,
    #[error("this link needs its password")]
    PasswordNeeded,
    #[error("that is not this link's password")]
    WrongPassword,
    #[error("{0}")]
    InvalidPath(String),
    #[error("{0}")]
    Invalid(String),
    #[error("others keep changing the same files; try again")]
    Busy,
    #[error(transparent)]
    Denied(#[from] Denied),
    #[error("a record of this drive cannot be read: {0}")]
    Damaged(String),
    #[error(transparent)]
    Throttled(#[from] Throttled),
    #[error(transparent)]
    Store(#[from] ringbox_store::Error),
}

impl From<prost::DecodeError> for Error {
    fn from(error: prost::DecodeError) -> Self {
        Self::Damaged(error.to_string())
    }
}
