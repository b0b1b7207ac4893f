//! A replica's record and log in SQLite, while its group is not running: made, loaded, dropped, or
//! given a new start.

use futures_util::TryStreamExt;
use prost::Message;
use ringbox_proto::pb::raft::{self as pb, entry::Payload};
use ringbox_ring::{NodeId, Partition};

use super::log::{insert_entry, purge, read_entries};
use crate::Result;
use crate::db::{Connection, Db, DbResult, Durability};
use crate::rows::shards::{self, Shard};

pub(super) struct Record {
    pub shard: Shard,
    pub vote: Option<pb::Vote>,
    pub purged: Option<pb::LogId>,
    pub floor: Option<pb::LogId>,
    pub machine: pb::Machine,
    pub last: Option<pb::LogId>,
    /// The position and size of each entry in the log.
    pub sizes: Vec<(i64, u32)>,
}

fn decode<M: Message + Default>(bytes: Option<Vec<u8>>) -> DbResult<Option<M>> {
    Ok(bytes.map(|bytes| M::decode(bytes.as_slice())).transpose()?)
}

/// Loads the record, after making an empty replica if there is none.
async fn load_or_make(connection: &mut Connection, partition: Partition) -> DbResult<Record> {
    type Bytes = Option<Vec<u8>>;
    let (shard, vote, purged, floor, machine): (Option<Shard>, Bytes, Bytes, Bytes, Bytes) =
        sqlx::query_as(
            "SELECT shard, vote, purged, floor, machine FROM replicas WHERE partition = ?",
        )
        .bind(partition.0)
        .fetch_optional(&mut *connection)
        .await?
        .unwrap_or_default();
    let shard = match shard {
        Some(shard) => shard,
        None => {
            let shard = shards::add(connection).await?;
            sqlx::query(
                "INSERT INTO replicas (partition, shard) VALUES (?, ?)
                 ON CONFLICT DO UPDATE SET shard = excluded.shard",
            )
            .bind(partition.0)
            .bind(shard)
            .execute(&mut *connection)
            .await?;
            shard
        }
    };
    let (machine, mut purged): (pb::Machine, _) =
        (decode(machine)?.unwrap_or_default(), decode(purged)?);
    // The cells cover the entries that have been applied, so rot in those costs nothing.
    if let Some(applied) = &machine.applied
        && has_rotted(connection, partition, applied.index).await?
    {
        tracing::warn!(%partition, "an old log entry has rotted, and is dropped");
        purge(connection, partition, applied).await?;
        purged = Some(applied.clone());
    }
    let sizes: Vec<(i64, u32)> =
        sqlx::query_as("SELECT position, length(entry) FROM log WHERE partition = ? ORDER BY 1")
            .bind(partition.0)
            .fetch_all(&mut *connection)
            .await?;

    let end = sizes.last().map_or(0, |(position, _)| *position as u64);
    let last = read_entries(connection, partition, end..end + 1, usize::MAX).await?.pop();
    Ok(Record {
        last: last.and_then(|entry| entry.id).or(purged.clone()),
        vote: decode(vote)?,
        floor: decode(floor)?,
        machine,
        shard,
        purged,
        sizes,
    })
}

async fn has_rotted(
    connection: &mut Connection,
    partition: Partition,
    through: u64,
) -> DbResult<bool> {
    let query = sqlx::query_as("SELECT crc, entry FROM log WHERE partition = ? AND position <= ?");
    let entries = query.bind(partition.0).bind(through as i64).fetch(connection);
    let is_rotten =
        |(crc, entry): (u32, Vec<u8>)| std::future::ready(crc != crc32fast::hash(&entry));
    Ok(entries.try_any(is_rotten).await?)
}

pub(super) async fn load(db: &Db, partition: Partition) -> Result<Record> {
    db.write(Durability::Ordered, partition, |connection, partition| {
        Box::pin(load_or_make(connection, *partition))
    })
    .await
}

pub(crate) async fn held_partitions(db: &Db) -> Result<Vec<Partition>> {
    let query = sqlx::query_scalar("SELECT partition FROM replicas WHERE shard IS NOT NULL");
    Ok(db.read(query.fetch_all(db.readers())).await?.into_iter().map(Partition).collect())
}

fn voters(ids: &[NodeId]) -> Payload {
    let voters = pb::Voters { ids: ids.iter().map(|id| id.to_bytes()).collect() };
    Payload::Membership(pb::Membership { voters: vec![voters], learners: Vec::new() })
}

/// Gives each partition that has no record the first entry that all its founding voters share.
pub(crate) async fn seed(db: &Db, founded: Vec<(Partition, Vec<NodeId>)>) -> Result<()> {
    db.write(Durability::Ordered, founded, |connection, founded| {
        Box::pin(async move {
            for (partition, ids) in founded {
                let known = sqlx::query("SELECT 1 FROM replicas WHERE partition = ?");
                if known.bind(partition.0).fetch_optional(&mut *connection).await?.is_none() {
                    load_or_make(connection, *partition).await?;
                    let entry =
                        pb::Entry { id: Some(pb::LogId::default()), payload: Some(voters(ids)) };
                    insert_entry(connection, *partition, 0, &entry.encode_to_vec()).await?;
                }
            }
            Ok(())
        })
    })
    .await
}

/// Forgets a replica's log and cells, and keeps its vote.
pub(crate) async fn drop_replica(db: &Db, partition: Partition) -> Result<()> {
    db.write(Durability::Synced, partition, |connection, partition| {
        Box::pin(async move {
            let record = load_or_make(connection, *partition).await?;
            let floor = record.last.map(super::wire::log_id);
            let floor = floor.max(record.floor.map(super::wire::log_id));
            sqlx::query(
                "UPDATE replicas SET shard = NULL, purged = NULL, machine = NULL, floor = ?2
                 WHERE partition = ?1",
            )
            .bind(partition.0)
            .bind(floor.map(|floor| super::wire::log_id_pb(floor).encode_to_vec()))
            .execute(&mut *connection)
            .await?;
            let clear = sqlx::query("DELETE FROM log WHERE partition = ?").bind(partition.0);
            clear.execute(&mut *connection).await?;
            shards::retire(connection, record.shard).await
        })
    })
    .await
}

/// Ends this node's log with new voters and a leap of the versions, under a term above all that
/// the old voters reached. openraft has no call that forces a membership.
pub(crate) async fn refound(
    db: &Db,
    partition: Partition,
    (me, term): (NodeId, u64),
    ids: Vec<NodeId>,
    epoch: u64,
) -> Result<()> {
    let input = (partition, me, term, ids, epoch);
    db.write(Durability::Synced, input, |connection, (partition, me, term, ids, epoch)| {
        Box::pin(async move {
            let record = load_or_make(connection, *partition).await?;
            let term = (*term).max(record.vote.map_or(0, |vote| vote.term) + 1);
            let vote = pb::Vote { term, leader: me.to_bytes(), committed: false };
            sqlx::query("UPDATE replicas SET vote = ? WHERE partition = ?")
                .bind(vote.encode_to_vec())
                .bind(partition.0)
                .execute(&mut *connection)
                .await?;
            let ends = [record.last, record.machine.applied];
            let first = ends.iter().flatten().map(|id| id.index + 1).max().unwrap_or(0);
            let ticket = Some(pb::Ticket { run: term, ..Default::default() });
            let writes = vec![pb::Write { ticket, leap_to_epoch: *epoch, ..Default::default() }];
            let leap = Payload::Proposal(pb::Proposal { writes });
            for (index, payload) in (first..).zip([voters(ids), leap]) {
                let id = pb::LogId { term, leader: me.to_bytes(), index };
                let entry = pb::Entry { id: Some(id), payload: Some(payload) };
                insert_entry(connection, *partition, index, &entry.encode_to_vec()).await?;
            }
            Ok(())
        })
    })
    .await
}
