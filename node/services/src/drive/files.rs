//! Storing and reading files. The bytes are made durable first; one batch then makes them the file.

use std::fmt::Display;
use std::ops::Range;
use std::pin::pin;

use bytes::Bytes;
use futures_util::{Stream, StreamExt};
use ringbox_store::limits::CHUNK_BYTES;
use ringbox_store::{Content, Download};

use super::edit::Edit;
use super::view::{Trail, View};
use super::{DrivePath, DriveSpace, Entry, Error, File, Guard, Kind, Result, limits};
use crate::spaces::Denied;
use crate::tries::Tries;

/// What is known of a file before its bytes.
#[derive(Clone, Copy, Debug, Default)]
pub struct NewFile {
    /// If it is given, a body of any other length changes nothing.
    pub length: Option<u64>,
    pub modified_ms: Option<i64>,
}

/// What a put, a move or a copy left at its path.
#[derive(Clone, Debug)]
pub struct Stored {
    pub entry: Entry,
    /// Something was there before.
    pub replaced: bool,
}

impl Edit {
    /// Makes `content` the file at the view's path, if the guard and the locks allow.
    pub(super) fn put_file(
        &mut self,
        view: &View<1>,
        content: &Content,
        modified_ms: Option<i64>,
        guard: &Guard,
    ) -> Result<Stored> {
        let [trail] = &view.trails;
        guard.check(&trail.path, trail.target())?;
        self.may_write(&view.locks, trail, guard)?;
        self.write_file(trail, content, modified_ms, guard)
    }

    pub(super) fn write_file(
        &mut self,
        trail: &Trail,
        content: &Content,
        modified_ms: Option<i64>,
        guard: &Guard,
    ) -> Result<Stored> {
        let modified_ms = modified_ms.unwrap_or(self.date_ms);
        if trail.target().is_none() {
            let mut entry = Entry::fresh(Kind::File, self.date_ms);
            entry.record.modified_ms = modified_ms;
            self.fill(&mut entry, content);
            return Ok(Stored { entry: self.place(trail, entry, guard)?, replaced: false });
        }
        let old = trail.file()?;
        let mut entry = old.entry.clone();
        entry.record.modified_ms = modified_ms;
        entry.record.versioned |= self.supersede(&old);
        self.fill(&mut entry, content);
        self.unlink(&old.entry);
        self.link(&entry);
        Ok(Stored { entry, replaced: true })
    }
}

impl DriveSpace {
    /// Stores `body` at `path`. What would refuse it is checked before the body is read, and again
    /// at the instant it is stored.
    pub async fn put<E: Display>(
        &self,
        path: &DrivePath,
        file: NewFile,
        body: impl Stream<Item = Result<Bytes, E>>,
        guard: &Guard,
    ) -> Result<Stored> {
        self.put_revision(path, file, None, body, guard).await
    }

    /// Like [`put`](Self::put). A copy of a content keeps its revision, and is known by that again.
    pub(super) async fn put_revision<E: Display>(
        &self,
        path: &DrivePath,
        file: NewFile,
        revision: Option<u64>,
        body: impl Stream<Item = Result<Bytes, E>>,
        guard: &Guard,
    ) -> Result<Stored> {
        let mut view = self.view([path]).await?;
        let room = self.room_for_file(&view, guard)?;
        let check_size = |size: u64| match size {
            _ if size > room => Err(Error::OverQuota),
            _ if size > limits::PUT_BYTES && revision.is_none() => Err(Error::TooLarge(format!(
                "a file of more than {} GiB must be sent as a resumable upload",
                limits::PUT_BYTES >> 30
            ))),
            _ => Ok(()),
        };
        check_size(file.length.unwrap_or(0))?;

        let mut body = pin!(body);
        let mut upload = self.space.upload(self.store().place_for(file.length));
        while let Some(bytes) = next_bytes(&mut body).await? {
            let size = upload.size() + bytes.len() as u64;
            check_size(size)?;
            // A long upload must not go on filling the disks for an account that is gone.
            if size / CHUNK_BYTES as u64 > upload.size() / CHUNK_BYTES as u64
                && self.service.auth.is_known_deleted(self.space.ctx(), self.space.owner()).await
            {
                return Err(Denied::AccountDeleted.into());
            }
            upload.write(&bytes).await?;
        }
        if let Some(length) = file.length.filter(|length| *length != upload.size()) {
            let came = upload.size();
            return Err(Error::CutOff(format!("{length} bytes were announced and {came} came")));
        }
        let staged = upload.finish().await?;

        let mut tries = Tries::new();
        loop {
            let mut edit = self.edit_from(&view);
            edit.revision = revision;
            let stored = edit.put_file(&view, staged.content(), file.modified_ms, guard)?;
            edit.batch.attach(&staged);
            if self.commit(edit, &mut tries).await?.is_some() {
                return Ok(stored);
            }
            view = self.view([path]).await?;
        }
    }

    /// Rehearses storing a file at the view's path, and gives the most that it could hold.
    pub(super) fn room_for_file(&self, view: &View<1>, guard: &Guard) -> Result<u64> {
        let mut rehearsal = self.edit();
        rehearsal.put_file(view, &Content::default(), None, guard)?;
        let freed = rehearsal.used.unsigned_abs();
        Ok(view.usage.available().map_or(u64::MAX, |room| room.saturating_add(freed)))
    }

    pub async fn open(&self, path: &DrivePath) -> Result<File> {
        self.trail(path, true).await?.file()
    }

    pub fn reader(&self) -> Reader {
        Reader(self.clone())
    }
}

/// Fetches the bytes of files that were opened in one drive, and can do nothing else there.
#[derive(Clone)]
pub struct Reader(DriveSpace);

impl Reader {
    /// Streams part of a file. [`ringbox_store::Error::Gone`] means that it has been replaced or
    /// deleted for good since it was opened.
    pub async fn download(&self, file: &File, range: Range<u64>) -> Result<Download> {
        let Self(drive) = self;
        Ok(drive.space.download(&file.content, range).await?)
    }
}

/// The next bytes of a request's body, or `None` at its proper end.
pub(super) async fn next_bytes<E: Display>(
    body: &mut (impl Stream<Item = Result<Bytes, E>> + Unpin),
) -> Result<Option<Bytes>> {
    match tokio::time::timeout(limits::BODY_SILENCE, body.next()).await {
        Ok(next) => next.transpose().map_err(|error| Error::CutOff(error.to_string())),
        Err(_) => Err(Error::CutOff(format!("nothing came for {:?}", limits::BODY_SILENCE))),
    }
}
