//! A replica's record and log in SQLite: how they are stored, and how they are made, loaded, dropped
//! or given a new start while the group is not running.

use std::ops::Range;

use prost::Message;
use ringbox_proto::pb::raft::{self as pb, entry::Payload};
use ringbox_ring::{NodeId, Partition};

use crate::cells::shards::{self, Shard};
use crate::db::{Connection, Db, DbResult, Durability, Fault};
use crate::{Error, Result};

pub(super) struct Record {
    pub shard: Shard,
    pub vote: Option<pb::Vote>,
    pub purged: Option<pb::LogId>,
    pub floor: Option<pb::LogId>,
    pub machine: pb::Machine,
    pub last: Option<pb::LogId>,
    /// The position and size of each entry in the log.
    pub sizes: Vec<(i64, u32)>,
    /// Its vote or its floor cannot be trusted, so it must never vote again. Its cells are sound.
    pub has_lost_its_vote: bool,
}

/// A protobuf message in a replica's record. Each has a checksum beside it, even when it is absent.
#[derive(Clone, Copy)]
pub(super) enum Part {
    Vote,
    Purged,
    Machine,
    Floor,
}

impl Part {
    /// The statements that read it and write it.
    fn sql(self) -> [&'static str; 2] {
        macro_rules! sql {
            ($it:literal) => {
                [
                    concat!("SELECT ", $it, ", ", $it, "_crc FROM replicas WHERE partition = ?"),
                    concat!(
                        "UPDATE replicas SET ",
                        $it,
                        " = ?, ",
                        $it,
                        "_crc = ? WHERE partition = ?"
                    ),
                ]
            };
        }
        match self {
            Self::Vote => sql!("vote"),
            Self::Purged => sql!("purged"),
            Self::Machine => sql!("machine"),
            Self::Floor => sql!("floor"),
        }
    }

    fn checksum(partition: Partition, bytes: Option<&[u8]>) -> u32 {
        let mut crc = crc32fast::Hasher::new_with_initial(partition.0);
        crc.update(bytes.unwrap_or(b"absent"));
        crc.finalize()
    }

    pub fn save(
        self,
        connection: &Connection,
        partition: Partition,
        message: Option<&impl Message>,
    ) -> DbResult<()> {
        let bytes = message.map(Message::encode_to_vec);
        let crc = Self::checksum(partition, bytes.as_deref());
        connection.change(self.sql()[1], (bytes, crc, partition.0)).map(drop)
    }

    pub fn load<M: Message + Default>(
        self,
        connection: &Connection,
        partition: Partition,
    ) -> DbResult<Option<M>> {
        let (bytes, crc): (Option<Vec<u8>>, Option<u32>) =
            connection.first(self.sql()[0], [partition.0])?.unwrap_or_default();
        if crc.is_some_and(|crc| crc != Self::checksum(partition, bytes.as_deref())) {
            return Err(Fault::Damaged(format!("the record of partition {partition} has rotted")));
        }
        Ok(bytes.map(|bytes| M::decode(bytes.as_slice())).transpose()?)
    }
}

/// The vote and the floor, or `None` if either is damaged.
fn load_promises(
    connection: &Connection,
    partition: Partition,
) -> DbResult<Option<(Option<pb::Vote>, Option<pb::LogId>)>> {
    let vote = Part::Vote.load(connection, partition);
    match vote.and_then(|vote| Ok((vote, Part::Floor.load(connection, partition)?))) {
        Err(Fault::Damaged(_)) => Ok(None),
        loaded => loaded.map(Some),
    }
}

/// Loads the record, after making an empty replica if there is none.
fn load_or_make(connection: &Connection, partition: Partition) -> DbResult<Record> {
    let sql = "SELECT shard FROM replicas WHERE partition = ?";
    let shard = match connection.column::<Option<Shard>>(sql, [partition.0])?.pop().flatten() {
        Some(shard) => shard,
        None => {
            let shard = shards::add(connection)?;
            let sql = "INSERT INTO replicas (partition, shard) VALUES (?, ?)
                       ON CONFLICT DO UPDATE SET shard = excluded.shard";
            connection.change(sql, (partition.0, shard))?;
            shard
        }
    };
    let machine: pb::Machine = Part::Machine.load(connection, partition)?.unwrap_or_default();
    let mut purged = Part::Purged.load(connection, partition)?;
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
    let last = last.and_then(|entry| entry.id).or(purged.clone());

    // A vote is saved before any entry of its term, which is all the check that one of release 1 has.
    let least =
        last.clone().map(|it| pb::Vote { term: it.term, leader: it.leader, committed: false });
    let term = |vote: &Option<pb::Vote>| vote.as_ref().map_or(0, |vote| vote.term);
    let promises = load_promises(connection, partition)?.filter(|it| term(&it.0) >= term(&least));
    let has_lost_its_vote = promises.is_none();
    let (vote, floor) = promises.unwrap_or((least, None));
    Ok(Record { shard, vote, purged, floor, machine, last, sizes, has_lost_its_vote })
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
    let loaded = db.write(Durability::Ordered, move |connection| {
        let record = load_or_make(connection, partition)?;
        let sql = "SELECT vote_crc IS NULL FROM replicas WHERE partition = ?";
        if !record.has_lost_its_vote && connection.value(sql, [partition.0])? {
            Part::Vote.save(connection, partition, record.vote.as_ref())?;
            Part::Floor.save(connection, partition, record.floor.as_ref())?;
        }
        Ok(record)
    });
    let record = loaded.await?;
    if record.has_lost_its_vote {
        db.report(damaged_vote(partition));
    }
    Ok(record)
}

fn damaged_vote(partition: Partition) -> Fault {
    Fault::Damaged(format!("the vote of partition {partition} has rotted"))
}

/// Reads every record against its checksums, for the scrub.
pub(crate) async fn check_records(db: &Db) -> Result<()> {
    db.read(|connection| {
        for partition in connection.column("SELECT partition FROM replicas", ())? {
            let partition = Partition(partition);
            load_promises(connection, partition)?.ok_or_else(|| damaged_vote(partition))?;
            Part::Machine.load::<pb::Machine>(connection, partition)?;
            Part::Purged.load::<pb::LogId>(connection, partition)?;
        }
        Ok(())
    })
    .await
}

/// Makes `shard` the replica's cells, and `machine` the rest of its state.
pub(super) fn save_machine(
    connection: &Connection,
    partition: Partition,
    shard: Shard,
    machine: &pb::Machine,
) -> DbResult<()> {
    let bytes = machine.encode_to_vec();
    let crc = Part::checksum(partition, Some(&bytes));
    let sql = "UPDATE replicas SET machine = ?, machine_crc = ?, shard = ? WHERE partition = ?";
    connection.change(sql, (bytes, crc, shard, partition.0)).map(drop)
}

/// Puts a copy of another replica in place of this one's cells, and keeps its vote. Of its log it
/// keeps what follows the copy, as when a snapshot is installed (Raft, section 7).
pub(crate) async fn replace_cells(
    db: &Db,
    partition: Partition,
    shard: Shard,
    machine: pb::Machine,
) -> Result<()> {
    let replaced = db.write(Durability::Synced, move |connection| {
        let record = load_or_make(connection, partition)?;
        let Some(applied) = &machine.applied else { return Ok(false) };
        let is_too_old = record.purged.is_some_and(|purged| purged.index > applied.index);
        if is_too_old || !shards::is_whole(connection, shard)? {
            return Ok(false);
        }
        let place = applied.index..applied.index + 1;
        let own = read_entries(connection, partition, place, usize::MAX)?.pop();
        if own.is_some_and(|entry| entry.id.as_ref() != Some(applied)) {
            connection.change("DELETE FROM log WHERE partition = ?", [partition.0])?;
        }
        purge(connection, partition, applied)?;
        // The copy may come from a term that this replica, being stopped, has not heard of.
        let (term, leader) = (applied.term, applied.leader.clone());
        let least = pb::Vote { term, leader, committed: false };
        if super::wire::vote(record.vote) < super::wire::vote(Some(least.clone())) {
            Part::Vote.save(connection, partition, Some(&least))?;
        }
        save_machine(connection, partition, shard, &machine)?;
        shards::retire(connection, record.shard).and(Ok(true))
    });
    let unfit = || Error::unavailable("the copy is older than this replica's log");
    replaced.await?.then_some(()).ok_or_else(unfit)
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
                let (id, payload) = (Some(pb::LogId::default()), Some(voters(ids)));
                let entry = pb::Entry { id, payload, ..Default::default() };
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
        Part::Floor.save(connection, partition, floor.map(super::wire::log_id_pb).as_ref())?;
        Part::Purged.save(connection, partition, None::<&pb::LogId>)?;
        Part::Machine.save(connection, partition, None::<&pb::Machine>)?;
        connection.change("UPDATE replicas SET shard = NULL WHERE partition = ?", [partition.0])?;
        connection.change("DELETE FROM log WHERE partition = ?", [partition.0])?;
        shards::retire(connection, record.shard)
    })
    .await
}

/// Replaces a vote that was damaged. Whatever it promised was for terms far below `term`.
pub(crate) async fn forget_votes_before(db: &Db, partition: Partition, term: u64) -> Result<()> {
    db.write(Durability::Synced, move |connection| {
        let record = load_or_make(connection, partition)?;
        let vote = record.vote.filter(|vote| vote.term >= term);
        let vote = vote.unwrap_or(pb::Vote { term, ..Default::default() });
        Part::Vote.save(connection, partition, Some(&vote))?;
        Part::Floor.save(connection, partition, record.floor.as_ref())
    })
    .await
}

/// From now on the replica gives no vote to a log that ends before `last`.
pub(crate) async fn raise_floor(db: &Db, partition: Partition, last: pb::LogId) -> Result<()> {
    db.write(Durability::Ordered, move |connection| {
        let record = load_or_make(connection, partition)?;
        let is_higher =
            record.floor.map(super::wire::log_id) < Some(super::wire::log_id(last.clone()));
        if is_higher && !record.has_lost_its_vote {
            Part::Floor.save(connection, partition, Some(&last))?;
        }
        Ok(())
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
        Part::Vote.save(connection, partition, Some(&vote))?;
        Part::Floor.save(connection, partition, record.floor.as_ref())?;
        let ends = [record.last, record.machine.applied];
        let first = ends.iter().flatten().map(|id| id.index + 1).max().unwrap_or(0);
        let ticket = Some(pb::Ticket { run: term, ..Default::default() });
        let writes = vec![pb::Write { ticket, leap_to_epoch: epoch, ..Default::default() }];
        let leap = Payload::Proposal(pb::Proposal { writes });
        for (index, payload) in (first..).zip([voters(&ids), leap]) {
            let id = pb::LogId { term, leader: me.to_bytes(), index };
            let entry = pb::Entry { id: Some(id), payload: Some(payload), ..Default::default() };
            insert_entry(connection, partition, index, &entry.encode_to_vec())?;
        }
        Ok(())
    })
    .await
}

pub(super) fn read_entries(
    connection: &Connection,
    partition: Partition,
    range: Range<u64>,
    budget: usize,
) -> DbResult<Vec<pb::Entry>> {
    let (mut entries, mut bytes) = (Vec::new(), 0);
    connection.visit(
        "SELECT crc, entry FROM log
         WHERE partition = ? AND position >= ? AND position < ? ORDER BY position",
        (partition.0, range.start as i64, i64::try_from(range.end).unwrap_or(i64::MAX)),
        |(crc, entry): (u32, Vec<u8>)| {
            if crc != crc32fast::hash(&entry) {
                return Err(Fault::Damaged(format!("the log of partition {partition} has rotted")));
            }
            bytes += entry.len();
            entries.push(pb::Entry::decode(bytes::Bytes::from(entry))?);
            Ok(bytes < budget)
        },
    )?;
    Ok(entries)
}

pub(super) fn insert_entry(
    connection: &Connection,
    partition: Partition,
    position: u64,
    entry: &[u8],
) -> DbResult<()> {
    let values = (partition.0, position as i64, crc32fast::hash(entry), entry);
    connection.change("INSERT OR REPLACE INTO log VALUES (?, ?, ?, ?)", values).map(drop)
}

pub(super) fn purge(
    connection: &Connection,
    partition: Partition,
    through: &pb::LogId,
) -> DbResult<()> {
    let sql = "DELETE FROM log WHERE partition = ? AND position <= ?";
    connection.change(sql, (partition.0, through.index as i64))?;
    Part::Purged.save(connection, partition, Some(through))
}
