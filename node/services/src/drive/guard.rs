//! What a caller asks to be true at the instant that its change is made.

use std::fmt;

use super::{DrivePath, Entry, Error, LockToken, Result};

/// The value of `If-Match` or `If-None-Match`: `*`, or a list of entity tags.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Tags(String);

impl Tags {
    pub fn new(header: &str) -> Self {
        Self(header.to_owned())
    }

    /// The strong comparison of RFC 9110 §8.8.3.2.
    pub fn match_strongly(&self, etag: &str) -> bool {
        self.each().any(|tag| tag == "*" || tag == etag)
    }

    pub fn match_weakly(&self, etag: &str) -> bool {
        self.each().any(|tag| tag == "*" || tag.trim_start_matches("W/") == etag)
    }

    fn each(&self) -> impl Iterator<Item = &str> {
        self.0.split(',').map(str::trim)
    }
}

impl fmt::Display for Tags {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// The default asks for nothing. In a move or a copy, the tags and the time are about the source.
#[derive(Clone, Debug, Default)]
pub struct Guard {
    pub if_match: Option<Tags>,
    pub if_none_match: Option<Tags>,
    /// In whole seconds since 1970.
    pub if_unmodified_since: Option<i64>,
    /// The locks that the caller holds. Any other lock stops the change.
    pub lock_tokens: Vec<LockToken>,
    /// Fails with [`Error::NoParent`] instead of making missing folders.
    pub parent_must_exist: bool,
}

impl Guard {
    /// Whether the conditions hold for what is there, in the order of RFC 9110 §13.2.2.
    pub fn holds_for(&self, entry: Option<&Entry>) -> bool {
        let unchanged = match (&self.if_match, self.if_unmodified_since.zip(entry)) {
            (Some(tags), _) => entry.is_some_and(|entry| tags.match_strongly(&entry.etag())),
            (None, Some((since, entry))) => entry.modified_ms().div_euclid(1000) <= since,
            (None, None) => true,
        };
        let unwanted = self.if_none_match.as_ref().zip(entry);
        unchanged && !unwanted.is_some_and(|(tags, entry)| tags.match_weakly(&entry.etag()))
    }

    /// [`Error::PreconditionFailed`] unless they hold.
    pub fn check(&self, path: &DrivePath, entry: Option<&Entry>) -> Result<()> {
        self.holds_for(entry).then_some(()).ok_or_else(|| Error::PreconditionFailed(path.clone()))
    }
}
