//! Names and paths, checked once at the door.
//!
//! Two names are the same if their NFC forms are; letter case is significant. A name keeps the
//! spelling that it came with.

use std::fmt;
use std::str::FromStr;

use unicode_normalization::UnicodeNormalization;

use super::{Error, Result, limits};

#[derive(Clone, Debug, Eq)]
pub struct Name {
    spelled: String,
    /// Only if it differs.
    composed: Option<String>,
}

impl Name {
    pub fn new(text: &str) -> Result<Self> {
        let refuse = |why: String| Err(Error::InvalidPath(why));
        let too_long = |text: &str| text.encode_utf16().count() > limits::NAME_UNITS;
        if matches!(text, "" | "." | "..") {
            return refuse(format!("{text:?} cannot be a name"));
        }
        // XML, and so WebDAV, cannot carry the last two.
        let barred = |c: &char| c.is_ascii_control() || matches!(c, '/' | '\u{fffe}' | '\u{ffff}');
        if let Some(barred) = text.chars().find(barred) {
            return refuse(format!("a name cannot contain {barred:?}"));
        }
        let name = Self::stored(text);
        if too_long(name.nfc()) || text.len() > 3 * limits::NAME_UNITS {
            let start: String = text.chars().take(20).collect();
            let most = limits::NAME_UNITS;
            return refuse(format!("the name \"{start}…\" is too long; {most} characters at most"));
        }
        Ok(name)
    }

    /// A name that was checked before it was stored.
    pub(super) fn stored(text: &str) -> Self {
        let composed = (!unicode_normalization::is_nfc(text)).then(|| text.nfc().collect());
        Self { spelled: text.to_owned(), composed }
    }

    pub fn as_str(&self) -> &str {
        &self.spelled
    }

    pub(super) fn nfc(&self) -> &str {
        self.composed.as_deref().unwrap_or(&self.spelled)
    }
}

impl PartialEq for Name {
    fn eq(&self, other: &Self) -> bool {
        self.nfc() == other.nfc()
    }
}

/// A place in one account's drive. The default is the root.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct DrivePath(Vec<Name>);

impl DrivePath {
    pub fn root() -> Self {
        Self::default()
    }

    /// The path of these names, such as a URL's segments once each is decoded. Empty ones, which
    /// come of doubled and trailing slashes, are passed over.
    pub fn from_names<T: AsRef<str>>(names: impl IntoIterator<Item = T>) -> Result<Self> {
        let names = names.into_iter().filter(|name| !name.as_ref().is_empty());
        let names = names.take(limits::PATH_DEPTH + 1).map(|name| Name::new(name.as_ref()));
        let path = Self(names.collect::<Result<_>>()?);
        path.check_limits()?;
        Ok(path)
    }

    /// Moving a folder does not look inside it, so a path made by [`join`](Self::join) may be
    /// past the limits.
    pub(super) fn check_limits(&self) -> Result<()> {
        let bytes: usize = self.0.iter().map(|name| name.spelled.len() + 1).sum();
        if self.0.len() > limits::PATH_DEPTH || bytes > limits::PATH_BYTES {
            return Err(Error::InvalidPath(format!(
                "the path is too long; {} folders deep and {} bytes at most",
                limits::PATH_DEPTH,
                limits::PATH_BYTES
            )));
        }
        Ok(())
    }

    pub fn names(&self) -> &[Name] {
        &self.0
    }

    pub fn is_root(&self) -> bool {
        self.0.is_empty()
    }

    /// The last name; the root has none.
    pub fn name(&self) -> Option<&Name> {
        self.0.last()
    }

    /// The root is its own parent.
    #[must_use]
    pub fn parent(&self) -> Self {
        self.ancestor(self.0.len().saturating_sub(1))
    }

    /// The path of the first `depth` names.
    #[must_use]
    pub fn ancestor(&self, depth: usize) -> Self {
        Self(self.0.iter().take(depth).cloned().collect())
    }

    #[must_use]
    pub fn join(&self, name: Name) -> Self {
        Self(self.0.iter().cloned().chain([name]).collect())
    }

    /// Takes `rest` as starting at this path.
    #[must_use]
    pub fn join_path(&self, rest: &Self) -> Self {
        Self([self.names(), rest.names()].concat())
    }

    /// Whether `other` is this path or lies under it.
    pub fn contains(&self, other: &Self) -> bool {
        other.0.starts_with(&self.0)
    }
}

impl FromIterator<Name> for DrivePath {
    fn from_iter<T: IntoIterator<Item = Name>>(names: T) -> Self {
        Self(names.into_iter().collect())
    }
}

impl FromStr for DrivePath {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let Some(rest) = text.strip_prefix('/') else {
            return Err(Error::InvalidPath("a path starts with /, as in /photos/cat.jpg".into()));
        };
        Self::from_names(rest.split('/'))
    }
}

impl fmt::Display for DrivePath {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.is_root() {
            return f.write_str("/");
        }
        self.0.iter().try_for_each(|name| write!(f, "/{}", name.spelled))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn path(text: &str) -> DrivePath {
        text.parse().unwrap()
    }

    #[test]
    fn either_unicode_form_is_one_name_but_case_is_not() {
        assert_eq!(path("/caf\u{e9}"), path("/cafe\u{301}"));
        assert_eq!(path("/cafe\u{301}").to_string(), "/cafe\u{301}");
        assert_ne!(path("/a"), path("/A"));
    }

    #[test]
    fn containment_goes_by_whole_names() {
        assert!(path("/a").contains(&path("/a//b/")));
        assert!(!path("/a").contains(&path("/ab")));
    }

    #[test]
    fn bad_paths_are_refused() {
        let long = format!("/{}", "x".repeat(256));
        for text in ["", "a", "/a/../b", "/.", "/a\0", "/a\nb", &long, &"/a".repeat(129)] {
            assert!(matches!(text.parse::<DrivePath>(), Err(Error::InvalidPath(_))), "{text:?}");
        }
        assert_eq!(path(&format!("/{}", "語".repeat(255))).names().len(), 1);
    }
}
