//! How the columns of drives, mail and the outgoing queue are spelled: a letter, and then parts with
//! nothing between them. A number is 8 big-endian bytes, so columns sort by it. This is a stored
//! format. Each service lists its own letters.

use bytes::Bytes;
use ringbox_store::Range;

/// The columns of a row that begin with one letter.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Family(pub u8);

impl Family {
    pub fn of_column(column: &[u8]) -> Option<Self> {
        column.first().copied().map(Self)
    }

    /// The column, or the start of the columns, with these parts.
    pub fn with(self, parts: &[&[u8]]) -> Bytes {
        let mut column = vec![self.0];
        parts.iter().for_each(|part| column.extend_from_slice(part));
        column.into()
    }

    pub fn at<const N: usize>(self, numbers: [u64; N]) -> Bytes {
        self.with(&[numbers.map(u64::to_be_bytes).as_flattened()])
    }

    pub fn under<const N: usize>(self, numbers: [u64; N]) -> Range {
        Range::prefix(self.at(numbers))
    }

    pub fn all(self) -> Range {
        self.under([])
    }
}

/// What follows a column's letter.
pub(crate) fn parts(column: &[u8]) -> &[u8] {
    column.get(1..).unwrap_or_default()
}

/// The number at `index` in a column whose parts are numbers.
pub(crate) fn number_at(column: &[u8], index: usize) -> Option<u64> {
    parts(column).as_chunks().0.get(index).copied().map(u64::from_be_bytes)
}

/// The number that a column ends with.
pub(crate) fn last_number(column: &[u8]) -> u64 {
    column.last_chunk().copied().map_or(0, u64::from_be_bytes)
}
