//! Why a message was not sent, or an order about the queue not carried out.

use ringbox_store::Error as StoreError;

use crate::mail::MailError;
use crate::spaces::Denied;

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    #[error("{0:?} is not a mail address")]
    BadAddress(String),
    #[error("there is no mailbox for {0}")]
    NoSuchRecipient(String),
    #[error("this account may not send as {0}")]
    NotYourAddress(String),
    #[error("the mailbox of {0} is full")]
    MailboxFull(String),
    #[error("the message is larger than the limit of {0} bytes")]
    TooLarge(u64),
    /// The message can never be sent as it stands.
    #[error("{0}")]
    Invalid(String),
    #[error("no such message is in the queue")]
    NotQueued,
    /// Something is wrong with this node or its data, not with the request.
    #[error("{0}")]
    Fault(String),
    /// If the message has a `Message-ID`, sending the same bytes again is safe.
    #[error(transparent)]
    Store(#[from] StoreError),
}

impl Error {
    pub(super) fn fault(what: &str, cause: impl std::fmt::Display) -> Self {
        Self::Fault(format!("{what}: {cause}"))
    }

    pub(crate) fn of_mailbox(address: &str, error: MailError) -> Self {
        match error {
            MailError::OverQuota => Self::MailboxFull(address.to_owned()),
            MailError::Denied(Denied::AccountDeleted) => Self::NoSuchRecipient(address.to_owned()),
            other => other.into(),
        }
    }
}

impl From<MailError> for Error {
    fn from(error: MailError) -> Self {
        match error {
            MailError::TooLarge { limit_bytes } => Self::TooLarge(limit_bytes),
            MailError::NoSpace(why) => StoreError::NoSpace(why).into(),
            MailError::Unknown(why) => StoreError::Unknown(why).into(),
            other => StoreError::Unavailable(other.to_string()).into(),
        }
    }
}
