#![allow(unused, clippy::all)]
use bytes::Bytes;
pub use ringbox_proto::pb::blobs::Content;
use ringbox_proto::pb::blobs::{BlobRef, Manifest, piece::Kind};

/// Methods of [`Content`], which is a protobuf message so that stored records can hold it.
pub trait ContentExt {
    fn size(&self) -> u64;
    /// Puts `other`, of the same row, at the end. Its references come along.
    fn append(&mut self, other: Content);
    fn blobs(&self) -> impl Iterator<Item = &BlobRef>;
}
impl ContentExt for Content {
    fn size(&self) -> u64 {
        unimplemented!()
    }
    fn append(&mut self, other: Content) {
        unimplemented!()
    }
    fn blobs(&self) -> impl Iterator<Item = &BlobRef> {
        std::iter::empty()
    }
}
#[derive(Debug)]
pub(crate) struct BlobId;
impl BlobId {
    pub fn to_bytes(&self) -> Bytes {
        unimplemented!()
    }
}
#[derive(Debug)]
pub(crate) struct OpenBlob {
    pub id: BlobId,
}
/// Bytes that are durable on two nodes and that no cell names yet. Dropped without a successful
/// batch that attaches it, its chunks are freed.
#[derive(Debug)]
pub struct Staged {
    pub(crate) blob: Option<(std::sync::Arc<OpenBlob>, Manifest)>,
}
impl Staged {
    pub fn content(&self) -> &Content {
        unimplemented!()
    }
}
