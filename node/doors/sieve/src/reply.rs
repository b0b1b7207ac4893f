//! How a command ends, and the services' errors in ManageSieve's words (RFC 5804 §1.3).

use ringbox_services::auth::SignInError;
use ringbox_services::mail::MailError;
use ringbox_services::rules::RulesError;

use crate::wire;

/// For success, all of the reply.
pub type Outcome<T = String> = Result<T, Failure>;

pub enum Failure {
    /// With its response code, if it has one.
    No(Option<&'static str>, String),
    /// The connection ends.
    Bye(Option<&'static str>, String),
    Broken(std::io::Error),
}

pub const TRY_LATER: Option<&str> = Some("TRYLATER");

/// The last line of a reply.
pub fn status(word: &str, code: Option<&str>, text: &str) -> String {
    let code = code.map(|code| format!("({code}) ")).unwrap_or_default();
    format!("{word} {code}{}\r\n", wire::string(text))
}

pub fn ok(text: &str) -> String {
    status("OK", None, text)
}

impl Failure {
    pub fn no(why: &str) -> Self {
        Self::No(None, why.to_owned())
    }
}

impl From<std::io::Error> for Failure {
    fn from(error: std::io::Error) -> Self {
        Self::Broken(error)
    }
}

impl From<RulesError> for Failure {
    fn from(error: RulesError) -> Self {
        let code = match error {
            RulesError::ScriptTooLarge => Some("QUOTA/MAXSIZE"),
            RulesError::TooManyScripts => Some("QUOTA/MAXSCRIPTS"),
            RulesError::NoSuchScript => Some("NONEXISTENT"),
            RulesError::ScriptExists => Some("ALREADYEXISTS"),
            RulesError::ScriptIsActive => Some("ACTIVE"),
            RulesError::Mail(MailError::NoSpace(_)) => Some("QUOTA"),
            RulesError::Mail(MailError::Unavailable(_) | MailError::Unknown(_)) => TRY_LATER,
            _ => None,
        };
        Self::No(code, error.to_string())
    }
}

impl From<SignInError> for Failure {
    fn from(error: SignInError) -> Self {
        let code = match error {
            SignInError::Refused(_) => None,
            // The password was not found wrong, so a program must not ask for another.
            SignInError::Throttled(_) | SignInError::Unavailable(_) => TRY_LATER,
        };
        Self::No(code, error.to_string())
    }
}
