//! Listing a folder a page at a time. Each order is one or two ranges of columns, so a page costs
//! the same however much the folder holds.

use bytes::Bytes;
use ringbox_store::{Range, Read};

use super::columns::{self, EntryId, Index};
use super::page::{cursor, foreign_cursor, resume};
use super::{DrivePath, DriveSpace, Entry, Kind, Page, Paging, Result, Sort};
use crate::tries::Tries;

/// The default is everything, by name.
#[derive(Clone, Copy, Debug, Default)]
pub struct Order {
    pub sort: Sort,
    pub descending: bool,
    /// Sorting by size or time always puts folders first.
    pub folders_first: bool,
    pub only: Option<Kind>,
}

/// One range of a listing.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Part {
    Everything,
    FilesByName,
    Indexed(Index),
}

impl Order {
    fn parts(self) -> Vec<Part> {
        let (folders, files) = match self.sort {
            Sort::Name => (Index::FoldersByName, Part::FilesByName),
            Sort::Size => (Index::FoldersByName, Part::Indexed(Index::FilesBySize)),
            Sort::Modified => (Index::FoldersByTime, Part::Indexed(Index::FilesByTime)),
        };
        match self.only {
            Some(Kind::Folder) => vec![Part::Indexed(folders)],
            Some(Kind::File) => vec![files],
            None if self.sort == Sort::Name && !self.folders_first => vec![Part::Everything],
            None => vec![Part::Indexed(folders), files],
        }
    }
}

impl Part {
    fn prefix(self, folder: EntryId) -> Bytes {
        match self {
            Self::Everything | Self::FilesByName => folder.column(columns::ENTRY),
            Self::Indexed(index) => index.prefix(folder),
        }
    }

    /// Starts its cursors, which go on with the rest of a column after the prefix.
    fn tag(self) -> u8 {
        match self {
            Self::Everything | Self::FilesByName => columns::ENTRY.0,
            Self::Indexed(index) => index as u8,
        }
    }
}

impl DriveSpace {
    pub async fn list(
        &self,
        path: &DrivePath,
        order: Order,
        paging: &Paging,
    ) -> Result<Page<Entry>> {
        let mut tries = Tries::new();
        loop {
            let trail = self.trail(path, false).await?;
            if let Some(page) = self.list_folder(trail.folder()?, order, paging).await? {
                return Ok(page);
            }
            tries.again().await?;
        }
    }

    /// `None` if the folder has left its place, since it may then be half purged.
    pub(super) async fn list_folder(
        &self,
        folder: &Entry,
        order: Order,
        paging: &Paging,
    ) -> Result<Option<Page<Entry>>> {
        let mut parts = order.parts();
        let mut from = None;
        if let Some((tag, rest)) = paging.after.as_deref().and_then(<[u8]>::split_first) {
            let at = parts.iter().position(|part| part.tag() == *tag).ok_or_else(foreign_cursor)?;
            parts.drain(..at);
            from = Some(Bytes::from([&parts[0].prefix(folder.id)[..], rest].concat()));
        }

        // One more than the page holds tells whether there is a next.
        let limit = paging.limit as usize;
        let mut listed: Vec<(Vec<u8>, Entry)> = Vec::new();
        for part in parts {
            let prefix = part.prefix(folder.id);
            let mut more = true;
            while more && listed.len() <= limit {
                let range = Range::prefix(prefix.clone());
                let mut read = Read::new();
                let scan =
                    read.scan(resume(range, from.as_deref(), order.descending, paging.limit + 1));
                let place = read.get(folder.id.column(columns::PLACE));
                let mut found = self.space.read(read).await?;
                if folder.id != EntryId::ROOT && found.cell(place).is_none() {
                    return Ok(None);
                }
                let page = found.take(scan);
                let entries = self.entries_of(part, &page.cells).await?;
                for (cell, entry) in page.cells.iter().zip(entries) {
                    let position = [&[part.tag()], &cell.column[prefix.len()..]].concat();
                    listed.extend(entry.map(|entry| (position, entry)));
                }
                from = page.cells.last().map(|last| last.column.clone());
                more = page.more;
            }
            from = None;
        }
        let next = (listed.len() > limit).then(|| cursor(&listed[limit - 1].0));
        let items = listed.into_iter().take(limit).map(|(_, entry)| entry).collect();
        Ok(Some(Page { items, next }))
    }

    /// The entry that each scanned cell stands for, if it belongs in the part.
    async fn entries_of(
        &self,
        part: Part,
        cells: &[ringbox_store::Cell],
    ) -> Result<Vec<Option<Entry>>> {
        if let Part::Indexed(_) = part {
            let columns = cells.iter().map(|cell| Index::entry_of(&cell.column));
            return self.entries_at(columns.collect::<Result<_>>()?).await;
        }
        let belongs = |entry: &Entry| part == Part::Everything || !entry.is_folder();
        cells.iter().map(|cell| Ok(Some(Entry::decode(cell)?).filter(belongs))).collect()
    }

    /// The entries in these columns, in one read.
    pub(super) async fn entries_at(&self, columns: Vec<Bytes>) -> Result<Vec<Option<Entry>>> {
        if columns.is_empty() {
            return Ok(Vec::new());
        }
        let mut read = Read::new();
        let steps: Vec<_> = columns.into_iter().map(|column| read.get(column)).collect();
        let found = self.space.read(read).await?;
        steps.into_iter().map(|step| found.cell(step).map(Entry::decode).transpose()).collect()
    }
}
