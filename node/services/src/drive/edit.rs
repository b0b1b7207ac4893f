//! Building one atomic change, so that an entry's cells and the counters always move together.
//!
//! An edit relies on the version of every folder above what it changes. A folder's cell does not
//! change with what it holds, so writers in one folder do not disturb each other; but nothing lands
//! in a folder that has been moved or deleted, and of two crossing moves only one can hold.

use std::collections::BTreeSet;
use std::sync::OnceLock;

use bytes::Bytes;
use prost::Message;
use ringbox_proto::pb::drive as pb;
use ringbox_store::{Batch, Cell, Content, ContentExt, Level, Template, Written};

use super::columns::{self, EntryId, ID_BYTES};
use super::locks::{Change, SeenLocks};
use super::view::{Trail, View};
use super::{DriveSettings, DriveSpace, Entry, Error, Guard, Kind, Name, Result};
use crate::tries::Tries;

pub(super) struct Edit {
    pub batch: Batch,
    /// Ring time, for deadlines.
    pub now_ms: i64,
    /// The date, for the times that people see.
    pub date_ms: i64,
    pub settings: DriveSettings,
    /// For the content that it stores, in place of a new one.
    pub revision: Option<u64>,
    /// What it adds to the bytes used, and how much of that is earlier versions.
    pub used: i64,
    pub used_by_versions: i64,
    /// The ids of the folders whose contents it changes, for the change log.
    folders: BTreeSet<[u8; ID_BYTES]>,
    is_logged: bool,
}

impl Edit {
    /// Holds only while the path leads where it did.
    pub fn rely_on(&mut self, trail: &Trail) {
        for entry in trail.entries.iter().skip(1) {
            self.batch.expect_version(entry.column(), entry.version);
        }
        if let Some(missing) = trail.path.names().get(trail.depth()) {
            self.batch.expect_absent(columns::entry(trail.deepest().id, missing));
        }
    }

    /// Puts `entry` at the trail's path, where nothing may be, and makes the folders missing above.
    pub fn place(&mut self, trail: &Trail, mut entry: Entry, guard: &Guard) -> Result<Entry> {
        let Some((name, above)) = trail.path.names().split_last() else {
            return Err(Error::Exists(trail.path.clone()));
        };
        let depth = trail.depth().min(above.len());
        let mut parent = trail.entries[depth].id;
        if !trail.entries[depth].is_folder() {
            return Err(Error::NotAFolder(trail.path.ancestor(depth)));
        }
        for missing in &above[depth..] {
            if guard.parent_must_exist {
                return Err(Error::NoParent(trail.path.parent()));
            }
            let mut folder = Entry::fresh(Kind::Folder, self.date_ms);
            self.link_as(&mut folder, parent, missing);
            parent = folder.id;
        }
        self.link_as(&mut entry, parent, name);
        Ok(entry)
    }

    fn link_as(&mut self, entry: &mut Entry, parent: EntryId, name: &Name) {
        entry.parent = parent;
        name.as_str().clone_into(&mut entry.record.name);
        self.link(entry);
    }

    /// Writes the cells that put an entry in its folder.
    pub fn link(&mut self, entry: &Entry) {
        self.folders.insert(entry.parent.0);
        self.batch.put_indexed(entry.column(), entry.encode());
        for column in entry.index_columns() {
            self.batch.put(column, Bytes::new());
        }
        if entry.has_place() {
            let place = [&entry.parent.0[..], entry.name().as_bytes()].concat();
            self.batch.put(entry.id.column(columns::PLACE), place);
        }
    }

    /// Takes an entry out of its folder. All that hangs from its id stays.
    pub fn unlink(&mut self, entry: &Entry) {
        self.folders.insert(entry.parent.0);
        self.batch.delete(entry.column());
        for column in entry.index_columns() {
            self.batch.delete(column);
        }
        if entry.has_place() {
            self.batch.delete(entry.id.column(columns::PLACE));
        }
    }

    /// Changes an entry's record, and leaves it where it is.
    pub fn update(&mut self, old: &Entry, change: impl FnOnce(&mut pb::Entry)) -> Entry {
        let mut new = old.clone();
        change(&mut new.record);
        self.unlink(old);
        self.link(&new);
        new
    }

    /// Stores a file's content and counts it. The caller sees to the content's references.
    pub fn fill(&mut self, file: &mut Entry, content: &Content) {
        let encoded = content.encode_to_vec();
        file.record.size = content.size();
        file.record.content_bytes = encoded.len() as u32;
        file.record.written_ms = self.date_ms;
        file.record.revision = self.revision.unwrap_or_else(rand::random);
        self.batch.put(file.id.column(columns::CONTENT), encoded);
        self.used += content.size().cast_signed();
    }

    /// Drops a reference to content, and stops counting it.
    pub fn release(&mut self, content: &Content) {
        self.batch.release(content);
        self.used -= content.size().cast_signed();
    }

    /// Deletes a cell, on the condition that it is as it was read.
    pub fn take(&mut self, cell: &Cell) {
        self.batch.expect_version(cell.column.clone(), cell.version);
        self.batch.delete(cell.column.clone());
    }

    /// Puts a record that the cleanup job is handed at `at_ms`.
    pub fn put_until(&mut self, column: impl Into<Template>, record: &impl Message, at_ms: i64) {
        self.batch.put_due(column, record.encode_to_vec(), columns::QUEUE, at_ms);
    }

    /// Checks the locks against putting something at the trail's path.
    pub fn may_write(&mut self, locks: &SeenLocks, trail: &Trail, guard: &Guard) -> Result<()> {
        let change = if trail.target().is_some() {
            Change::Alter
        } else {
            Change::Create { depth: trail.depth() }
        };
        self.may(locks, trail, change, guard)
    }

    /// Checks the locks against a change at the trail's path.
    pub fn may(
        &mut self,
        locks: &SeenLocks,
        trail: &Trail,
        change: Change,
        guard: &Guard,
    ) -> Result<()> {
        locks.permit(&mut self.batch, self.now_ms, &trail.path, change, guard)
    }
}

impl DriveSpace {
    /// An edit with no conditions.
    pub(super) fn edit(&self) -> Edit {
        Edit {
            batch: Batch::new(),
            now_ms: self.now_ms(),
            date_ms: self.date_ms(),
            settings: self.service.settings.get(),
            revision: None,
            used: 0,
            used_by_versions: 0,
            folders: BTreeSet::new(),
            is_logged: true,
        }
    }

    /// An edit of a tree that no path leads to, of which no reader needs to be told.
    pub(super) fn edit_out_of_sight(&self) -> Edit {
        Edit { is_logged: false, ..self.edit() }
    }

    /// An edit that holds only while the view's paths are as it saw them.
    pub(super) fn edit_from<const N: usize>(&self, view: &View<N>) -> Edit {
        let mut edit = self.edit();
        view.trails.iter().for_each(|trail| edit.rely_on(trail));
        edit
    }

    /// Gives `None` if one of the edit's conditions no longer holds.
    pub(super) async fn try_commit(&self, edit: Edit) -> Result<Option<Written>> {
        let Edit { mut batch, used, used_by_versions, folders, is_logged, .. } = edit;
        match self.quota.and_then(|quota| i64::try_from(quota).ok()) {
            _ if used == 0 => {}
            Some(quota) => batch.add_within(columns::USED, used, quota),
            None => batch.add(columns::USED, used),
        }
        if used_by_versions != 0 {
            batch.add(columns::USED_BY_VERSIONS, used_by_versions);
        }
        if !batch.deletes() && !self.space.only_frees() {
            self.store().check_room_to_add(self.space.row(), 0)?;
        }
        let (log, entry) = (columns::log(), Bytes::from_iter(folders.into_iter().flatten()));
        let logged = OnceLock::new();
        let make = |level| {
            let mut batch = batch.clone();
            if level >= Level::SECOND && is_logged && !entry.is_empty() {
                let _ = logged.set(log.append(&mut batch, entry.clone()));
            }
            batch
        };
        match self.space.write_at_level(make).await? {
            Ok(written) => {
                logged.get().inspect(|entry| log.keep_short(&self.space, &written, **entry));
                Ok(Some(written))
            }
            Err(ringbox_store::Error::Conflict(_)) => Ok(None),
            Err(ringbox_store::Error::OverLimit(_)) => Err(Error::OverQuota),
            Err(error) => Err(error.into()),
        }
    }

    /// Gives `None`, after a pause, if the caller should look again and build another edit.
    pub(super) async fn commit(&self, edit: Edit, tries: &mut Tries) -> Result<Option<Written>> {
        let written = self.try_commit(edit).await?;
        if written.is_none() {
            tries.again().await?;
        }
        Ok(written)
    }
}
