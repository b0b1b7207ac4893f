//! Taking a request to its row's coordinator, wherever that is, and waiting out a failover.

use std::time::Duration;

use bytes::Bytes;
use futures_util::future::{BoxFuture, join_all};
use prost::Message;
use ringbox_proto::pb::raft::Write;
use ringbox_proto::pb::rows::{Cell, Outcome, Page, outcome};
use ringbox_proto::pb::store::{Pages, RowRequest, Steps, row_request::Kind};
use ringbox_ring::{Layout, Level, NodeId, Partition};
use tokio::time::{Instant, sleep_until, timeout};

use crate::limits::{self, HOPELESS_AFTER, REQUEST_WAIT};
use crate::peers::{Answer, Ask, wrong_answer};
use crate::sabotage::is_broken;
use crate::{Batch, Ctx, Error, Found, Read, Result, RowStore, Scan, Written};

/// The pause between tries grows from the first to the last. A new coordinator ends it at once.
const FIRST_PAUSE: Duration = Duration::from_millis(10);
const LAST_PAUSE: Duration = Duration::from_millis(100);
/// How long the replicas get to answer a request that is in a hurry.
const HURRIED_WAIT: Duration = Duration::from_millis(200);

impl RowStore {
    pub async fn get(
        &self,
        ctx: &Ctx,
        row: &str,
        column: impl Into<Bytes>,
    ) -> Result<Option<Cell>> {
        let mut read = Read::new();
        let step = read.get(column.into());
        Ok(self.read(ctx, row, read).await?.take(step).cells.pop())
    }

    pub async fn scan(&self, ctx: &Ctx, row: &str, scan: Scan) -> Result<Page> {
        let mut read = Read::new();
        let step = read.scan(scan);
        Ok(self.read(ctx, row, read).await?.take(step))
    }

    pub async fn read(&self, ctx: &Ctx, row: &str, read: Read) -> Result<Found> {
        if read.0.len() > limits::READ_STEPS {
            return Err(Error::Invalid(format!("a read may have {} steps", limits::READ_STEPS)));
        }
        Ok(Found { pages: self.look(ctx, row, Kind::Read(Steps { steps: read.0 })).await?.pages })
    }

    /// Applied at most once, however often it is forwarded again inside. The batch must be right
    /// at every feature level.
    pub async fn write(&self, ctx: &Ctx, row: &str, batch: Batch) -> Result<Written> {
        self.check_batch(row, &batch)?;
        self.write_unchecked(ctx, row, batch).await
    }

    /// Like [`write`](Self::write), for a batch that depends on the feature level. If the level
    /// rises before the batch is applied, it is refused and made again.
    pub async fn write_at_level(
        &self,
        ctx: &Ctx,
        row: &str,
        make: impl Fn(Level) -> Batch + Sync,
    ) -> Result<Written> {
        let make = |level| {
            let batch = make(level);
            self.check_batch(row, &batch).and(Ok(batch))
        };
        self.write_made(ctx, row, &make).await
    }

    fn check_batch(&self, row: &str, batch: &Batch) -> Result<()> {
        batch.check()?;
        if batch.body.encoded_len() > limits::SMALL_BATCH_BYTES && !batch.deletes() {
            self.check_room(row)?;
        }
        Ok(())
    }

    /// For the store's own columns.
    pub(crate) async fn write_unchecked(
        &self,
        ctx: &Ctx,
        row: &str,
        batch: Batch,
    ) -> Result<Written> {
        self.write_made(ctx, row, &|_| Ok(batch.clone())).await
    }

    fn write_made<'a>(
        &'a self,
        ctx: &'a Ctx,
        row: &'a str,
        make: &'a (dyn Fn(Level) -> Result<Batch> + Sync),
    ) -> BoxFuture<'a, Result<Written>> {
        Box::pin(async move {
            if ctx.is_stale() {
                return Err(Error::unavailable(
                    "part of the ring has no quorum, so this can be read but not changed",
                ));
            }
            let (partition, mut level) = (self.partition_of(row)?, self.feature_level());
            loop {
                let batch = make(level)?;
                let write = Write {
                    row: row.to_owned(),
                    batch: Some(batch.body),
                    level: level.to_field(),
                    ..Default::default()
                };
                return match self.propose(ctx, partition, write).await? {
                    outcome::Kind::Applied(applied) => {
                        batch.attached.iter().for_each(|blob| blob.note_attached());
                        Ok(Written(applied))
                    }
                    outcome::Kind::Conflict(index) => Err(Error::Conflict(index as usize)),
                    outcome::Kind::OverLimit(column) => Err(Error::OverLimit(column)),
                    outcome::Kind::BlobGone(_) => Err(Error::Gone),
                    outcome::Kind::Invalid(why) => Err(Error::Invalid(why)),
                    outcome::Kind::Outdated(risen) => {
                        level = Level::from_field(risen);
                        Level::HIGHEST
                            .check_against(level, self.name())
                            .map_err(Error::Unavailable)?;
                        self.ring.offer_level(level);
                        continue;
                    }
                };
            }
        })
    }

    /// Sends a write to its partition under a new ticket.
    pub(super) async fn propose(
        &self,
        ctx: &Ctx,
        partition: Partition,
        write: Write,
    ) -> Result<outcome::Kind> {
        let issued = self.rows.tickets.issue(partition);
        let write = Kind::Write(Write { ticket: Some(issued.ticket.clone()), ..write });
        match self.ask(ctx, partition, "", &write).await? {
            Answer::Outcome(Outcome { kind: Some(outcome) }) => Ok(outcome),
            _ => Err(Error::Unknown(wrong_answer().to_string())),
        }
    }

    pub(crate) fn partition_of(&self, row: &str) -> Result<Partition> {
        if row.is_empty() || row.len() > limits::ROW_BYTES {
            return Err(Error::Invalid(format!(
                "a row's name has 1 to {} bytes",
                limits::ROW_BYTES
            )));
        }
        Ok(self.layout()?.partition_of(row))
    }

    /// Refuses to let a row grow while any of its holders is down to its reserve.
    pub(crate) fn check_room(&self, row: &str) -> Result<()> {
        if !self.ring.any_report(|report| report.full) {
            return Ok(());
        }
        let layout = self.layout()?;
        let mut holders = layout.holders(layout.partition_of(row)).into_iter();
        match holders.find(|id| self.ring.report(*id).is_some_and(|report| report.full)) {
            Some(full) => Err(Error::disk_is_full(&layout.name_of(full))),
            None => Ok(()),
        }
    }

    /// A read or a search: from the coordinator, or else stale if the context allows that.
    pub(crate) fn look<'a>(
        &'a self,
        ctx: &'a Ctx,
        row: &'a str,
        kind: Kind,
    ) -> BoxFuture<'a, Result<Pages>> {
        Box::pin(async move {
            let partition = self.partition_of(row)?;
            if is_broken("read-without-quorum")
                && let Some(any) = self
                    .look_at_replicas(ctx, partition, row, kind.clone())
                    .await
                    .into_iter()
                    .min_by_key(|it| it.version)
            {
                return Ok(any);
            }
            let asked = tokio::select! {
                biased;
                asked = self.ask(ctx, partition, row, &kind) => asked,
                pages = self.look_in_a_hurry(ctx, partition, row, &kind) => return Ok(pages),
            };
            match asked.map_err(Error::harmless) {
                Ok(Answer::Pages(pages)) => Ok(pages),
                Ok(_) => Err(wrong_answer()),
                Err(error @ Error::Unavailable(_))
                    if ctx.allows_stale() && self.ring.coordinator(partition).is_none() =>
                {
                    let answers = self.look_at_replicas(ctx, partition, row, kind).await;
                    let pages = answers.into_iter().max_by_key(|it| it.version).ok_or(error)?;
                    ctx.mark_stale();
                    Ok(pages)
                }
                Err(error) => Err(error),
            }
        })
    }

    /// A stale answer, once a context that is [in a hurry](Ctx::in_a_hurry) has waited long enough
    /// for the coordinator. For any other context, or with no such answer, it never returns.
    async fn look_in_a_hurry(
        &self,
        ctx: &Ctx,
        partition: Partition,
        row: &str,
        kind: &Kind,
    ) -> Pages {
        if let Some(give_up) = ctx.waits_until().filter(|_| ctx.allows_stale()) {
            sleep_until(give_up).await;
            let asked = self.ask_replicas(HURRIED_WAIT, ctx, partition, row, kind.clone());
            if let Some(pages) = Box::pin(asked).await.into_iter().max_by_key(|it| it.version) {
                ctx.mark_stale();
                return pages;
            }
        }
        std::future::pending().await
    }

    /// The answer of each replica that can be reached, from what it has.
    pub(crate) async fn look_at_replicas(
        &self,
        ctx: &Ctx,
        partition: Partition,
        row: &str,
        kind: Kind,
    ) -> Vec<Pages> {
        self.ask_replicas(REQUEST_WAIT, ctx, partition, row, kind).await
    }

    async fn ask_replicas(
        &self,
        wait: Duration,
        ctx: &Ctx,
        partition: Partition,
        row: &str,
        kind: Kind,
    ) -> Vec<Pages> {
        let (partition, row, kind) = (partition.0, row.to_owned(), Some(kind));
        let request = RowRequest { partition, row, kind, stale: true, may_relay: false };
        let Ok(layout) = self.layout() else { return Vec::new() };
        let asked = layout
            .members()
            .iter()
            .map(|member| timeout(wait, self.call(member.id, ctx.id(), Ask::Row(request.clone()))));
        let answers = join_all(asked).await.into_iter().filter_map(|answer| match answer {
            Ok(Ok(Answer::Pages(pages))) => Some(pages),
            _ => None,
        });
        answers.collect()
    }

    /// Tries until a coordinator answers. [`Error::Unknown`] if some try may have taken effect.
    pub(super) async fn ask(
        &self,
        ctx: &Ctx,
        partition: Partition,
        row: &str,
        kind: &Kind,
    ) -> Result<Answer> {
        let mut changes = self.ring.changes();
        let (mut waiting_since, mut pause) = (Instant::now(), FIRST_PAUSE);
        let (mut may_be_done, mut tries, mut asked) = (false, 0, Vec::new());
        loop {
            changes.mark_unchanged();
            let layout = self.layout()?;
            let coordinator = self.ring.coordinator(partition);
            let began = Instant::now();
            let error = match coordinator.or_else(|| self.relay(&layout, partition, tries)) {
                None => Error::unavailable("it has no coordinator"),
                Some(to) => {
                    let request = RowRequest {
                        partition: partition.0,
                        row: row.to_owned(),
                        may_relay: coordinator.is_none(),
                        stale: false,
                        kind: Some(kind.clone()),
                    };
                    let superseded = async {
                        while changes.changed().await.is_ok()
                            && self.ring.coordinator(partition) == coordinator
                        {
                        }
                    };
                    tokio::select! {
                        biased;
                        answer = self.call(to, ctx.id(), Ask::Row(request)) => match answer {
                            Ok(answer) => return Ok(answer),
                            Err(error) => error,
                        },
                        () = superseded => Error::Unknown("its coordinator changed meanwhile".into()),
                    }
                }
            };
            may_be_done |= matches!(error, Error::Unknown(_));
            // Waiting for a coordinator that was at work does not use up the wait for the next.
            let is_new = coordinator.is_some() && !asked.contains(&coordinator);
            let has_moved = self.ring.coordinator(partition) != coordinator;
            if (tries == 0 || is_new) && (has_moved || began.elapsed() < limits::ANSWER_WAIT) {
                asked.push(coordinator);
                waiting_since = Instant::now();
            }
            let is_final = !matches!(error, Error::Unavailable(_) | Error::Unknown(_));
            if is_final
                || waiting_since.elapsed() >= self.patience_for_a_coordinator(REQUEST_WAIT)
                || (coordinator.is_none() && self.is_hopeless(&layout, partition, tries))
            {
                let error = if is_final { error } else { self.explain(&layout, partition, error) };
                return Err(if may_be_done { Error::Unknown(error.to_string()) } else { error });
            }
            if self.ring.coordinator(partition) == coordinator {
                let _ = timeout(pause, changes.changed()).await;
            }
            sleep_until(began + FIRST_PAUSE).await;
            (pause, tries) = (LAST_PAUSE.min(pause * 2), tries + 1);
        }
    }

    /// Allows for two failovers: if an heir dies as it takes over, the others must first finish
    /// storing what it had sent them.
    fn patience_for_a_coordinator(&self, wait: Duration) -> Duration {
        self.patience(self.patience(wait))
    }

    /// A holder that may see a coordinator which this node cannot reach.
    fn relay(&self, layout: &Layout, partition: Partition, tries: usize) -> Option<NodeId> {
        let mut holders = layout.holders(partition);
        holders.retain(|id| *id != self.id() && self.ring.is_live(*id));
        holders.get(tries.checked_rem(holders.len())?).copied()
    }

    /// For how long the partition has had no coordinator that this node knows of.
    pub(crate) fn leaderless_for(&self, partition: Partition) -> Duration {
        self.rows.leaderless.lock().get(&partition).map_or(Duration::ZERO, Instant::elapsed)
    }

    fn is_hopeless(&self, layout: &Layout, partition: Partition, tries: usize) -> bool {
        let is_gone = |id: &NodeId| match self.ring.report(*id) {
            Some(report) => report.suspended,
            None => self.ring.silent_for(*id) >= HOPELESS_AFTER,
        };
        let holders = layout.holders(partition);
        let has_waited = self.leaderless_for(partition)
            >= self.patience_for_a_coordinator(limits::LEADERLESS_FOR)
            && tries + 1 >= holders.len();
        self.ring.coordinator(partition).is_none()
            && (has_waited || holders.iter().filter(|id| is_gone(id)).count() * 2 >= holders.len())
    }

    fn explain(&self, layout: &Layout, partition: Partition, error: Error) -> Error {
        let mut down = layout.holders(partition);
        down.retain(|id| !self.ring.is_live(*id));
        let names: Vec<_> = down.iter().map(|id| layout.name_of(*id)).collect();
        Error::Unavailable(if self.ring.coordinator(partition).is_none() && !names.is_empty() {
            format!(
                "partition {partition} has no quorum: of its holders, {} cannot be reached; bring \
                 them back, or see `ringbox status`",
                names.join(" and ")
            )
        } else {
            format!("partition {partition} cannot answer: {}; try again", error.harmless())
        })
    }
}
