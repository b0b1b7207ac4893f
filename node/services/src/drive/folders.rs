//! Changing the tree: new folders, moves and deletes. Each is one small batch, whatever the
//! folder holds.

use super::edit::Edit;
use super::locks::Change;
use super::view::{Trail, View};
use super::{DrivePath, DriveSpace, Entry, Error, Guard, Kind, Result, Stored, TrashId, columns};
use crate::tries::Tries;

/// How to move or copy.
#[derive(Clone, Copy, Debug, Default)]
pub struct Transfer {
    /// Sends what is at the destination to the trash in the same step, instead of failing with
    /// [`Error::Exists`].
    pub overwrite: bool,
    /// Copies a folder and its properties without what it holds. A move ignores this.
    pub shallow: bool,
}

/// How to delete.
#[derive(Clone, Copy, Debug, Default)]
pub struct Removal {
    /// Allows a folder with contents.
    pub recursive: bool,
    /// Skips the trash.
    pub permanent: bool,
}

impl Edit {
    /// Checks a move or a copy from the view's first path to its second, and makes way there.
    /// Tells whether that took something away.
    pub(super) fn make_way(
        &mut self,
        view: &View<2>,
        how: Transfer,
        guard: &Guard,
    ) -> Result<bool> {
        let [from, to] = &view.trails;
        guard.check(&from.path, Some(from.existing()?))?;
        let inside = |inner: &Trail, outer: &Trail| Error::InsideItself {
            inner: inner.path.clone(),
            outer: outer.path.clone(),
        };
        match to.target() {
            Some(_) if !how.overwrite => Err(Error::Exists(to.path.clone())),
            _ if from.path.contains(&to.path) => Err(inside(to, from)),
            _ if to.path.contains(&from.path) => Err(inside(from, to)),
            Some(_) => {
                self.may(&view.locks, to, Change::Replace, guard)?;
                self.discard(to, false).map(|_| true)
            }
            None => self.may_write(&view.locks, to, guard).map(|()| false),
        }
    }
}

impl DriveSpace {
    pub async fn make_folder(&self, path: &DrivePath, guard: &Guard) -> Result<Entry> {
        let mut tries = Tries::new();
        loop {
            let view = self.view([path]).await?;
            let [trail] = &view.trails;
            if trail.target().is_some() {
                return Err(Error::Exists(path.clone()));
            }
            guard.check(path, None)?;
            let mut edit = self.edit_from(&view);
            edit.may_write(&view.locks, trail, guard)?;
            let folder = edit.place(trail, Entry::fresh(Kind::Folder, edit.date_ms), guard)?;
            if self.commit(edit, &mut tries).await?.is_some() {
                return Ok(folder);
            }
        }
    }

    /// Moves or renames. Properties, versions and share links go along; locks end.
    ///
    /// It makes no missing folder. Otherwise the later of two crossing moves would make anew the
    /// folder that the earlier had taken away, and both would succeed.
    pub async fn rename(
        &self,
        from: &DrivePath,
        to: &DrivePath,
        how: Transfer,
        guard: &Guard,
    ) -> Result<Stored> {
        let guard = &Guard { parent_must_exist: true, ..guard.clone() };
        let mut tries = Tries::new();
        loop {
            let view = self.view([from, to]).await?;
            let [source, destination] = &view.trails;
            let mut edit = self.edit_from(&view);
            let replaced = edit.make_way(&view, how, guard)?;
            edit.may(&view.locks, source, Change::Remove, guard)?;
            let entry = source.existing()?;
            let above = source.entries.iter().zip(&destination.entries).skip(1);
            for (folder, _) in above.take_while(|(one, other)| one.id == other.id) {
                edit.batch.put(folder.id.column(columns::MOVED_WITHIN), "");
            }
            edit.unlink(entry);
            let entry = edit.place(destination, entry.clone(), guard)?;
            if self.commit(edit, &mut tries).await?.is_some() {
                return Ok(Stored { entry, replaced });
            }
        }
    }

    /// Gives the item's id if it went to the trash.
    pub async fn delete(
        &self,
        path: &DrivePath,
        how: Removal,
        guard: &Guard,
    ) -> Result<Option<TrashId>> {
        if path.is_root() {
            return Err(Error::InvalidPath(
                "the root cannot be deleted; name what it holds".into(),
            ));
        }
        let mut tries = Tries::new();
        loop {
            let view = self.view([path]).await?;
            let [trail] = &view.trails;
            let entry = trail.existing()?;
            guard.check(path, Some(entry))?;
            let mut edit = self.edit_from(&view);
            edit.may(&view.locks, trail, Change::Remove, guard)?;
            if entry.is_folder() && !how.recursive {
                let children = entry.id.range(columns::ENTRY);
                let first = ringbox_store::Scan::new(children.clone(), 1).columns_only();
                if !self.space.scan(first).await?.cells.is_empty() {
                    return Err(Error::NotEmpty(path.clone()));
                }
                edit.batch.expect_empty(children);
            }
            let number = edit.discard(trail, how.permanent)?;
            if let Some(written) = self.commit(edit, &mut tries).await? {
                if number.is_none() && entry.takes_steps_to_free() {
                    self.start_purging(vec![entry.id]).await;
                }
                return Ok(number.map(|number| TrashId(written.number(number))));
            }
        }
    }
}
