//! The columns and queues that the store keeps in a row for its blobs. Each column is a zero byte,
//! a letter, and ends with the blob's id.

use bytes::Bytes;
use ringbox_proto::pb::rows::Range;
use ringbox_ring::NodeId;

use crate::requests::read::end_of_prefix;

pub(crate) const BLOB_ID_BYTES: usize = 16;
const RECORD: &[u8] = b"\0b";

/// The records of open uploads, due when they lapse.
pub(crate) const UPLOADS: &str = "store/uploads";
/// Blobs whose chunks every node is to delete.
pub(crate) const TO_FREE: &str = "store/free";

/// Holds a `BlobRecord`.
pub(crate) fn record(blob: &[u8]) -> Bytes {
    [RECORD, blob].concat().into()
}

pub(crate) fn all_records() -> Range {
    Range { start: RECORD.into(), end: end_of_prefix(RECORD).into() }
}

pub(crate) fn is_record(column: &[u8]) -> bool {
    column.starts_with(RECORD)
}

pub(crate) fn to_free(blob: &[u8]) -> Bytes {
    [b"\0f", blob].concat().into()
}

/// The column and the queue of a blob that one node, which was down, has yet to delete.
pub(crate) fn to_free_on(node: NodeId, blob: &[u8]) -> Bytes {
    [b"\0n", node.as_bytes(), blob].concat().into()
}

pub(crate) fn queue_of(node: NodeId) -> String {
    format!("{TO_FREE}/{node}")
}

pub(crate) fn blob_of(column: &Bytes) -> Bytes {
    column.slice(column.len().saturating_sub(BLOB_ID_BYTES)..)
}
