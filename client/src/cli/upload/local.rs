//! Finding what there is to upload on this machine, and where each thing goes.

use std::collections::BTreeMap;
use std::fs;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use jiff::Timestamp;
use walkdir::WalkDir;

use crate::cli::output;
use crate::{Error, RemotePath, Result};

pub struct LocalFile {
    pub path: PathBuf,
    pub size: u64,
    pub modified: Option<Timestamp>,
}

/// Files and folders, by their places in the drive.
#[derive(Default)]
pub struct Found {
    /// What was named on the command line.
    pub tops: Vec<RemotePath>,
    /// `None` for a folder. What a folder holds comes right after it.
    pub places: BTreeMap<RemotePath, Option<LocalFile>>,
    /// What cannot be read, or has a name that the drive cannot hold. Each has been reported.
    pub left_out: u64,
}

impl Found {
    /// Links are followed. Sockets, pipes, devices and links that lead nowhere are passed over.
    pub fn under(tops: &[PathBuf], to: &RemotePath) -> Result<Self> {
        let mut found = Self::default();
        for top in tops {
            let metadata = fs::metadata(top).map_err(|cause| Error::local("read", top, &cause))?;
            if !metadata.is_file() && !metadata.is_dir() {
                return Err(Error::Invalid(format!("{} is not a file or a folder", top.display())));
            }
            let place = place_of(top, to)?;
            if found.tops.contains(&place) {
                return Err(Error::Invalid(format!("two of these would both become {place}")));
            }
            found.add_tree(top, &place);
            found.tops.push(place);
        }
        Ok(found)
    }

    fn add_tree(&mut self, top: &Path, place: &RemotePath) {
        let mut walk = WalkDir::new(top).follow_links(true).into_iter();
        while let Some(entry) = walk.next() {
            let entry = match entry {
                Ok(entry) => entry,
                Err(error) => {
                    self.report(&error, top);
                    continue;
                }
            };
            let inner = entry.path().strip_prefix(top).unwrap_or(entry.path());
            match (descend(place, inner, entry.path()), entry.metadata()) {
                (Ok(place), Ok(metadata)) if metadata.is_dir() => {
                    _ = self.places.insert(place, None)
                }
                (Ok(place), Ok(metadata)) if metadata.is_file() => {
                    let modified = metadata.modified().ok().and_then(|time| time.try_into().ok());
                    let file =
                        LocalFile { path: entry.into_path(), size: metadata.len(), modified };
                    self.places.insert(place, Some(file));
                }
                (Ok(_), Ok(_)) => pass_over(entry.path(), "it is not a file or a folder"),
                (Ok(_), Err(error)) => self.report(&error, top),
                (Err(error), _) => {
                    self.leave_out(&error);
                    if entry.file_type().is_dir() {
                        walk.skip_current_dir();
                    }
                }
            }
        }
    }

    fn report(&mut self, error: &walkdir::Error, top: &Path) {
        let path = error.path().unwrap_or(top);
        match error.io_error() {
            None => pass_over(path, "it is a link to a folder that holds it"),
            Some(cause) if cause.kind() == ErrorKind::NotFound && path.is_symlink() => {
                pass_over(path, "it is a link that leads nowhere");
            }
            Some(cause) => self.leave_out(&Error::local("read", path, cause)),
        }
    }

    fn leave_out(&mut self, error: &Error) {
        output::complain(&error.to_string());
        self.left_out += 1;
    }
}

fn pass_over(path: &Path, why: &str) {
    output::warn(&format!("passing over {}: {why}", path.display()));
}

/// `DIR` goes to `to/DIR`, and `.` under the name of the folder that it is.
fn place_of(top: &Path, to: &RemotePath) -> Result<RemotePath> {
    let named = match top.file_name() {
        Some(_) => top.to_owned(),
        None => fs::canonicalize(top).map_err(|cause| Error::local("read", top, &cause))?,
    };
    descend(to, named.file_name().unwrap_or_default().as_ref(), top)
}

fn descend(place: &RemotePath, inner: &Path, whole: &Path) -> Result<RemotePath> {
    inner.iter().try_fold(place.clone(), |place, name| {
        place.join(name.to_str().ok_or_else(|| {
            Error::Invalid(format!("the name of {} is not UTF-8; rename it", whole.display()))
        })?)
    })
}
