//! Content: the bytes of a file or a message, as a cell names them.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use bytes::Bytes;
pub use ringbox_proto::pb::blobs::Content;
use ringbox_proto::pb::blobs::{BlobRef, Manifest, Piece, piece::Kind};
use tokio_util::sync::DropGuard;

/// Methods of [`Content`], which is a protobuf message so that stored records can hold it.
pub trait ContentExt {
    fn size(&self) -> u64;
    /// Puts `other`, of the same row, at the end. Its references come along.
    fn append(&mut self, other: Content);
    fn blobs(&self) -> impl Iterator<Item = &BlobRef>;
}

impl ContentExt for Content {
    fn size(&self) -> u64 {
        self.pieces.iter().map(size_of_piece).sum()
    }

    fn append(&mut self, other: Content) {
        self.pieces.extend(other.pieces);
    }

    fn blobs(&self) -> impl Iterator<Item = &BlobRef> {
        self.pieces.iter().filter_map(|piece| match &piece.kind {
            Some(Kind::Blob(blob)) => Some(blob),
            _ => None,
        })
    }
}

pub(crate) fn size_of_piece(piece: &Piece) -> u64 {
    match &piece.kind {
        Some(Kind::Inline(bytes)) => bytes.len() as u64,
        Some(Kind::Blob(blob)) => blob.size,
        None => 0,
    }
}

/// Bytes that are durable on two nodes and that no cell names yet. Dropped without a successful
/// batch that attaches it, its chunks are freed.
#[derive(Debug)]
pub struct Staged {
    pub(crate) content: Content,
    pub(crate) blob: Option<(Arc<OpenBlob>, Manifest)>,
}

impl Staged {
    pub fn content(&self) -> &Content {
        &self.content
    }
}

/// A blob whose row lets it store chunks. The hold is renewed while this lives, and given up when
/// it is dropped. If the node dies, it lapses after `collect_after`.
pub(crate) struct OpenBlob {
    pub id: Bytes,
    pub is_attached: Arc<AtomicBool>,
    pub _alive: DropGuard,
}

impl fmt::Debug for OpenBlob {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "blob {}", hex::encode(&self.id))
    }
}

impl OpenBlob {
    pub fn note_attached(&self) {
        self.is_attached.store(true, Ordering::Relaxed);
    }
}
