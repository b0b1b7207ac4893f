//! Where the index may differ from the cells. It is kept in memory, so after a start that is
//! everywhere, until each row has been compared once.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use parking_lot::Mutex;
use ringbox_proto::pb::rows::Range;

use crate::JobHandle;
use crate::cells::bounds;
use crate::cells::shards::Shard;

/// With more ranges than this waiting in all, the row that has the most is compared whole instead.
const RANGES: usize = 50_000;

/// The columns from the first up to, not including, the second.
pub(super) type Span = (Vec<u8>, Vec<u8>);

/// What a row was last compared between. If either side is replaced, it is compared whole again.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Basis {
    /// `None` if this node does not hold the row.
    pub shard: Option<Shard>,
    pub file: u64,
}

#[derive(Default)]
struct Row {
    basis: Option<Basis>,
    ranges: Vec<Range>,
    turn: Arc<tokio::sync::Mutex<()>>,
}

#[derive(Default)]
struct Rows {
    by_name: HashMap<String, Row>,
    /// Of all rows together.
    ranges: usize,
}

impl Rows {
    fn add(&mut self, row: String, ranges: Vec<Range>) {
        self.ranges += ranges.len();
        self.by_name.entry(row).or_default().ranges.extend(ranges);
        if self.ranges > RANGES
            && let Some(largest) = self.by_name.values_mut().max_by_key(|row| row.ranges.len())
        {
            self.ranges -= std::mem::replace(&mut largest.ranges, vec![Range::default()]).len() - 1;
        }
    }
}

#[derive(Default)]
pub(crate) struct Backlog {
    rows: Mutex<Rows>,
    noted: AtomicUsize,
    pub job: JobHandle,
}

impl Backlog {
    /// Call this before any reader can learn of the change. A row in which nothing has ever had
    /// text is passed over.
    pub fn note(&self, row: String, ranges: Vec<Range>, adds_text: bool) {
        let mut rows = self.rows.lock();
        if adds_text || rows.by_name.contains_key(&row) {
            self.noted.fetch_add(ranges.len(), Ordering::Relaxed);
            rows.add(row, ranges);
            self.job.wake();
        }
    }

    /// How many changes have been noted since the start.
    pub(super) fn noted(&self) -> usize {
        self.noted.load(Ordering::Relaxed)
    }

    pub(super) fn waiting_rows(&self) -> Vec<String> {
        let rows = &self.rows.lock().by_name;
        rows.iter().filter(|(_, it)| !it.ranges.is_empty()).map(|(row, _)| row.clone()).collect()
    }

    /// Held by whoever brings the row up to date.
    pub(super) fn turn(&self, row: &str) -> Arc<tokio::sync::Mutex<()>> {
        self.rows.lock().by_name.entry(row.to_owned()).or_default().turn.clone()
    }

    /// Takes what must be compared, in ascending spans that do not overlap.
    pub(super) fn take(&self, row: &str, basis: Basis) -> Vec<Span> {
        let mut ranges = {
            let rows = &mut *self.rows.lock();
            let row = rows.by_name.entry(row.to_owned()).or_default();
            rows.ranges -= row.ranges.len();
            if row.basis.replace(basis) != Some(basis) {
                row.ranges = vec![Range::default()];
            }
            std::mem::take(&mut row.ranges)
        };
        ranges.sort_unstable_by(|one, other| one.start.cmp(&other.start));
        let mut spans: Vec<Span> = Vec::new();
        for (start, end) in ranges.iter().map(bounds) {
            match spans.last_mut() {
                Some((_, last)) if end <= &last[..] => {}
                Some((_, last)) if start <= &last[..] => *last = end.to_vec(),
                _ => spans.push((start.to_vec(), end.to_vec())),
            }
        }
        spans
    }

    /// Hands back what could not be done. The job's own back-off decides when it is tried again.
    pub(super) fn put_back(&self, row: &str, spans: Vec<Span>) {
        let ranges =
            spans.into_iter().map(|(start, end)| Range { start: start.into(), end: end.into() });
        self.rows.lock().add(row.to_owned(), ranges.collect());
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cells::only;

    #[test]
    fn a_backlog_that_grows_too_long_keeps_its_largest_row_as_one_span() {
        let (backlog, basis) = (Backlog::default(), Basis { shard: Some(1), file: 0 });
        let whole = backlog.take("large", basis);
        assert_eq!(backlog.take("small", basis), whole);
        let columns =
            |count: usize| Vec::from_iter((0..count).map(|it| only(&(2 * it).to_be_bytes())));
        backlog.note("large".into(), columns(RANGES), true);
        backlog.note("small".into(), [columns(3), columns(2)].concat(), false);
        assert_eq!(backlog.rows.lock().ranges, 6);
        assert_eq!((backlog.take("large", basis), backlog.take("small", basis).len()), (whole, 3));
        assert_eq!(backlog.rows.lock().ranges, 0);
        assert!(backlog.waiting_rows().is_empty());
    }
}
