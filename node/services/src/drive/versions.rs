//! Earlier versions. They hang from a file's id, so they follow it through moves and the trash.

use std::fmt;
use std::str::FromStr;

use bytes::Bytes;
use prost::Message;
use ringbox_proto::pb::drive as pb;
use ringbox_store::{Cell, Content, ContentExt};

use super::columns::{self, EntryId};
use super::edit::Edit;
use super::{DrivePath, DriveSpace, Entry, Error, File, Guard, Page, Paging, Result, later};
use crate::family;
use crate::tries::Tries;

const NO_SUCH_VERSION: Error = Error::NoSuch("version");

/// The version that the file's cell had when it was replaced: unique, and higher for a later one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct VersionId(u64);

impl VersionId {
    fn column(self, file: EntryId) -> Bytes {
        columns::VERSION.with(&[&file.0, &self.0.to_be_bytes()])
    }
}

impl fmt::Display for VersionId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl FromStr for VersionId {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        text.parse().map(Self).map_err(|_| NO_SUCH_VERSION)
    }
}

#[derive(Clone, Debug)]
pub struct Version {
    pub id: VersionId,
    pub modified_ms: i64,
    pub replaced_ms: i64,
    pub expires_ms: i64,
    revision: u64,
    content: Content,
}

impl Version {
    pub fn size(&self) -> u64 {
        self.content.size()
    }

    pub(super) fn decode(cell: &Cell) -> Result<Self> {
        let pb::Version { content, modified_ms, replaced_ms, expires_ms, revision } =
            pb::Version::decode(cell.value.clone())?;
        let (id, content) =
            (VersionId(family::last_number(&cell.column)), content.unwrap_or_default());
        Ok(Self { id, modified_ms, replaced_ms, expires_ms, revision, content })
    }
}

impl Edit {
    /// Keeps a file's content as a version and gives `true`, or else frees it. An empty file is
    /// never kept: many programs make one before they write the real thing.
    pub(super) fn supersede(&mut self, old: &File) -> bool {
        if old.entry.size() == 0 || self.settings.keep_versions.is_zero() {
            self.release(&old.content);
            return false;
        }
        let record = pb::Version {
            content: Some(old.content.clone()),
            modified_ms: old.entry.modified_ms(),
            replaced_ms: self.date_ms,
            expires_ms: later(self.now_ms, self.settings.keep_versions),
            revision: old.entry.record.revision,
        };
        let column = VersionId(old.entry.version).column(old.entry.id);
        self.put_until(column, &record, record.expires_ms);
        self.used_by_versions += old.entry.size().cast_signed();
        true
    }

    pub(super) fn drop_version(&mut self, cell: &Cell) -> Result<()> {
        let version = Version::decode(cell)?;
        self.take(cell);
        self.release(&version.content);
        self.used_by_versions -= version.size().cast_signed();
        Ok(())
    }
}

impl DriveSpace {
    /// Newest first, without the present content.
    pub async fn versions(&self, path: &DrivePath, paging: &Paging) -> Result<Page<Version>> {
        let range = self.open(path).await?.entry.id.range(columns::VERSION);
        self.newest_first(columns::VERSION, range, paging, Version::decode).await
    }

    async fn version_cell(&self, file: &Entry, id: VersionId) -> Result<Cell> {
        self.space.get(id.column(file.id)).await?.ok_or(NO_SUCH_VERSION)
    }

    /// The file as it was.
    pub async fn open_version(&self, path: &DrivePath, id: VersionId) -> Result<File> {
        let mut entry = self.open(path).await?.entry;
        let version = Version::decode(&self.version_cell(&entry, id).await?)?;
        entry.record.size = version.size();
        entry.record.modified_ms = version.modified_ms;
        entry.record.revision = version.revision;
        Ok(File { entry, content: version.content })
    }

    /// Swaps a version with the present content, which becomes a version in its turn.
    pub async fn restore_version(
        &self,
        path: &DrivePath,
        id: VersionId,
        guard: &Guard,
    ) -> Result<Entry> {
        let mut tries = Tries::new();
        loop {
            let view = self.view([path]).await?;
            let cell = self.version_cell(&view.trails[0].file()?.entry, id).await?;
            let version = Version::decode(&cell)?;
            let mut edit = self.edit_from(&view);
            edit.batch.retain(&version.content);
            edit.drop_version(&cell)?;
            let stored =
                edit.put_file(&view, &version.content, Some(version.modified_ms), guard)?;
            if self.commit(edit, &mut tries).await?.is_some() {
                return Ok(stored.entry);
            }
        }
    }

    pub async fn delete_version(&self, path: &DrivePath, id: VersionId) -> Result<()> {
        let cell = self.version_cell(&self.open(path).await?.entry, id).await?;
        let mut edit = self.edit();
        edit.drop_version(&cell)?;
        self.try_commit(edit).await?.map(drop).ok_or(NO_SUCH_VERSION)
    }

    /// Deletes the earlier versions of every file.
    pub async fn delete_all_versions(&self) -> Result<()> {
        let (mut from, mut tries) = (None::<Bytes>, Tries::new());
        loop {
            let rest = columns::VERSION.all().after(from.as_deref().unwrap_or_default());
            let page = self.scan_readable(rest, Version::decode).await?;
            let Some(last) = page.cells.last() else { return Ok(()) };
            let mut edit = self.edit();
            page.cells.iter().try_for_each(|cell| edit.drop_version(cell))?;
            if self.commit(edit, &mut tries).await?.is_some() {
                (from, tries) = (Some(last.column.clone()), Tries::new());
            }
        }
    }

    pub(super) async fn expire_version(&self, cell: &Cell) -> Result<bool> {
        if !self.store().has_passed(Version::decode(cell)?.expires_ms) {
            return Ok(false);
        }
        let mut edit = self.edit();
        edit.drop_version(cell)?;
        self.try_commit(edit).await.map(|_| true)
    }
}
