//! The trash. A deleted entry leaves its folder for a record that keeps it, with all that hangs
//! from it, until it is restored, deleted for good or expires.

use std::fmt;
use std::str::FromStr;

use bytes::Bytes;
use prost::Message;
use ringbox_proto::pb::drive as pb;
use ringbox_store::{Cell, Scan, Taken, Template};

use super::columns::{self, EntryId};
use super::edit::Edit;
use super::entry::in_steps;
use super::view::Trail;
use super::{DrivePath, DriveSpace, Entry, Error, Guard, Page, Paging, Result, later, limits};
use crate::family;
use crate::tries::Tries;

const NO_SUCH_ITEM: Error = Error::NoSuch("item in the trash");

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TrashId(pub(super) u64);

impl TrashId {
    fn column(self) -> Bytes {
        columns::TRASH.at([self.0])
    }
}

impl fmt::Display for TrashId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl FromStr for TrashId {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        text.parse().map(Self).map_err(|_| NO_SUCH_ITEM)
    }
}

#[derive(Clone, Debug)]
pub struct Trashed {
    pub id: TrashId,
    /// Where it was.
    pub path: DrivePath,
    pub entry: Entry,
    pub deleted_ms: i64,
    pub expires_ms: i64,
}

impl Trashed {
    fn decode(cell: &Cell) -> Result<Self> {
        let record = pb::Trashed::decode(cell.value.clone())?;
        Ok(Self {
            id: TrashId(family::last_number(&cell.column)),
            path: record.path.parse()?,
            entry: Entry::detached(EntryId::split(&record.id)?.0, record.entry.unwrap_or_default()),
            deleted_ms: record.deleted_ms,
            expires_ms: record.expires_ms,
        })
    }
}

impl Edit {
    /// Takes the trail's entry out of the tree. Gives its number if it goes to the trash.
    pub(super) fn discard(&mut self, trail: &Trail, permanent: bool) -> Result<Option<Taken>> {
        let entry = trail.existing()?;
        self.unlink(entry);
        if permanent || self.settings.keep_trash.is_zero() {
            self.free_or_mark(entry, trail.content.as_ref());
            return Ok(None);
        }
        let record = pb::Trashed {
            id: Bytes::copy_from_slice(&entry.id.0),
            entry: Some(entry.record.clone()),
            path: trail.path.to_string(),
            deleted_ms: self.date_ms,
            expires_ms: later(self.now_ms, self.settings.keep_trash),
        };
        let number = self.batch.next(columns::TRASH_SEQUENCE, 1);
        let column = Template::new().bytes(columns::TRASH.with(&[])).taken(number);
        self.put_until(column, &record, record.expires_ms);
        Ok(Some(number))
    }
}

impl DriveSpace {
    /// Newest first.
    pub async fn trash(&self, paging: &Paging) -> Result<Page<Trashed>> {
        let all = columns::TRASH.all();
        self.newest_first(columns::TRASH, all, paging, Trashed::decode).await
    }

    /// Puts an item at `to`, or else back where it was, and makes the folders missing above it.
    pub async fn restore(&self, id: TrashId, to: Option<&DrivePath>) -> Result<(DrivePath, Entry)> {
        let (guard, mut tries) = (Guard::default(), Tries::new());
        loop {
            let cell = self.space.get(id.column()).await?.ok_or(NO_SUCH_ITEM)?;
            let Trashed { path, mut entry, .. } = Trashed::decode(&cell)?;
            let path = to.cloned().unwrap_or(path);
            let view = self.view([&path]).await?;
            let [trail] = &view.trails;
            if trail.target().is_some() {
                return Err(Error::Exists(path));
            }
            let mut edit = self.edit_from(&view);
            if entry.record.shared {
                let links = Scan::new(entry.id.range(columns::SHARE), 1).columns_only();
                match self.space.scan(links).await?.cells.pop() {
                    Some(link) => _ = edit.batch.expect_present(link.column),
                    None => entry.record.shared = false,
                }
            }
            edit.may_write(&view.locks, trail, &guard)?;
            edit.take(&cell);
            let entry = edit.place(trail, entry, &guard)?;
            if self.commit(edit, &mut tries).await?.is_some() {
                return Ok((path, entry));
            }
        }
    }

    /// Deletes one item for good.
    pub async fn delete_from_trash(&self, id: TrashId) -> Result<()> {
        let cell = self.space.get(id.column()).await?.ok_or(NO_SUCH_ITEM)?;
        let marks = self.destroy(&[cell]).await?.ok_or(NO_SUCH_ITEM)?;
        self.start_purging(marks).await;
        Ok(())
    }

    /// Deletes for good all that is in the trash now, but not what arrives meanwhile.
    pub async fn empty_trash(&self) -> Result<()> {
        let last = self.space.get(columns::TRASH_SEQUENCE).await?;
        let last = last.map_or(0, |cell| family::last_number(&cell.value));
        let range = columns::TRASH.all().before(&TrashId(last + 1).column());
        let (mut marks, mut tries) = (Vec::new(), Tries::new());
        loop {
            let page = self.scan_readable(range.clone(), Trashed::decode).await?;
            if page.cells.is_empty() {
                self.start_purging(marks).await;
                return Ok(());
            }
            match self.destroy(&page.cells).await? {
                Some(more) => {
                    marks.extend(more);
                    marks.truncate(limits::STEPS_AWAITED);
                    tries = Tries::new();
                }
                None => tries.again().await?,
            }
        }
    }

    /// Deletes for good as many of the first items as fit one step, and gives the garbage marks
    /// that this leaves. `None` if one of them has left the trash meanwhile.
    async fn destroy(&self, cells: &[Cell]) -> Result<Option<Vec<EntryId>>> {
        let items: Vec<_> = cells.iter().map(Trashed::decode).collect::<Result<_>>()?;
        let step = in_steps(&items, |item| &item.entry).first().copied().unwrap_or_default();
        let entries: Vec<_> = step.iter().map(|item| &item.entry).collect();
        let mut edit = self.edit();
        cells.iter().take(step.len()).for_each(|cell| edit.take(cell));
        let marks = self.free_all(&mut edit, &entries).await?;
        Ok(self.try_commit(edit).await?.map(|_| marks))
    }

    pub(super) async fn expire_trashed(&self, cell: &Cell) -> Result<bool> {
        if !self.store().has_passed(Trashed::decode(cell)?.expires_ms) {
            return Ok(false);
        }
        self.destroy(std::slice::from_ref(cell)).await.map(|_| true)
    }
}
