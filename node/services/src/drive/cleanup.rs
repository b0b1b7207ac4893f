//! The background job that purges garbage and removes what has expired: items in the trash,
//! versions, uploads, locks and links. It also completes the index of names. It sees only the cells
//! that are due, in the rows that this node coordinates, so its cost does not follow what is stored.

use futures_util::{StreamExt, stream};
use ringbox_store::{Cell, Ctx, JobResult, Next, Progress};

use super::edit::Edit;
use super::purge::together;
use super::{AccountDrive, Drive, Error, ROW_PREFIX, Result, columns, limits};

pub(super) const QUEUE: &str = "drive";

pub(super) fn start(drive: &Drive) {
    let for_job = drive.clone();
    drive.0.store.spawn_job("drive cleanup", move |progress| run(for_job.clone(), progress));
}

async fn run(drive: Drive, progress: Progress) -> JobResult {
    let due = drive.0.store.due(QUEUE, limits::CLEANUP_CELLS).await?;
    let outcomes =
        stream::iter(together(due)).map(|(row, cells)| handle(drive.clone(), row, cells));
    let outcomes: Vec<_> = outcomes.buffer_unordered(limits::CLEANUP_AT_ONCE).collect().await;
    let done = outcomes.iter().filter(|outcome| matches!(outcome, Ok(true))).count();
    progress.advance(done as u64);
    // A cell that keeps failing is reported once it no longer holds up the others.
    if done > 0 {
        return Ok(Next::Now);
    }
    outcomes.into_iter().collect::<Result<Vec<_>>>()?;
    Ok(Next::After(limits::CLEANUP_EVERY))
}

/// Tells whether there was anything to do yet.
async fn handle(drive: Drive, row: String, cells: Vec<Cell>) -> Result<bool> {
    let account = row.strip_prefix(ROW_PREFIX).and_then(|id| id.parse().ok());
    let stray = || Error::Damaged(format!("a cell of {row} is due for no known reason"));
    let drive = drive.without_quota(&Ctx::strict(), account.ok_or_else(stray)?);
    let cell = cells.first().ok_or_else(stray)?;
    match cell.column.first().copied() {
        _ if cell.column == columns::NAME_INDEX => drive.index_some_names(cell).await,
        Some(columns::GARBAGE) => Ok(drive.purge_step(&cells).await?.is_some()),
        Some(columns::TRASH) => drive.expire_trashed(cell).await,
        Some(columns::VERSION) => drive.expire_version(cell).await,
        Some(columns::UPLOAD) => drive.expire_upload(cell).await,
        Some(columns::LOCK) => drive.expire_lock(cell).await,
        Some(columns::SHARE) => drive.expire_share(cell).await,
        _ => Err(stray()),
    }
}

impl AccountDrive {
    /// An edit that deletes the cell if it is unchanged, once a second node agrees on the time.
    pub(super) fn expiry_of(&self, cell: &Cell, expires_ms: i64) -> Option<Edit<'_>> {
        self.store().has_passed(expires_ms).then(|| {
            let mut edit = self.edit();
            edit.take(cell);
            edit
        })
    }
}
