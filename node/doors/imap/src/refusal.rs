//! The services' errors, put in IMAP's words (RFC 5530).

use ringbox_node_base::room::NoRoom;
use ringbox_services::auth::{Refusal, SignInError};
use ringbox_services::mail::MailError;
use ringbox_services::spaces::Denied;

use super::outcome::{EXPUNGE_ISSUED, Failure};

impl Failure {
    /// For the target of APPEND, COPY or MOVE, which a program may create and then try again.
    pub fn of_target(error: MailError) -> Self {
        match error {
            MailError::NoSuchMailbox => Self::no("TRYCREATE", error.to_string()),
            error => error.into(),
        }
    }
}

impl From<MailError> for Failure {
    fn from(error: MailError) -> Self {
        let code = match error {
            MailError::NoSuchMailbox => "NONEXISTENT",
            MailError::NoSuchMessage => EXPUNGE_ISSUED,
            MailError::MailboxExists | MailError::AliasExists { .. } => "ALREADYEXISTS",
            MailError::HasChildren => "HASCHILDREN",
            MailError::NotEmpty | MailError::HoldsMail { .. } => "CANNOT",
            MailError::StandardMailbox | MailError::Invalid(_) => "CANNOT",
            MailError::OverQuota | MailError::NoSpace(_) => "OVERQUOTA",
            MailError::TooLarge { .. } => "TOOBIG",
            MailError::Denied(Denied::NoSuchSpace) => "NOPERM",
            MailError::Denied(_) => "AUTHORIZATIONFAILED",
            MailError::Limit(_) => "LIMIT",
            MailError::Unavailable(_) | MailError::Unknown(_) => "UNAVAILABLE",
        };
        Self::no(code, error.to_string())
    }
}

impl From<SignInError> for Failure {
    fn from(error: SignInError) -> Self {
        let code = match error {
            SignInError::Refused(Refusal::Disabled) => "CONTACTADMIN",
            SignInError::Refused(_) => "AUTHENTICATIONFAILED",
            // The password was not found wrong, so a program must not ask for another.
            SignInError::Throttled(_) | SignInError::Unavailable(_) => "UNAVAILABLE",
        };
        Self::no(code, error.to_string())
    }
}

impl From<NoRoom> for Failure {
    fn from(error: NoRoom) -> Self {
        Self::no("UNAVAILABLE", error.to_string())
    }
}
