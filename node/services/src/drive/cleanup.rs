//! The background job that purges garbage and removes what has expired: items in the trash,
//! versions, uploads, locks and links. It also completes the index of names. It sees only the cells
//! that are due, in the rows that this node coordinates, so its cost does not follow what is stored.

use futures_util::{StreamExt, stream};
use ringbox_store::{Cell, Ctx, DueCell};

use super::edit::Edit;
use super::purge::together;
use super::{Drive, DriveSpace, Error, Result, columns, limits};
use crate::due::{Job, Outcomes};
use crate::family::Family;
use crate::spaces::{Actor, VolumeKind};

pub(super) fn start(drive: &Drive) {
    let (cells_a_run, rest, own) = (limits::CLEANUP_CELLS, limits::CLEANUP_EVERY, drive.clone());
    let job = Job { name: "drive cleanup", queue: columns::QUEUE, cells_a_run, rest };
    job.start_on_whole_runs(&drive.0.store, move |cells| run(own.clone(), cells));
}

async fn run(drive: Drive, cells: Vec<DueCell>) -> Outcomes<Error> {
    let outcomes = stream::iter(together(cells)).map(|group| handle_group(drive.clone(), group));
    outcomes.buffer_unordered(limits::CLEANUP_AT_ONCE).concat().await
}

/// If a record spoils the step of a whole group, its cells are taken one by one.
async fn handle_group(drive: Drive, group: Vec<DueCell>) -> Outcomes<Error> {
    let together = handle(&drive, &group).await;
    let is_spoiled = group.len() > 1 && matches!(together, Err(Error::Damaged(_)));
    let mut outcomes = Vec::new();
    for due in group {
        let outcome = match is_spoiled {
            true => handle(&drive, std::slice::from_ref(&due)).await,
            false => together.clone(),
        };
        outcomes.push((due, outcome));
    }
    outcomes
}

/// Tells whether there was anything to do yet.
async fn handle(drive: &Drive, group: &[DueCell]) -> Result<bool> {
    let Some(DueCell { row, cell, .. }) = group.first() else { return Ok(false) };
    let cells: Vec<_> = group.iter().map(|due| due.cell.clone()).collect();
    let stray = || Error::Damaged(format!("a cell of {row} is due for no known reason"));
    let id = VolumeKind::Drive.space_in(row).ok_or_else(stray)?;
    let drive = drive.open_as(&Ctx::strict(), Actor::Cleanup, id).await?;
    match Family::of_column(&cell.column) {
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

impl DriveSpace {
    /// An edit that deletes the cell if it is unchanged, once a second node agrees on the time.
    pub(super) fn expiry_of(&self, cell: &Cell, expires_ms: i64) -> Option<Edit> {
        self.store().has_passed(expires_ms).then(|| {
            let mut edit = self.edit();
            edit.take(cell);
            edit
        })
    }
}
