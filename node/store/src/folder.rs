//! The data folder: its lock, its markers, and how much room it has.
//!
//! `blobs/.ringbox` names the ring whose chunks lie there. It tells an unmounted disk from an empty
//! one, and keeps a node that has lost `meta.db` from founding a new ring over the old chunks.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::{SystemTime, UNIX_EPOCH};

use uuid::Uuid;

use crate::Halt;

const DATABASE: &str = "meta.db";
/// While this file exists, the database is to be set aside at the next start.
const DAMAGE_NOTE: &str = "meta.db.is-damaged";
const MARKER: &str = ".ringbox";

pub(crate) struct Folder {
    path: PathBuf,
    _lock: File,
}

/// What the marker says of the chunks.
pub(crate) enum Marker {
    Missing,
    /// The operator has vouched for the folder, so its chunks must all be checked.
    Blank,
    Ring(Uuid),
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Space {
    pub total: u64,
    pub free: u64,
}

impl Folder {
    pub fn open(path: &Path) -> Result<Self, Halt> {
        let failed = |error| cannot_use(path, error);
        fs::create_dir_all(path).map_err(failed)?;
        let lock = File::create(path.join("lock")).map_err(failed)?;
        lock.try_lock().map_err(|error| match error {
            fs::TryLockError::Error(error) => failed(error),
            fs::TryLockError::WouldBlock => Halt::Failed(format!(
                "another node is running in {}; give each node a data folder of its own",
                path.display()
            )),
        })?;
        let folder = Self { path: path.to_owned(), _lock: lock };
        folder.set_aside_if_damaged().map_err(failed)?;
        renew(&folder.scratch()).map_err(failed)?;
        Ok(folder)
    }

    pub fn database(&self) -> PathBuf {
        self.path.join(DATABASE)
    }

    pub fn blobs(&self) -> PathBuf {
        self.path.join("blobs")
    }

    /// For snapshots on their way out. Emptied at start.
    pub fn scratch(&self) -> PathBuf {
        self.path.join("tmp")
    }

    pub fn note_damage(&self, what: &str) -> Halt {
        let database = self.database();
        match write_synced(&self.path.join(DAMAGE_NOTE), what) {
            Ok(()) => Halt::Damaged(format!("{} is damaged ({what})", database.display())),
            Err(error) => cannot_use(&self.path, error),
        }
    }

    fn set_aside_if_damaged(&self) -> io::Result<()> {
        let note = self.path.join(DAMAGE_NOTE);
        if !note.exists() {
            return Ok(());
        }
        let stamp = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_secs();
        let aside = format!("{DATABASE}.damaged-{stamp}");
        for suffix in ["", "-wal", "-shm"] {
            let from = self.path.join(format!("{DATABASE}{suffix}"));
            if from.exists() {
                fs::rename(from, self.path.join(format!("{aside}{suffix}")))?;
            }
        }
        tracing::warn!(
            "the damaged database is set aside as {aside}; this node refills as a new member"
        );
        sync_folder(&self.path)?;
        fs::remove_file(note)?;
        sync_folder(&self.path)
    }

    /// Reads the marker, and refuses a chunk folder that is not that of `ring`.
    pub fn check_marker(&self, ring: Option<Uuid>) -> Result<Marker, Halt> {
        let (blobs, path) = (self.blobs(), self.blobs().join(MARKER));
        let marker = match fs::read(&path) {
            Ok(text) => {
                Uuid::try_parse_ascii(text.trim_ascii()).map_or(Marker::Blank, Marker::Ring)
            }
            Err(error) if error.kind() == io::ErrorKind::NotFound => Marker::Missing,
            Err(error) => return Err(cannot_use(&path, error)),
        };
        match (&marker, ring) {
            (Marker::Missing, Some(_)) => Err(Halt::Failed(format!(
                "{} has no marker file, so its disk is probably not mounted. Mount it and start \
                 again. If the disk is lost, make an empty file {} on the new one: the node will \
                 fetch its chunks again",
                blobs.display(),
                path.display()
            ))),
            (Marker::Ring(marked), Some(ring)) if *marked != ring => Err(Halt::Failed(format!(
                "{} holds the chunks of another ring; mount the right disk and start again",
                blobs.display()
            ))),
            _ => Ok(marker),
        }
    }

    pub fn write_marker(&self, ring: Uuid) -> io::Result<()> {
        write_synced(&self.blobs().join(MARKER), &format!("{ring}\n"))?;
        sync_folder(&self.path)
    }

    /// The room on the chunks' disk, or on the database's if that has less.
    pub fn space(&self) -> Space {
        let of = |path: &Path| {
            let disk = rustix::fs::statvfs(path).ok()?;
            Some(Space {
                total: disk.f_blocks * disk.f_frsize,
                free: disk.f_bavail * disk.f_frsize,
            })
        };
        let disks = [of(&self.blobs()), of(&self.path)].into_iter().flatten();
        disks.min_by_key(|space| space.free).unwrap_or_default()
    }
}

pub(crate) fn cannot_use(path: &Path, error: io::Error) -> Halt {
    Halt::Failed(format!("cannot use {}: {error}", path.display()))
}

/// Makes the names in a folder durable.
pub(crate) fn sync_folder(path: &Path) -> io::Result<()> {
    File::open(path)?.sync_all()
}

/// Makes `path` an empty folder.
pub(crate) fn renew(path: &Path) -> io::Result<()> {
    if path.exists() {
        fs::remove_dir_all(path)?;
    }
    fs::create_dir_all(path)
}

fn write_synced(path: &Path, text: &str) -> io::Result<()> {
    let mut file = File::create(path)?;
    file.write_all(text.as_bytes())?;
    file.sync_all()?;
    path.parent().map_or(Ok(()), sync_folder)
}
