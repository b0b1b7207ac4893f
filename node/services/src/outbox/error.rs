//! Why a message was not sent, or an order about the queue not carried out.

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
    /// Sending the same bytes again is safe, whatever the store's error.
    #[error(transparent)]
    Store(#[from] ringbox_store::Error),
}
