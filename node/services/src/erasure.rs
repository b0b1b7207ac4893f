//! The job that frees what a deleted account, or a deleted shared mailbox, stored.
//!
//! It erases the account's rows whole, with the uploads that are under way in them, until a pass
//! finds nothing. A write that lands later has the account queued again (`Auth::write_for`), and a
//! last pass a day later catches one whose node died before it could. Every step may be repeated.

use std::error::Error;
use std::time::{Duration, Instant};

use futures_util::{StreamExt, stream};
use ringbox_store::{Batch, Ctx, DueCell, Store};

use crate::auth::{ERASURE_QUEUE, erased_account};
use crate::due::Job;
use crate::spaces::VolumeKind;
use crate::{AccountId, kv};

const JOB: Job = Job {
    name: "account erasure",
    queue: ERASURE_QUEUE,
    cells_a_run: 16,
    rest: Duration::from_secs(2),
};
const NEXT_PASS_AFTER_MS: i64 = 10_000;
const LAST_PASS_AFTER_MS: i64 = 24 * 60 * 60 * 1000;
const ROWS_AT_ONCE: usize = 16;
/// After this long, a large account gives the others their turn.
const TURN: Duration = Duration::from_secs(5);

/// How a pass over some rows ended. A later variant outweighs an earlier one.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Pass {
    FoundNothing,
    Erased,
    Unfinished,
}

pub fn start(store: &Store) {
    store.bound_queue(ERASURE_QUEUE, Duration::from_millis(LAST_PASS_AFTER_MS.unsigned_abs()));
    JOB.start(store, store.clone(), erase);
}

async fn erase(store: Store, due: DueCell) -> Result<(), Box<dyn Error + Send + Sync>> {
    let (column, ctx) = (due.cell.column.clone(), Ctx::strict());
    let account = erased_account(&column).ok_or("an erasure names no account")?;
    let mut batch = Batch::new();
    batch.expect_version(column.clone(), due.cell.version);
    match erase_rows(&store, &ctx, account).await? {
        Pass::Unfinished => return Ok(()),
        Pass::Erased => {
            tracing::info!(%account, "erased what a deleted account stored");
            batch.put_due(column, "", ERASURE_QUEUE, store.now_ms() + NEXT_PASS_AFTER_MS);
        }
        Pass::FoundNothing if due.cell.value.is_empty() => {
            batch.put_due(column, "again", ERASURE_QUEUE, store.now_ms() + LAST_PASS_AFTER_MS);
        }
        Pass::FoundNothing => batch.delete(column),
    }
    match store.write(&ctx, &due.row, batch).await {
        // A late write has asked for another pass.
        Ok(_) | Err(ringbox_store::Error::Conflict(_)) => Ok(()),
        Err(error) => Err(error.into()),
    }
}

/// A row that fails holds up no other.
async fn erase_rows(store: &Store, ctx: &Ctx, account: AccountId) -> ringbox_store::Result<Pass> {
    let rows =
        VolumeKind::ALL.map(|kind| kind.row(account)).into_iter().chain(kv::buckets(account));
    let until = Instant::now() + TURN;
    let passes = stream::iter(rows).map(|row| erase_row(store, ctx, row, until));
    let passes: Vec<_> = passes.buffer_unordered(ROWS_AT_ONCE).collect().await;
    if passes.contains(&Ok(Pass::Unfinished)) {
        return Ok(Pass::Unfinished);
    }
    passes.into_iter().try_fold(Pass::FoundNothing, |all, pass| Ok(all.max(pass?)))
}

async fn erase_row(
    store: &Store,
    ctx: &Ctx,
    row: String,
    until: Instant,
) -> ringbox_store::Result<Pass> {
    let mut steps = 0;
    while store.erase_some(ctx, &row).await? {
        steps += 1;
        if steps > 1 && Instant::now() > until {
            return Ok(Pass::Unfinished);
        }
    }
    Ok(if steps == 0 { Pass::FoundNothing } else { Pass::Erased })
}
