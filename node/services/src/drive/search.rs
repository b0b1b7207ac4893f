//! Finding entries by name, and asking the ring who holds them.
//!
//! Names are in the entries' columns, so a search matches those alone, and reads the entries and
//! paths only of what matches. The columns come from the index of names, or else from a scan.

use bytes::Bytes;
use ringbox_store::limits::SCAN_CELLS;
use ringbox_store::{Cell, Located};

use super::columns::{self, EntryId};
use super::entry::in_steps;
use super::page::{cursor, resume};
use super::places::Places;
use super::{DrivePath, DriveSpace, Entry, Error, Kind, Page, Paging, Pattern, Result, limits};

/// What one lookup round the ring learned.
#[derive(Clone, Debug)]
pub struct Whereabouts {
    /// The nodes that it passed, starting with this one.
    pub route: Vec<String>,
    /// Each file with the nodes that have all of it, in ring order from its owner.
    pub files: Page<(DrivePath, Entry, Vec<String>)>,
}

/// One match, and the column after which the search would go on.
type Hit = (Bytes, DrivePath, Entry);

impl DriveSpace {
    /// The entries under `within` whose names match, folder by folder. A page is short only if it
    /// is the last, or has looked at [`limits::SEARCH_NAMES`] names.
    pub async fn search(
        &self,
        within: &DrivePath,
        pattern: &Pattern,
        only: Option<Kind>,
        paging: &Paging,
    ) -> Result<Page<(DrivePath, Entry)>> {
        if !within.is_root() {
            self.trail(within, false).await?.folder()?;
        }
        let limit = paging.limit as usize;
        let mut from = paging.column(columns::ENTRY)?.map(Bytes::copy_from_slice);
        let (mut places, mut hits, mut seen) = (Places::default(), Vec::<Hit>::new(), 0);
        let mut candidates = self.candidates_for(pattern).await?;
        let next = loop {
            let scan = resume(columns::ENTRY.all(), from.as_deref(), false, SCAN_CELLS);
            let page = self.next_candidates(&mut candidates, scan.columns_only()).await?;
            seen += page.cells.len();
            from = page.cells.last().map(|last| last.column.clone());
            let matches = matching(page.cells, pattern.clone()).await?;
            for matches in matches.chunks(limits::LARGEST_PAGE as usize) {
                if hits.len() <= limit {
                    let found = self.hits(matches, within, &mut places).await?.into_iter();
                    hits.extend(found.filter(|hit| only.is_none_or(|kind| hit.2.kind() == kind)));
                }
            }
            if hits.len() > limit {
                break Some(cursor(&hits[limit - 1].0));
            } else if !page.more || seen >= limits::SEARCH_NAMES {
                break from.filter(|_| page.more).map(|column| cursor(&column));
            }
        };
        let hits = hits.into_iter().take(limit);
        let mut items: Vec<_> = hits.map(|(_, path, entry)| (path, entry)).collect();
        items.sort_by_cached_key(|(path, _)| path.to_string());
        Ok(Page { items, next })
    }

    /// Those of the matching columns whose folders are, or lie under, `within`.
    async fn hits(
        &self,
        matches: &[(EntryId, Bytes)],
        within: &DrivePath,
        places: &mut Places,
    ) -> Result<Vec<Hit>> {
        let folders: Vec<_> = matches.iter().map(|(folder, _)| *folder).collect();
        places.learn(self, &folders).await?;
        let placed = matches.iter().filter_map(|(folder, column)| {
            Some((column.clone(), places.path(*folder).filter(|path| within.contains(path))?))
        });
        let (columns, folders): (Vec<_>, Vec<_>) = placed.unzip();
        let entries = self.entries_at(columns.clone()).await?;
        let hits = columns.into_iter().zip(folders).zip(entries);
        let hit = |((column, folder), entry): ((_, DrivePath), Option<Entry>)| {
            entry.map(|entry| (column, folder.join(entry.path_name()), entry))
        };
        Ok(hits.filter_map(hit).collect())
    }

    /// Searches for files, and sends one lookup round the ring for the page.
    pub async fn find(
        &self,
        within: &DrivePath,
        pattern: &Pattern,
        paging: &Paging,
    ) -> Result<Whereabouts> {
        let Page { items, next } = self.search(within, pattern, Some(Kind::File), paging).await?;
        let (mut files, mut contents) = (Vec::new(), Vec::new());
        for step in in_steps(&items, |(_, entry)| entry) {
            let entries: Vec<_> = step.iter().map(|(_, entry)| entry).collect();
            for ((path, _), file) in step.iter().zip(self.reopen(&entries).await?) {
                if let Some(file) = file {
                    files.push((path.clone(), file.entry));
                    contents.push(file.content);
                }
            }
        }
        let Located { route, holders } =
            self.store().locate(self.space.ctx(), self.space.row(), &contents).await?;
        let files = files.into_iter().zip(holders);
        let items = files.map(|((path, entry), holders)| (path, entry, holders)).collect();
        Ok(Whereabouts { route, files: Page { items, next } })
    }

    /// Sends a lookup round the ring for one file.
    pub async fn locate(&self, path: &DrivePath) -> Result<Located> {
        let contents = [self.open(path).await?.content];
        Ok(self.store().locate(self.space.ctx(), self.space.row(), &contents).await?)
    }
}

/// The columns whose names match, each with its folder.
async fn matching(cells: Vec<Cell>, pattern: Pattern) -> Result<Vec<(EntryId, Bytes)>> {
    let work = tokio::task::spawn_blocking(move || {
        let mut matches = Vec::new();
        for cell in cells {
            let (folder, key) = EntryId::in_column(&cell.column)?;
            if pattern.matches(columns::name_in_key(key)) {
                matches.push((folder, cell.column));
            }
        }
        Ok(matches)
    });
    work.await.map_err(|_| Error::Busy)?
}
