//! Why rules could not be read or changed.

use ringbox_store::Error as StoreError;

use super::limits;
use crate::mail::MailError;
use crate::spaces::Denied;

pub type Result<T, E = RulesError> = std::result::Result<T, E>;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum RulesError {
    #[error(transparent)]
    BadScript(#[from] ringbox_sieve::Error),
    #[error("a script has at most {} bytes", limits::SCRIPT_BYTES)]
    ScriptTooLarge,
    #[error("an account has at most {} scripts; delete one first", limits::SCRIPTS)]
    TooManyScripts,
    #[error("there is no script of that name")]
    NoSuchScript,
    #[error("a script of that name exists already")]
    ScriptExists,
    #[error("the active script cannot be deleted")]
    ScriptIsActive,
    #[error("this was changed elsewhere since you read it; load it again, and redo your change")]
    ChangedMeanwhile,
    #[error("{0}")]
    Invalid(String),
    #[error(transparent)]
    Mail(#[from] MailError),
}

impl From<StoreError> for RulesError {
    fn from(error: StoreError) -> Self {
        Self::Mail(error.into())
    }
}

impl From<Denied> for RulesError {
    fn from(denied: Denied) -> Self {
        Self::Mail(denied.into())
    }
}
