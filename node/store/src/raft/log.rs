//! A group's log and vote.
//!
//! An entry must be readable as soon as `append` returns, so it stays in memory at least until it
//! is in SQLite.

use std::collections::VecDeque;
use std::fmt::Debug;
use std::io;
use std::ops::{Bound, Range, RangeBounds};
use std::sync::Arc;

use openraft::storage::{IOFlushed, RaftLogStorage};
use openraft::{LogState, RaftLogReader};
use parking_lot::Mutex;
use prost::Message;
use ringbox_ring::Partition;

use super::election::Activity;
use super::record::{Part, Record, insert_entry, purge, read_entries};
use super::{Entry, LogId, Types, Vote, wire};
use crate::db::{Connection, Db, Durability};
use crate::limits::MESSAGE_BYTES;

/// How much of the written log stays in memory, for the followers and the apply: while entries are
/// coming, and after each [`Log::cool`].
const HOT_TAIL_BYTES: usize = MESSAGE_BYTES;
const HOT_TAIL_ENTRIES: usize = 16;
const COLD_TAIL_BYTES: usize = 4 << 10;

struct Recent {
    entry: Entry,
    bytes: usize,
    /// Which call of `append` brought it.
    round: u64,
}

#[derive(Default)]
struct State {
    vote: Option<Vote>,
    purged: Option<LogId>,
    last: Option<LogId>,
    tail: VecDeque<Recent>,
    rounds: u64,
    written_round: u64,
    /// The position and size of each entry.
    sizes: VecDeque<(u64, u32)>,
}

impl State {
    fn trim_tail(&mut self, most_bytes: usize) {
        let mut bytes: usize = self.tail.iter().map(|recent| recent.bytes).sum();
        while (bytes > most_bytes || self.tail.len() > HOT_TAIL_ENTRIES)
            && let Some(old) = self.tail.pop_front_if(|old| old.round <= self.written_round)
        {
            bytes -= old.bytes;
        }
    }
}

#[derive(Clone)]
pub(super) struct Log {
    db: Db,
    partition: Partition,
    state: Arc<Mutex<State>>,
    election: Activity,
}

impl Log {
    pub fn new(db: Db, partition: Partition, record: &Record, election: Activity) -> Self {
        let state = State {
            vote: record.vote.clone().map(|vote| wire::vote(Some(vote))),
            purged: record.purged.clone().map(wire::log_id),
            last: record.last.clone().map(wire::log_id),
            sizes: record.sizes.iter().map(|(position, size)| (*position as u64, *size)).collect(),
            ..Default::default()
        };
        Self { db, partition, state: Arc::new(Mutex::new(state)), election }
    }

    pub fn last(&self) -> Option<LogId> {
        self.state.lock().last
    }

    /// The vote as it was last saved.
    pub fn vote(&self) -> Vote {
        self.state.lock().vote.unwrap_or_else(|| wire::vote(None))
    }

    /// The position of the last entry that has been purged.
    pub fn purged(&self) -> Option<u64> {
        self.state.lock().purged.map(|id| id.index)
    }

    pub fn cool(&self) {
        self.state.lock().trim_tail(COLD_TAIL_BYTES);
    }

    pub fn bytes(&self) -> u64 {
        self.state.lock().sizes.iter().map(|(_, size)| u64::from(*size)).sum()
    }

    /// If the log is past either bound: the position up to which to purge it, to come to half.
    pub fn excess(&self, entries: usize, bytes: u64) -> Option<u64> {
        let state = self.state.lock();
        let newest_past = |entries: usize, bytes: u64| {
            let mut sum = 0;
            let mut newest_first = state.sizes.iter().rev().enumerate();
            newest_first.find_map(|(count, (position, size))| {
                sum += u64::from(*size);
                (count >= entries || sum > bytes).then_some(*position)
            })
        };
        newest_past(entries, bytes).and_then(|_| newest_past(entries / 2, bytes / 2))
    }

    /// The first entries of `range`, stopping once they come to `budget` bytes.
    async fn entries(&self, range: Range<u64>, budget: usize) -> io::Result<Vec<Entry>> {
        let (recent, stored) = {
            let state = self.state.lock();
            let tail_start = state.tail.front().map_or(u64::MAX, |first| first.entry.log_id.index);
            let wanted = state.tail.iter().filter(|it| range.contains(&it.entry.log_id.index));
            let mut bytes = 0;
            let within = wanted.take_while(|it| {
                let has_room = bytes < budget;
                bytes += it.bytes;
                has_room
            });
            let recent: Vec<_> = within.map(|it| it.entry.clone()).collect();
            (recent, range.start..range.end.min(tail_start))
        };
        if stored.is_empty() {
            return Ok(recent);
        }
        let (partition, range) = (self.partition, stored.clone());
        let read = move |it: &Connection| read_entries(it, partition, range, budget);
        let older = self.db.read(read).await.map_err(io::Error::other)?;
        let mut entries: Vec<_> = older.into_iter().map(wire::entry).collect();
        if entries.last().is_none_or(|last| last.log_id.index + 1 == stored.end) {
            entries.extend(recent);
        }
        Ok(entries)
    }
}

impl RaftLogReader<Types> for Log {
    async fn try_get_log_entries<R>(&mut self, range: R) -> io::Result<Vec<Entry>>
    where
        R: RangeBounds<u64> + Clone + Debug + Send,
    {
        let start = match range.start_bound() {
            Bound::Included(start) => *start,
            Bound::Excluded(before) => before + 1,
            Bound::Unbounded => 0,
        };
        let end = match range.end_bound() {
            Bound::Included(last) => last.saturating_add(1),
            Bound::Excluded(end) => *end,
            Bound::Unbounded => u64::MAX,
        };
        self.entries(start..end, usize::MAX).await
    }

    async fn limited_get_log_entries(&mut self, start: u64, end: u64) -> io::Result<Vec<Entry>> {
        self.entries(start..end, MESSAGE_BYTES).await
    }

    async fn read_vote(&mut self) -> io::Result<Option<Vote>> {
        Ok(self.state.lock().vote)
    }
}

impl RaftLogStorage<Types> for Log {
    type LogReader = Self;

    async fn get_log_state(&mut self) -> io::Result<LogState<Types>> {
        let state = self.state.lock();
        Ok(LogState { last_purged_log_id: state.purged, last_log_id: state.last })
    }

    async fn get_log_reader(&mut self) -> Self {
        self.clone()
    }

    async fn save_vote(&mut self, vote: &Vote) -> io::Result<()> {
        let _step = self.election.step();
        // That a vote has won promises nothing more than the vote did, so it needs no second sync.
        let is_promised = self.vote().leader_id == vote.leader_id;
        let durability = if is_promised { Durability::Ordered } else { Durability::Synced };
        let (partition, stored) = (self.partition, wire::vote_pb(vote));
        let saved =
            self.db.write(durability, move |it| Part::Vote.save(it, partition, Some(&stored)));
        saved.await.map_err(io::Error::other)?;
        self.state.lock().vote = Some(*vote);
        Ok(())
    }

    async fn append<I>(&mut self, entries: I, flushed: IOFlushed<Types>) -> io::Result<()>
    where
        I: IntoIterator<Item = Entry> + Send,
        I::IntoIter: Send,
    {
        let mut state = self.state.lock();
        state.rounds += 1;
        let (round, shared, mut encoded) = (state.rounds, self.state.clone(), Vec::new());
        for entry in entries {
            let (position, bytes) = (entry.log_id.index, wire::entry_pb(&entry).encode_to_vec());
            state.last = Some(entry.log_id);
            state.sizes.push_back((position, bytes.len() as u32));
            state.tail.push_back(Recent { entry, bytes: bytes.len(), round });
            encoded.push((position, bytes));
        }
        drop(state);
        let partition = self.partition;
        self.db.submit(
            Durability::Synced,
            move |it| {
                encoded.iter().try_for_each(|(at, entry)| insert_entry(it, partition, *at, entry))
            },
            move |()| {
                let mut state = shared.lock();
                state.written_round = round;
                state.trim_tail(HOT_TAIL_BYTES);
                drop(state);
                flushed.io_completed(Ok(()));
            },
        );
        Ok(())
    }

    async fn truncate_after(&mut self, last: Option<LogId>) -> io::Result<()> {
        let from = last.map_or(0, |last| last.index + 1);
        {
            let mut state = self.state.lock();
            state.tail.retain(|recent| recent.entry.log_id.index < from);
            state.sizes.retain(|(position, _)| *position < from);
            if state.last.is_some_and(|end| end.index >= from) {
                state.last = last.max(state.purged);
            }
        }
        let values = (self.partition.0, from as i64);
        let sql = "DELETE FROM log WHERE partition = ? AND position >= ?";
        let cut = self.db.write(Durability::Ordered, move |it| it.change(sql, values));
        cut.await.map(drop).map_err(io::Error::other)
    }

    // The apply was committed earlier in the same file, so no power cut can keep this without it.
    async fn purge(&mut self, through: LogId) -> io::Result<()> {
        {
            let mut state = self.state.lock();
            state.tail.retain(|recent| recent.entry.log_id.index > through.index);
            state.sizes.retain(|(position, _)| *position > through.index);
            state.purged = Some(through);
            if state.sizes.is_empty() {
                state.last = Some(through);
            }
        }
        let (partition, through) = (self.partition, wire::log_id_pb(through));
        let purged = self.db.write(Durability::Ordered, move |it| purge(it, partition, &through));
        purged.await.map_err(io::Error::other)
    }
}
