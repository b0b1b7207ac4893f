//! The table of the chunks that this node has.

use ringbox_proto::pb::store::{Chunk, ChunkId, Holding};
use ringbox_ring::{NodeId, Partition};
use rusqlite::types::Value;

use super::files::id_of;
use crate::Result;
use crate::db::{Db, Durability};

pub(super) const PAGE: u32 = 256;

/// A chunk, and its place in the order in which chunks came.
#[derive(Clone)]
pub(crate) struct Listed {
    pub number: i64,
    pub chunk: Chunk,
}

#[derive(Clone, Copy)]
pub(crate) enum Which<'a> {
    All,
    Unchecked,
    Damaged,
    OfBlob(&'a [u8]),
    OwedTo(NodeId),
    /// Those of a partition that are owed to nobody.
    Paid(Partition),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum State {
    Absent,
    Damaged,
    Held,
}

/// The next page of chunks after the one numbered `after`.
pub(crate) async fn list(db: &Db, which: Which<'_>, after: i64) -> Result<Vec<Listed>> {
    macro_rules! list {
        ($rest:literal) => {
            concat!(
                "SELECT id, row, blob, position, partition, size, hash FROM ",
                $rest,
                " LIMIT ?2"
            )
        };
    }
    let (sql, key) = match which {
        Which::All => (list!("chunks WHERE id > ?1 ORDER BY id"), None),
        Which::Unchecked => (
            list!("chunks INDEXED BY chunks_unchecked WHERE id > ?1 AND unchecked ORDER BY id"),
            None,
        ),
        Which::Damaged => {
            (list!("chunks INDEXED BY chunks_damaged WHERE id > ?1 AND damaged ORDER BY id"), None)
        }
        Which::OfBlob(blob) => {
            (list!("chunks WHERE +id > ?1 AND blob = ?3 ORDER BY +id"), Some(blob.to_vec().into()))
        }
        Which::OwedTo(node) => (
            list!(
                "owed CROSS JOIN chunks ON id = chunk WHERE node = ?3 AND chunk > ?1 ORDER BY chunk"
            ),
            Some(node.as_bytes().to_vec().into()),
        ),
        Which::Paid(partition) => (
            list!(
                "chunks INDEXED BY chunks_by_partition WHERE partition = ?3 AND id > ?1
             AND NOT EXISTS (SELECT 1 FROM owed WHERE chunk = id) ORDER BY id"
            ),
            Some(partition.0.into()),
        ),
    };
    let values = [Value::from(after), PAGE.into()].into_iter().chain(key);
    type Row = (i64, String, Vec<u8>, u32, u32, u32, Vec<u8>);
    let rows: Vec<Row> = db.read(move |it| it.all(sql, rusqlite::params_from_iter(values))).await?;
    let listed = |(number, row, blob, index, partition, size, hash): Row| {
        let id = Some(ChunkId { row, blob: blob.into(), index });
        Listed { number, chunk: Chunk { id, partition, size, hash: hash.into() } }
    };
    Ok(rows.into_iter().map(listed).collect())
}

/// Goes through a list a page at a time.
pub(super) struct Pages<'a> {
    db: &'a Db,
    which: Which<'a>,
    after: i64,
}

impl<'a> Pages<'a> {
    pub fn new(db: &'a Db, which: Which<'a>, after: i64) -> Self {
        Self { db, which, after }
    }

    pub async fn next(&mut self) -> Result<Option<Vec<Listed>>> {
        let page = list(self.db, self.which, self.after).await?;
        let Some(last) = page.last() else { return Ok(None) };
        self.after = last.number;
        Ok(Some(page))
    }
}

pub(super) async fn state(db: &Db, id: &ChunkId) -> Result<State> {
    let (sql, id) = ("SELECT damaged FROM chunks WHERE blob = ? AND position = ?", id.clone());
    Ok(match db.glance(move |it| it.column(sql, (&id.blob[..], id.index))).await?.pop() {
        None => State::Absent,
        Some(true) => State::Damaged,
        Some(false) => State::Held,
    })
}

/// How many sound bytes of the blob are here, and in which partition.
pub(super) async fn sound_bytes(db: &Db, blob: &[u8]) -> Result<(u64, Option<u32>)> {
    let sql =
        "SELECT coalesce(sum(size), 0), max(partition) FROM chunks WHERE blob = ? AND NOT damaged";
    let blob = blob.to_vec();
    Ok(db.read(move |connection| connection.first(sql, [blob])).await?.unwrap_or_default())
}

/// The number of the latest chunk.
pub(crate) async fn latest(db: &Db) -> Result<i64> {
    db.glance(|connection| connection.value("SELECT coalesce(max(id), 0) FROM chunks", ())).await
}

pub(super) async fn count_damaged(db: &Db) -> Result<u64> {
    let sql = "SELECT count(*) FROM chunks INDEXED BY chunks_damaged WHERE damaged";
    db.read(|connection| connection.value(sql, ())).await
}

pub(super) async fn holdings(db: &Db) -> Result<Vec<Holding>> {
    let sql = "SELECT partition, chunks, bytes FROM holdings WHERE chunks > 0";
    let rows: Vec<(u32, u64, u64)> = db.glance(|connection| connection.all(sql, ())).await?;
    Ok(rows
        .into_iter()
        .map(|(partition, chunks, bytes)| Holding { partition, chunks, bytes })
        .collect())
}

/// Records a file. A new chunk is owed to the partition's other holders from then on.
pub(super) async fn add(db: &Db, chunk: Chunk, state: State) -> Result<()> {
    let (id, is_damaged) = (id_of(&chunk), state != State::Held);
    db.write(Durability::Synced, move |connection| {
        let Chunk { partition, size, hash, .. } = &chunk;
        let sql = "INSERT INTO chunks (row, blob, position, partition, size, hash, damaged)
                   VALUES (?, ?, ?, ?, ?, ?, ?)
                   ON CONFLICT DO UPDATE SET damaged = excluded.damaged, hash = excluded.hash";
        let values = (&id.row, &id.blob[..], id.index, partition, size, &hash[..], is_damaged);
        connection.change(sql, values).map(drop)
    })
    .await
}

#[derive(Clone, Copy)]
pub(super) enum Change {
    Forget,
    MarkDamaged,
    MarkChecked,
}

pub(super) async fn change(db: &Db, change: Change, ids: Vec<ChunkId>) -> Result<()> {
    let sql = match change {
        Change::Forget => "DELETE FROM chunks WHERE blob = ? AND position = ?",
        Change::MarkDamaged => "UPDATE chunks SET damaged = 1 WHERE blob = ? AND position = ?",
        Change::MarkChecked => "UPDATE chunks SET unchecked = 0 WHERE blob = ? AND position = ?",
    };
    db.write(Durability::Ordered, move |connection| {
        ids.iter().try_for_each(|id| connection.change(sql, (&id.blob[..], id.index)).map(drop))
    })
    .await
}

pub(super) async fn uncheck_all(db: &Db) -> Result<()> {
    let sql = "UPDATE chunks SET unchecked = 1";
    db.write(Durability::Ordered, |connection| connection.change(sql, ())).await.map(drop)
}
