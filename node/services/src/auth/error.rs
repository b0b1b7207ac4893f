//! Why a sign-in, or a change to an account, did not succeed.

use super::Throttled;

/// Why a caller is not let in.
#[derive(Clone, Debug, thiserror::Error)]
pub enum SignInError {
    /// The ring is sure that these credentials are not good.
    #[error(transparent)]
    Refused(#[from] Refusal),
    /// Nothing was checked. It may be tried again later.
    #[error(transparent)]
    Throttled(#[from] Throttled),
    /// The ring cannot tell. Never report it as a wrong password.
    #[error(transparent)]
    Unavailable(#[from] ringbox_store::Error),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    #[error("the user name or the password is wrong")]
    WrongPassword,
    #[error(
        "the user name or the password is wrong; with two-step verification on, use an app password"
    )]
    WrongProgramPassword,
    #[error("this sign-in has ended, or never existed; log in again")]
    UnknownToken,
    #[error("this account is disabled; ask an admin")]
    Disabled,
    #[error("enter the code from your authenticator app, or a recovery code")]
    CodeRequired,
    #[error("the code is wrong or has been used; enter the next one")]
    WrongCode,
}

impl Refusal {
    /// The name by which programs know it.
    pub fn code(self) -> &'static str {
        match self {
            Self::WrongPassword | Self::WrongProgramPassword => "wrong_password",
            Self::UnknownToken => "invalid_token",
            Self::Disabled => "account_disabled",
            Self::CodeRequired => "code_required",
            Self::WrongCode => "wrong_code",
        }
    }
}

/// Why a change was not made. `code` is the name by which programs know the cause.
#[derive(Clone, Debug, thiserror::Error)]
pub enum AuthError {
    #[error("{message}")]
    Invalid { code: &'static str, message: String },
    #[error("{message}")]
    Forbidden { code: &'static str, message: String },
    #[error("{message}")]
    Conflict { code: &'static str, message: String },
    #[error("there is no such {0}")]
    NotFound(&'static str),
    #[error(transparent)]
    Throttled(#[from] Throttled),
    #[error(transparent)]
    Store(#[from] ringbox_store::Error),
}

impl AuthError {
    pub(super) fn invalid(code: &'static str, message: impl Into<String>) -> Self {
        Self::Invalid { code, message: message.into() }
    }

    pub(super) fn forbidden(code: &'static str, message: impl Into<String>) -> Self {
        Self::Forbidden { code, message: message.into() }
    }

    pub(super) fn conflict(code: &'static str, message: impl Into<String>) -> Self {
        Self::Conflict { code, message: message.into() }
    }
}
