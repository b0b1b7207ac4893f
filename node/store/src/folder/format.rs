//! The data folder's `FORMAT` file, which gives the number of the last migration.
//!
//! `meta.db` has that number too, but opening a database can change its files. This file is read
//! before anything in the folder is touched, and written before a migration runs. Where it is
//! missing or torn, the database decides.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use sqlx::migrate::Migrator;

use super::synced::write_synced;
use crate::Halt;

pub(crate) static MIGRATIONS: Migrator = sqlx::migrate!("../../migrations");

const FILE: &str = "FORMAT";
const NAME: &str = "ringbox data";

fn own() -> i64 {
    MIGRATIONS.iter().map(|migration| migration.version).max().unwrap_or_default()
}

fn stated(folder: &Path) -> Option<i64> {
    fs::read_to_string(folder.join(FILE)).ok()?.strip_prefix(NAME)?.trim().parse().ok()
}

pub(crate) fn refuse_newer(folder: &Path) -> Result<(), Halt> {
    match stated(folder) {
        Some(newer) if newer > own() => Err(Halt::Failed(format!(
            "{} has format {newer}, from a newer release of Ringbox; run that one (this one \
             knows formats up to {})",
            folder.display(),
            own()
        ))),
        _ => Ok(()),
    }
}

/// A node must start on a full disk too, so a failure only leaves the matter to the database.
pub(crate) fn state(folder: &Path) {
    let path = folder.join(FILE);
    if stated(folder) != Some(own())
        && let Err(error) = write_synced(&path, &format!("{NAME} {}\n", own()))
    {
        tracing::warn!("cannot write {}: {error}", path.display());
    }
}

/// A number that changes when the folder is copied, since no copy can keep a file's time of change.
/// A snapshot of a whole disk does keep it.
pub(crate) fn copy_stamp(folder: &Path) -> Option<u64> {
    let file = folder.join(FILE).metadata().ok()?;
    Some(file.ctime().wrapping_mul(1_000_000_000).wrapping_add(file.ctime_nsec()).cast_unsigned())
}
