//! This node's own replicas and chunks, as they are, with no quorum.

use bytes::Bytes;
use ringbox_proto::api::raw::{RawChunk, RawPartition};
use ringbox_proto::pb::rows::{Page, Range, Scan};
use ringbox_ring::{NodeId, Partition};

use crate::blobs::catalog::{self, Listed, Which};
use crate::cells::shards::Shard;
use crate::limits::{PAGE_BYTES, SCAN_CELLS};
use crate::{BlobStore, Error, Result, cells};

fn describe(Listed { number, chunk }: Listed) -> RawChunk {
    let id = chunk.id.unwrap_or_default();
    RawChunk {
        number: number as u64,
        partition: chunk.partition,
        row: id.row,
        blob: hex::encode(id.blob),
        hash: hex::encode(chunk.hash),
        index: id.index,
        size: chunk.size,
    }
}

impl BlobStore {
    pub fn local_partitions(&self) -> Result<Vec<RawPartition>> {
        let layout = self.layout()?;
        let name = |id: NodeId| layout.name_of(id);
        let partitions = self.rows.groups.all().into_iter().map(|group| {
            let view = group.view();
            RawPartition {
                partition: group.partition.0,
                coordinator: self.ring.coordinator(group.partition).map(name),
                voters: view.seats.voters.last().into_iter().flatten().copied().map(name).collect(),
                term: view.term,
                applied: view.applied,
                version: group.replica().borrow().version,
            }
        });
        Ok(partitions.collect())
    }

    /// The names of the partition's rows after `after`. [`Error::Invalid`] if it is not held here.
    pub async fn local_rows(&self, partition: u32, after: &str, limit: u32) -> Result<Vec<String>> {
        let (shard, after) = (self.local_shard(Partition(partition))?, after.to_owned());
        let read = self.db.read(move |connection| {
            let sql = "SELECT min(row) FROM cells WHERE shard = ? AND row > ?";
            let mut rows = Vec::new();
            while rows.len() < limit.min(SCAN_CELLS) as usize
                && let Some(row) = connection.value(sql, (shard, rows.last().unwrap_or(&after)))?
            {
                rows.push(row);
            }
            Ok(rows)
        });
        read.await
    }

    /// The row's cells after the column `after`, the store's own too, which begin with a zero byte.
    pub async fn local_cells(&self, row: &str, after: &[u8], limit: u32) -> Result<Page> {
        let shard = self.local_shard(self.partition_of(row)?)?;
        let range = Some(Range { start: [after, &[0]].concat().into(), end: Bytes::new() });
        let scan = Scan { range, limit: limit.clamp(1, SCAN_CELLS), ..Default::default() };
        let row = row.to_owned();
        self.db.read(move |it| cells::scan(it, shard, &row, &scan, &mut { PAGE_BYTES })).await
    }

    /// Up to 256 chunks after the one numbered `after`; none at the end.
    pub async fn local_chunks(&self, after: u64) -> Result<Vec<RawChunk>> {
        let after = i64::try_from(after).unwrap_or(i64::MAX);
        let listed = Box::pin(catalog::list(&self.db, Which::All, after)).await?;
        Ok(listed.into_iter().map(describe).collect())
    }

    /// A chunk and its verified bytes. [`Error::Unavailable`] if its file is rotten or missing.
    pub async fn local_chunk(&self, number: u64) -> Result<Option<(RawChunk, Bytes)>> {
        let Ok(number) = i64::try_from(number) else { return Ok(None) };
        let page = Box::pin(catalog::list(&self.db, Which::All, number - 1)).await?;
        let Some(listed) = page.into_iter().next().filter(|it| it.number == number) else {
            return Ok(None);
        };
        let data = Box::pin(self.own_copy(&listed.chunk)).await?;
        let data = data.ok_or_else(|| {
            Error::unavailable("this copy is rotten or missing, and is being fetched again")
        })?;
        Ok(Some((describe(listed), data)))
    }

    fn local_shard(&self, partition: Partition) -> Result<Shard> {
        let not_held =
            || Error::Invalid(format!("node {} does not hold partition {partition}", self.name()));
        let group = self.rows.groups.get(partition).ok_or_else(not_held)?;
        Ok(group.replica().borrow().shard)
    }
}
