//! One batch on one row. Its changes are gathered in memory and written only if all of them work.

use std::collections::BTreeMap;

use bytes::Bytes;
use prost::Message;
use ringbox_proto::pb::blobs::BlobRecord;
use ringbox_proto::pb::raft::{StoredCell, stored_cell};
use ringbox_proto::pb::rows::{self as pb, condition::Test, mutation::Kind, outcome};

use super::shards::Shard;
use super::sql::{bounds, only};
use super::{blob_columns as columns, sql as cells};
use crate::db::{Connection, DbResult, Fault};
use crate::number;
use crate::requests::template::fill;

/// What others on this node must hear of once the entries are committed.
#[derive(Default)]
pub(crate) struct Effects {
    pub rows: Vec<String>,
    pub leapt: bool,
    /// For the text index: a row, where it may have changed, and whether it was given any text.
    pub texts: Vec<(String, Vec<pb::Range>, bool)>,
    pub frees_blobs: bool,
}

/// Why a batch stops short.
enum Stop {
    Refused(outcome::Kind),
    Fault(Fault),
}

impl<F: Into<Fault>> From<F> for Stop {
    fn from(fault: F) -> Self {
        Self::Fault(fault.into())
    }
}

type Step<T = ()> = Result<T, Stop>;

const GONE: Stop = Stop::Refused(outcome::Kind::BlobGone(true));

fn invalid(why: &str) -> Stop {
    Stop::Refused(outcome::Kind::Invalid(why.to_owned()))
}

pub(super) struct Plan<'a> {
    connection: &'a Connection,
    shard: Shard,
    row: &'a str,
    version: u64,
    sequence_start: i64,
    taken: Vec<u64>,
    /// Deleted first; then `changes` are made, of which `None` is a delete.
    cleared: Vec<pb::Range>,
    changes: BTreeMap<Bytes, Option<StoredCell>>,
}

fn contains(range: &pb::Range, column: &[u8]) -> bool {
    let (start, end) = bounds(range);
    (start..end).contains(&column)
}

impl<'a> Plan<'a> {
    pub fn new(
        connection: &'a Connection,
        shard: Shard,
        row: &'a str,
        version: u64,
        sequence_start: i64,
    ) -> Self {
        let (taken, cleared, changes) = Default::default();
        Self { connection, shard, row, version, sequence_start, taken, cleared, changes }
    }

    pub fn run(mut self, batch: &pb::Batch, effects: &mut Effects) -> DbResult<outcome::Kind> {
        for (index, condition) in batch.conditions.iter().enumerate() {
            if !self.holds(condition)? {
                return Ok(outcome::Kind::Conflict(index as u32));
            }
        }
        for mutation in &batch.mutations {
            match self.gather(mutation) {
                Ok(()) => {}
                Err(Stop::Refused(outcome)) => return Ok(outcome),
                Err(Stop::Fault(fault)) => return Err(fault),
            }
        }
        for range in &self.cleared {
            cells::delete(self.connection, self.shard, self.row, range)?;
        }
        let (mut touched, mut adds_text) = (self.cleared, false);
        for (column, change) in &self.changes {
            let Some(cell) = change else {
                let range = only(column);
                cells::delete(self.connection, self.shard, self.row, &range)?;
                touched.push(range);
                continue;
            };
            if cell.kind() == stored_cell::Kind::Indexed {
                touched.push(only(column));
                adds_text = true;
            }
            effects.frees_blobs |= cell.due.as_ref().is_some_and(|it| it.queue == columns::TO_FREE);
            cells::put(self.connection, self.shard, cell)?;
        }
        if !touched.is_empty() {
            effects.texts.push((self.row.to_owned(), touched, adds_text));
        }
        Ok(outcome::Kind::Applied(pb::Applied { version: self.version, taken: self.taken }))
    }

    fn holds(&mut self, condition: &pb::Condition) -> DbResult<bool> {
        let (shard, row) = (self.shard, self.row);
        if let Some(Test::Empty(range)) = &condition.test {
            let range = Some(range.clone());
            let first = pb::Scan { range, limit: 1, reverse: false, columns_only: true };
            return Ok(cells::scan(self.connection, shard, row, &first, &mut 0)?.cells.is_empty());
        }
        let cell = cells::get(self.connection, shard, row, &condition.column)?;
        Ok(match &condition.test {
            Some(Test::Exists(exists)) => cell.is_some() == *exists,
            Some(Test::Version(version)) => cell.is_some_and(|cell| cell.version == *version),
            Some(Test::Value(value)) => cell.is_some_and(|cell| cell.value == value),
            Some(Test::Empty(_)) | None => false,
        })
    }

    fn gather(&mut self, mutation: &pb::Mutation) -> Step {
        match mutation.kind.as_ref().ok_or_else(|| invalid("the batch has an unknown change"))? {
            Kind::Put(put) => {
                let filled = |template: &Option<pb::Template>| {
                    let filled = template.as_ref().and_then(|it| fill(it, &self.taken, None));
                    filled
                        .ok_or_else(|| invalid("a put names a number that the batch did not take"))
                };
                let (column, value) = (filled(&put.column)?, filled(&put.value)?);
                let kind = match (put.indexed, put.sequence) {
                    (true, _) => stored_cell::Kind::Indexed,
                    (_, true) => stored_cell::Kind::Sequence,
                    _ => stored_cell::Kind::Plain,
                };
                self.put(column, value, kind, put.due.clone());
            }
            Kind::Delete(column) => drop(self.changes.insert(column.clone(), None)),
            Kind::DeleteRange(range) => {
                self.changes.retain(|column, _| !contains(range, column));
                self.cleared.push(range.clone());
            }
            Kind::Add(add) => {
                let sum = self.number(&add.column)?.unwrap_or(0).checked_add(add.delta);
                let fits =
                    |sum: &i64| add.delta <= 0 || add.at_most.is_none_or(|most| *sum <= most);
                let over = || Stop::Refused(outcome::Kind::OverLimit(add.column.clone()));
                let sum = sum.filter(fits).ok_or_else(over)?;
                self.put_number(&add.column, sum, stored_cell::Kind::Plain);
            }
            Kind::Next(next) => {
                let last = self.number(&next.column)?.unwrap_or(self.sequence_start);
                let over = || Stop::Refused(outcome::Kind::OverLimit(next.column.clone()));
                let end =
                    last.checked_add_unsigned(next.count).filter(|_| last >= 0).ok_or_else(over)?;
                self.taken.push(last as u64 + 1);
                self.put_number(&next.column, end, stored_cell::Kind::Sequence);
            }
            Kind::OpenUpload(open) => match self.record(&open.blob)? {
                None if open.renew => return Err(GONE),
                Some(BlobRecord { manifest: Some(_), .. }) => {}
                _ => {
                    let due = pb::Due { queue: columns::UPLOADS.to_owned(), at_ms: open.until_ms };
                    self.put_record(&open.blob, &BlobRecord::default(), Some(due));
                }
            },
            Kind::AbandonUpload(blob) => {
                if self.record(blob)?.is_none_or(|record| record.manifest.is_none()) {
                    self.free(blob);
                }
            }
            Kind::Attach(attach) => {
                let record = self.record(&attach.blob)?.ok_or(GONE)?;
                let manifest = record.manifest.or_else(|| attach.manifest.clone());
                let record = BlobRecord { manifest, references: record.references + 1 };
                self.put_record(&attach.blob, &record, None);
            }
            Kind::Retain(blob) => {
                let mut record = self.record(blob)?.filter(|it| it.references > 0).ok_or(GONE)?;
                record.references += 1;
                self.put_record(blob, &record, None);
            }
            Kind::Release(blob) => match self.record(blob)? {
                Some(BlobRecord { references: 1, .. }) => self.free(blob),
                Some(BlobRecord { references: references @ 2.., manifest }) => {
                    self.put_record(
                        blob,
                        &BlobRecord { manifest, references: references - 1 },
                        None,
                    );
                }
                _ => {}
            },
        }
        Ok(())
    }

    /// The column's value, with the batch's changes so far.
    fn value(&mut self, column: &[u8]) -> Step<Option<Bytes>> {
        if let Some(change) = self.changes.get(column) {
            return Ok(change.as_ref().map(|cell| cell.value.clone()));
        }
        if self.cleared.iter().any(|range| contains(range, column)) {
            return Ok(None);
        }
        Ok(cells::get(self.connection, self.shard, self.row, column)?.map(|cell| cell.value))
    }

    fn number(&mut self, column: &[u8]) -> Step<Option<i64>> {
        let parse =
            |value: Bytes| number(&value).ok_or_else(|| invalid("the cell is not a counter"));
        self.value(column)?.map(parse).transpose()
    }

    fn record(&mut self, blob: &[u8]) -> Step<Option<BlobRecord>> {
        Ok(self.value(&columns::record(blob))?.map(BlobRecord::decode).transpose()?)
    }

    fn put(&mut self, column: Bytes, value: Bytes, kind: stored_cell::Kind, due: Option<pb::Due>) {
        let (row, version, kind) = (self.row.to_owned(), self.version, kind.into());
        self.changes
            .insert(column.clone(), Some(StoredCell { row, column, value, version, kind, due }));
    }

    fn put_number(&mut self, column: &Bytes, number: i64, kind: stored_cell::Kind) {
        self.put(column.clone(), number.to_be_bytes().to_vec().into(), kind, None);
    }

    fn put_record(&mut self, blob: &[u8], record: &BlobRecord, due: Option<pb::Due>) {
        self.put(
            columns::record(blob),
            record.encode_to_vec().into(),
            stored_cell::Kind::Plain,
            due,
        );
    }

    /// Says for good that nothing names the blob, and queues the deletion of its chunks.
    fn free(&mut self, blob: &[u8]) {
        self.changes.insert(columns::record(blob), None);
        let due = pb::Due { queue: columns::TO_FREE.to_owned(), at_ms: 0 };
        self.put(columns::to_free(blob), Bytes::new(), stored_cell::Kind::Plain, Some(due));
    }
}
