//! Visiting all that a folder holds, in bounded steps.
//!
//! A walk is not a snapshot: what is changed under it meanwhile may be seen before or after the
//! change, and what is moved may be missed.

use std::collections::{HashSet, VecDeque};

use bytes::Bytes;
use ringbox_store::Read;

use super::columns::{self, EntryId};
use super::entry::in_steps;
use super::page::resume;
use super::{DrivePath, DriveSpace, Entry, Error, File, Name, Reader, Result, Summary, limits};

/// Each folder carries a `T` of the caller's, which comes back with its entries.
pub(super) struct Walk<T> {
    /// Each with the last column read, if it has been begun.
    pending: Vec<(EntryId, Option<Bytes>, T)>,
    /// So that a folder moved ahead of the walk is not walked again.
    entered: HashSet<EntryId>,
}

impl<T: Clone> Walk<T> {
    pub fn new() -> Self {
        Self { pending: Vec::new(), entered: HashSet::new() }
    }

    pub fn enter(&mut self, folder: EntryId, tag: T) {
        if self.entered.insert(folder) {
            self.pending.push((folder, None, tag));
        }
    }

    pub fn is_done(&self) -> bool {
        self.pending.is_empty()
    }

    /// Some more entries of the folders entered so far.
    pub async fn step(&mut self, drive: &DriveSpace) -> Result<Vec<(T, Entry)>> {
        let folders =
            self.pending.split_off(self.pending.len().saturating_sub(limits::WALK_FOLDERS));
        let mut read = Read::new();
        for (folder, from, _) in &folders {
            let range = folder.range(columns::ENTRY);
            read.scan(resume(range, from.as_deref(), false, limits::WALK_ENTRIES));
        }
        let mut entries = Vec::new();
        for ((folder, from, tag), page) in
            folders.into_iter().zip(drive.space.read(read).await?.pages)
        {
            for cell in &page.cells {
                entries.push((tag.clone(), Entry::decode(cell)?));
            }
            if page.more {
                let from = page.cells.last().map(|last| last.column.clone()).or(from);
                self.pending.push((folder, from, tag));
            }
        }
        Ok(entries)
    }
}

/// One thing in a folder's [`Contents`].
#[derive(Clone, Debug)]
pub enum Member {
    Folder(Entry),
    File(File),
}

/// Everything under a folder, each folder before what it holds, for an archive.
pub struct Contents {
    drive: DriveSpace,
    walk: Walk<DrivePath>,
    /// Each with the path of its folder, from where the walk began.
    listed: Vec<(DrivePath, Entry)>,
    ready: VecDeque<(DrivePath, Member)>,
    /// If one of these is deleted meanwhile, the walk may have missed part of it.
    tops: Vec<EntryId>,
    modified_ms: i64,
}

impl Contents {
    /// Of the folder itself.
    pub fn modified_ms(&self) -> i64 {
        self.modified_ms
    }

    pub fn reader(&self) -> Reader {
        self.drive.reader()
    }

    /// The next member, with its path from the folder on.
    pub async fn next(&mut self) -> Result<Option<(DrivePath, Member)>> {
        while self.ready.is_empty() {
            if let Some(count) =
                in_steps(&self.listed, |(_, entry)| entry).first().map(|step| step.len())
            {
                let step: Vec<_> = self.listed.drain(..count).collect();
                self.open(step).await?;
            } else if !self.walk.is_done() {
                self.listed = self.walk.step(&self.drive).await?;
            } else {
                return self.check_tops().await.map(|()| None);
            }
        }
        Ok(self.ready.pop_front())
    }

    async fn open(&mut self, step: Vec<(DrivePath, Entry)>) -> Result<()> {
        let entries: Vec<_> = step.iter().map(|(_, entry)| entry).collect();
        let files = self.drive.reopen(&entries).await?;
        for ((folder, entry), file) in step.into_iter().zip(files) {
            let path = folder.join(entry.path_name());
            if entry.is_folder() {
                self.walk.enter(entry.id, path.clone());
                self.ready.push_back((path, Member::Folder(entry)));
            } else if let Some(file) = file {
                self.ready.push_back((path, Member::File(file)));
            }
        }
        Ok(())
    }

    async fn check_tops(&self) -> Result<()> {
        if self.drive.paths_of(&self.tops).await?.contains(&None) {
            return Err(Error::NoSuch("folder"));
        }
        Ok(())
    }
}

impl DriveSpace {
    /// What the folder holds: the entries of these `names`, or all if there are none.
    pub async fn contents(&self, folder: &DrivePath, names: &[Name]) -> Result<Contents> {
        self.contents_of(self.trail(folder, false).await?.folder()?, folder, names).await
    }

    /// `shown` is the folder's path as errors should give it.
    pub(super) async fn contents_of(
        &self,
        folder: &Entry,
        shown: &DrivePath,
        names: &[Name],
    ) -> Result<Contents> {
        if names.len() > limits::SELECTION_NAMES {
            let most = limits::SELECTION_NAMES;
            return Err(Error::TooLarge(format!("select {most} at most, or the whole folder")));
        }
        let mut contents = Contents {
            drive: self.clone(),
            walk: Walk::new(),
            listed: Vec::new(),
            ready: VecDeque::new(),
            tops: vec![folder.id],
            modified_ms: folder.modified_ms(),
        };
        if names.is_empty() {
            contents.walk.enter(folder.id, DrivePath::root());
        }
        let columns = names.iter().map(|name| columns::entry(folder.id, name)).collect();
        let mut chosen = HashSet::new();
        for (name, entry) in names.iter().zip(self.entries_at(columns).await?) {
            let entry = entry.ok_or_else(|| Error::NotFound(shown.join(name.clone())))?;
            if chosen.insert(entry.id) {
                contents.tops.extend(entry.is_folder().then_some(entry.id));
                contents.listed.push((DrivePath::root(), entry));
            }
        }
        Ok(contents)
    }

    /// Counts what a folder holds at every depth. A file counts as itself.
    pub async fn summary(&self, path: &DrivePath) -> Result<Summary> {
        let top = self.stat(path).await?;
        let files = u64::from(!top.is_folder());
        let mut summary = Summary { files, folders: 0, size: top.size(), complete: true };
        let mut walk = Walk::new();
        walk.enter(top.id, ());
        while !walk.is_done() && summary.files + summary.folders < limits::SUMMARY_ENTRIES {
            for ((), entry) in walk.step(self).await? {
                if entry.is_folder() {
                    summary.folders += 1;
                    walk.enter(entry.id, ());
                } else {
                    summary.files += 1;
                    summary.size += entry.size();
                }
            }
        }
        Ok(Summary { complete: walk.is_done(), ..summary })
    }
}
