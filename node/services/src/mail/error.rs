//! The mail service's errors, sorted by what the caller can do next.

use crate::spaces::Denied;

pub type Result<T, E = MailError> = std::result::Result<T, E>;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum MailError {
    #[error("there is no such mailbox")]
    NoSuchMailbox,
    #[error("there is no such message: it may have been moved or deleted")]
    NoSuchMessage,
    #[error("a mailbox of that name exists already")]
    MailboxExists,
    #[error("the alias {alias} already leads to {username}")]
    AliasExists { alias: String, username: String },
    #[error("the mailbox has mailboxes inside it: delete or move those first")]
    HasChildren,
    #[error("the mailbox holds messages: move them first, or delete it recursively")]
    NotEmpty,
    #[error(
        "the shared mailbox {address} is not empty (messages: {messages}): export it, or confirm \
         with erase_mail=true that its mail is to be deleted for good"
    )]
    HoldsMail { address: String, messages: u64 },
    #[error("INBOX, Sent, Drafts, Archive, Junk and Trash cannot be renamed or deleted")]
    StandardMailbox,
    #[error("the account's mail quota is used up: delete some mail and empty the Trash")]
    OverQuota,
    #[error("the message is larger than the limit of {limit_bytes} bytes")]
    TooLarge { limit_bytes: u64 },
    #[error(transparent)]
    Denied(#[from] Denied),
    /// A count would pass its bound.
    #[error("{0}")]
    Limit(String),
    /// The request can never succeed as it stands.
    #[error("{0}")]
    Invalid(String),
    #[error("{0}")]
    NoSpace(String),
    /// Cannot tell now. Nothing is known to be missing.
    #[error("{0}")]
    Unavailable(String),
    /// The change may or may not have been made.
    #[error("the outcome is not known: {0}")]
    Unknown(String),
}

impl MailError {
    /// A stored record that cannot be read is "cannot tell", never "not there".
    pub(super) fn damaged(what: &str) -> Self {
        tracing::error!(what, "a stored mail record cannot be read");
        Self::Unavailable(format!("a stored {what} cannot be read"))
    }
}

impl From<ringbox_store::Error> for MailError {
    fn from(error: ringbox_store::Error) -> Self {
        use ringbox_store::Error;
        match error {
            // The quota's is the only bounded counter.
            Error::OverLimit(_) => Self::OverQuota,
            Error::Gone => Self::NoSuchMessage,
            Error::Conflict(_) => Self::Unavailable("the mailbox changed meanwhile".into()),
            Error::Unavailable(why) => Self::Unavailable(why),
            Error::Unknown(why) => Self::Unknown(why),
            Error::NoSpace(why) => Self::NoSpace(why),
            Error::Invalid(why) => Self::Invalid(why),
        }
    }
}
