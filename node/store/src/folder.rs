//! The data folder: its lock, its markers, and how much room it has.
//!
//! `blobs/.ringbox` names the ring whose chunks lie there. It tells an unmounted disk from an empty
//! one, and keeps a node that has lost `meta.db` from founding a new ring over the old chunks.

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::{SystemTime, UNIX_EPOCH};

use uuid::Uuid;

use crate::{Halt, format};

const DATABASE: &str = "meta.db";
/// While this file exists, the database is to be set aside at the next start.
const DAMAGE_NOTE: &str = "meta.db.is-damaged";
const MARKER: &str = ".ringbox";
/// Room that is kept taken, and given up when something else fills the disk, so that the database
/// can still hold an election, a sign-in or a delete.
const SPARE: &str = "spare-room";
const SPARE_BYTES: u64 = 8 << 20;
/// The room that SQLite's log keeps taken while the node runs. Unlike the spare, no other program can
/// get it, so the writes that are under way when a disk fills can end. Reads wait for those.
pub(crate) const LOG_FILE_BYTES: u32 = 16 << 20;
/// With less free than this, a write to the database might not be finished.
const DATABASE_ROOM_BYTES: u64 = 1 << 20;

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
    pub has_room_for_database: bool,
}

impl Folder {
    pub fn open(path: &Path) -> Result<Self, Halt> {
        let failed = |error| cannot_use(path, error);
        format::refuse_newer(path)?;
        make_synced(path).map_err(failed)?;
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
        format::state(path);
        Ok(folder)
    }

    pub fn database(&self) -> PathBuf {
        self.path.join(DATABASE)
    }

    pub fn database_log(&self) -> PathBuf {
        self.database().with_extension("db-wal")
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
            Some((disk.f_bavail * disk.f_frsize, disk.f_blocks * disk.f_frsize))
        };
        let database = of(&self.path);
        let (free, total) =
            [of(&self.blobs()), database].into_iter().flatten().min().unwrap_or_default();
        let has_room_for_database = database.is_some_and(|(free, _)| free >= DATABASE_ROOM_BYTES);
        Space { total, free, has_room_for_database }
    }

    /// Like [`space`](Self::space), after taking room or giving it up if it is time to.
    pub fn tend_space(&self) -> Space {
        let (space, spare) = (self.space(), self.path.join(SPARE));
        if !space.has_room_for_database {
            self.give_up_spare_room();
            return self.space();
        }
        if space.free > 3 * SPARE_BYTES + u64::from(LOG_FILE_BYTES) {
            take_room(File::create_new(spare), SPARE_BYTES);
            take_room(File::options().write(true).open(self.database_log()), LOG_FILE_BYTES.into());
        }
        space
    }

    pub fn give_up_spare_room(&self) {
        if fs::remove_file(self.path.join(SPARE)).is_ok() {
            tracing::warn!(
                "the disk is full; using the spare room, which will last for a few writes"
            );
        }
    }
}

/// Gives a file its blocks ahead of time, and leaves its length and content alone. A file system that
/// cannot do this leaves the node without that room, and no worse.
fn take_room(file: io::Result<File>, bytes: u64) {
    if let Ok(file) = file
        && file.metadata().is_ok_and(|it| it.blocks() * 512 < bytes)
    {
        let _ = rustix::fs::fallocate(file, rustix::fs::FallocateFlags::KEEP_SIZE, 0, bytes);
    }
}

pub(crate) fn cannot_use(path: &Path, error: io::Error) -> Halt {
    Halt::Failed(format!("cannot use {}: {error}", path.display()))
}

/// Makes the names in a folder durable.
pub(crate) fn sync_folder(path: &Path) -> io::Result<()> {
    File::open(path)?.sync_all()
}

/// Makes a folder and those above it that are missing, and syncs the name of each.
fn make_synced(path: &Path) -> io::Result<()> {
    let path = std::path::absolute(path)?;
    let missing: Vec<_> = path.ancestors().take_while(|folder| !folder.exists()).collect();
    fs::create_dir_all(&path)?;
    missing.into_iter().filter_map(Path::parent).try_for_each(sync_folder)
}

/// Makes `path` an empty folder.
pub(crate) fn renew(path: &Path) -> io::Result<()> {
    if path.exists() {
        fs::remove_dir_all(path)?;
    }
    fs::create_dir_all(path)
}

pub(crate) fn write_synced(path: &Path, text: &str) -> io::Result<()> {
    let mut file = File::create(path)?;
    file.write_all(text.as_bytes())?;
    file.sync_all()?;
    path.parent().map_or(Ok(()), sync_folder)
}
