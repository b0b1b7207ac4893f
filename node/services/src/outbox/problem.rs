//! Why one recipient does not have a message.

use std::fmt;

use super::limits;

/// An enhanced status code (RFC 3463). Class 5 is for good; with class 4 the queue tries again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Status(pub u8, pub u8, pub u8);

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.{}.{}", self.0, self.1, self.2)
    }
}

/// Its texts are single lines of bounded length, whatever another server said.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Problem {
    pub(super) status: Status,
    pub(super) text: String,
    /// The server that refused, and its reply.
    pub(super) remote: Option<(String, String)>,
}

impl Problem {
    pub fn new(status: Status, text: impl fmt::Display) -> Self {
        Self { status, text: one_line(&text.to_string()), remote: None }
    }

    pub fn refused(status: Status, host: &str, reply: &str) -> Self {
        let remote = Some((one_line(host), one_line(reply)));
        Self { remote, ..Self::new(status, format_args!("{host} said: {reply}")) }
    }

    pub fn is_permanent(&self) -> bool {
        self.status.0 == 5
    }

    /// The same problem, as one that may pass.
    #[must_use]
    pub fn temporary(mut self) -> Self {
        self.status.0 = 4;
        self
    }
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

fn one_line(text: &str) -> String {
    text[..text.floor_char_boundary(limits::PROBLEM_BYTES)].replace(char::is_control, " ")
}
