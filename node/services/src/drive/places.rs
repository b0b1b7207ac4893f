//! From an entry's id back to its path, by way of the cells that name each folder's parent.

use std::collections::{HashMap, HashSet};

use ringbox_store::limits::READ_STEPS;
use ringbox_store::{Cell, Read};

use super::columns::{self, EntryId};
use super::{DrivePath, DriveSpace, Name, Result};

/// The gets that one read spends on climbing ahead, when it asks about few entries.
const CLIMB_STEPS: usize = 16;

/// The places learned so far. `None` is an entry that is in no folder.
#[derive(Default)]
pub(super) struct Places(HashMap<EntryId, Option<(EntryId, Name)>>);

enum Climb<'a> {
    /// The names from the entry up to the root.
    Rooted(Vec<&'a Name>),
    Detached,
    Unknown(EntryId),
}

/// The folder and the name that a place's cell gives.
pub(super) fn place_in(cell: &Cell) -> Result<(EntryId, Name)> {
    let (parent, name) = EntryId::split(&cell.value)?;
    Ok((parent, Name::stored(&String::from_utf8_lossy(name))))
}

impl Places {
    /// Reads the places of `ids` and of every folder above them.
    pub async fn learn(&mut self, drive: &DriveSpace, ids: &[EntryId]) -> Result<()> {
        let mut wanted: HashSet<_> = ids.iter().copied().collect();
        loop {
            wanted = wanted.into_iter().filter_map(|id| self.first_unknown(id)).collect();
            if wanted.is_empty() {
                return Ok(());
            }
            let ids: Vec<_> = wanted.iter().copied().collect();
            for ids in ids.chunks(READ_STEPS) {
                self.fetch(drive, ids).await?;
            }
        }
    }

    async fn fetch(&mut self, drive: &DriveSpace, ids: &[EntryId]) -> Result<()> {
        let mut read = Read::new();
        for id in ids {
            self.0.insert(*id, None);
            read.get(id.column(columns::PLACE));
            for _ in 1..CLIMB_STEPS / ids.len() {
                read.get(columns::of_previous(columns::PLACE));
            }
        }
        for cell in drive.space.read(read).await?.pages.iter().flat_map(|page| &page.cells) {
            let (id, _) = EntryId::in_column(&cell.column)?;
            self.0.insert(id, Some(place_in(cell)?));
        }
        Ok(())
    }

    fn climb(&self, mut id: EntryId) -> Climb<'_> {
        let mut names = Vec::new();
        while id != EntryId::ROOT {
            match self.0.get(&id) {
                None => return Climb::Unknown(id),
                // Places read on either side of a move can form a loop.
                Some(Some((parent, name))) if names.len() <= self.0.len() => {
                    names.push(name);
                    id = *parent;
                }
                Some(_) => return Climb::Detached,
            }
        }
        Climb::Rooted(names)
    }

    fn first_unknown(&self, id: EntryId) -> Option<EntryId> {
        if let Climb::Unknown(id) = self.climb(id) { Some(id) } else { None }
    }

    pub fn place(&self, id: EntryId) -> Option<&(EntryId, Name)> {
        self.0.get(&id)?.as_ref()
    }

    /// `None` for what is in the trash, being purged or not yet in place.
    pub fn path(&self, id: EntryId) -> Option<DrivePath> {
        let Climb::Rooted(names) = self.climb(id) else { return None };
        Some(names.into_iter().rev().cloned().collect())
    }
}

impl DriveSpace {
    /// The paths of folders and shared files.
    pub(super) async fn paths_of(&self, ids: &[EntryId]) -> Result<Vec<Option<DrivePath>>> {
        let mut places = Places::default();
        places.learn(self, ids).await?;
        Ok(ids.iter().map(|id| places.path(*id)).collect())
    }
}
