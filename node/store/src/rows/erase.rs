//! Erasing a whole row with its blobs, a bounded step at a time.
//!
//! It decodes nothing, so no record can stand in its way, and it needs no condition, so it may be
//! repeated or run by two nodes at once.

use ringbox_proto::pb::rows::mutation::Kind;

use crate::cells::blob_columns as columns;
use crate::{Batch, Ctx, Range, Read, Result, RowStore, Scan};

const CELLS_A_STEP: u32 = 1000;
const BLOBS_A_STEP: u32 = 256;

impl RowStore {
    /// Deletes some of the row's cells, and frees some of its blobs, those of open uploads too.
    /// Tells whether it found anything; call it until it does not.
    pub async fn erase_some(&self, ctx: &Ctx, row: &str) -> Result<bool> {
        let mut read = Read::new();
        let cells = read.scan(Scan::new(Range::all(), CELLS_A_STEP).columns_only());
        let records = Range(columns::all_records());
        let records = read.scan(Scan::new(records, BLOBS_A_STEP).columns_only());
        let mut found = self.read(ctx, row, read).await?;
        let (cells, records) = (found.take(cells), found.take(records));

        let mut batch = Batch::new();
        if let Some(last) = cells.cells.last() {
            batch.delete_range(Range::all().before(&[&last.column[..], &[0]].concat()));
        }
        // The blobs go last, so that no cell names content that has been freed.
        for record in records.cells.into_iter().filter(|_| !cells.more) {
            // With its record gone, any blob is freed as an upload that was given up.
            let blob = columns::blob_of(&record.column);
            batch.delete(record.column);
            batch.change(Kind::AbandonUpload(blob));
        }
        if batch.is_empty() {
            return Ok(false);
        }
        self.write_unchecked(ctx, row, batch).await.map(|_| true)
    }
}
