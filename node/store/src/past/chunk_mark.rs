//! The empty file `blobs/.mark-N`, whose number rises after chunks have been added.
//!
//! The new file is synced before `meta.db` records its number, and the old one is deleted after
//! that. So whenever the power fails, the highest number on disk is the recorded one or the next.
//! Any other number means that one of the two was put back without the other. All calls block.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use crate::folder::sync_folder;

const PREFIX: &str = ".mark-";

fn path(blobs: &Path, number: u64) -> PathBuf {
    blobs.join(format!("{PREFIX}{number}"))
}

fn all(blobs: &Path) -> io::Result<Vec<u64>> {
    let entries = match fs::read_dir(blobs) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(Vec::new()),
        entries => entries?,
    };
    let mut numbers = Vec::new();
    for entry in entries {
        let name = entry?.file_name();
        numbers.extend(name.to_str().and_then(|it| it.strip_prefix(PREFIX)?.parse::<u64>().ok()));
    }
    Ok(numbers)
}

/// 0 if there is none. Its name is synced, which a process that was killed may not have done.
pub(super) fn highest(blobs: &Path) -> io::Result<u64> {
    match all(blobs)?.into_iter().max() {
        Some(number) => sync_folder(blobs).and(Ok(number)),
        None => Ok(0),
    }
}

pub(super) fn agrees(on_disk: u64, recorded: u64) -> bool {
    on_disk.checked_sub(recorded).is_some_and(|ahead| ahead <= 1)
}

pub(super) fn add(blobs: &Path, number: u64) -> io::Result<()> {
    File::create(path(blobs, number))?.sync_all()?;
    sync_folder(blobs)
}

pub(super) fn remove_below(blobs: &Path, number: u64) -> io::Result<()> {
    let mut older = all(blobs)?.into_iter().filter(|old| *old < number);
    older.try_for_each(|old| fs::remove_file(path(blobs, old)))
}
