//! Where a backup's files are kept, and the folder that is one such place.

use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use bytes::Bytes;
use futures_util::future::BoxFuture;
use uuid::Uuid;

use crate::{Error, Result};

/// The ending of a file that is still being written.
pub(super) const DRAFT: &str = ".draft";
/// What systems and storage boxes put into a folder by themselves, beside names that start with a dot.
const CLUTTER: [&str; 7] = [
    "lost+found",
    "System Volume Information",
    "$RECYCLE.BIN",
    "desktop.ini",
    "Thumbs.db",
    "@eaDir",
    "#recycle",
];

type Pending<'a, T> = BoxFuture<'a, io::Result<T>>;

/// Files by names such as `objects/ab/abcd`. Each is written whole or not at all.
pub trait Place: Send + Sync {
    /// The file, or with no name the place itself, as a person would look for it.
    fn show(&self, name: &str) -> String;
    /// Whether reading costs so little that every backup should read back all that it keeps.
    fn is_near(&self) -> bool;
    /// Whether nobody has put anything here.
    fn is_empty(&self) -> Pending<'_, bool>;
    fn get<'a>(&'a self, name: &'a str) -> Pending<'a, Option<Bytes>>;
    fn put<'a>(&'a self, name: &'a str, bytes: Bytes) -> Pending<'a, ()>;
    /// Succeeds if the file is not there.
    fn delete<'a>(&'a self, name: &'a str) -> Pending<'a, ()>;
    /// The names of the files under `folder`, at any depth.
    fn list<'a>(&'a self, folder: &'a str) -> Pending<'a, Vec<String>>;
    /// Makes all that was put and deleted so far outlast a power cut.
    fn sync(&self) -> Pending<'_, ()>;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    /// Makes the folder if it is missing, and keeps everybody else out.
    BackUp,
    /// Keeps backups out.
    Restore,
    /// Keeps nobody out.
    Look,
}

pub struct BackupFolder {
    path: PathBuf,
    _lock: File,
}

impl BackupFolder {
    /// Blocks.
    pub fn open(path: &Path, purpose: Purpose) -> Result<Self> {
        let failed = |error| Error::Invalid(format!("cannot use {}: {error}", path.display()));
        if purpose == Purpose::BackUp {
            make_folder(path).map_err(failed)?;
        }
        let lock = File::open(path).map_err(failed)?;
        let locked = match purpose {
            Purpose::BackUp => lock.try_lock(),
            Purpose::Restore => lock.try_lock_shared(),
            Purpose::Look => Ok(()),
        };
        // Any other failure is that of a network file system which cannot lock a folder.
        if let Err(TryLockError::WouldBlock) = locked {
            let why = format!("another backup or restore is using {}", path.display());
            return Err(Error::Unavailable(why));
        }
        if purpose == Purpose::BackUp {
            let drafts = entries(path).map_err(failed)?.into_iter();
            for (name, _) in drafts.filter(|(name, _)| is_draft(name)) {
                fs::remove_file(path.join(name)).map_err(failed)?;
            }
        }
        Ok(Self { path: path.to_owned(), _lock: lock })
    }

    fn run<T: Send + 'static>(
        &self,
        name: &str,
        work: impl FnOnce(&Path) -> io::Result<T> + Send + 'static,
    ) -> Pending<'static, T> {
        let path = self.path.join(name);
        Box::pin(async move { tokio::task::spawn_blocking(move || work(&path)).await? })
    }
}

impl Place for BackupFolder {
    fn show(&self, name: &str) -> String {
        let path = if name.is_empty() { self.path.clone() } else { self.path.join(name) };
        path.display().to_string()
    }

    fn is_near(&self) -> bool {
        true
    }

    fn is_empty(&self) -> Pending<'_, bool> {
        self.run("", |path| {
            let is_clutter = |name: &str| {
                // A disk that is pulled out may keep a new file's name and none of its bytes.
                let is_torn =
                    name == "FORMAT" && fs::metadata(path.join(name)).is_ok_and(|it| it.len() == 0);
                name.starts_with('.') || CLUTTER.contains(&name) || is_torn
            };
            Ok(entries(path)?.iter().all(|(name, _)| is_clutter(name)))
        })
    }

    fn get<'a>(&'a self, name: &'a str) -> Pending<'a, Option<Bytes>> {
        self.run(name, |path| Ok(unless_missing(fs::read(path))?.map(Bytes::from)))
    }

    fn put<'a>(&'a self, name: &'a str, bytes: Bytes) -> Pending<'a, ()> {
        self.run(name, move |path| {
            path.parent().map_or(Ok(()), make_folder)?;
            let draft = path.with_file_name(format!("{}{DRAFT}", Uuid::new_v4()));
            let write = || {
                let mut file =
                    File::options().write(true).create_new(true).mode(0o600).open(&draft)?;
                file.write_all(&bytes)?;
                file.sync_data()?;
                fs::rename(&draft, path)
            };
            write().inspect_err(|_| drop(fs::remove_file(&draft)))
        })
    }

    fn delete<'a>(&'a self, name: &'a str) -> Pending<'a, ()> {
        self.run(name, |path| unless_missing(fs::remove_file(path)).map(drop))
    }

    fn list<'a>(&'a self, folder: &'a str) -> Pending<'a, Vec<String>> {
        let top = folder.to_owned();
        self.run("", move |root| {
            let (mut folders, mut files) = (vec![top], Vec::new());
            while let Some(folder) = folders.pop() {
                for (name, is_folder) in entries(&root.join(&folder))? {
                    if is_folder { &mut folders } else { &mut files }
                        .push(format!("{folder}/{name}"));
                }
            }
            Ok(files)
        })
    }

    fn sync(&self) -> Pending<'_, ()> {
        self.run("", |root| {
            let objects = root.join("objects");
            let inner = entries(&objects)?.into_iter().filter(|(_, is_folder)| *is_folder);
            let outer = [objects.clone(), root.join("snapshots"), root.to_owned()];
            for folder in inner.map(|(name, _)| objects.join(name)).chain(outer) {
                match File::open(folder).and_then(|folder| folder.sync_all()) {
                    // Some network and FUSE file systems cannot sync a folder.
                    Err(error)
                        if matches!(
                            error.kind(),
                            ErrorKind::NotFound | ErrorKind::InvalidInput | ErrorKind::Unsupported
                        ) => {}
                    synced => synced?,
                }
            }
            Ok(())
        })
    }
}

fn is_draft(name: &str) -> bool {
    name.strip_suffix(DRAFT).is_some_and(|stem| Uuid::try_parse(stem).is_ok())
}

/// Each name in a folder, and whether it is a folder's.
fn entries(folder: &Path) -> io::Result<Vec<(String, bool)>> {
    let listed = unless_missing(fs::read_dir(folder))?.into_iter().flatten();
    let describe = |entry: fs::DirEntry| {
        Ok((entry.file_name().to_string_lossy().into_owned(), entry.file_type()?.is_dir()))
    };
    listed.map(|entry| describe(entry?)).collect()
}

fn unless_missing<T>(outcome: io::Result<T>) -> io::Result<Option<T>> {
    match outcome {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        outcome => outcome.map(Some),
    }
}

/// A backup holds everything, so it is its owner's alone.
fn make_folder(path: &Path) -> io::Result<()> {
    fs::DirBuilder::new().recursive(true).mode(0o700).create(path)
}
