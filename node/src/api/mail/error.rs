//! The mail service's errors as replies.

use axum::http::StatusCode;
use ringbox_services::mail::MailError;
use ringbox_store::Error as StoreError;

use crate::http::ApiError;

impl From<MailError> for ApiError {
    fn from(error: MailError) -> Self {
        let message = error.to_string();
        match error {
            MailError::NoSuchMailbox | MailError::NoSuchMessage => Self::not_found(message),
            MailError::MailboxExists => Self::conflict("exists", message),
            MailError::HasChildren => Self::conflict("has_children", message),
            MailError::NotEmpty => Self::conflict("not_empty", message),
            MailError::StandardMailbox => Self::conflict("standard_mailbox", message),
            MailError::Limit(_) => Self::conflict("over_limit", message),
            MailError::OverQuota => {
                Self::new(StatusCode::INSUFFICIENT_STORAGE, "over_quota", message)
            }
            MailError::AccountDeleted => Self::unauthorized("account_deleted", message),
            MailError::TooLarge { .. } => Self::too_large(message),
            MailError::Invalid(_) => Self::bad_request("invalid", message),
            MailError::NoSpace(why) => StoreError::NoSpace(why).into(),
            MailError::Unavailable(why) => StoreError::Unavailable(why).into(),
            MailError::Unknown(why) => StoreError::Unknown(why).into(),
        }
    }
}
