//! The names in one mailbox's Maildir, in the form that `ringbox mail import` reads.

use std::collections::BTreeSet;

pub(super) const PARTS: [&str; 3] = ["cur", "new", "tmp"];
const FLAGS: [(char, &str); 6] = [
    ('D', "\\Draft"),
    ('F', "\\Flagged"),
    ('P', "$Forwarded"),
    ('R', "\\Answered"),
    ('S', "\\Seen"),
    ('T', "\\Deleted"),
];
const LETTERS: usize = 26;
/// An import takes a name with one of these endings for another format.
const OTHER_ENDINGS: [&str; 2] = [".mbox", ".sbd"];

pub(super) struct Maildir {
    pub folder: String,
    /// The first 26 are written as the letters `a` to `z`, as Dovecot does. The rest are left out.
    keywords: Vec<String>,
}

impl Maildir {
    pub fn new(mailbox: &str) -> Self {
        let levels = Vec::from_iter(mailbox.split('/').map(encode));
        Self { folder: format!("mail/{}", levels.join("/")), keywords: Vec::new() }
    }

    /// The flags follow a semicolon, since Windows allows no colon in a name.
    pub fn path_of(
        &mut self,
        (first, second): (u64, u32),
        received_s: i64,
        flags: &[String],
    ) -> String {
        let letters = BTreeSet::from_iter(flags.iter().filter_map(|flag| self.letter_of(flag)));
        let letters = String::from_iter(letters);
        format!("{}/cur/{received_s}.M{first}U{second:010}.ringbox;2,{letters}", self.folder)
    }

    fn letter_of(&mut self, flag: &str) -> Option<char> {
        if let Some((letter, _)) = FLAGS.iter().find(|(_, name)| name.eq_ignore_ascii_case(flag)) {
            return Some(*letter);
        }
        let known = self.keywords.iter().position(|known| known.eq_ignore_ascii_case(flag));
        if known.is_none() && self.keywords.len() <= LETTERS {
            self.keywords.push(flag.to_owned());
        }
        ('a'..='z').nth(known.unwrap_or(self.keywords.len() - 1))
    }

    /// The path and the text of the file that says what each letter stands for, if one is used.
    pub fn keywords_file(&self) -> Option<(String, String)> {
        let lines = self.keywords.iter().take(LETTERS).enumerate();
        let text = String::from_iter(lines.map(|(at, word)| format!("{at} {word}\n")));
        (!text.is_empty()).then(|| (format!("{}/dovecot-keywords", self.folder), text))
    }

    pub fn has_lost_keywords(&self) -> bool {
        self.keywords.len() > LETTERS
    }
}

/// Percent-encodes what a folder's name cannot hold, or what would be read as something else.
pub(super) fn encode(level: &str) -> String {
    let is_special = PARTS.contains(&level) || level.starts_with('.');
    let dot = OTHER_ENDINGS.iter().find_map(|ending| level.strip_suffix(ending)).map(str::len);
    String::from_iter(level.char_indices().map(|(at, letter)| {
        match (at == 0 && is_special) || dot == Some(at) || r#"%\:*?"<>|"#.contains(letter) {
            true => format!("%{:02X}", u32::from(letter)),
            false => letter.to_string(),
        }
    }))
}
