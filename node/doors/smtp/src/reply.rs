//! Replies: a code, and lines of text.

use std::fmt;

use super::limits;

/// Its lines are printable ASCII of bounded length, whatever text went into them.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Reply {
    pub code: u16,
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
