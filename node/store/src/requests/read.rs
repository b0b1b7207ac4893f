//! What a read asks for.

use bytes::Bytes;
use ringbox_proto::pb::rows::{self as pb, Cell, Page, step::Kind};

use super::template::Template;
use crate::limits;

/// Columns in bytewise order. Those that begin with a zero byte are the store's own, and no range
/// takes them in.
#[derive(Clone, Debug)]
pub struct Range(pub(crate) pb::Range);

impl Range {
    pub fn all() -> Self {
        Self::between(Bytes::new(), Bytes::new())
    }

    /// From `start` up to, not including, `end`. An empty `end` is the end of the row.
    pub fn between(start: impl Into<Bytes>, end: impl Into<Bytes>) -> Self {
        let start = start.into().max(Bytes::from_static(&[1]));
        Self(pb::Range { start, end: end.into() })
    }

    pub fn prefix(prefix: impl Into<Bytes>) -> Self {
        let prefix = prefix.into();
        let end = end_of_prefix(&prefix);
        Self::between(prefix, end)
    }

    /// Narrows the range to the columns after `column`.
    #[must_use]
    pub fn after(mut self, column: &[u8]) -> Self {
        self.0.start = self.0.start.max([column, &[0]].concat().into());
        self
    }

    /// Narrows the range to the columns before `column`.
    #[must_use]
    pub fn before(mut self, column: &[u8]) -> Self {
        let column = Bytes::copy_from_slice(column).max(Bytes::from_static(&[0]));
        if self.0.end.is_empty() || column < self.0.end {
            self.0.end = column;
        }
        self
    }
}

/// The first column after all that begin with `prefix`, or nothing if there is none.
pub(crate) fn end_of_prefix(prefix: &[u8]) -> Vec<u8> {
    let mut end = prefix.to_vec();
    while let Some(last) = end.pop() {
        if last < u8::MAX {
            end.push(last + 1);
            break;
        }
    }
    end
}

/// One page of a range.
#[derive(Clone, Debug)]
pub struct Scan(pub(crate) pb::Scan);

impl Scan {
    /// At most `limit` cells, and fewer if they are large: go by [`Page::more`].
    pub fn new(range: Range, limit: u32) -> Self {
        let limit = limit.clamp(1, limits::SCAN_CELLS);
        Self(pb::Scan { range: Some(range.0), limit, ..Default::default() })
    }

    /// From the last column to the first.
    #[must_use]
    pub fn reverse(mut self) -> Self {
        self.0.reverse = true;
        self
    }

    /// Leaves the values empty.
    #[must_use]
    pub fn columns_only(mut self) -> Self {
        self.0.columns_only = true;
        self
    }
}

/// Gets and scans that all see one row at one instant.
#[derive(Clone, Debug, Default)]
pub struct Read(pub(crate) Vec<pb::Step>);

impl Read {
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a step and gives its index in the [`Found`].
    pub fn get(&mut self, column: impl Into<Template>) -> usize {
        self.step(Kind::Get(column.into().0))
    }

    /// Adds a step and gives its index in the [`Found`].
    pub fn scan(&mut self, scan: Scan) -> usize {
        self.step(Kind::Scan(scan.0))
    }

    fn step(&mut self, kind: Kind) -> usize {
        self.0.push(pb::Step { kind: Some(kind) });
        self.0.len() - 1
    }
}

/// The answer to a [`Read`].
#[derive(Clone, Debug, Default)]
pub struct Found {
    /// One page a step. A get's page has one cell or none.
    pub pages: Vec<Page>,
}

impl Found {
    /// The first cell that this step found.
    pub fn cell(&self, step: usize) -> Option<&Cell> {
        self.pages.get(step)?.cells.first()
    }

    /// The counter that this step got, or the last number of the sequence; 0 if it is absent.
    pub fn number(&self, step: usize) -> i64 {
        self.cell(step).and_then(|cell| number(&cell.value)).unwrap_or(0)
    }

    /// Takes this step's page out.
    pub fn take(&mut self, step: usize) -> Page {
        self.pages.get_mut(step).map(std::mem::take).unwrap_or_default()
    }
}

/// The value of a counter or a sequence.
pub fn number(value: &[u8]) -> Option<i64> {
    value.try_into().ok().map(i64::from_be_bytes)
}
