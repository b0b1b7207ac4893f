//! Freeing entries that no folder holds, a bounded step at a time.
//!
//! A garbage mark stands for an entry and all that hangs from it. Nothing else writes there, since
//! every change relies on a path from the root. Each step is conditional on the mark, so two nodes
//! never free the same bytes twice, and a step cut short leaves the mark for the next. A record
//! that cannot be decoded is left as it is, with the mark above it, and all beside it is freed.

use std::collections::BTreeMap;

use prost::Message;
use ringbox_proto::pb::drive as pb;
use ringbox_store::{Cell, Content, DueCell, Read, Scan};

use super::columns::{self, EntryId};
use super::edit::Edit;
use super::entry::in_steps;
use super::view::content_at;
use super::{DriveSpace, Entry, Result, Version, limits};
use crate::family::Family;

/// The folders that one step works on together.
const STEP_FOLDERS: usize = 64;

/// Sorts due cells into the groups that are each handled in one step: the marks of folders of one
/// drive go together, and any other cell alone.
pub(super) fn together(due: Vec<DueCell>) -> Vec<Vec<DueCell>> {
    let (mut groups, mut folders) = (Vec::new(), BTreeMap::<String, Vec<DueCell>>::new());
    for due in due {
        let is_folder = |mark: pb::Garbage| mark.entry.is_some_and(|entry| entry.folder);
        if Family::of_column(&due.cell.column) == Some(columns::GARBAGE)
            && pb::Garbage::decode(due.cell.value.clone()).is_ok_and(is_folder)
        {
            folders.entry(due.row.clone()).or_default().push(due);
        } else {
            groups.push(vec![due]);
        }
    }
    groups.extend(folders.values().flat_map(|marks| marks.chunks(STEP_FOLDERS)).map(Vec::from));
    groups
}

impl Edit {
    pub(super) fn mark_garbage(&mut self, entry: &Entry) {
        let mark = pb::Garbage { entry: Some(entry.record.clone()), spared_until_ms: None };
        self.put_until(entry.id.column(columns::GARBAGE), &mark, 0);
    }

    /// Frees a detached file that has no versions here and now, and marks anything else. Tells
    /// whether it left a mark.
    pub(super) fn free_or_mark(&mut self, entry: &Entry, content: Option<&Content>) -> bool {
        let needs_steps = entry.takes_steps_to_free();
        if needs_steps {
            self.mark_garbage(entry);
        } else {
            self.free(entry, content);
        }
        needs_steps
    }

    /// Renews an entry's mark and gives its id if `more` hangs from it, and else frees it.
    fn end_step(
        &mut self,
        entry: &Entry,
        content: Option<&Content>,
        more: bool,
    ) -> Option<EntryId> {
        if more {
            self.mark_garbage(entry);
        } else {
            self.free(entry, content);
            self.batch.delete(entry.id.column(columns::GARBAGE));
        }
        more.then_some(entry.id)
    }

    /// Deletes the last cells of an entry that has no children and no versions left.
    fn free(&mut self, entry: &Entry, content: Option<&Content>) {
        if let Some(content) = content {
            self.release(content);
            self.batch.delete(entry.id.column(columns::CONTENT));
        }
        if entry.is_folder() {
            self.batch.delete(entry.id.column(columns::MOVED_WITHIN));
        }
        if entry.record.properties_bytes > 0 {
            self.batch.delete(entry.id.column(columns::PROPERTIES));
        }
        if entry.record.shared {
            self.batch.delete_range(entry.id.range(columns::SHARE));
        }
    }
}

impl DriveSpace {
    /// Frees or marks each of these detached entries, which must fit one step. Gives those marked.
    pub(super) async fn free_all(
        &self,
        edit: &mut Edit,
        entries: &[&Entry],
    ) -> Result<Vec<EntryId>> {
        if entries.is_empty() {
            return Ok(Vec::new());
        }
        let mut read = Read::new();
        for entry in entries {
            read.get(entry.id.column(columns::CONTENT));
        }
        let found = self.space.read(read).await?;
        let mut marked = Vec::new();
        for (step, entry) in entries.iter().enumerate() {
            match content_at(&found, Some(step)) {
                Ok(content) if !edit.free_or_mark(entry, content.as_ref()) => continue,
                Ok(_) => {}
                // It is kept under a mark of its own, where it holds up nothing else.
                Err(_) => edit.mark_garbage(entry),
            }
            marked.push(entry.id);
        }
        Ok(marked)
    }

    /// Takes one step for marks that [`together`] grouped, and gives the marks that are left to
    /// follow them. `None` if a copy is still being built under each.
    pub(super) async fn purge_step(&self, marks: &[Cell]) -> Result<Option<Vec<EntryId>>> {
        let mut edit = self.edit_out_of_sight();
        let mut tops = Vec::new();
        for mark in marks {
            let pb::Garbage { entry, spared_until_ms } = pb::Garbage::decode(mark.value.clone())?;
            if spared_until_ms.is_none_or(|until_ms| self.store().has_passed(until_ms)) {
                edit.batch.expect_version(mark.column.clone(), mark.version);
                let id = EntryId::in_column(&mark.column)?.0;
                tops.push(Entry::detached(id, entry.unwrap_or_default()));
            }
        }
        let left = match &tops[..] {
            [] => return Ok(None),
            [file] if !file.is_folder() => self.purge_file(&mut edit, file).await?,
            folders => self.purge_folders(&mut edit, folders).await?,
        };
        Ok(Some(self.try_commit(edit).await?.map(|_| left).unwrap_or_default()))
    }

    async fn purge_file(&self, edit: &mut Edit, file: &Entry) -> Result<Vec<EntryId>> {
        let versions = self.scan_readable(file.id.range(columns::VERSION), Version::decode).await?;
        versions.cells.iter().try_for_each(|version| edit.drop_version(version))?;
        let content = self.space.get(file.id.column(columns::CONTENT)).await?;
        let (content, more) = match content.map(|cell| Content::decode(cell.value)).transpose() {
            Err(_) if !versions.cells.is_empty() => (None, true),
            content => (content?, versions.more),
        };
        Ok(Vec::from_iter(edit.end_step(file, content.as_ref(), more)))
    }

    /// The folders share one step's entries, so many small ones go in one write.
    async fn purge_folders(&self, edit: &mut Edit, folders: &[Entry]) -> Result<Vec<EntryId>> {
        let pages = if let [folder] = folders {
            vec![self.scan_readable(folder.id.range(columns::ENTRY), Entry::decode).await?]
        } else {
            let (mut read, share) = (Read::new(), limits::STEP_ENTRIES / folders.len() as u32);
            for folder in folders {
                read.scan(Scan::new(folder.id.range(columns::ENTRY), share));
            }
            self.space.read(read).await?.pages
        };
        let children = pages.iter().flat_map(|page| &page.cells).map(Entry::decode);
        let children: Vec<_> = children.collect::<Result<_>>()?;
        let fitting = in_steps(&children, |child| child).first().map_or(0, |step| step.len());
        let (now, later) = children.split_at(fitting);
        for child in now {
            // Revoking a share link rewrites its entry even here.
            edit.batch.expect_version(child.column(), child.version);
            edit.unlink(child);
        }
        let mut left = self.free_all(edit, &now.iter().collect::<Vec<_>>()).await?;
        for (folder, page) in folders.iter().zip(&pages) {
            let more = page.more || later.iter().any(|child| child.parent == folder.id);
            left.extend(edit.end_step(folder, None, more));
        }
        Ok(left)
    }

    /// Takes the first steps for these marks at once, so that a user who frees a little sees it
    /// freed. The cleanup job does the rest, and whatever fails here.
    pub(super) async fn start_purging(&self, mut marks: Vec<EntryId>) {
        for _ in 0..limits::STEPS_AWAITED {
            let Some(id) = marks.pop() else { return };
            let Ok(mark) = self.space.get(id.column(columns::GARBAGE)).await else { return };
            let Some(mark) = mark else { continue };
            let Ok(more) = self.purge_step(&[mark]).await else { return };
            marks.extend(more.into_iter().flatten());
        }
    }
}
