//! Paths in the drive.

use std::fmt;
use std::str::FromStr;

use crate::{Error, Result};

/// A place in the drive; the default is its root. No name is empty, `.` or `..`, or holds a slash,
/// so each is safe both in a URL and under a local folder.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct RemotePath(Vec<String>);

impl RemotePath {
    pub fn names(&self) -> &[String] {
        &self.0
    }

    /// The last name; the root has none.
    pub fn name(&self) -> Option<&str> {
        self.0.last().map(String::as_str)
    }

    pub fn parent(&self) -> Option<Self> {
        self.0.split_last().map(|(_, names)| Self(names.to_vec()))
    }

    pub fn join(&self, name: &str) -> Result<Self> {
        if matches!(name, "" | "." | "..") || name.contains('/') {
            return Err(Error::Invalid(format!("{name:?} cannot be a name in the drive")));
        }
        Ok(Self(self.0.iter().cloned().chain([name.to_owned()]).collect()))
    }
}

/// The first slash may be left out, since there is no current folder.
impl FromStr for RemotePath {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        // An unset shell variable must not come to mean the whole drive.
        if text.is_empty() {
            return Err(Error::Invalid("the path is empty; the top of the drive is /".to_owned()));
        }
        let mut names = text.split('/').filter(|name| !matches!(*name, "" | "."));
        names.try_fold(Self::default(), |path, name| path.join(name))
    }
}

impl fmt::Display for RemotePath {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "/{}", self.0.join("/"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spare_slashes_and_dots_are_dropped() {
        for (text, plain) in [("/", "/"), (".", "/"), ("a//b/", "/a/b"), ("./a b/%2F", "/a b/%2F")]
        {
            assert_eq!(text.parse::<RemotePath>().unwrap().to_string(), plain);
        }
    }

    #[test]
    fn no_name_leads_out_of_its_folder() {
        assert!("/a/../b".parse::<RemotePath>().is_err());
        assert!("".parse::<RemotePath>().is_err());
        for name in ["", ".", "..", "a/b", "/etc"] {
            assert!(RemotePath::default().join(name).is_err(), "{name:?}");
        }
    }
}
