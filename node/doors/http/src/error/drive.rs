//! The status and the code of each of the drive's errors.

use axum::http::StatusCode;
use ringbox_services::drive::Error;

use crate::ApiError;

impl From<Error> for ApiError {
    fn from(error: Error) -> Self {
        let message = error.to_string();
        match error {
            Error::NotFound(_) | Error::NoSuch(_) => Self::not_found(message),
            Error::NoParent(_) => Self::conflict("no_parent", message),
            Error::Exists(_) => Self::conflict("exists", message),
            Error::NotEmpty(_) => Self::conflict("not_empty", message),
            Error::NotAFolder(_) => Self::conflict("not_a_folder", message),
            Error::IsAFolder(_) => Self::conflict("is_a_folder", message),
            Error::InsideItself { .. } => Self::conflict("inside_itself", message),
            Error::WrongOffset => Self::conflict("wrong_offset", message),
            Error::PreconditionFailed(_) => Self::precondition_failed(message),
            Error::Locked(_) => Self::new(StatusCode::LOCKED, "locked", message),
            Error::OverQuota => Self::new(StatusCode::INSUFFICIENT_STORAGE, "over_quota", message),
            Error::TooLarge(_) => Self::too_large(message),
            Error::CutOff(_) => Self::bad_request("cut_off", message),
            Error::InvalidPath(_) => Self::bad_request("invalid_path", message),
            Error::Invalid(_) => Self::bad_request("invalid", message),
            Error::PasswordNeeded => Self::forbidden("password_needed", message),
            Error::WrongPassword => Self::forbidden("wrong_password", message),
            Error::Denied(denied) => denied.into(),
            Error::Busy => Self::unavailable(message),
            Error::Damaged(_) => Self::internal(message),
            Error::Throttled(throttled) => throttled.into(),
            Error::Store(error) => error.into(),
        }
    }
}
