//! A replica's record and log in SQLite, while its group is not running: made, loaded, dropped, or
//! given a new start.

use prost::Message;
use ringbox_proto::pb::raft::{self as pb, entry::Payload};
use ringbox_ring::{NodeId, Partition};

use super::log::{insert_entry, purge, read_entries, save_vote};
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
fn load_or_make(connection: &Connection, partition: Partition) -> DbResult<Record> {
    type Bytes = Option<Vec<u8>>;
    let sql = "SELECT shard, vote, purged, floor, machine FROM replicas WHERE partition = ?";
    let (shard, vote, purged, floor, machine): (Option<Shard>, Bytes, Bytes, Bytes, Bytes) =
        connection.first(sql, [partition.0])?.unwrap_or_default();
    let shard = match shard {
        Some(shard) => shard,
        None => {
            let shard = shards::add(connection)?;
            let sql = "INSERT INTO replicas (partition, shard) VALUES (?, ?)
                       ON CONFLICT DO UPDATE SET shard = excluded.shard";
            connection.change(sql, (partition.0, shard))?;
            shard
        }
    };
    let (machine, mut purged): (pb::Machine, _) =
        (decode(machine)?.unwrap_or_default(), decode(purged)?);
    // The cells cover the entries that have been applied, so rot in those costs nothing.
    if let Some(applied) = &machine.applied
        && has_rotted(connection, partition, applied.index)?
    {
        tracing::warn!(%partition, "an old log entry has rotted, and is dropped");
        purge(connection, partition, applied)?;
        purged = Some(applied.clone());
    }
    let sql = "SELECT position, length(entry) FROM log WHERE partition = ? ORDER BY 1";
    let sizes: Vec<(i64, u32)> = connection.all(sql, [partition.0])?;
    let end = sizes.last().map_or(0, |(position, _)| *position as u64);
    let last = read_entries(connection, partition, end..end + 1, usize::MAX)?.pop();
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

fn has_rotted(connection: &Connection, partition: Partition, through: u64) -> DbResult<bool> {
    let sql = "SELECT crc, entry FROM log WHERE partition = ? AND position <= ?";
    let mut is_sound = true;
    connection.visit(sql, (partition.0, through as i64), |(crc, entry): (u32, Vec<u8>)| {
        is_sound = crc == crc32fast::hash(&entry);
        Ok(is_sound)
    })?;
    Ok(!is_sound)
}

pub(super) async fn load(db: &Db, partition: Partition) -> Result<Record> {
    db.write(Durability::Ordered, move |connection| load_or_make(connection, partition)).await
}

pub(crate) async fn held_partitions(db: &Db) -> Result<Vec<Partition>> {
    let sql = "SELECT partition FROM replicas WHERE shard IS NOT NULL";
    Ok(db.glance(|it| it.column(sql, ())).await?.into_iter().map(Partition).collect())
}

fn voters(ids: &[NodeId]) -> Payload {
    let voters = pb::Voters { ids: ids.iter().map(|id| id.to_bytes()).collect() };
    Payload::Membership(pb::Membership { voters: vec![voters], learners: Vec::new() })
}

/// Gives each partition that has no record the first entry that all its founding voters share.
pub(crate) async fn seed(db: &Db, founded: Vec<(Partition, Vec<NodeId>)>) -> Result<()> {
    db.write(Durability::Ordered, move |connection| {
        for (partition, ids) in &founded {
            let known = "SELECT count(*) FROM replicas WHERE partition = ?";
            if !connection.value::<bool>(known, [partition.0])? {
                load_or_make(connection, *partition)?;
                let entry =
                    pb::Entry { id: Some(pb::LogId::default()), payload: Some(voters(ids)) };
                insert_entry(connection, *partition, 0, &entry.encode_to_vec())?;
            }
        }
        Ok(())
    })
    .await
}

/// Forgets a replica's log and cells, and keeps its vote.
pub(crate) async fn drop_replica(db: &Db, partition: Partition) -> Result<()> {
    db.write(Durability::Synced, move |connection| {
        let record = load_or_make(connection, partition)?;
        let floor = record.last.map(super::wire::log_id);
        let floor = floor.max(record.floor.map(super::wire::log_id));
        connection.change(
            "UPDATE replicas SET shard = NULL, purged = NULL, machine = NULL, floor = ?2
             WHERE partition = ?1",
            (partition.0, floor.map(|floor| super::wire::log_id_pb(floor).encode_to_vec())),
        )?;
        connection.change("DELETE FROM log WHERE partition = ?", [partition.0])?;
        shards::retire(connection, record.shard)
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
    db.write(Durability::Synced, move |connection| {
        let record = load_or_make(connection, partition)?;
        let term = term.max(record.vote.map_or(0, |vote| vote.term) + 1);
        let vote = pb::Vote { term, leader: me.to_bytes(), committed: false };
        save_vote(connection, partition, &vote)?;
        let ends = [record.last, record.machine.applied];
        let first = ends.iter().flatten().map(|id| id.index + 1).max().unwrap_or(0);
        let ticket = Some(pb::Ticket { run: term, ..Default::default() });
        let writes = vec![pb::Write { ticket, leap_to_epoch: epoch, ..Default::default() }];
        let leap = Payload::Proposal(pb::Proposal { writes });
        for (index, payload) in (first..).zip([voters(&ids), leap]) {
            let id = pb::LogId { term, leader: me.to_bytes(), index };
            let entry = pb::Entry { id: Some(id), payload: Some(payload) };
            insert_entry(connection, partition, index, &entry.encode_to_vec())?;
        }
        Ok(())
    })
    .await
}
