//! The corpus, read from its files, and its shuffles.

use std::fs;
use std::path::{Path, PathBuf};

use walkdir::WalkDir;

pub struct Mail {
    pub file: PathBuf,
    pub is_spam: bool,
    /// As SMTP would bring it: with CRLF, and without the line that an mbox file puts on top.
    pub raw: Vec<u8>,
}

/// The messages in the folders whose names have `ham` or `spam` in them, in order of path.
pub fn read(folder: &Path) -> Vec<Mail> {
    let files = WalkDir::new(folder).min_depth(2).max_depth(2).sort_by_file_name().into_iter();
    let files = files.map(|entry| entry.expect("cannot read the corpus").into_path());
    let corpus: Vec<_> = files.filter_map(mail_in).collect();
    assert!(!corpus.is_empty(), "{} has no folders of ham and spam", folder.display());
    corpus
}

fn mail_in(file: PathBuf) -> Option<Mail> {
    let class = file.parent()?.file_name()?.to_str()?;
    let is_spam = class.contains("spam");
    let is_numbered = file.file_name()?.to_str()?.starts_with(|c: char| c.is_ascii_digit());
    if !(is_spam || class.contains("ham")) || !is_numbered || file.extension()? == "json" {
        return None;
    }
    let text = fs::read(&file).unwrap();
    let lines = text.split_inclusive(|byte| *byte == b'\n').skip(text.starts_with(b"From ").into());
    let mut raw = Vec::with_capacity(text.len());
    for line in lines {
        raw.extend(line.iter().filter(|byte| !b"\r\n".contains(byte)).chain(b"\r\n"));
    }
    Some(Mail { file, is_spam, raw })
}

/// Sorted by SplitMix64 of each message's number, so that no library's version changes a shuffle.
pub fn shuffled(corpus: &[Mail], seed: u32) -> Vec<&Mail> {
    let mut numbered: Vec<_> = (u64::from(seed) << 32..).zip(corpus).collect();
    numbered.sort_by_key(|(number, _)| {
        let mixed = number.wrapping_mul(0x9e37_79b9_7f4a_7c15);
        let mixed = (mixed ^ (mixed >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        mixed ^ (mixed >> 31)
    });
    numbered.into_iter().map(|(_, mail)| mail).collect()
}
