//! Lists of IMAP flags, which a script keeps as words with spaces between them (RFC 5232 §2).

use std::collections::HashSet;

const SYSTEM: [&str; 5] = ["\\Seen", "\\Answered", "\\Flagged", "\\Deleted", "\\Draft"];

#[derive(Clone, Copy, Debug)]
pub enum FlagChange {
    Set,
    Add,
    Remove,
}

impl FlagChange {
    pub fn apply(self, old: &str, given: &str) -> String {
        match self {
            Self::Set => listed(given),
            Self::Add => listed(&format!("{old} {given}")),
            Self::Remove => {
                let unwanted = given.to_ascii_lowercase();
                let unwanted: HashSet<_> = unwanted.split_ascii_whitespace().collect();
                let kept = |flag: &String| !unwanted.contains(flag.to_ascii_lowercase().as_str());
                listed(old).into_iter().filter(kept).collect()
            }
        }
        .join(" ")
    }
}

/// Each flag once. A word that IMAP would not take as a flag is left out.
pub fn listed(words: &str) -> Vec<String> {
    let mut seen = HashSet::new();
    let is_keyword =
        |word: &&str| word.bytes().all(|b| b.is_ascii_graphic() && !b"(){%*\"\\]".contains(&b));
    let valid = words.split_ascii_whitespace().filter_map(|word| {
        let system = SYSTEM.into_iter().find(|flag| flag.eq_ignore_ascii_case(word));
        system.or(Some(word).filter(is_keyword))
    });
    valid.filter(|flag| seen.insert(flag.to_ascii_lowercase())).map(str::to_owned).collect()
}
