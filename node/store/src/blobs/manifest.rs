//! From the records that a row keeps of its blobs to their chunks.

use bytes::Bytes;
use prost::Message;
use ringbox_proto::pb::blobs::{BlobRecord, Manifest};
use ringbox_proto::pb::raft::StoredCell;
use ringbox_proto::pb::store::{Chunk, ChunkId};

use crate::cells::blob_columns as columns;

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
