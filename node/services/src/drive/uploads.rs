//! Resumable uploads, whose whole state is in the row, so that any node can go on with one.
//!
//! A body is cut into pieces, each made durable and then committed with the new offset while the
//! next is received. The last piece is committed in the batch that stores the file, which only
//! lists the pieces. So the offset reaches the length exactly when the file is there.

use std::fmt::{self, Display};
use std::pin::pin;
use std::str::FromStr;

use bytes::Bytes;
use futures_util::Stream;
use prost::Message;
use ringbox_proto::pb::drive as pb;
use ringbox_store::limits::{CHUNK_BYTES, SCAN_CELLS};
use ringbox_store::{Cell, Content, ContentExt, Placement, Range, Staged};
use tokio::sync::mpsc;
use tokio::time::Instant;
use uuid::Uuid;

use super::edit::Edit;
use super::files::next_bytes;
use super::page::resume;
use super::{
    DrivePath, DriveSpace, Error, Guard, Page, Paging, Result, Tags, columns, later, limits,
};
use crate::family::Family;
use crate::tries::Tries;

const NO_SUCH_UPLOAD: Error = Error::NoSuch("upload");

/// Bytes on their way to becoming one piece.
type Piece = ringbox_store::Upload;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct UploadId(Uuid);

impl UploadId {
    fn column(self, kind: Family) -> Bytes {
        kind.with(&[self.0.as_bytes()])
    }

    fn pieces(self) -> Range {
        Range::prefix(self.column(columns::PIECE))
    }
}

impl Display for UploadId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.simple().fmt(f)
    }
}

impl FromStr for UploadId {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        text.parse().map(Self).map_err(|_| NO_SUCH_UPLOAD)
    }
}

#[derive(Clone, Debug)]
pub struct NewUpload {
    pub path: DrivePath,
    pub length: u64,
    pub modified_ms: Option<i64>,
    /// Checked at the start, and again when the file is stored.
    pub if_match: Option<Tags>,
    pub if_none_match: Option<Tags>,
    /// The client's own description, given back as it came.
    pub metadata: String,
}

#[derive(Clone, Debug)]
pub struct Upload {
    pub id: UploadId,
    record: pb::Upload,
    version: Option<u64>,
}

impl Upload {
    pub fn path(&self) -> &str {
        &self.record.path
    }

    pub fn length(&self) -> u64 {
        self.record.length
    }

    /// How much is safely stored.
    pub fn offset(&self) -> u64 {
        self.record.offset
    }

    pub fn modified_ms(&self) -> Option<i64> {
        self.record.modified_ms
    }

    pub fn expires_ms(&self) -> i64 {
        self.record.expires_ms
    }

    pub fn metadata(&self) -> &str {
        &self.record.metadata
    }

    fn remaining(&self) -> u64 {
        self.length() - self.offset()
    }

    fn decode(cell: &Cell) -> Result<Self> {
        let id = UploadId(Uuid::from_bytes(cell.column.last_chunk().copied().unwrap_or([0; 16])));
        let record = pb::Upload::decode(cell.value.clone())?;
        Ok(Self { id, record, version: Some(cell.version) })
    }

    fn guard(&self) -> Guard {
        Guard {
            if_match: self.record.if_match.as_deref().map(Tags::new),
            if_none_match: self.record.if_none_match.as_deref().map(Tags::new),
            ..Guard::default()
        }
    }

    /// Has the edit record `bytes` more, if nobody else has moved the upload on. Gives the record.
    fn advance(&self, edit: &mut Edit, bytes: u64) -> pb::Upload {
        let record = pb::Upload {
            offset: self.offset() + bytes,
            pieces: self.record.pieces + u32::from(bytes > 0),
            expires_ms: later(edit.now_ms, limits::UPLOAD_KEPT),
            ..self.record.clone()
        };
        let column = self.id.column(columns::UPLOAD);
        edit.batch.expect_unchanged(column.clone(), self.version);
        edit.put_until(column, &record, record.expires_ms);
        record
    }
}

/// The size of a full piece of an upload of this length, in whole chunks.
fn piece_bytes(length: u64) -> u64 {
    let even = length.div_ceil(limits::FULL_PIECES.into());
    even.next_multiple_of(CHUNK_BYTES as u64).max(limits::PIECE_BYTES)
}

/// Whether full pieces could still finish an upload that has come so far in so many pieces.
fn can_finish(length: u64, offset: u64, pieces: u32) -> bool {
    u64::from(pieces) + (length - offset).div_ceil(piece_bytes(length)) <= limits::PIECES.into()
}

fn too_long() -> Error {
    Error::TooLarge("the body goes on past the length given when the upload was started".into())
}

impl DriveSpace {
    /// Sets the upload's whole length aside from the quota. An empty file is stored at once.
    pub async fn start_upload(&self, new: NewUpload) -> Result<Upload> {
        if new.length > limits::UPLOAD_BYTES {
            let most = limits::UPLOAD_BYTES >> 30;
            return Err(Error::TooLarge(format!("a file can be {most} GiB at most")));
        }
        if new.metadata.len() > limits::UPLOAD_METADATA_BYTES {
            let most = limits::UPLOAD_METADATA_BYTES >> 10;
            return Err(Error::Invalid(format!("an upload's metadata can be {most} KiB at most")));
        }
        let record = pb::Upload {
            path: new.path.to_string(),
            length: new.length,
            placement: self.store().place().0,
            modified_ms: new.modified_ms,
            if_match: new.if_match.map(|tags| tags.to_string()),
            if_none_match: new.if_none_match.map(|tags| tags.to_string()),
            metadata: new.metadata,
            ..Default::default()
        };
        let upload = Upload { id: UploadId(Uuid::now_v7()), record, version: None };
        if new.length == 0 {
            let nothing = self.store().stage(self.space.ctx(), self.space.row(), &[]).await?;
            return self.complete(&upload, &nothing).await;
        }
        let view = self.view([&new.path]).await?;
        self.room_for_file(&view, &upload.guard())?;
        let mut edit = self.edit();
        edit.used += new.length.cast_signed();
        let record = upload.advance(&mut edit, 0);
        let written = self.try_commit(edit).await?.ok_or(Error::Busy)?;
        Ok(Upload { record, version: Some(written.version()), ..upload })
    }

    /// A finished upload is still there for a while, for the client that missed the last reply.
    pub async fn upload(&self, id: UploadId) -> Result<Upload> {
        Upload::decode(&self.space.get(id.column(columns::UPLOAD)).await?.ok_or(NO_SUCH_UPLOAD)?)
    }

    /// The unfinished uploads, newest first. A page may be short without being the last.
    pub async fn uploads(&self, paging: &Paging) -> Result<Page<Upload>> {
        let all = columns::UPLOAD.all();
        let mut page = self.newest_first(columns::UPLOAD, all, paging, Upload::decode).await?;
        page.items.retain(|upload| upload.remaining() > 0);
        Ok(page)
    }

    /// Adds `body`, of `length` bytes if that is known, at `offset`. If the body is cut off, what
    /// came of it is kept.
    pub async fn append<E: Display>(
        &self,
        id: UploadId,
        offset: u64,
        length: Option<u64>,
        body: impl Stream<Item = Result<Bytes, E>>,
    ) -> Result<Upload> {
        let upload = self.upload(id).await?;
        if offset != upload.offset() {
            return Err(Error::WrongOffset);
        }
        if length.is_some_and(|length| length > upload.remaining()) {
            return Err(too_long());
        }
        let (pieces, to_save) = mpsc::channel(1);
        let receiving = async { Ok(self.receive(&upload, body, pieces).await) };
        let (received, saved) =
            tokio::try_join!(receiving, self.save_all(upload.clone(), to_save))?;
        received.map(|()| saved)
    }

    /// Cuts the body into pieces, and hands each on to be saved.
    async fn receive<E: Display>(
        &self,
        upload: &Upload,
        body: impl Stream<Item = Result<Bytes, E>>,
        pieces: mpsc::Sender<Piece>,
    ) -> Result<()> {
        let mut body = pin!(body);
        let (mut remaining, mut count) = (upload.remaining(), upload.record.pieces);
        let mut held = Bytes::new();
        loop {
            // Waiting here keeps to one piece being saved and one being received.
            let Ok(slot) = pieces.reserve().await else { return Ok(()) };
            let mut piece = self.space.upload(Placement(upload.record.placement));
            let (full, save_at) =
                (piece_bytes(upload.length()), Instant::now() + limits::PIECE_TIME);
            // The last piece is never full: it waits for the body to end where it should.
            let end = loop {
                if held.len() as u64 > remaining {
                    return Err(too_long());
                }
                let part = held.split_to(held.len().min((full - piece.size()) as usize));
                piece.write(&part).await?;
                remaining -= part.len() as u64;
                if piece.size() == full && remaining > 0 {
                    break None;
                } else if !held.is_empty() {
                    continue;
                }
                let may_cut = piece.size() > 0 && remaining > 0 && count < limits::FULL_PIECES;
                tokio::select! {
                    biased;
                    () = tokio::time::sleep_until(save_at), if may_cut => break None,
                    next = next_bytes(&mut body) => match next {
                        Ok(Some(bytes)) => held = bytes,
                        end => break Some(end.map(drop)),
                    },
                }
            };
            if piece.size() > 0 {
                slot.send(piece);
                count += 1;
            }
            if let Some(end) = end {
                return end;
            }
        }
    }

    async fn save_all(
        &self,
        mut upload: Upload,
        mut pieces: mpsc::Receiver<Piece>,
    ) -> Result<Upload> {
        while let Some(piece) = pieces.recv().await {
            upload = match piece.size() {
                size if size == upload.length() => {
                    self.complete(&upload, &piece.finish().await?).await?
                }
                size if size == upload.remaining() => {
                    self.complete(&upload, &piece.finish_as_chunks().await?).await?
                }
                _ => self.save(&upload, piece).await?,
            };
        }
        Ok(upload)
    }

    /// Commits a piece that is not the last.
    async fn save(&self, upload: &Upload, piece: Piece) -> Result<Upload> {
        let size = piece.size();
        if !can_finish(upload.length(), upload.offset() + size, upload.record.pieces + 1) {
            return Err(Error::Invalid(format!(
                "this upload has come in too many small parts; send the rest in parts of {} MiB",
                piece_bytes(upload.length()) >> 20
            )));
        }
        let staged = piece.finish_as_chunks().await?;
        let mut edit = self.edit();
        let at = [upload.id.0.as_bytes(), &upload.offset().to_be_bytes()[..]];
        edit.batch.put(columns::PIECE.with(&at), staged.content().encode_to_vec());
        edit.batch.attach(&staged);
        let record = upload.advance(&mut edit, size);
        let written = self.try_commit(edit).await?.ok_or(Error::WrongOffset)?;
        Ok(Upload { id: upload.id, record, version: Some(written.version()) })
    }

    /// Stores the file: the pieces so far, and then `last`.
    async fn complete(&self, upload: &Upload, last: &Staged) -> Result<Upload> {
        let (path, guard) = (upload.path().parse()?, upload.guard());
        let mut content = self.saved_pieces(upload).await?;
        content.append(last.content().clone());
        let mut tries = Tries::new();
        loop {
            let view = self.view([&path]).await?;
            let mut edit = self.edit_from(&view);
            edit.put_file(&view, &content, upload.record.modified_ms, &guard)?;
            edit.used -= upload.length().cast_signed();
            edit.batch.attach(last);
            edit.batch.delete_range(upload.id.pieces());
            let record = upload.advance(&mut edit, upload.remaining());
            if let Some(written) = self.commit(edit, &mut tries).await? {
                return Ok(Upload { id: upload.id, record, version: Some(written.version()) });
            }
            if upload.version.is_some() && self.upload(upload.id).await?.version != upload.version {
                return Err(Error::WrongOffset);
            }
        }
    }

    /// The pieces, end to end. They are the upload's for as long as its cell is unchanged.
    async fn saved_pieces(&self, upload: &Upload) -> Result<Content> {
        let (mut content, mut from) = (Content::default(), None::<Bytes>);
        let mut more = upload.record.pieces > 0;
        while more {
            let page = self
                .space
                .scan(resume(upload.id.pieces(), from.as_deref(), false, SCAN_CELLS))
                .await?;
            for cell in &page.cells {
                content.append(Content::decode(cell.value.clone())?);
            }
            (from, more) = (page.cells.last().map(|last| last.column.clone()), page.more);
        }
        Ok(content)
    }

    /// Gives an upload up, and frees its pieces. A file that it has stored stays.
    pub async fn cancel_upload(&self, id: UploadId) -> Result<()> {
        let mut tries = Tries::new();
        loop {
            let cell = self.space.get(id.column(columns::UPLOAD)).await?.ok_or(NO_SUCH_UPLOAD)?;
            let mut edit = self.edit();
            edit.take(&cell);
            self.free_pieces(&mut edit, &Upload::decode(&cell)?).await?;
            if self.commit(edit, &mut tries).await?.is_some() {
                return Ok(());
            }
        }
    }

    pub(super) async fn expire_upload(&self, cell: &Cell) -> Result<bool> {
        let upload = Upload::decode(cell)?;
        let Some(mut edit) = self.expiry_of(cell, upload.expires_ms()) else { return Ok(false) };
        self.free_pieces(&mut edit, &upload).await?;
        self.try_commit(edit).await.map(|_| true)
    }

    async fn free_pieces(&self, edit: &mut Edit, upload: &Upload) -> Result<()> {
        if upload.remaining() > 0 {
            edit.batch.release(&self.saved_pieces(upload).await?);
            edit.batch.delete_range(upload.id.pieces());
            edit.used -= upload.length().cast_signed();
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use ringbox_proto::pb::blobs::{BlobRef, Piece, piece::Kind};
    use ringbox_store::limits::{BATCH_BYTES, VALUE_BYTES};

    use super::*;

    const MIB: u64 = 1 << 20;
    const TEN_GIB: u64 = 10 << 30;
    /// More than a blob's id takes.
    const BLOB_ID_BYTES: usize = 40;
    const HASH_BYTES: u64 = 32;

    #[test]
    fn ten_gibibytes_can_come_a_mebibyte_at_a_time() {
        assert_eq!(piece_bytes(TEN_GIB), limits::PIECE_BYTES);
        assert!((1..=TEN_GIB / MIB).all(|n| can_finish(TEN_GIB, n * MIB, n as u32)));
    }

    #[test]
    fn tiny_parts_are_refused_while_the_upload_can_still_finish() {
        let refused = (1..).find(|n| !can_finish(TEN_GIB, u64::from(*n), *n)).unwrap();
        let left = (TEN_GIB - u64::from(refused - 1)).div_ceil(piece_bytes(TEN_GIB));
        assert_eq!(u64::from(refused - 1) + left, u64::from(limits::PIECES));
    }

    #[test]
    fn the_largest_files_fit_the_cells_and_batches_of_the_store() {
        let largest = limits::UPLOAD_BYTES;
        assert!(can_finish(largest, 0, limits::FULL_PIECES));
        let blob = BlobRef { id: vec![0; BLOB_ID_BYTES].into(), size: piece_bytes(largest) };
        let pieces = vec![Piece { kind: Some(Kind::Blob(blob)) }; limits::PIECES as usize];
        let content_bytes = Content { pieces }.encoded_len();
        assert!(content_bytes < VALUE_BYTES);
        // Restoring a version retains, releases and stores it, and keeps the present content.
        assert!(4 * content_bytes < BATCH_BYTES);
        let hashes = limits::PUT_BYTES / CHUNK_BYTES as u64 * HASH_BYTES;
        assert!(hashes < VALUE_BYTES as u64);
    }
}
