//! How a command ends.

use std::io;

use super::wire::Text;

pub type Outcome<T = Done> = Result<T, Failure>;

/// The response code for a message that another connection has expunged.
pub const EXPUNGE_ISSUED: &str = "EXPUNGEISSUED";

/// A tagged OK, perhaps with a response code.
#[derive(Debug, Default)]
pub struct Done(Option<String>);

#[derive(Debug)]
pub enum Failure {
    /// The command was not understood, or is out of place.
    Bad(String),
    /// A response code, and the cause.
    No(&'static str, String),
    /// The connection must end, with these words.
    Bye(String),
    /// The connection must end, and nothing more can be said on it.
    Broken(io::Error),
}

impl Done {
    pub const PLAIN: Self = Self(None);

    pub fn with_code(code: impl Into<String>) -> Self {
        Self(Some(code.into()))
    }

    /// Says so if the command has passed over a message that still has a sequence number.
    pub fn unless_expunged(passed_over: bool) -> Self {
        Self(passed_over.then(|| EXPUNGE_ISSUED.into()))
    }

    pub fn has_code(&self) -> bool {
        self.0.is_some()
    }

    pub fn write(&self, out: &mut Text, tag: &str) {
        match &self.0 {
            Some(code) => out.put(format_args!("{tag} OK [{code}] done")).end(),
            None => out.put(format_args!("{tag} OK done")).end(),
        };
    }
}

impl Failure {
    pub fn bad(why: impl Into<String>) -> Self {
        Self::Bad(why.into())
    }

    pub fn no(code: &'static str, why: impl Into<String>) -> Self {
        Self::No(code, why.into())
    }

    pub fn closed(why: &str) -> Self {
        Self::Bye(format!("[UNAVAILABLE] {why}"))
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::TimedOut => Self::Bye("the connection was silent for too long".into()),
            _ => Self::Broken(error),
        }
    }
}
