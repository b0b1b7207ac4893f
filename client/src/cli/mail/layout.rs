//! Where each mailbox lies in a folder of mail.
//!
//! An export has a folder for each level of a name, and percent-encodes what a file's name cannot
//! hold. An import reads that, Maildir++ (`.Lists.Rust`) and Thunderbird (`Lists.sbd/Rust`),
//! whose profile has a folder for each account. The accounts' mailboxes are joined.

use std::path::{Path, PathBuf};
use std::{fs, io};

use percent_encoding::percent_decode_str;
use walkdir::WalkDir;

use super::names::{self, Meaning};
use super::{INBOX, maildir};

pub const MBOX_ENDING: &str = ".mbox";
const THUNDERBIRD_ENDING: &str = ".sbd";
const MESSAGE_ENDING: &str = ".eml";
/// The indexes and settings that mail programs keep beside their mail.
const OTHER_ENDINGS: [&str; 7] = [
    INDEX_ENDING,
    ".dat",
    ".plist",
    "table_of_contents",
    "filterlog.html",
    "junklog.html",
    "nstmp",
];
const INDEX_ENDING: &str = ".msf";
/// The folders of a Thunderbird profile that hold its accounts.
const ACCOUNT_FOLDERS: [&str; 2] = ["Mail", "ImapMail"];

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
    /// Whether it shows messages that other sources hold, as Gmail's All Mail does.
    pub is_view: bool,
}

impl Source {
    /// Whether both are single messages, side by side.
    pub fn shares_folder_with(&self, other: &Self) -> bool {
        let is_single =
            |it: &Self| it.path.extension().is_some_and(|end| end.eq_ignore_ascii_case("eml"));
        is_single(self)
            && is_single(other)
            && self.path != other.path
            && self.path.parent() == other.path.parent()
    }

    /// Turns another program's name for a standard mailbox into ours.
    fn use_our_names(&mut self) {
        let is_gmails = self.levels.len() > 1 && names::is_gmail_level(&self.levels[0]);
        let at = usize::from(is_gmails);
        let Some(meaning) = self.levels.get(at).and_then(|name| Meaning::of(name)) else { return };
        self.is_view = is_gmails && meaning.is_view();
        if let Some(ours) = meaning.mailbox().or(self.is_view.then_some("Archive")) {
            self.levels.drain(..at);
            self.levels[0] = ours.to_owned();
        }
    }

    /// With no `top` given, the top is INBOX and the others stand beside it.
    pub fn mailbox(&self, top: Option<&str>) -> String {
        let levels = Vec::from_iter(top.into_iter().chain(self.levels.iter().map(String::as_str)));
        if levels.is_empty() { INBOX.to_owned() } else { levels.join("/") }
    }
}

/// All that may be mail at or under `top`.
pub fn sources(top: &Path) -> io::Result<Vec<Source>> {
    let mut sources = Vec::new();
    // The folder of the Thunderbird account that the walk is in.
    let mut account: Option<PathBuf> = None;
    let walk = WalkDir::new(top).follow_links(true).sort_by_file_name().into_iter();
    for entry in walk.filter_entry(|entry| entry.depth() == 0 || !holds_no_mailbox(entry.path())) {
        let entry = match entry {
            // Thunderbird's lock is a link that leads nowhere, which is met before the filter.
            Err(error) if error.depth() > 0 && error.path().is_some_and(holds_no_mailbox) => {
                continue;
            }
            entry => entry?,
        };
        let (path, name) = (entry.path(), entry.file_name().to_string_lossy());
        account.take_if(|folder| !path.starts_with(folder));
        if account.is_none() && entry.file_type().is_dir() && is_account(path) {
            account = Some(path.to_owned());
        }
        let mut inner = path.strip_prefix(account.as_deref().unwrap_or(top)).unwrap_or(path);
        // Apple Mail exports `Name.mbox/mbox`.
        let is_apples = name == "mbox" && !entry.file_type().is_dir();
        let is_mail = if entry.file_type().is_dir() {
            maildir::is_maildir(path)
        } else {
            let in_maildir = path.parent().is_some_and(maildir::is_maildir);
            let is_other =
                name.starts_with('.') || OTHER_ENDINGS.iter().any(|end| name.ends_with(end));
            if name.to_ascii_lowercase().ends_with(MESSAGE_ENDING) || is_apples {
                inner = inner.parent().unwrap_or(inner);
            }
            entry.depth() == 0 || name.ends_with(MBOX_ENDING) || !(in_maildir || is_other)
        };
        if is_mail {
            let levels = inner.iter().flat_map(|name| levels_of(&name.to_string_lossy())).collect();
            let mut source = Source { path: path.to_owned(), levels, is_view: false };
            // Our own exports are none of these, and keep every name.
            if account.is_some() || is_apples || name.starts_with('.') || has_index(path) {
                source.use_our_names();
            }
            sources.push(source);
        }
    }
    Ok(sources)
}

/// Whether a walk is to pass over it: a part of a Maildir, or what Thunderbird keeps beside its mail.
fn holds_no_mailbox(path: &Path) -> bool {
    let Some(parent) = path.parent() else { return false };
    let is_one_of = |names: &[&str]| names.iter().any(|name| path.ends_with(name));
    let holds_profiles = || parent.join("profiles.ini").is_file();
    (is_one_of(&maildir::PARTS) && maildir::is_maildir(parent))
        || (is_profile(parent) && !is_one_of(&ACCOUNT_FOLDERS))
        || (holds_profiles() && !is_profile(path) && !path.ends_with("Profiles"))
        || (is_one_of(&["Feeds", "smart mailboxes"]) && is_account(path))
        || path.extension().is_some_and(|ending| ending == "mozmsgs")
}

fn is_profile(folder: &Path) -> bool {
    folder.join("prefs.js").is_file()
}

/// Whether Thunderbird keeps one account's mailboxes in it, as in `Mail/Local Folders`.
fn is_account(folder: &Path) -> bool {
    let Some(parent) = folder.parent() else { return false };
    let holds_an_index = || {
        let mut entries = fs::read_dir(folder).into_iter().flatten().flatten();
        entries.any(|entry| entry.file_name().to_string_lossy().ends_with(INDEX_ENDING))
    };
    ACCOUNT_FOLDERS.iter().any(|name| parent.ends_with(name))
        && (parent.parent().is_some_and(is_profile) || holds_an_index())
}

fn has_index(mailbox: &Path) -> bool {
    let mut index = mailbox.as_os_str().to_owned();
    index.push(INDEX_ENDING);
    Path::new(&index).is_file()
}

fn levels_of(name: &str) -> Vec<String> {
    if let Some(dotted) = name.strip_prefix('.') {
        return dotted.split('.').map(names::from_utf7).collect();
    }
    let endings = [MBOX_ENDING, ".mbox.gz", THUNDERBIRD_ENDING];
    let name = endings.iter().find_map(|ending| name.strip_suffix(ending)).unwrap_or(name);
    vec![percent_decode_str(name).decode_utf8().unwrap_or(name.into()).into_owned()]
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
    fn only_the_mail_of_a_thunderbird_profile_is_found() {
        let top = tempfile::tempdir().unwrap();
        let files = "profiles.ini|Crash Reports/x|p/prefs.js|p/abook.sqlite|p/storage/y\
            |p/Mail/Local Folders/Inbox|p/Mail/Local Folders/Inbox.msf|p/Mail/Feeds/News\
            |p/Mail/Local Folders/Work.sbd/Tax|p/Mail/Local Folders/filterlog.html\
            |p/ImapMail/h/[Gmail].sbd/All Mail|p/ImapMail/h/[Gmail].sbd/Sent Mail|p/ImapMail/h.msf";
        for file in files.split('|').map(|file| top.path().join(file)) {
            fs::create_dir_all(file.parent().unwrap()).unwrap();
            fs::write(file, "").unwrap();
        }
        #[cfg(unix)]
        std::os::unix::fs::symlink("nowhere", top.path().join("p/lock")).unwrap();
        let found = sources(top.path()).unwrap();
        let found = Vec::from_iter(found.iter().map(|it| (it.mailbox(None), it.is_view)));
        let expected = [("Archive", true), ("Sent", false), ("INBOX", false), ("Work/Tax", false)];
        assert_eq!(found, expected.map(|(name, is_view)| (name.to_owned(), is_view)));
    }

    #[test]
    fn maildir_plus_plus_names_are_decoded() {
        assert_eq!(levels_of(".Entw&APw-rfe.R&-D.Q&A"), ["Entwürfe", "R&D", "Q&A"]);
    }
}
