//! The change log, by which a reader learns what has changed in a drive or a mailbox since it last
//! looked.
//!
//! A batch appends its entries in its own commit. They take their numbers from a sequence, so writers
//! never collide over the log. A reader holds the number that it has come to. Old entries are deleted,
//! and the *floor* is the last number that may be missing. A reader below the floor must start again,
//! by listing what is there. So must one from before a restore or a recovery, since it may have seen
//! changes that were lost.

use bytes::Bytes;
use ringbox_store::{
    Batch, Error, Found, Level, Range, Read, SEQUENCE_LEAP, Scan, Taken, Template, Written,
};

use crate::family::last_number;
use crate::spaces::Space;
use crate::tries::Tries;

/// The writer whose entry gets a multiple of this number trims the log.
const TRIM_EVERY: u64 = 256;
const ENTRIES_A_TRIM: u32 = 2000;

/// Numbers the changes of one drive or mailbox, from 1, as RFC 7162 does.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ModSeq(pub u64);

/// What a reader is told.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Since<T> {
    Changed(T),
    /// The log does not reach back so far. List what is there, and follow the log from then on.
    StartAgain,
}

/// Where one log lies in its volume's row.
#[derive(Clone)]
pub(crate) struct Log {
    pub sequence: Bytes,
    pub floor: Bytes,
    /// What the columns of its entries begin with. Each ends with its number.
    pub entries: Bytes,
    /// How many numbers a reader may fall behind.
    pub kept: u64,
    /// A counter that is added to `kept`, so that a long listing is not overtaken.
    pub items: Option<Bytes>,
}

/// One page of a log, in order.
pub(crate) struct Entries {
    pub entries: Vec<(ModSeq, Bytes)>,
    /// What to ask from next.
    pub next: ModSeq,
    pub more: bool,
}

/// The steps that a log has added to a read.
pub(crate) struct Reading {
    since: ModSeq,
    steps: [usize; 3],
}

impl Log {
    pub fn append(&self, batch: &mut Batch, entry: impl Into<Template>) -> Taken {
        let number = batch.next(self.sequence.clone(), 1);
        batch.put(Template::from(self.entries.clone()).taken(number), entry);
        number
    }

    /// Deletes an entry that a later one makes needless.
    pub fn withdraw(&self, batch: &mut Batch, number: ModSeq) {
        batch.delete(self.column(number.0));
    }

    /// Asks for up to `limit` entries, as of the same instant as the rest of `read`.
    pub fn read(&self, read: &mut Read, since: ModSeq, limit: u32) -> Reading {
        let later = Range::prefix(self.entries.clone()).after(&self.column(since.0));
        let (last, floor) = (read.get(self.sequence.clone()), read.get(self.floor.clone()));
        Reading { since, steps: [last, floor, read.scan(Scan::new(later, limit))] }
    }

    /// Call this for each entry once it is written. Release 1 knows no floor, so nothing is deleted
    /// before the ring has left it behind.
    pub fn keep_short(&self, space: &Space, written: &Written, entry: Taken) {
        if written.number(entry).is_multiple_of(TRIM_EVERY) && space.level() >= Level::SECOND {
            let (log, space) = (self.clone(), space.clone());
            tokio::spawn(async move {
                if let Err(error) = log.trim(&space).await {
                    tracing::debug!(%error, "a later write will trim the change log");
                }
            });
        }
    }

    async fn trim(&self, space: &Space) -> Result<(), Error> {
        let mut tries = Tries::new();
        loop {
            let mut read = Read::new();
            let (last, floor) = (read.get(self.sequence.clone()), read.get(self.floor.clone()));
            let items = self.items.clone().map(|column| read.get(column));
            let all = Range::prefix(self.entries.clone());
            let oldest = read.scan(Scan::new(all.clone(), ENTRIES_A_TRIM).columns_only());
            let mut found = space.read(read).await?;
            let kept = self.kept + items.map_or(0, |step| found.number(step).max(0).unsigned_abs());
            let spent = found.number(last).unsigned_abs().saturating_sub(kept);
            let numbers =
                found.take(oldest).cells.into_iter().map(|cell| last_number(&cell.column));
            let numbers: Vec<_> = numbers.take_while(|number| *number <= spent).collect();
            let Some(&new_floor) = numbers.last() else { return Ok(()) };
            let mut batch = Batch::new();
            // The log goes with its mailbox, and a floor must not be left behind it.
            batch.expect_present(self.sequence.clone());
            batch.expect_unchanged(self.floor.clone(), found.cell(floor).map(|cell| cell.version));
            batch.delete_range(all.before(&self.column(new_floor + 1)));
            batch.put(self.floor.clone(), new_floor.to_be_bytes().to_vec());
            match space.write(batch).await {
                Ok(Err(Error::Conflict(_))) => tries.again().await?,
                Ok(Ok(_)) if numbers.len() == ENTRIES_A_TRIM as usize => tries = Tries::new(),
                // What has been spent meanwhile is left to a later writer, or this might never end.
                Ok(written) => return written.map(drop),
                Err(_denied) => return Ok(()),
            }
        }
    }

    fn column(&self, number: u64) -> Bytes {
        [&self.entries[..], &number.to_be_bytes()].concat().into()
    }
}

impl Reading {
    pub fn entries(self, found: &mut Found) -> Since<Entries> {
        let (Self { since, steps: [last, floor, page] }, half_a_leap) = (self, SEQUENCE_LEAP / 2);
        let (last, floor) = (found.number(last), found.number(floor));
        // A restore or a recovery makes the sequence leap, or takes it back to before it began.
        if !(floor.max(last - half_a_leap)..=last).contains(&since.0.cast_signed()) {
            return Since::StartAgain;
        }
        let page = found.take(page);
        let entries = page.cells.into_iter().map(|it| (ModSeq(last_number(&it.column)), it.value));
        let entries: Vec<_> = entries.collect();
        let next =
            entries.last().filter(|_| page.more).map_or(ModSeq(last.unsigned_abs()), |it| it.0);
        Since::Changed(Entries { entries, next, more: page.more })
    }
}
