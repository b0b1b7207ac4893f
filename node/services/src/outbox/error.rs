//! Why a message was not sent, why one recipient does not have it, or why an order about the queue
//! was not carried out.

use std::fmt;

use ringbox_store::Error as StoreError;

use super::limits;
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
    /// By a rule of the recipient's, with the reason that it gives.
    #[error("the recipient refuses the message: {0}")]
    Rejected(String),
    #[error("the message has come back to {0}, which has forwarded it before")]
    Loop(String),
    #[error(
        "the message would pass this account's limit on recipients outside the ring, which is {0} a \
         day; try again later, or ask an admin"
    )]
    SendLimit(u32),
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

/// An enhanced status code (RFC 3463). Class 5 is for good; with class 4 the queue tries again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Status(pub u8, pub u8, pub u8);

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.{}.{}", self.0, self.1, self.2)
    }
}

/// Its texts are single lines of bounded length, whatever another server said.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Problem {
    pub(super) status: Status,
    pub(super) text: String,
    /// The server that refused, and its reply.
    pub(super) remote: Option<(String, String)>,
}

impl Problem {
    pub fn new(status: Status, text: impl fmt::Display) -> Self {
        Self { status, text: one_line(&text.to_string()), remote: None }
    }

    pub fn refused(status: Status, host: &str, reply: &str) -> Self {
        let remote = Some((one_line(host), one_line(reply)));
        Self { remote, ..Self::new(status, format_args!("{host} said: {reply}")) }
    }

    pub fn is_permanent(&self) -> bool {
        self.status.0 == 5
    }

    /// The same problem, as one that may pass.
    #[must_use]
    pub fn temporary(mut self) -> Self {
        self.status.0 = 4;
        self
    }
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

fn one_line(text: &str) -> String {
    text[..text.floor_char_boundary(limits::PROBLEM_BYTES)].replace(char::is_control, " ")
}
