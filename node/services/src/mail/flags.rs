//! A message's flags and keywords, and changes to them.

use super::{MailError, Result, limits};

/// The system flags of RFC 3501 §2.3.2. The numbers are stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Flag {
    Seen = 1,
    Answered = 2,
    Flagged = 4,
    Deleted = 8,
    Draft = 16,
}

impl Flag {
    pub const ALL: [Self; 5] =
        [Self::Seen, Self::Answered, Self::Flagged, Self::Deleted, Self::Draft];

    /// As IMAP spells it.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Seen => "\\Seen",
            Self::Answered => "\\Answered",
            Self::Flagged => "\\Flagged",
            Self::Deleted => "\\Deleted",
            Self::Draft => "\\Draft",
        }
    }
}

/// System flags and keywords. Keywords keep their spelling and match in any letter case.
#[derive(Clone, Debug, Default)]
pub struct Flags {
    pub(super) system: u32,
    pub(super) keywords: Vec<String>,
}

impl Flags {
    /// From IMAP's spellings, such as `\Seen` and `$Forwarded`.
    pub fn parse<S: AsRef<str>>(names: impl IntoIterator<Item = S>) -> Result<Self> {
        let mut flags = Self::default();
        for name in names {
            let name = name.as_ref();
            match Flag::ALL.into_iter().find(|flag| flag.name().eq_ignore_ascii_case(name)) {
                Some(flag) => flags.system |= flag as u32,
                None => flags.add_keyword(name)?,
            }
        }
        Ok(flags)
    }

    #[must_use]
    pub fn with(mut self, flag: Flag) -> Self {
        self.system |= flag as u32;
        self
    }

    pub fn has(&self, flag: Flag) -> bool {
        self.system & flag as u32 != 0
    }

    pub fn has_keyword(&self, keyword: &str) -> bool {
        self.keywords.iter().any(|own| own.eq_ignore_ascii_case(keyword))
    }

    pub fn keywords(&self) -> &[String] {
        &self.keywords
    }

    /// IMAP's spellings: the system flags, then the keywords.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        let system = Flag::ALL.into_iter().filter(|flag| self.has(*flag));
        system.map(|flag| -> &str { flag.name() }).chain(self.keywords.iter().map(String::as_str))
    }

    fn add_keyword(&mut self, keyword: &str) -> Result<()> {
        let is_atom = keyword.bytes().all(|b| b.is_ascii_graphic() && !b"(){%*\"\\]".contains(&b));
        if !is_atom || !(1..=limits::KEYWORD_BYTES).contains(&keyword.len()) {
            return Err(MailError::Invalid(format!(
                "a flag is \\Seen, \\Answered, \\Flagged, \\Deleted, \\Draft, or a keyword of up to \
                 {} ASCII letters, digits and signs",
                limits::KEYWORD_BYTES
            )));
        }
        if !self.has_keyword(keyword) {
            if self.keywords.len() >= limits::KEYWORDS {
                let most = limits::KEYWORDS;
                return Err(MailError::Limit(format!("a message has at most {most} keywords")));
            }
            self.keywords.push(keyword.to_owned());
        }
        Ok(())
    }
}

impl From<Flag> for Flags {
    fn from(flag: Flag) -> Self {
        Self::default().with(flag)
    }
}

impl PartialEq for Flags {
    fn eq(&self, other: &Self) -> bool {
        self.system == other.system
            && self.keywords.len() == other.keywords.len()
            && self.keywords.iter().all(|keyword| other.has_keyword(keyword))
    }
}

impl Eq for Flags {}

#[derive(Clone, Debug)]
pub enum FlagChange {
    Add(Flags),
    Remove(Flags),
    Replace(Flags),
    /// Removes and then adds, as one change.
    Amend {
        add: Flags,
        remove: Flags,
    },
}

impl FlagChange {
    pub fn apply(&self, old: &Flags) -> Result<Flags> {
        let mut new = old.clone();
        match self {
            Self::Add(flags) => {
                new.system |= flags.system;
                flags.keywords.iter().try_for_each(|keyword| new.add_keyword(keyword))?;
            }
            Self::Remove(flags) => {
                new.system &= !flags.system;
                new.keywords.retain(|keyword| !flags.has_keyword(keyword));
            }
            Self::Replace(flags) => new = flags.clone(),
            Self::Amend { add, remove } => {
                new = Self::Add(add.clone()).apply(&Self::Remove(remove.clone()).apply(old)?)?;
            }
        }
        Ok(new)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keywords_match_in_any_case_and_keep_their_spelling() {
        let old = Flags::parse(["\\seen", "$Work"]).unwrap();
        let added = FlagChange::Add(Flags::parse(["$WORK", "x"]).unwrap()).apply(&old).unwrap();
        assert_eq!(added.names().collect::<Vec<_>>(), ["\\Seen", "$Work", "x"]);
        let removed = FlagChange::Remove(Flags::parse(["X"]).unwrap()).apply(&added).unwrap();
        assert_eq!(removed, old);
    }

    #[test]
    fn a_keyword_is_an_imap_atom() {
        for name in ["", "two words", "\\Recent", "a)b", "é", "a\r\n"] {
            assert!(Flags::parse([name]).is_err(), "{name:?}");
        }
    }
}
