//! The drive's paths, as the node and the client read them, and its search patterns.

#[path = "../../../client/src/path.rs"]
pub mod client_path;
#[path = "../../../node/services/src/drive/path.rs"]
mod path;
#[path = "../../../node/services/src/drive/pattern.rs"]
pub mod pattern;

use unicode_normalization::UnicodeNormalization;

use crate::Property;
use crate::input::{text, texts};
use crate::limits::drive as limits;
use client_path::RemotePath;
pub use path::{DrivePath, Name};
use pattern::Pattern;

#[derive(Debug)]
pub enum Error {
    InvalidPath(String),
    Invalid(String),
}

type Result<T> = std::result::Result<T, Error>;

pub const PATH: Property = Property {
    name: "a path is taken by the documented rule, and reads back as it is written",
    seeds: &["/photos/2024/cat.jpg", "//caf\u{e9}/cafe\u{301} \\/"],
    words: "/|/a|.|..| |\u{301}|\u{212b}|\u{1100}\u{1161}|語|😀|\u{ffff}|\n|%2F",
    check: |input| {
        let text = text(input);
        let names = Vec::from_iter(text.split('/').filter(|name| !name.is_empty()));
        let is_name = |name: &&str| {
            !matches!(*name, "." | "..")
                && !name.contains(|c| matches!(c, '\0'..' ' | '\x7f' | '\u{fffe}' | '\u{ffff}'))
                && name.len() <= 3 * limits::NAME_UNITS
                && name.nfc().map(char::len_utf16).sum::<usize>() <= limits::NAME_UNITS
        };
        let is_path = text.starts_with('/')
            && names.iter().all(is_name)
            && names.len() <= limits::PATH_DEPTH
            && names.concat().len() + names.len() <= limits::PATH_BYTES;
        let parsed = text.parse::<DrivePath>();
        assert_eq!(parsed.is_ok(), is_path);
        let Ok(path) = parsed else { return false };
        assert_eq!(path.to_string(), format!("/{}", names.join("/")));
        assert_eq!(text.parse::<RemotePath>().unwrap().names(), names);
        if let Ok(decomposed) = String::from_iter(text.nfd()).parse::<DrivePath>() {
            assert_eq!(decomposed, path);
        }
        if let Some(name) = path.name() {
            assert_eq!(path.parent().join(name.clone()), path);
            assert!(path.parent().contains(&path) && !path.contains(&path.parent()));
        }
        true
    },
};

const GLOB_WORDS: &str = "a|b|é|*|?|\\|[|]|[a-c]|[!b]|-|{|}|,|{a,b}|.";

pub const GLOB: Property = Property {
    name: "a glob agrees with a matcher that tries every way",
    seeds: &["*a?*\x1fbaéb", "[!b]*[a-c]\x1féab", "\\**\x1f*a"],
    words: GLOB_WORDS,
    check: |input| {
        let [glob, name] = texts(input).map(|text| String::from_iter(text.nfc()));
        let Ok(pattern) = Pattern::glob(&glob) else { return false };
        assert!(pattern.matches(&glob));
        let matches = pattern.matches(&name);
        // The index of names is asked only for these parts.
        let has_all = |parts: &Vec<String>| parts.iter().all(|part| name.contains(part));
        assert!(!matches || pattern.fixed_parts().iter().any(has_all));
        let classes = glob.matches("[a-c]").count() + glob.matches("[!b]").count();
        let is_modelled = !glob.contains('{') && glob.matches('[').count() == classes;
        if !is_modelled || glob.len() > 20 || name.len() > 10 {
            return false;
        }
        assert_eq!(matches, glob == name || fits(&glob, &name));
        true
    },
};

fn fits(glob: &str, name: &str) -> bool {
    let one = |rest: &str, test: &dyn Fn(char) -> bool| {
        name.strip_prefix(test).is_some_and(|name| fits(rest, name))
    };
    let mut rest = glob.chars();
    match rest.next() {
        None => name.is_empty(),
        Some('*') => fits(rest.as_str().trim_start_matches('*'), name) || one(glob, &|_| true),
        Some('?') => one(rest.as_str(), &|_| true),
        Some('[') if glob.starts_with("[!b]") => one(&glob[4..], &|c| c != 'b'),
        Some('[') => one(&glob[5..], &|c| matches!(c, 'a'..='c')),
        Some(first) => {
            let plain = if first == '\\' { rest.next().unwrap_or(first) } else { first };
            one(rest.as_str(), &|c| c == plain)
        }
    }
}

pub const GLOB_ESCAPES: Property = Property {
    name: "a backslash makes any character plain, in braces too",
    seeds: &["a\x1fb*\x1f[c]"],
    words: GLOB_WORDS,
    check: |input| {
        let texts = texts(input).map(|text| String::from_iter(text.nfc()));
        let escape = |text: &String| String::from_iter(text.chars().flat_map(|c| ['\\', c]));
        let [start, one, other] = texts.each_ref().map(escape);
        let Ok(pattern) = Pattern::glob(&format!("{start}{{{one},{other}}}")) else { return false };
        let [start, one, other] = texts;
        assert!(pattern.matches(&format!("{start}{one}")));
        assert!(pattern.matches(&format!("{start}{other}")));
        assert!(!pattern.matches(&format!("{start}{one}{other}x")));
        true
    },
};

pub const WORDS: Property = Property {
    name: "a name is found by any beginning of it",
    seeds: &["Photos d'É\x1fté 2024"],
    words: " |a|B|É|Σ|ς|Ο|İ|ß|ǅ|\u{301}",
    check: |input| {
        let [start, rest] = texts(input).map(|text| String::from_iter(text.nfc()));
        let name = format!("{start}{rest}");
        let Ok(pattern) = Pattern::words(&start) else { return false };
        let is_name = unicode_normalization::is_nfc(&name);
        assert!(!is_name || pattern.matches(&name));
        is_name
    },
};

pub use crate::stand_ins::DriveSettings;
