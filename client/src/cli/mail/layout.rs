//! Where each mailbox lies in a folder of mail.
//!
//! An export has a folder for each level of a name, and percent-encodes what a file's name cannot
//! hold. An import reads that, Maildir++ (`.Lists.Rust`) and Thunderbird (`Lists.sbd/Rust`).

use std::io;
use std::path::{Path, PathBuf};

use base64::Engine;
use base64::alphabet::IMAP_MUTF7;
use base64::engine::general_purpose::{GeneralPurpose, NO_PAD};
use percent_encoding::percent_decode_str;
use walkdir::WalkDir;

use super::{INBOX, maildir};

pub const MBOX_ENDING: &str = ".mbox";
const THUNDERBIRD_ENDING: &str = ".sbd";
const MESSAGE_ENDING: &str = ".eml";
/// The indexes and settings that mail programs keep beside their mail.
const OTHER_ENDINGS: [&str; 4] = [".msf", ".dat", ".plist", "table_of_contents"];

/// The path of a mailbox, from the top of an export.
pub fn path_of(mailbox: &str) -> PathBuf {
    let encode = |level: &str| {
        let is_special = maildir::PARTS.contains(&level) || level.starts_with('.');
        let ending = [MBOX_ENDING, THUNDERBIRD_ENDING].into_iter().find(|end| level.ends_with(end));
        let dot = ending.map(|ending| level.len() - ending.len());
        String::from_iter(level.char_indices().map(|(at, letter)| {
            match (at == 0 && is_special) || dot == Some(at) || r#"%\:*?"<>|"#.contains(letter) {
                true => format!("%{:02X}", u32::from(letter)),
                false => letter.to_string(),
            }
        }))
    };
    mailbox.split('/').map(encode).collect()
}

/// A Maildir, or a file of one or more messages.
pub struct Source {
    pub path: PathBuf,
    /// The levels of its mailbox's name, below the mailbox that the top goes to.
    pub levels: Vec<String>,
}

impl Source {
    /// With no `top` given, the top is INBOX and the others stand beside it.
    pub fn mailbox(&self, top: Option<&str>) -> String {
        let levels = Vec::from_iter(top.into_iter().chain(self.levels.iter().map(String::as_str)));
        if levels.is_empty() { INBOX.to_owned() } else { levels.join("/") }
    }
}

/// All that may be mail at or under `top`.
pub fn sources(top: &Path) -> io::Result<Vec<Source>> {
    let is_part = |path: &Path| {
        maildir::PARTS.iter().any(|part| path.ends_with(part))
            && path.parent().is_some_and(maildir::is_maildir)
    };
    let mut sources = Vec::new();
    let walk = WalkDir::new(top).follow_links(true).sort_by_file_name().into_iter();
    for entry in walk.filter_entry(|entry| entry.depth() == 0 || !is_part(entry.path())) {
        let entry = entry?;
        let (path, name) = (entry.path(), entry.file_name().to_string_lossy());
        let mut inner = path.strip_prefix(top).unwrap_or(path);
        let is_mail = if entry.file_type().is_dir() {
            maildir::is_maildir(path)
        } else {
            let in_maildir = path.parent().is_some_and(maildir::is_maildir);
            let is_other =
                name.starts_with('.') || OTHER_ENDINGS.iter().any(|end| name.ends_with(end));
            // Apple Mail exports `Name.mbox/mbox`.
            if name.to_ascii_lowercase().ends_with(MESSAGE_ENDING) || name == "mbox" {
                inner = inner.parent().unwrap_or(inner);
            }
            entry.depth() == 0 || name.ends_with(MBOX_ENDING) || !(in_maildir || is_other)
        };
        if is_mail {
            let levels = inner.iter().flat_map(|name| levels_of(&name.to_string_lossy())).collect();
            sources.push(Source { path: path.to_owned(), levels });
        }
    }
    Ok(sources)
}

fn levels_of(name: &str) -> Vec<String> {
    if let Some(dotted) = name.strip_prefix('.') {
        return dotted
            .split('.')
            .map(|level| from_utf7(level).unwrap_or_else(|| level.into()))
            .collect();
    }
    let name =
        name.strip_suffix(MBOX_ENDING).or(name.strip_suffix(THUNDERBIRD_ENDING)).unwrap_or(name);
    vec![percent_decode_str(name).decode_utf8().unwrap_or(name.into()).into_owned()]
}

/// IMAP's modified UTF-7 (RFC 3501 §5.1.3), which Maildir++ names are in.
fn from_utf7(name: &str) -> Option<String> {
    let mut pieces = name.split('&');
    let mut text = pieces.next()?.to_owned();
    for piece in pieces {
        let (encoded, plain) = piece.split_once('-')?;
        let bytes = GeneralPurpose::new(&IMAP_MUTF7, NO_PAD).decode(encoded).ok()?;
        let units = Vec::from_iter(bytes.as_chunks().0.iter().copied().map(u16::from_be_bytes));
        text += &if units.is_empty() { "&".to_owned() } else { String::from_utf16(&units).ok()? };
        text += plain;
    }
    Some(text)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_name_survives_a_path() {
        for name in
            ["Lists/Rust 1.9", "a/cur/new", ".hidden", "50%: <é>?", "old.mbox/x.sbd", r"a\..\b"]
        {
            let path = path_of(name);
            let levels = path.iter().flat_map(|level| levels_of(level.to_str().unwrap()));
            assert_eq!(Vec::from_iter(levels).join("/"), name);
        }
    }

    #[test]
    fn maildir_plus_plus_names_are_decoded() {
        assert_eq!(levels_of(".Entw&APw-rfe.R&-D.Q&A"), ["Entwürfe", "R&D", "Q&A"]);
    }
}
