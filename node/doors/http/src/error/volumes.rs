//! The status and the code of each error of a drive, and of keeping or sending mail.

use axum::http::StatusCode;
use ringbox_services::composer;
use ringbox_services::delivery::Error;
use ringbox_services::drive::Error as DriveError;
use ringbox_services::mail::MailError;
use ringbox_store::Error as StoreError;

use crate::ApiError;

impl From<MailError> for ApiError {
    fn from(error: MailError) -> Self {
        let message = error.to_string();
        match error {
            MailError::NoSuchMailbox | MailError::NoSuchMessage => Self::not_found(message),
            MailError::MailboxExists => Self::conflict("exists", message),
            MailError::AliasExists { .. } => Self::precondition_failed(message),
            MailError::HasChildren => Self::conflict("has_children", message),
            MailError::NotEmpty | MailError::HoldsMail { .. } => {
                Self::conflict("not_empty", message)
            }
            MailError::StandardMailbox => Self::conflict("standard_mailbox", message),
            MailError::Limit(_) => Self::conflict("over_limit", message),
            MailError::OverQuota => {
                Self::new(StatusCode::INSUFFICIENT_STORAGE, "over_quota", message)
            }
            MailError::Denied(denied) => denied.into(),
            MailError::TooLarge { .. } => Self::too_large(message),
            MailError::Invalid(_) => Self::bad_request("invalid", message),
            MailError::NoSpace(why) => StoreError::NoSpace(why).into(),
            MailError::Unavailable(why) => StoreError::Unavailable(why).into(),
            MailError::Unknown(why) => StoreError::Unknown(why).into(),
        }
    }
}

impl From<Error> for ApiError {
    fn from(error: Error) -> Self {
        let message = error.to_string();
        match error {
            Error::BadAddress(_) => Self::bad_request("invalid_address", message),
            Error::NoSuchRecipient(_) => Self::bad_request("no_such_recipient", message),
            Error::Invalid(_) => Self::bad_request("invalid_message", message),
            Error::NotYourAddress(_) => Self::forbidden("not_your_address", message),
            Error::MailboxFull(_) => {
                Self::new(StatusCode::INSUFFICIENT_STORAGE, "mailbox_full", message)
            }
            Error::TooLarge(_) => Self::too_large(message),
            Error::Rejected(_) => Self::forbidden("rejected", message),
            Error::Loop(_) => Self::bad_request("mail_loop", message),
            Error::SendLimit(_) => Self::new(StatusCode::TOO_MANY_REQUESTS, "send_limit", message),
            Error::NotQueued => Self::not_found(message),
            Error::Fault(cause) => Self::internal(cause),
            Error::Store(error) => error.into(),
        }
    }
}

impl From<composer::Error> for ApiError {
    fn from(error: composer::Error) -> Self {
        match error {
            composer::Error::NoAddress => Self::conflict("no_address", error.to_string()),
            composer::Error::NoSuchAttachment => Self::not_found(error.to_string()),
            composer::Error::NoSuchDraft => {
                Self::new(StatusCode::NOT_FOUND, "draft_gone", error.to_string())
            }
            composer::Error::DraftChanged => Self::conflict("draft_changed", error.to_string()),
            composer::Error::DraftScheduled => Self::conflict("draft_scheduled", error.to_string()),
            composer::Error::DraftSent => Self::conflict("draft_sent", error.to_string()),
            composer::Error::DraftGone => Self::conflict("draft_gone", error.to_string()),
            composer::Error::Mail(error) => error.into(),
            composer::Error::Drive(error) => error.into(),
            composer::Error::Delivery(error) => error.into(),
        }
    }
}

impl From<DriveError> for ApiError {
    fn from(error: DriveError) -> Self {
        let message = error.to_string();
        match error {
            DriveError::NotFound(_) | DriveError::NoSuch(_) => Self::not_found(message),
            DriveError::NoParent(_) => Self::conflict("no_parent", message),
            DriveError::Exists(_) => Self::conflict("exists", message),
            DriveError::NotEmpty(_) => Self::conflict("not_empty", message),
            DriveError::NotAFolder(_) => Self::conflict("not_a_folder", message),
            DriveError::IsAFolder(_) => Self::conflict("is_a_folder", message),
            DriveError::InsideItself { .. } => Self::conflict("inside_itself", message),
            DriveError::WrongOffset => Self::conflict("wrong_offset", message),
            DriveError::PreconditionFailed(_) => Self::precondition_failed(message),
            DriveError::Locked(_) => Self::new(StatusCode::LOCKED, "locked", message),
            DriveError::OverQuota => {
                Self::new(StatusCode::INSUFFICIENT_STORAGE, "over_quota", message)
            }
            DriveError::TooLarge(_) => Self::too_large(message),
            DriveError::CutOff(_) => Self::bad_request("cut_off", message),
            DriveError::InvalidPath(_) => Self::bad_request("invalid_path", message),
            DriveError::Invalid(_) => Self::bad_request("invalid", message),
            DriveError::PasswordNeeded => Self::forbidden("password_needed", message),
            DriveError::WrongPassword => Self::forbidden("wrong_password", message),
            DriveError::Denied(denied) => denied.into(),
            DriveError::Busy => Self::unavailable(message),
            DriveError::Damaged(_) => Self::internal(message),
            DriveError::Throttled(throttled) => throttled.into(),
            DriveError::Store(error) => error.into(),
        }
    }
}
