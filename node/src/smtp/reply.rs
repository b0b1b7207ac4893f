//! Replies, and which one each error of the services becomes.

use std::fmt;

use ringbox_services::auth::SignInError;
use ringbox_services::mail::MailError;
use ringbox_services::outbox;
use ringbox_store::Error as StoreError;

use super::limits;

/// Its lines are printable ASCII of bounded length, whatever text went into them.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Reply {
    code: u16,
    lines: Vec<String>,
}

impl Reply {
    /// `status` is an enhanced status code (RFC 3463).
    pub fn new(code: u16, status: &str, text: impl fmt::Display) -> Self {
        Self::plain(code, [format!("{status} {text}")])
    }

    pub fn plain(code: u16, lines: impl IntoIterator<Item = String>) -> Self {
        let printable = |c: char| if c == ' ' || c.is_ascii_graphic() { c } else { '?' };
        let clean = |line: String| line.chars().take(limits::REPLY_BYTES).map(printable).collect();
        Self { code, lines: lines.into_iter().map(clean).collect() }
    }

    pub fn ok() -> Self {
        Self::new(250, "2.0.0", "OK")
    }

    pub fn syntax(form: &str) -> Self {
        Self::new(501, "5.5.4", format_args!("the form is: {form}"))
    }

    pub fn out_of_order(advice: &str) -> Self {
        Self::new(503, "5.5.1", advice)
    }

    pub fn line_too_long() -> Self {
        Self::new(500, "5.5.2", "the line is too long")
    }

    pub fn is_temporary(&self) -> bool {
        self.code / 100 == 4
    }

    /// The node hangs up after it.
    pub fn is_last(&self) -> bool {
        matches!(self.code, 221 | 421)
    }

    /// Whether a client that works, and knows its password, would not have got it. An unknown
    /// recipient is no mistake: a mailing list may have many.
    pub fn is_mistake(&self) -> bool {
        matches!(self.code, 500..=504 | 535)
    }
}

impl fmt::Display for Reply {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (index, line) in self.lines.iter().enumerate() {
            let joint = if index + 1 < self.lines.len() { '-' } else { ' ' };
            write!(f, "{}{joint}{line}\r\n", self.code)?;
        }
        Ok(())
    }
}

impl From<outbox::Error> for Reply {
    fn from(error: outbox::Error) -> Self {
        use outbox::Error;
        let (code, status) = match error {
            Error::BadAddress(_) => (553, "5.1.3"),
            Error::NoSuchRecipient(_) => (550, "5.1.1"),
            Error::NotYourAddress(_) => (553, "5.7.1"),
            Error::MailboxFull(_) => (452, "4.2.2"),
            Error::TooLarge(_) => (552, "5.3.4"),
            Error::Invalid(_) => (554, "5.6.0"),
            Error::Store(error) => return error.into(),
            Error::NotQueued | Error::Fault(_) => return try_later(&error),
        };
        Self::new(code, status, error)
    }
}

impl From<MailError> for Reply {
    fn from(error: MailError) -> Self {
        outbox::Error::from(error).into()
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
