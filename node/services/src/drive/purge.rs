//! Freeing entries that no folder holds, a bounded step at a time.
//!
//! A garbage mark stands for an entry and all that hangs from it. Nothing else writes there, since
//! every change relies on a path from the root. Each step is conditional on the mark, so two nodes
//! never free the same bytes twice, and a step cut short leaves the mark for the next.

use prost::Message;
use ringbox_proto::pb::drive as pb;
use ringbox_store::{Cell, Content, Read, Scan};

use super::columns::{self, EntryId};
use super::edit::Edit;
use super::entry::in_steps;
use super::view::content_at;
use super::{AccountDrive, Entry, Result, limits};

impl Edit<'_> {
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

impl AccountDrive {
    /// Frees or marks each of these detached entries, which must fit one step. Gives those marked.
    pub(super) async fn free_all(
        &self,
        edit: &mut Edit<'_>,
        entries: &[&Entry],
    ) -> Result<Vec<EntryId>> {
        let mut read = Read::new();
        for entry in entries {
            read.get(entry.id.column(columns::CONTENT));
        }
        let found = self.read(read).await?;
        let mut marked = Vec::new();
        for (step, entry) in entries.iter().enumerate() {
            if edit.free_or_mark(entry, content_at(&found, Some(step))?.as_ref()) {
                marked.push(entry.id);
            }
        }
        Ok(marked)
    }

    /// Takes one step for a garbage mark, and gives the marks that are left to follow it. `None`
    /// if a copy is still being built there.
    pub(super) async fn purge_step(&self, mark: &Cell) -> Result<Option<Vec<EntryId>>> {
        let pb::Garbage { entry, spared_until_ms } = pb::Garbage::decode(mark.value.clone())?;
        if spared_until_ms.is_some_and(|until_ms| !self.store().has_passed(until_ms)) {
            return Ok(None);
        }
        let entry = Entry::detached(EntryId::in_column(&mark.column)?.0, entry.unwrap_or_default());
        let mut edit = self.edit();
        edit.batch.expect_version(mark.column.clone(), mark.version);

        let mut read = Read::new();
        let kind = if entry.is_folder() { columns::ENTRY } else { columns::VERSION };
        let below = read.scan(Scan::new(entry.id.range(kind), limits::STEP_ENTRIES));
        let content = read.get(entry.id.column(columns::CONTENT));
        let mut found = self.read(read).await?;
        let below = found.take(below);

        let (mut marks, mut more) = (Vec::new(), below.more);
        if entry.is_folder() {
            let children: Vec<_> = below.cells.iter().map(Entry::decode).collect::<Result<_>>()?;
            let steps = in_steps(&children, |child| child);
            more |= steps.len() > 1;
            if let Some(step) = steps.first() {
                for child in *step {
                    // Revoking a share link rewrites its entry even here.
                    edit.batch.expect_version(child.column(), child.version);
                    edit.unlink(child);
                }
                marks = self.free_all(&mut edit, &step.iter().collect::<Vec<_>>()).await?;
            }
        } else {
            below.cells.iter().try_for_each(|version| edit.drop_version(version))?;
        }
        if more {
            edit.mark_garbage(&entry);
            marks.push(entry.id);
        } else {
            edit.free(&entry, content_at(&found, Some(content))?.as_ref());
            edit.batch.delete(mark.column.clone());
        }
        Ok(Some(self.try_commit(edit).await?.map(|_| marks).unwrap_or_default()))
    }

    /// Takes the first steps for these marks at once, so that a user who frees a little sees it
    /// freed. The cleanup job does the rest, and whatever fails here.
    pub(super) async fn start_purging(&self, mut marks: Vec<EntryId>) {
        for _ in 0..limits::STEPS_AWAITED {
            let Some(id) = marks.pop() else { return };
            let Ok(mark) = self.get(id.column(columns::GARBAGE)).await else { return };
            let Some(mark) = mark else { continue };
            let Ok(more) = self.purge_step(&mark).await else { return };
            marks.extend(more.into_iter().flatten());
        }
    }
}
