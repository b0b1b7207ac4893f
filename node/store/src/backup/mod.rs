//! Backups: a live ring's rows and chunks written to a `place` (`take`), and read into a new ring
//! (`restore`) or looked into (`rows`). They call the ring as an operator's command does, even from
//! inside a node; `blobs/backup_source` is the nodes' side.

mod cipher;
mod place;
mod repository;
mod restore;
mod rows;
mod snapshots;
mod take;

use ringbox_proto::pb::store::Chunk;

pub use self::place::{BackupFolder, Place, Purpose};
pub use self::repository::Repository;
pub use self::restore::{RestoreRules, restore};
pub use self::rows::BackedRow;
pub use self::snapshots::{Keep, Snapshot};
pub use self::take::back_up;

/// Rows that describe a ring itself, and so belong in no other.
const SYSTEM_ROWS: &str = "system/";
const CHUNKS_AT_ONCE: usize = 4;

/// What a backup or a restore has done.
#[derive(Clone, Debug, Default)]
pub struct Tally {
    /// When the backup began, in milliseconds since 1970.
    pub taken_ms: i64,
    pub rows: u64,
    pub chunks: u64,
    /// The chunks that had to be copied, and their size.
    pub copied_chunks: u64,
    pub copied_bytes: u64,
    /// The cells that a restore has taken out of their queues.
    pub held: u64,
    /// One line for each piece that is missing or damaged. All the rest was done.
    pub damage: Vec<String>,
}

impl Tally {
    fn count(&mut self, chunk: &Chunk, copied: Result<bool, String>) {
        self.chunks += 1;
        match copied {
            Ok(false) => {}
            Ok(true) => {
                self.copied_chunks += 1;
                self.copied_bytes += u64::from(chunk.size);
            }
            Err(why) => {
                let id = chunk.id.clone().unwrap_or_default();
                let blob = hex::encode(id.blob);
                self.damage.push(format!(
                    "chunk {} of blob {blob} in the row {}: {why}",
                    id.index, id.row
                ));
            }
        }
    }
}
