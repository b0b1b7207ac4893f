//! Freeing the chunks of blobs that their rows have given up.
//!
//! The row's coordinator tells every member, and keeps in the row what a member that is down must
//! still be told. A chunk that arrives after that call is caught by [`check`], which asks the row
//! about every chunk once after it has come.

use std::collections::BTreeMap;
use std::time::Duration;

use bytes::Bytes;
use futures_util::future::join_all;
use ringbox_proto::pb::rows::{self as pb, mutation::Kind};
use ringbox_proto::pb::store::{Chunk, Free, Pages, Steps, row_request};
use ringbox_ring::NodeId;

use super::catalog::{self, Change, Listed, Which};
use super::files::id_of;
use crate::cells::blob_columns::{self as columns, TO_FREE, UPLOADS};
use crate::limits::CHUNK_WAIT;
use crate::peers::Ask;
use crate::sabotage::is_broken;
use crate::{
    Attempts, Batch, BlobStore, Ctx, DueCell, Error, JobResult, Next, Progress, Read, Result, Scan,
    cells,
};

const BLOBS_A_ROUND: u32 = 256;
/// Lets the chunks of a burst of uploads be checked together.
const GATHER_FOR: Duration = Duration::from_millis(500);
/// Lets the other replicas apply what the coordinator has.
const APPLY_WAIT: Duration = Duration::from_millis(100);

pub(super) async fn free(store: BlobStore, progress: Progress) -> JobResult {
    let (ctx, layout) = (Ctx::strict(), store.layout()?);
    let mut attempts = store.attempts(&progress);
    store.give_up_lapsed_uploads(&ctx, &mut attempts).await?;

    // A replaced member checks all its chunks if it comes back, so nothing is kept for it.
    let is_excused =
        |id: NodeId| layout.member(id).is_none_or(|it| it.replaced) && !store.ring.is_live(id);
    let members: Vec<_> = layout.members().iter().map(|member| member.id).collect();
    let tasks = attempts.due(TO_FREE, BLOBS_A_ROUND).await?;
    if !tasks.is_empty() {
        let told = join_all(members.iter().map(|id| store.tell_to_free(&ctx, *id, &tasks))).await;
        let missed =
            members.iter().zip(told).filter(|(id, told)| told.is_err() && !is_excused(**id));
        let missed: Vec<_> = missed.map(|(id, _)| *id).collect();
        store.strike(&ctx, &mut attempts, tasks, &missed).await;
    }
    for node in members.iter().chain(layout.retired()).copied() {
        if store.ring.is_live(node) || is_excused(node) {
            let mut tasks = attempts.due(&columns::queue_of(node), BLOBS_A_ROUND).await?;
            if !tasks.is_empty() && !is_excused(node) {
                tasks = store.tell_again(&ctx, &mut attempts, node, tasks).await;
            }
            store.strike(&ctx, &mut attempts, tasks, &[]).await;
        }
    }
    Ok(attempts.finish(store.settings.upkeep.sweep_every))
}

pub(super) async fn check(store: BlobStore, progress: Progress) -> JobResult {
    tokio::time::sleep(GATHER_FOR).await;
    let (mut pages, mut failure) = (catalog::Pages::new(&store.db, Which::Unchecked, 0), None);
    while let Some(page) = pages.next().await? {
        let mut by_row = BTreeMap::<_, Vec<_>>::new();
        page.into_iter()
            .for_each(|listed| by_row.entry(id_of(&listed.chunk).row).or_default().push(listed));
        for (row, chunks) in by_row {
            progress.advance(chunks.len() as u64);
            failure = store.check_against(&row, chunks).await.err().or(failure);
        }
    }
    failure.map_or(Ok(Next::After(Duration::from_secs(3600))), |error| Err(error.into()))
}

impl BlobStore {
    async fn give_up_lapsed_uploads(&self, ctx: &Ctx, attempts: &mut Attempts) -> Result<()> {
        attempts.follow(UPLOADS);
        let Some(confirmed_ms) = self.ring.confirmed_ms() else { return Ok(()) };
        let lapsed = self.due_by(UPLOADS, confirmed_ms, BLOBS_A_ROUND).await?;
        let writes = lapsed.iter().map(|DueCell { row, cell, .. }| {
            let mut batch = Batch::new();
            batch.expect_version(cell.column.clone(), cell.version);
            batch.change(Kind::AbandonUpload(columns::blob_of(&cell.column)));
            self.write_unchecked(ctx, row, batch)
        });
        for (due, outcome) in lapsed.iter().zip(join_all(writes).await) {
            if !matches!(outcome, Err(Error::Conflict(_))) {
                attempts.note(due, outcome);
            }
        }
        Ok(())
    }

    /// [`Error::Invalid`] if the node freed all but some that it cannot delete.
    async fn tell_to_free(&self, ctx: &Ctx, node: NodeId, tasks: &[DueCell]) -> Result<()> {
        let blobs = tasks.iter().map(|task| columns::blob_of(&task.cell.column)).collect();
        self.call_within(CHUNK_WAIT, node, ctx.id(), Ask::Free(Free { blobs })).await.map(drop)
    }

    /// Tells a node what it has missed, and gives the tasks that it has now done.
    async fn tell_again(
        &self,
        ctx: &Ctx,
        attempts: &mut Attempts,
        node: NodeId,
        tasks: Vec<DueCell>,
    ) -> Vec<DueCell> {
        match self.tell_to_free(ctx, node, &tasks).await {
            Ok(()) => return tasks,
            Err(Error::Invalid(_)) => {}
            // The node is busy or serves a backup, which is the fault of no blob.
            Err(_) => return Vec::new(),
        }
        let mut done = Vec::new();
        for task in tasks {
            match self.tell_to_free(ctx, node, std::slice::from_ref(&task)).await {
                Ok(()) => done.push(task),
                failed @ Err(Error::Invalid(_)) => _ = attempts.note(&task, failed),
                Err(_) => break,
            }
        }
        done
    }

    /// Deletes the tasks, and leaves one in their place for each node that missed them.
    async fn strike(
        &self,
        ctx: &Ctx,
        attempts: &mut Attempts,
        tasks: Vec<DueCell>,
        missed: &[NodeId],
    ) {
        let mut by_row = BTreeMap::<String, Vec<DueCell>>::new();
        tasks.into_iter().for_each(|task| by_row.entry(task.row.clone()).or_default().push(task));
        let writes = by_row.iter().map(|(row, tasks)| {
            let mut batch = Batch::new();
            for DueCell { cell, .. } in tasks {
                let blob = columns::blob_of(&cell.column);
                batch.delete(cell.column.clone());
                for node in missed {
                    let column = columns::to_free_on(*node, &blob);
                    batch.put_due(column, "", &columns::queue_of(*node), 0);
                }
            }
            self.write_unchecked(ctx, row, batch)
        });
        for (tasks, outcome) in by_row.values().zip(join_all(writes).await) {
            tasks.iter().for_each(|task| _ = attempts.note(task, outcome.as_ref()));
        }
    }

    /// Deletes chunks that their rows have given up, unless a backup may still ask for them.
    pub(super) async fn free_chunks(&self, chunks: Vec<Chunk>) -> Result<()> {
        if !chunks.is_empty() && self.blobs.backups.is_being_read() {
            return Err(Error::unavailable("no chunk is freed while a backup runs"));
        }
        self.delete_chunks(chunks).await
    }

    pub(crate) async fn free_blobs(&self, blobs: Vec<Bytes>) -> Result<()> {
        let mut undeleted = None;
        for blob in blobs {
            let mut pages = catalog::Pages::new(&self.db, Which::OfBlob(&blob), 0);
            while let Some(page) = pages.next().await? {
                match self.free_chunks(page.into_iter().map(|listed| listed.chunk).collect()).await
                {
                    Err(error @ Error::Invalid(_)) => undeleted = Some(error),
                    freed => freed?,
                }
            }
        }
        self.db.sync().await?;
        undeleted.map_or(Ok(()), Err)
    }

    /// For each blob, whether the row has no record of it. A miss has no checksum, so it counts
    /// only if a second replica, as far on as the first, agrees.
    pub(super) async fn are_unknown(&self, row: &str, blobs: &[Bytes]) -> Result<Vec<bool>> {
        let (ctx, layout, mut read) = (Ctx::strict(), self.layout()?, Read::new());
        for blob in blobs {
            let range = Some(cells::only(&columns::record(blob)));
            read.scan(Scan(pb::Scan { range, limit: 1, reverse: false, columns_only: true }));
        }
        let read = row_request::Kind::Read(Steps { steps: read.0 });
        let misses = |answers: &[Pages]| {
            let is_miss = |it: &Pages, step| {
                it.pages.get(step).is_some_and(|it: &pb::Page| it.cells.is_empty())
            };
            Vec::from_iter((0..blobs.len()).map(|step| answers.iter().all(|it| is_miss(it, step))))
        };
        let first = [self.look(&ctx, row, read.clone()).await?];
        let partition = layout.partition_of(row);
        if !misses(&first).contains(&true) || layout.holders(partition).len() == 1 {
            return Ok(misses(&first));
        }
        tokio::time::sleep(APPLY_WAIT).await;
        let mut answers = self.look_at_replicas(&ctx, partition, row, read).await;
        answers.retain(|answer| answer.version >= first[0].version);
        if answers.len() < 2 {
            return Err(Error::unavailable("no second replica confirms that the chunks may go"));
        }
        answers.extend(first);
        Ok(misses(&answers))
    }

    /// Deletes those of a row's chunks whose blobs it has no record of.
    async fn check_against(&self, row: &str, chunks: Vec<Listed>) -> Result<()> {
        let blobs: Vec<_> = chunks.iter().map(|listed| id_of(&listed.chunk).blob).collect();
        let (mut wanted, mut unwanted) = (Vec::new(), Vec::new());
        for (Listed { chunk, .. }, is_unknown) in
            chunks.into_iter().zip(self.are_unknown(row, &blobs).await?)
        {
            match is_unknown || is_broken("collect-early") {
                false => wanted.push(id_of(&chunk)),
                true => unwanted.push(chunk),
            }
        }
        self.free_chunks(unwanted).await?;
        catalog::change(&self.db, Change::MarkChecked, wanted).await
    }
}
