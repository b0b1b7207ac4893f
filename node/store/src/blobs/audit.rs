//! From the records that rows keep of their blobs to their chunks: for a backup, and to count those
//! that no live node has before a dead node is dropped.

use bytes::Bytes;
use futures_util::future::try_join_all;
use prost::Message;
use ringbox_proto::pb::blobs::{BlobRecord, Manifest};
use ringbox_proto::pb::raft::StoredCell;
use ringbox_proto::pb::store::offer::Purpose;
use ringbox_proto::pb::store::stock::Has;
use ringbox_proto::pb::store::{Audit, Audited, Chunk, ChunkId, Offer};
use ringbox_ring::Partition;
use uuid::Uuid;

use crate::cells::{self, blob_columns as columns};
use crate::peers::{Answer, Ask, wrong_answer};
use crate::{BlobStore, Error, Result};

const CHUNKS_AN_OFFER: usize = 1000;

/// Goes through one partition's rows by way of `ask`, which reaches a node with a replica.
pub(crate) async fn lost_chunks<F>(partition: Partition, ask: impl Fn(Ask) -> F) -> Result<u64>
where
    F: Future<Output = Result<Answer>>,
{
    let (mut next, mut lost) = (Some(Audit { partition: partition.0, ..Default::default() }), 0);
    while let Some(audit) = next {
        let Answer::Audited(audited) = ask(Ask::Audit(audit)).await? else {
            return Err(wrong_answer());
        };
        (next, lost) = (audited.next, lost + audited.lost_chunks);
    }
    Ok(lost)
}

impl BlobStore {
    /// Audits one page of this node's replica.
    pub(crate) async fn serve_audit(&self, id: Uuid, audit: Audit) -> Result<Answer> {
        let group = self.rows.groups.get(Partition(audit.partition));
        let group = group.ok_or_else(|| Error::unavailable("this node has no replica to audit"))?;
        let shard = group.replica().borrow().shard;
        let after = cells::Place { row: audit.row, column: audit.column };
        let page = self.db.read(move |it| cells::page_after(it, shard, &after)).await?;

        let chunks = chunks_of(&page);
        let layout = self.layout()?;
        let live: Vec<_> =
            layout.members().iter().map(|it| it.id).filter(|it| self.ring.is_live(*it)).collect();
        let mut lost_chunks = 0;
        for chunks in chunks.chunks(CHUNKS_AN_OFFER) {
            let offer = Offer {
                chunks: chunks.to_vec(),
                purpose: Purpose::Count.into(),
                layout_version: 0,
            };
            let stocks =
                try_join_all(live.iter().map(|node| self.offer(*node, id, offer.clone()))).await?;
            let is_lost = |index: &usize| stocks.iter().all(|stock| stock[*index] != Has::Held);
            lost_chunks += (0..chunks.len()).filter(is_lost).count() as u64;
        }
        let partition = audit.partition;
        let next = cells::Place::after(&page).map(|it| Audit {
            partition,
            row: it.row,
            column: it.column,
        });
        Ok(Answer::Audited(Audited { lost_chunks, next }))
    }
}

/// The chunk at `index`, if the blob has one.
pub(super) fn chunk_of(row: &str, blob: &Bytes, manifest: &Manifest, index: u32) -> Option<Chunk> {
    let hash = manifest.hashes.chunks_exact(blake3::OUT_LEN).nth(index as usize)?;
    let rest = manifest.size.checked_sub(u64::from(index) * u64::from(manifest.chunk_bytes))?;
    Some(Chunk {
        id: Some(ChunkId { row: row.to_owned(), blob: blob.clone(), index }),
        partition: manifest.partition,
        size: rest.min(manifest.chunk_bytes.into()) as u32,
        hash: Bytes::copy_from_slice(hash),
    })
}

/// The record in this cell, if it is that of a finished blob.
pub(crate) fn finished_record(cell: &StoredCell) -> Option<(BlobRecord, Manifest)> {
    let record =
        BlobRecord::decode(cell.value.clone()).ok().filter(|_| columns::is_record(&cell.column))?;
    record.manifest.clone().map(|manifest| (record, manifest))
}

/// The chunks that these cells name.
pub(crate) fn chunks_of(cells: &[StoredCell]) -> Vec<Chunk> {
    let mut chunks = Vec::new();
    for cell in cells {
        if let Some((_, manifest)) = finished_record(cell) {
            let blob = columns::blob_of(&cell.column);
            chunks.extend((0..).map_while(|index| chunk_of(&cell.row, &blob, &manifest, index)));
        }
    }
    chunks
}
