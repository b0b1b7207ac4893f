//! Reading a drive's change log, which names the folders that a reader must list again.

use std::collections::BTreeSet;

use ringbox_store::{Batch, Level, Read, number};

use super::columns::{self, EntryId};
use super::{DrivePath, DriveSpace, Result};
use crate::{ModSeq, Since};

const ENTRIES_A_PAGE: u32 = 1000;

/// One page of what has changed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Changes {
    /// The folders in which an entry has come, gone or changed, by the paths that they have now. A
    /// folder that has come or moved is named only by way of its parent.
    pub folders: Vec<DrivePath>,
    /// What to ask from next.
    pub next: ModSeq,
    pub more: bool,
}

impl DriveSpace {
    /// Where a reader starts. Ask this first, and then list the drive.
    pub async fn latest_change(&self) -> Result<ModSeq> {
        self.store().require_level(Level::SECOND, "following a drive's changes")?;
        let sequence = columns::log().sequence;
        if let Some(last) = self.space.get(sequence.clone()).await? {
            return Ok(ModSeq(number(&last.value).unwrap_or(0).unsigned_abs()));
        }
        // A node that has not yet heard of the level logs nothing. After this write, its batches are
        // refused and made again.
        let mut batch = Batch::new();
        let first = batch.next(sequence, 1);
        Ok(ModSeq(self.space.write(batch).await??.number(first)))
    }

    pub async fn changes(&self, since: ModSeq) -> Result<Since<Changes>> {
        let mut read = Read::new();
        let reading = columns::log().read(&mut read, since, ENTRIES_A_PAGE);
        let page = match reading.entries(&mut self.space.read(read).await?) {
            // What came before the log began is not in it.
            Since::Changed(page) if since > ModSeq(0) => page,
            _ => return Ok(Since::StartAgain),
        };
        let ids = page.entries.iter().flat_map(|(_, entry)| entry.as_chunks().0);
        let ids: Vec<_> = ids.copied().collect::<BTreeSet<_>>().into_iter().map(EntryId).collect();
        let folders = self.paths_of(&ids).await?.into_iter().flatten().collect();
        Ok(Since::Changed(Changes { folders, next: page.next, more: page.more }))
    }
}
