//! The atomic batch: conditions and changes on one row.

use std::sync::Arc;

use bytes::Bytes;
use prost::Message;
use ringbox_proto::pb::rows::{self as pb, condition::Test, mutation::Kind};

use super::content::{Content, ContentExt, OpenBlob, Staged};
use super::read::Range;
use super::template::{Taken, Template, fill};
use crate::{Error, Result, limits};

/// Changes to one row that are applied together, in order, if every condition holds beforehand.
///
/// Each `expect_*` gives the index that [`Error::Conflict`](crate::Error::Conflict) would carry.
/// A column is not empty and does not begin with a zero byte.
#[derive(Clone, Debug, Default)]
pub struct Batch {
    pub(crate) body: pb::Batch,
    pub(crate) attached: Vec<Arc<OpenBlob>>,
    sequences: u32,
}

impl Batch {
    pub fn new() -> Self {
        Self::default()
    }

    /// Whether it changes nothing.
    pub fn is_empty(&self) -> bool {
        self.body.mutations.is_empty()
    }

    pub fn expect_absent(&mut self, column: impl Into<Bytes>) -> usize {
        self.expect(column.into(), Test::Exists(false))
    }

    pub fn expect_present(&mut self, column: impl Into<Bytes>) -> usize {
        self.expect(column.into(), Test::Exists(true))
    }

    pub fn expect_version(&mut self, column: impl Into<Bytes>, version: u64) -> usize {
        self.expect(column.into(), Test::Version(version))
    }

    /// The cell is as a read saw it: at that version, or absent.
    pub fn expect_unchanged(&mut self, column: impl Into<Bytes>, seen: Option<u64>) -> usize {
        self.expect(column.into(), seen.map_or(Test::Exists(false), Test::Version))
    }

    pub fn expect_value(&mut self, column: impl Into<Bytes>, value: impl Into<Bytes>) -> usize {
        self.expect(column.into(), Test::Value(value.into()))
    }

    pub fn expect_empty(&mut self, range: Range) -> usize {
        self.expect(Bytes::new(), Test::Empty(range.0))
    }

    pub fn put(&mut self, column: impl Into<Template>, value: impl Into<Template>) {
        self.put_with(column.into(), value.into(), None, false);
    }

    /// Puts a cell that [`due`](crate::RowStore::due) lists in `queue` from `at_ms` on, until
    /// it is deleted or put again.
    pub fn put_due(
        &mut self,
        column: impl Into<Template>,
        value: impl Into<Template>,
        queue: &str,
        at_ms: i64,
    ) {
        let due = pb::Due { queue: queue.to_owned(), at_ms };
        self.put_with(column.into(), value.into(), Some(due), false);
    }

    /// Puts a cell whose text each holder adds to its index; see [`TextSource`](crate::TextSource).
    pub fn put_indexed(&mut self, column: impl Into<Template>, value: impl Into<Template>) {
        self.put_with(column.into(), value.into(), None, true);
    }

    pub fn delete(&mut self, column: impl Into<Bytes>) {
        self.change(Kind::Delete(column.into()));
    }

    /// Deletes a range. It holds up the node's other writes meanwhile, so keep it to some
    /// thousands of cells.
    pub fn delete_range(&mut self, range: Range) {
        self.change(Kind::DeleteRange(range.0));
    }

    /// Adds to a counter, which starts at 0.
    pub fn add(&mut self, column: impl Into<Bytes>, delta: i64) {
        self.change(Kind::Add(pb::Add { column: column.into(), delta, at_most: None }));
    }

    /// Like [`add`](Self::add), but fails the batch if a positive `delta` takes it past `at_most`.
    pub fn add_within(&mut self, column: impl Into<Bytes>, delta: i64, at_most: i64) {
        self.change(Kind::Add(pb::Add { column: column.into(), delta, at_most: Some(at_most) }));
    }

    /// Takes `count` consecutive numbers from a sequence, which starts at 1. Unlike a counter, a
    /// sequence leaps ahead (by 2^20) when its partition is recovered.
    pub fn next(&mut self, column: impl Into<Bytes>, count: u64) -> Taken {
        self.change(Kind::Next(pb::Next { column: column.into(), count }));
        self.sequences += 1;
        Taken(pb::Taken { slot: self.sequences - 1, plus: 0 })
    }

    /// Gives freshly uploaded content its first reference. The batch must also store
    /// [`Staged::content`] in a cell.
    pub fn attach(&mut self, staged: &Staged) {
        if let Some((open, manifest)) = &staged.blob {
            let attach = pb::Attach { blob: open.id.clone(), manifest: Some(manifest.clone()) };
            self.change(Kind::Attach(attach));
            self.attached.push(open.clone());
        }
    }

    /// Adds a reference to content that this row already names, for a copy.
    pub fn retain(&mut self, content: &Content) {
        content.blobs().for_each(|blob| self.change(Kind::Retain(blob.id.clone())));
    }

    /// Drops a reference. After the last one the chunks are freed on every node. Guard the cell
    /// that named the content with a condition, so that one reference is not dropped twice.
    pub fn release(&mut self, content: &Content) {
        content.blobs().for_each(|blob| self.change(Kind::Release(blob.id.clone())));
    }

    /// Whether it deletes anything. Such a batch is taken even while the disks are full.
    pub fn deletes(&self) -> bool {
        deletes(&self.body)
    }

    /// Refuses a batch that is past a limit, or that would touch the store's own columns.
    pub(crate) fn check(&self) -> Result<()> {
        let within = |what: &str, bytes: usize, most: usize| match bytes <= most {
            true => Ok(()),
            false => {
                Err(Error::Invalid(format!("{what} of {bytes} bytes is over the limit of {most}")))
            }
        };
        let check_column = |column: &[u8]| match column.first() {
            Some(1..) => within("a column name", column.len(), limits::COLUMN_BYTES),
            _ => Err(Error::Invalid("a column name is empty or begins with a zero byte".into())),
        };
        let numbers = vec![0; self.sequences as usize];
        let filled = |template: &Option<pb::Template>| {
            let filled = template.as_ref().and_then(|template| fill(template, &numbers, None));
            filled.ok_or_else(|| Error::Invalid("a put has a hole that a batch cannot fill".into()))
        };
        for kind in self.kinds() {
            match kind {
                Kind::Put(put) => {
                    check_column(&filled(&put.column)?)?;
                    within("a value", filled(&put.value)?.len(), limits::VALUE_BYTES)?;
                }
                Kind::Delete(column)
                | Kind::Add(pb::Add { column, .. })
                | Kind::Next(pb::Next { column, .. }) => check_column(column)?,
                _ => {}
            }
        }
        within("a batch", self.body.encoded_len(), limits::BATCH_BYTES)
    }

    fn kinds(&self) -> impl Iterator<Item = &Kind> {
        self.body.mutations.iter().filter_map(|mutation| mutation.kind.as_ref())
    }

    fn put_with(&mut self, column: Template, value: Template, due: Option<pb::Due>, indexed: bool) {
        self.change(Kind::Put(pb::Put {
            column: Some(column.0),
            value: Some(value.0),
            due,
            indexed,
            sequence: false,
        }));
    }

    fn expect(&mut self, column: Bytes, test: Test) -> usize {
        self.body.conditions.push(pb::Condition { column, test: Some(test) });
        self.body.conditions.len() - 1
    }

    pub(crate) fn change(&mut self, kind: Kind) {
        self.body.mutations.push(pb::Mutation { kind: Some(kind) });
    }
}

pub(crate) fn deletes(batch: &pb::Batch) -> bool {
    use Kind::{AbandonUpload, Delete, DeleteRange, Release};
    let mut kinds = batch.mutations.iter().filter_map(|mutation| mutation.kind.as_ref());
    kinds.any(|kind| matches!(kind, Delete(_) | DeleteRange(_) | Release(_) | AbandonUpload(_)))
}

/// A batch that was applied.
#[derive(Clone, Debug)]
pub struct Written(pub(crate) pb::Applied);

impl Written {
    /// The version of every cell that the batch wrote.
    pub fn version(&self) -> u64 {
        self.0.version
    }

    /// The number that stood for `taken`, which must come from the same batch.
    pub fn number(&self, taken: Taken) -> u64 {
        self.0.taken.get(taken.0.slot as usize).map_or(0, |first| first + taken.0.plus)
    }
}
