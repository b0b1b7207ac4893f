//! Ranges of columns, as SQL compares them.

use bytes::Bytes;
use ringbox_proto::pb::rows as pb;

use crate::limits::COLUMN_BYTES;

/// Sorts after every column.
static END_OF_ROW: [u8; COLUMN_BYTES + 1] = [u8::MAX; COLUMN_BYTES + 1];

pub(crate) fn bounds(range: &pb::Range) -> (&[u8], &[u8]) {
    (&range.start, if range.end.is_empty() { &END_OF_ROW } else { &range.end })
}

/// The range that holds one column and no other.
pub(crate) fn only(column: &[u8]) -> pb::Range {
    pb::Range { start: Bytes::copy_from_slice(column), end: [column, &[0]].concat().into() }
}
