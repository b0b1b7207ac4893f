//! A backup's folder: `FORMAT`, two copies of the index, and `objects/`, in which each file is named
//! by the hash of its bytes. All calls here block.
//!
//! A backup's format is the feature level of its ring, so a release that would misread it refuses it.
//!
//! Objects are synced before the index that names them, and deleted only after an index that does
//! not, so a backup that is cut off leaves the one before it whole.

use std::collections::HashSet;
use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use bytes::Bytes;
use prost::Message;
use ringbox_proto::pb::backup::Index;
use ringbox_ring::Level;
use uuid::Uuid;

use crate::folder::sync_folder;
use crate::{Error, Result};

const FORMAT_FILE: &str = "FORMAT";
const FORMAT_NAME: &str = "ringbox backup";
const INDEXES: [&str; 2] = ["index", "index.copy"];
const OBJECTS: &str = "objects";

pub(super) struct BackupFolder {
    path: PathBuf,
    _lock: File,
}

impl BackupFolder {
    /// Opens the folder for a backup, and makes it if it is missing or empty.
    pub fn make(path: &Path) -> Result<Self> {
        let failed = |error| failed(path, error);
        make_folder(path).map_err(failed)?;
        let mut entries = fs::read_dir(path).map_err(failed)?.flatten();
        if entries.all(|entry| entry.file_name() == "lost+found") {
            write_format(path, Level::FIRST).map_err(failed)?;
        }
        Self::open(path)
    }

    pub fn open(path: &Path) -> Result<Self> {
        let shown = path.display();
        let lock = File::open(path).map_err(|error| failed(path, error))?;
        lock.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => {
                Error::Unavailable(format!("another backup or restore is using {shown}"))
            }
            TryLockError::Error(error) => failed(path, error),
        })?;
        let backup = Self { path: path.to_owned(), _lock: lock };
        let indexed = backup.index().ok().and_then(|(index, _)| index);
        match read_format(path).max(indexed.map(|index| Level::from_field(index.level))) {
            Some(format) if format.is_known() => Ok(backup),
            Some(newer) => Err(Error::Invalid(format!(
                "{shown} is a backup of format {newer}, from a newer release of Ringbox; use that one"
            ))),
            None => Err(Error::Invalid(format!(
                "{shown} is not a Ringbox backup, nor an empty folder for one"
            ))),
        }
    }

    /// The index, if a backup has been finished here, and a line for each copy of it that is damaged.
    pub fn index(&self) -> Result<(Option<Index>, Vec<String>)> {
        let (mut index, mut damage) = (None, Vec::new());
        for path in INDEXES.map(|name| self.path.join(name)) {
            let read = fs::read(&path).ok().and_then(|bytes| {
                let (body, hash) = bytes.split_last_chunk::<{ blake3::OUT_LEN }>()?;
                Index::decode(body).ok().filter(|_| blake3::hash(body) == *hash)
            });
            if read.is_none() && path.exists() {
                damage.push(format!("{} is damaged", path.display()));
            }
            index = index.or(read);
        }
        match index {
            None if !damage.is_empty() => Err(Error::Invalid(damage.join(", and "))),
            index => Ok((index, damage)),
        }
    }

    fn object(&self, hash: &[u8]) -> PathBuf {
        let name = hex::encode(hash);
        self.path.join(OBJECTS).join(name.get(..2).unwrap_or_default()).join(name)
    }

    /// The object's verified bytes, or what is wrong with its file.
    pub fn get(&self, hash: &[u8]) -> Result<Bytes, String> {
        let path = self.object(hash);
        match fs::read(&path) {
            Ok(bytes) if blake3::hash(&bytes).as_bytes()[..] == *hash => Ok(bytes.into()),
            Ok(_) => Err(format!("{} is damaged", path.display())),
            Err(error) => Err(format!("cannot read {}: {error}", path.display())),
        }
    }

    /// Stores the bytes unless a sound copy is there, and gives their hash.
    pub fn put(&self, bytes: &[u8]) -> Result<Bytes> {
        let hash = Bytes::copy_from_slice(blake3::hash(bytes).as_bytes());
        let path = self.object(&hash);
        if self.get(&hash).is_err() {
            let folder = path.parent().map_or(Ok(()), make_folder);
            folder
                .and_then(|()| write_whole(&path, bytes))
                .map_err(|error| failed(&path, error))?;
        }
        Ok(hash)
    }

    /// Makes `index` the backup, and deletes the objects that are not in `used`.
    pub fn commit(&self, index: &Index, used: &HashSet<Bytes>) -> Result<()> {
        let commit = || {
            let objects = self.path.join(OBJECTS);
            make_folder(&objects)?;
            let level = Level::from_field(index.level);
            if read_format(&self.path) < Some(level) {
                write_format(&self.path, level)?;
            }
            let folders = fs::read_dir(&objects)?.map(|entry| entry.map(|entry| entry.path()));
            let mut folders = folders.collect::<io::Result<Vec<_>>>()?;
            folders.retain(|folder| folder.is_dir());
            folders
                .iter()
                .chain([&objects, &self.path])
                .try_for_each(|folder| sync_folder(folder))?;

            let mut bytes = index.encode_to_vec();
            bytes.extend(*blake3::hash(&bytes).as_bytes());
            for name in INDEXES {
                write_whole(&self.path.join(name), &bytes)?;
                sync_folder(&self.path)?;
            }
            for folder in folders {
                for file in fs::read_dir(folder)? {
                    let file = file?;
                    let hash = hex::decode(file.file_name().as_encoded_bytes());
                    if !hash.is_ok_and(|hash| used.contains(&hash[..]))
                        && file.file_type()?.is_file()
                    {
                        fs::remove_file(file.path())?;
                    }
                }
            }
            Ok(())
        };
        commit().map_err(|error| failed(&self.path, error))
    }
}

fn read_format(folder: &Path) -> Option<Level> {
    let text = fs::read_to_string(folder.join(FORMAT_FILE)).ok()?;
    text.strip_prefix(FORMAT_NAME)?.trim().parse().ok().map(Level::from_field)
}

fn write_format(folder: &Path, level: Level) -> io::Result<()> {
    write_whole(&folder.join(FORMAT_FILE), format!("{FORMAT_NAME} {level}\n").as_bytes())
}

fn failed(path: &Path, error: io::Error) -> Error {
    Error::Invalid(format!("cannot use {}: {error}", path.display()))
}

/// A backup holds everything, so it is its owner's alone.
fn make_folder(path: &Path) -> io::Result<()> {
    fs::DirBuilder::new().recursive(true).mode(0o700).create(path)
}

fn write_whole(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let draft = path.with_file_name(format!("{}.draft", Uuid::new_v4()));
    let write = || {
        let mut file = File::options().write(true).create_new(true).mode(0o600).open(&draft)?;
        file.write_all(bytes)?;
        file.sync_data()?;
        fs::rename(&draft, path)
    };
    write().inspect_err(|_| drop(fs::remove_file(&draft)))
}
