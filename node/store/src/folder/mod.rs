//! The data folder: its lock, its markers, how much room it has, and whether its disk works.
//!
//! `blobs/.ringbox` names the ring whose chunks lie there. It tells an unmounted disk from an empty
//! one, and keeps a node that has lost `meta.db` from founding a new ring over the old chunks.

mod format;
mod gauge;
mod synced;

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{SystemTime, UNIX_EPOCH};

use parking_lot::Mutex;
use uuid::Uuid;

pub(crate) use self::format::{MIGRATIONS, copy_stamp};
pub(crate) use self::gauge::{Area, Gauge};
use self::synced::{make_synced, write_synced};
pub(crate) use self::synced::{renew, sync_folder};
use crate::Halt;

const DATABASE: &str = "meta.db";
/// While this file exists, the database is to be set aside at the next start.
const DAMAGE_NOTE: &str = "meta.db.is-damaged";
/// The same for a database that was rolled back, and what it is then called until it is deleted.
const ROLLBACK_NOTE: &str = "meta.db.is-rolled-back";
const ROLLED_BACK: &str = "meta.db.rolled-back-";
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
/// With fewer inodes free than this, the chunks that are on their way might find none.
const SPARE_INODES: u64 = 16;

pub(crate) struct Folder {
    path: PathBuf,
    pub disk: Arc<Gauge>,
    last_space: Mutex<Space>,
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
    pub lacks_inodes: bool,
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
        let disk = Arc::new(Gauge::new(path, &path.join("blobs")));
        let folder =
            Self { path: path.to_owned(), disk, last_space: Mutex::default(), _lock: lock };
        folder.set_aside_if_noted(DAMAGE_NOTE, "damaged").map_err(failed)?;
        folder.set_aside_if_noted(ROLLBACK_NOTE, "rolled-back").map_err(failed)?;
        folder.write_log_again().map_err(failed)?;
        renew(&folder.scratch()).map_err(failed)?;
        format::state(path);
        Ok(folder)
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn database(&self) -> PathBuf {
        self.path.join(DATABASE)
    }

    pub fn database_log(&self) -> PathBuf {
        self.database().with_extension("db-wal")
    }

    pub fn text_index(&self) -> PathBuf {
        self.path.join("text.db")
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

    /// After a sync has failed, the kernel may still give back pages that it will never write.
    /// Commits added behind them would be lost at the next power cut. Writing the log over itself
    /// makes what can be read of it what the next sync covers.
    fn write_log_again(&self) -> io::Result<()> {
        let log = match File::options().read(true).write(true).open(self.database_log()) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(()),
            log => log?,
        };
        let (mut block, mut offset) = (vec![0; 1 << 20], 0);
        while let length @ 1.. = log.read_at(&mut block, offset)? {
            match log.write_all_at(&block[..length], offset) {
                // A node must start on a full disk too. Forgetting the pages is the next best.
                Err(error) if is_for_want_of_room(&error) => {
                    return Ok(rustix::fs::fadvise(&log, 0, None, rustix::fs::Advice::DontNeed)?);
                }
                written => written?,
            }
            offset += length as u64;
        }
        Ok(())
    }

    /// Whether a file cannot grow here for want of room or quota. SQLite reports some of that as
    /// an I/O error, so it takes a try to tell the two apart.
    pub fn is_full(&self) -> bool {
        let path = self.scratch().join("room");
        let written = fs::write(&path, vec![0; DATABASE_ROOM_BYTES as usize]);
        let _ = fs::remove_file(path);
        written.is_err_and(|error| is_for_want_of_room(&error))
    }

    pub fn note_rollback(&self) -> Halt {
        match write_synced(&self.path.join(ROLLBACK_NOTE), "") {
            Ok(()) => Halt::Damaged(format!("{} was rolled back", self.path.display())),
            Err(error) => cannot_use(&self.path, error),
        }
    }

    /// The files of the databases that were set aside as rolled back.
    pub fn rolled_back(&self) -> Vec<PathBuf> {
        let entries = fs::read_dir(&self.path).into_iter().flatten().flatten();
        let kept = entries.filter(|it| it.file_name().to_string_lossy().starts_with(ROLLED_BACK));
        kept.map(|entry| entry.path()).collect()
    }

    pub fn delete_rolled_back(&self) -> io::Result<()> {
        self.rolled_back().into_iter().try_for_each(fs::remove_file)
    }

    fn set_aside_if_noted(&self, note: &str, kind: &str) -> io::Result<()> {
        let note = self.path.join(note);
        if !note.try_exists()? {
            return Ok(());
        }
        let stamp = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_secs();
        let aside = format!("{DATABASE}.{kind}-{stamp}");
        for suffix in ["", "-wal", "-shm"] {
            let from = self.path.join(format!("{DATABASE}{suffix}"));
            if from.try_exists()? {
                fs::rename(from, self.path.join(format!("{aside}{suffix}")))?;
            }
        }
        tracing::warn!(
            "the {kind} database is set aside as {aside}; this node refills as a new member"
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

    /// The room on the chunks' disk, or on the database's if that has less. A disk that cannot say
    /// is failing and not full, so it keeps the room that it had.
    pub fn space(&self) -> Space {
        let of = |area, path: &Path| {
            let disk = rustix::fs::statvfs(path);
            disk.inspect_err(|error| self.disk.note_error(area, &(*error).into())).ok()
        };
        let Some(database) = of(Area::Database, &self.path) else { return self.last_space() };
        let chunks = of(Area::Chunks, &self.blobs());
        let disks = || chunks.iter().chain([&database]);
        let room =
            |it: &rustix::fs::StatVfs| (it.f_bavail * it.f_frsize, it.f_blocks * it.f_frsize);
        let (free, total) = disks().map(room).min().unwrap_or_default();
        let space = Space {
            total,
            free,
            has_room_for_database: room(&database).0 >= DATABASE_ROOM_BYTES,
            // A file system that makes inodes as it needs them says that it has none at all.
            lacks_inodes: disks().any(|it| it.f_files > 0 && it.f_favail < SPARE_INODES),
        };
        *self.last_space.lock() = space;
        space
    }

    /// What [`space`](Self::space) last gave. It does not block.
    pub fn last_space(&self) -> Space {
        *self.last_space.lock()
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

fn is_for_want_of_room(error: &io::Error) -> bool {
    matches!(error.kind(), io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded)
}

pub(crate) fn cannot_use(path: &Path, error: io::Error) -> Halt {
    Halt::Failed(format!("cannot use {}: {error}", path.display()))
}
