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

/// With more changes than this waiting, a row is compared whole.
const RANGES_A_ROW: usize = 50_000;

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
pub(crate) struct Backlog {
    rows: Mutex<HashMap<String, Row>>,
    noted: AtomicUsize,
    pub job: JobHandle,
}

impl Backlog {
    /// Call this before any reader can learn of the change. A row in which nothing has ever had
    /// text is passed over.
    pub fn note(&self, row: String, ranges: Vec<Range>, adds_text: bool) {
        let mut rows = self.rows.lock();
        if adds_text || rows.contains_key(&row) {
            self.noted.fetch_add(ranges.len(), Ordering::Relaxed);
            let waiting = &mut rows.entry(row).or_default().ranges;
            waiting.extend(ranges);
            if waiting.len() > RANGES_A_ROW {
                *waiting = vec![Range::default()];
            }
            self.job.wake();
        }
    }

    /// How many changes have been noted since the start.
    pub(super) fn noted(&self) -> usize {
        self.noted.load(Ordering::Relaxed)
    }

    pub(super) fn waiting_rows(&self) -> Vec<String> {
        let rows = self.rows.lock();
        rows.iter().filter(|(_, it)| !it.ranges.is_empty()).map(|(row, _)| row.clone()).collect()
    }

    /// Held by whoever brings the row up to date.
    pub(super) fn turn(&self, row: &str) -> Arc<tokio::sync::Mutex<()>> {
        self.rows.lock().entry(row.to_owned()).or_default().turn.clone()
    }

    /// Takes what must be compared, in ascending spans that do not overlap.
    pub(super) fn take(&self, row: &str, basis: Basis) -> Vec<Span> {
        let mut ranges = {
            let mut rows = self.rows.lock();
            let row = rows.entry(row.to_owned()).or_default();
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
        self.rows.lock().entry(row.to_owned()).or_default().ranges.extend(ranges);
    }
}
