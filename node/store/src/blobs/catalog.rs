//! The table of the chunks that this node has.

use ringbox_proto::pb::store::{Chunk, ChunkId, Holding};
use ringbox_ring::{NodeId, Partition};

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
            sqlx::query_as(concat!(
                "SELECT id, row, blob, position, partition, size, hash FROM ",
                $rest,
                " LIMIT ?2"
            ))
            .bind(after)
            .bind(PAGE)
        };
    }
    let query = match which {
        Which::All => list!("chunks WHERE id > ?1 ORDER BY id"),
        Which::Unchecked => {
            list!("chunks INDEXED BY chunks_unchecked WHERE id > ?1 AND unchecked ORDER BY id")
        }
        Which::Damaged => {
            list!("chunks INDEXED BY chunks_damaged WHERE id > ?1 AND damaged ORDER BY id")
        }
        Which::OfBlob(blob) => list!("chunks WHERE +id > ?1 AND blob = ?3 ORDER BY +id").bind(blob),
        Which::OwedTo(node) => list!(
            "owed CROSS JOIN chunks ON id = chunk WHERE node = ?3 AND chunk > ?1 ORDER BY chunk"
        )
        .bind(node.as_bytes().to_vec()),
        Which::Paid(partition) => list!(
            "chunks INDEXED BY chunks_by_partition WHERE partition = ?3 AND id > ?1
             AND NOT EXISTS (SELECT 1 FROM owed WHERE chunk = id) ORDER BY id"
        )
        .bind(partition.0),
    };
    type Row = (i64, String, Vec<u8>, u32, u32, u32, Vec<u8>);
    let rows: Vec<Row> = db.read(query.fetch_all(db.readers())).await?;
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
    let query = sqlx::query_scalar("SELECT damaged FROM chunks WHERE blob = ? AND position = ?");
    let query = query.bind(&id.blob[..]).bind(id.index).fetch_optional(db.readers());
    Ok(match db.read(query).await? {
        None => State::Absent,
        Some(true) => State::Damaged,
        Some(false) => State::Held,
    })
}

/// How many sound bytes of the blob are here, and in which partition.
pub(super) async fn sound_bytes(db: &Db, blob: &[u8]) -> Result<(u64, Option<u32>)> {
    let query = sqlx::query_as(
        "SELECT coalesce(sum(size), 0), max(partition) FROM chunks WHERE blob = ? AND NOT damaged",
    );
    db.read(query.bind(blob).fetch_one(db.readers())).await
}

/// The number of the latest chunk.
pub(super) async fn latest(db: &Db) -> Result<i64> {
    db.read(sqlx::query_scalar("SELECT coalesce(max(id), 0) FROM chunks").fetch_one(db.readers()))
        .await
}

pub(super) async fn count_damaged(db: &Db) -> Result<u64> {
    let query =
        sqlx::query_scalar("SELECT count(*) FROM chunks INDEXED BY chunks_damaged WHERE damaged");
    db.read(query.fetch_one(db.readers())).await
}

pub(super) async fn holdings(db: &Db) -> Result<Vec<Holding>> {
    let query = sqlx::query_as("SELECT partition, chunks, bytes FROM holdings WHERE chunks > 0");
    let rows: Vec<(u32, u64, u64)> = db.read(query.fetch_all(db.readers())).await?;
    Ok(rows
        .into_iter()
        .map(|(partition, chunks, bytes)| Holding { partition, chunks, bytes })
        .collect())
}

/// Records a file. A new chunk is owed to the partition's other holders from then on.
pub(super) async fn add(db: &Db, chunk: Chunk, state: State) -> Result<()> {
    db.write(Durability::Synced, (chunk, state), |connection, (chunk, state)| {
        Box::pin(async move {
            let id = id_of(chunk);
            let query = sqlx::query(
                "INSERT INTO chunks (row, blob, position, partition, size, hash, damaged)
                 VALUES (?, ?, ?, ?, ?, ?, ?)
                 ON CONFLICT DO UPDATE SET damaged = excluded.damaged, hash = excluded.hash",
            );
            let query = query.bind(id.row).bind(&id.blob[..]).bind(id.index).bind(chunk.partition);
            let query = query.bind(chunk.size).bind(&chunk.hash[..]);
            query.bind(*state != State::Held).execute(connection).await?;
            Ok(())
        })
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
    db.write(Durability::Ordered, (sql, ids), |connection, (sql, ids)| {
        Box::pin(async move {
            for id in ids {
                sqlx::query(*sql)
                    .bind(&id.blob[..])
                    .bind(id.index)
                    .execute(&mut *connection)
                    .await?;
            }
            Ok(())
        })
    })
    .await
}

pub(super) async fn uncheck_all(db: &Db) -> Result<()> {
    db.write(Durability::Ordered, (), |connection, ()| {
        Box::pin(async {
            sqlx::query("UPDATE chunks SET unchecked = 1").execute(connection).await?;
            Ok(())
        })
    })
    .await
}
