//! Room for rows: which writes a filling disk still takes, and the job that gives room back.
//!
//! | The disk, with the database's free pages | Rows that the node holds take |
//! | --- | --- |
//! | `full`: less than the reserve | Small writes, and batches that delete |
//! | `nearly_out`: less than a quarter of it | The same, but no new files or cells of tables |
//! | `out_of_room`: no room for the database | Batches that delete, while SQLite's log has room |
//!
//! So what users store can never take the room that they need to delete it.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::Duration;

use ringbox_proto::pb::ring::Report;
use ringbox_ring::Partition;
use tokio::time::Instant;

use crate::db::Sizes;
use crate::folder::Space;
use crate::limits::{DISK_HUNG_AFTER, SMALL_BATCH_BYTES};
use crate::raft::Group;
use crate::{Error, JobResult, Next, Progress, Result, RowStore};

const LOOK_EVERY: Duration = Duration::from_secs(1);
const LOOK_EVERY_WHEN_SHORT: Duration = Duration::from_millis(250);
const RETRY_AFTER: Duration = Duration::from_secs(10);
/// The job leaves the writer to others for this many times as long as its last step took.
const REST_RATIO: u32 = 3;

/// However small the reserve is set, this much is kept for deleting.
const LEAST_RESERVE_BYTES: u64 = 4 << 20;
/// With this much room in SQLite's log, writes that need no new page of the file can be finished.
const LOG_ROOM_BYTES: u64 = 4 << 20;
/// Fewer free pages than this are not worth giving back.
const SLACK_BYTES: u64 = 1 << 20;
/// A busy database keeps this much, or a quarter of what it uses, since it will soon use it again.
const SLACK_WHEN_BUSY_BYTES: u64 = 32 << 20;
/// The most that a file of release 1 may have in use when it is rewritten, since the writer waits.
const REWRITTEN_BYTES: u64 = 32 << 20;
/// A Raft log that every voter has, and that has not grown for a while, is cut to this.
const QUIET_LOG_BYTES: u64 = 64 << 10;
const QUIET_LOG_AFTER: Duration = Duration::from_secs(10);

/// What the job last saw of the room inside the database's files.
#[derive(Default)]
pub(crate) struct InnerRoom {
    free_pages_bytes: AtomicU64,
    /// Looked at only while the disk itself has no room.
    log_has_room: AtomicBool,
}

impl RowStore {
    pub(crate) fn start_shrinking(&self) {
        let (store, shrinker) = (self.clone(), Arc::<tokio::sync::Mutex<Shrinker>>::default());
        self.spawn_job("give back room", move |progress| {
            let (store, shrinker) = (store.clone(), shrinker.clone());
            async move { shrinker.lock().await.run(&store, &progress).await }
        });
    }

    /// Fills in what this node's heartbeats say of its room.
    pub(crate) fn report_room(&self, space: Space, report: &mut Report) {
        let free_pages = self.rows.inner_room.free_pages_bytes.load(Ordering::Relaxed);
        let log_has_room = self.rows.inner_room.log_has_room.load(Ordering::Relaxed);
        let can_write = space.has_room_for_database || (log_has_room && free_pages >= SLACK_BYTES);
        let (room, reserve) = (space.free + free_pages, self.settings.upkeep.reserve_bytes);
        report.out_of_room = !can_write || self.db.is_stalled();
        report.takes_deletes = report.out_of_room && log_has_room && !self.db.is_stalled();
        report.nearly_out = report.out_of_room || room < LEAST_RESERVE_BYTES.max(reserve / 4);
        report.full = report.nearly_out || room < reserve;
    }

    /// Refuses to let a user add this many bytes to a row whose holders are short of room. Unlike
    /// the check in [`write`](Self::write), it makes no exception for a batch that also deletes.
    pub fn check_room_to_add(&self, row: &str, bytes: u64) -> Result<()> {
        if bytes > SMALL_BATCH_BYTES as u64 {
            return self.check_room(row);
        } else if !self.ring.any_report(|report| report.nearly_out) {
            return Ok(());
        }
        let layout = self.layout()?;
        let mut holders = layout.holders(layout.partition_of(row)).into_iter();
        let short = holders.find(|id| self.ring.report(*id).is_some_and(|it| it.nearly_out));
        short.map_or(Ok(()), |id| Err(Error::disk_is_full(&layout.name_of(id))))
    }

    /// Whether no voter could need the group's log, as far as this node can tell.
    fn is_log_spent(&self, group: &Group) -> bool {
        let view = group.view();
        let is_level = |id: &_| {
            self.ring.is_live(*id)
                && self.ring.report(*id).is_some_and(|report| !report.recovering)
                && (!view.leads || *id == self.id() || view.matched(*id) >= view.last)
        };
        view.applied == view.last
            && view.seats.learners.is_empty()
            && view.seats.voters.iter().flatten().all(is_level)
    }
}

/// What the job remembers from one run to the next.
#[derive(Default)]
struct Shrinker {
    sizes: Sizes,
    /// The last run took a step, so a change of the sizes is no sign that the node is busy.
    is_at_work: bool,
    /// The slack that making holes could not remove, or the least since.
    slack_after_holes: u64,
    /// How many steps have failed in a row, and when and why the last did.
    failure: Option<(u32, Instant, String)>,
    /// A rewrite that fails must not stand in the way of the holes.
    skips_rewrite: bool,
    /// Each log's end, and since when it has been there.
    logs: HashMap<Partition, (u64, Instant)>,
}

impl Shrinker {
    /// It keeps its pace after a failed step, since the heartbeats rely on what it measures.
    async fn run(&mut self, store: &RowStore, progress: &Progress) -> JobResult {
        let (sizes, folder, inner) =
            (store.db.sizes().await?, store.folder.clone(), &store.rows.inner_room);
        let space = tokio::task::spawn_blocking(move || folder.space()).await?;
        inner.free_pages_bytes.store(sizes.slack(), Ordering::Relaxed);
        let log_has_room = !space.has_room_for_database
            && store.db.room_in_log(sizes).await.is_ok_and(|room| room >= LOG_ROOM_BYTES);
        inner.log_has_room.store(log_has_room, Ordering::Relaxed);

        let is_short = space.free < store.settings.upkeep.reserve_bytes.max(LEAST_RESERVE_BYTES);
        let is_quiet = std::mem::replace(&mut self.sizes, sizes) == sizes;
        self.cut_quiet_logs(store, if is_short { LOOK_EVERY } else { QUIET_LOG_AFTER }).await;

        let began = Instant::now();
        if self.failure.as_ref().is_none_or(|(_, at, _)| at.elapsed() >= RETRY_AFTER) {
            let stepped = self.step(store, space, is_short || is_quiet || self.is_at_work).await;
            self.is_at_work = stepped == Ok(true);
            let count = self.failure.as_ref().map_or(1, |(count, ..)| count + 1);
            self.failure = stepped.err().map(|error| (count, Instant::now(), error.to_string()));
            progress.show_failing_item(self.failure.clone());
        }
        Ok(Next::After(match (self.is_at_work, is_short) {
            (true, _) => {
                Duration::from_millis(10).max(began.elapsed().min(DISK_HUNG_AFTER) * REST_RATIO)
            }
            (false, true) => LOOK_EVERY_WHEN_SHORT,
            (false, false) => LOOK_EVERY,
        }))
    }

    async fn cut_quiet_logs(&mut self, store: &RowStore, quiet_for: Duration) {
        for group in store.rows.groups.all() {
            let now = (group.view().last, Instant::now());
            let (end, since) = self.logs.entry(group.partition).or_insert(now);
            if *end != now.0 {
                (*end, *since) = now;
            } else if since.elapsed() >= quiet_for && store.is_log_spent(&group) {
                group.cut_log(QUIET_LOG_BYTES).await;
            }
        }
    }

    /// Takes the most useful step, if any is. Tells whether the next should follow soon.
    async fn step(&mut self, store: &RowStore, space: Space, is_eager: bool) -> Result<bool> {
        let (db, sizes) = (&store.db, self.sizes);
        // In a damaged file, a page that is listed as free might be in use.
        if db.damage().is_some() {
            return Ok(false);
        }
        let kept = if is_eager { SLACK_BYTES } else { SLACK_WHEN_BUSY_BYTES.max(sizes.used / 4) };
        self.slack_after_holes = self.slack_after_holes.min(sizes.slack());
        if sizes.has_auto_vacuum {
            if sizes.free >= kept && db.vacuum_some().await? {
                return Ok(true);
            }
        } else if !std::mem::take(&mut self.skips_rewrite) && can_rewrite(sizes, space) {
            let rewritten = db.rewrite().await;
            self.skips_rewrite = rewritten.is_err();
            rewritten?;
            tracing::info!("rewrote the database, so that it shrinks when data is deleted");
            return Ok(true);
        } else if sizes.slack() >= self.slack_after_holes + kept {
            if !db.make_some_holes(sizes.page).await? {
                self.slack_after_holes = db.sizes().await?.slack();
            }
            return Ok(true);
        }
        if sizes.length >= sizes.used + sizes.free + kept || (is_eager && sizes.has_swollen_log()) {
            db.cut_files(sizes).await?;
        }
        Ok(false)
    }
}

/// A rewrite goes into the log, and from there into the start of the file, where holes may be.
fn can_rewrite(sizes: Sizes, space: Space) -> bool {
    let holes = sizes.length.saturating_sub(sizes.on_disk);
    let needed = sizes.used.saturating_sub(sizes.log_on_disk / 2) + sizes.used.min(holes);
    sizes.used <= REWRITTEN_BYTES && needed + needed / 2 <= space.free
}
