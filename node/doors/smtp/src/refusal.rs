//! Which reply each error of the services becomes.

use std::fmt;

use ringbox_services::auth::SignInError;
use ringbox_services::delivery;
use ringbox_services::mail::MailError;
use ringbox_store::Error as StoreError;

use super::reply::Reply;

impl From<delivery::Error> for Reply {
    fn from(error: delivery::Error) -> Self {
        use delivery::Error;
        let (code, status) = match error {
            Error::BadAddress(_) => (553, "5.1.3"),
            Error::NoSuchRecipient(_) => (550, "5.1.1"),
            Error::NotYourAddress(_) => (553, "5.7.1"),
            Error::MailboxFull(_) => (452, "4.2.2"),
            Error::TooLarge(_) => (552, "5.3.4"),
            Error::Invalid(_) => (554, "5.6.0"),
            Error::Rejected(_) => (550, "5.7.1"),
            Error::Loop(_) => (554, "5.4.6"),
            Error::SendLimit(_) => (451, "4.7.1"),
            Error::Store(error) => return error.into(),
            Error::NotQueued | Error::Fault(_) => return try_later(&error),
        };
        Self::new(code, status, error)
    }
}

impl From<MailError> for Reply {
    fn from(error: MailError) -> Self {
        delivery::Error::from(error).into()
    }
}

impl From<StoreError> for Reply {
    fn from(error: StoreError) -> Self {
        if let StoreError::NoSpace(_) = error {
            tracing::warn!(%error, "mail was put off");
            return Self::new(452, "4.3.1", "there is no room to store mail; try again later");
        }
        try_later(&error)
    }
}

impl From<SignInError> for Reply {
    fn from(error: SignInError) -> Self {
        match error {
            SignInError::Refused(refusal) => Self::new(535, "5.7.8", refusal),
            SignInError::Throttled(throttled) => Self::new(454, "4.7.0", throttled),
            SignInError::Unavailable(error) => {
                tracing::warn!(%error, "a password could not be checked");
                Self::new(454, "4.7.0", "the password cannot be checked now; try again later")
            }
        }
    }
}

/// The cause names nodes and partitions, so it goes to the log and not to strangers.
pub fn try_later(cause: &dyn fmt::Display) -> Reply {
    tracing::warn!(%cause, "mail was put off");
    Reply::new(451, "4.3.0", "mail cannot be taken just now; try again later")
}
