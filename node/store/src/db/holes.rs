//! Giving the disk the blocks of free pages, in a file that cannot shrink. It needs no room to work.
//!
//! SQLite lists its free pages in a chain of *trunk* pages, each of which names *leaf* pages. It
//! never looks at what a leaf holds (<https://sqlite.org/fileformat.html#the_freelist>), so a hole
//! in its place changes nothing. Holes are made only while the writer is held and just after a whole
//! checkpoint. The synced file is then the latest state and the only one that any reader sees, so
//! neither a reader nor a power cut can go back to a time when such a page was in use.

use std::collections::HashMap;
use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::Arc;
use std::time::Instant;

use parking_lot::Mutex;
use rustix::fs::{FallocateFlags, fallocate};

use super::Db;
use super::shrink::{STEP_TIME, checkpoint};
use crate::{Error, Result};

/// Where the file's header has the number of the first trunk.
const FIRST_TRUNK_AT: u64 = 32;

#[derive(Default)]
pub(super) struct Holes(Mutex<State>);

#[derive(Default)]
struct State {
    /// Never closed before the database is, since that would drop SQLite's locks on the file.
    file: Option<Arc<File>>,
    /// The checksum that each trunk had when its leaves were given back.
    done: HashMap<u32, u32>,
}

impl Db {
    /// Makes holes for the leaves of some trunks. Tells whether there is more to do.
    pub async fn make_some_holes(&self, page_bytes: u64) -> Result<bool> {
        let health = self.health.clone();
        let made = self.between_commits(move |connection| {
            if !checkpoint(connection)? {
                return Ok(Ok(true));
            }
            Ok(health.holes.0.lock().step(&health.folder.database(), page_bytes))
        });
        match made.await? {
            Err(error) if error.kind() == io::ErrorKind::Unsupported => Ok(false),
            made => {
                made.map_err(|it| Error::Unavailable(format!("cannot give back free pages: {it}")))
            }
        }
    }
}

impl State {
    fn step(&mut self, path: &Path, page_bytes: u64) -> io::Result<bool> {
        let file = match self.file.clone() {
            Some(file) => file,
            None => {
                self.file.insert(File::options().read(true).write(true).open(path)?.into()).clone()
            }
        };
        let (began, pages) = (Instant::now(), file.metadata()?.len() / page_bytes);
        let (mut first, mut page) = ([0; 4], vec![0; page_bytes as usize]);
        file.read_exact_at(&mut first, FIRST_TRUNK_AT)?;
        let (mut trunk, mut visited, mut made) = (u32::from_be_bytes(first), 0, 0);
        while trunk != 0 {
            visited += 1;
            file.read_exact_at(&mut page, u64::from(trunk - 1) * page_bytes)?;
            let parsed = parse_trunk(&page, pages).filter(|_| visited <= pages);
            let (next, mut leaves) =
                parsed.ok_or_else(|| io::Error::other("their list is malformed"))?;
            let crc = crc32fast::hash(&page);
            if self.done.get(&trunk) != Some(&crc) {
                // The first trunk changes with every write, so it alone is no progress.
                if made > 1 && began.elapsed() > STEP_TIME {
                    return Ok(true);
                }
                leaves.sort_unstable();
                for run in leaves.chunk_by(|one, next| one + 1 == *next) {
                    let (at, bytes) =
                        (u64::from(run[0] - 1) * page_bytes, run.len() as u64 * page_bytes);
                    fallocate(
                        &file,
                        FallocateFlags::PUNCH_HOLE | FallocateFlags::KEEP_SIZE,
                        at,
                        bytes,
                    )?;
                }
                self.done.insert(trunk, crc);
                made += 1;
            }
            trunk = next;
        }
        Ok(false)
    }
}

/// The next trunk, or 0, and the leaves. `None` if it names a page that cannot be free.
fn parse_trunk(page: &[u8], pages: u64) -> Option<(u32, Vec<u32>)> {
    let mut numbers = page.as_chunks().0.iter().map(|bytes| u32::from_be_bytes(*bytes));
    let (next, count) = (numbers.next()?, numbers.next()? as usize);
    let leaves: Vec<u32> = numbers.take(count).collect();
    let may_be_free = |number: &u32| (2..=pages).contains(&u64::from(*number));
    let is_sound = leaves.len() == count && leaves.iter().all(may_be_free);
    (is_sound && (next == 0 || may_be_free(&next))).then_some((next, leaves))
}
