//! The job that frees what a deleted account stored.
//!
//! It goes over an account twice: at once, and a day later for what an upload or a delivery that
//! was under way has added since. Every step may be repeated.

use std::time::Duration;

use ringbox_store::{Batch, Ctx, DueCell, JobResult, Next, Store};

use crate::auth::{ERASURE_QUEUE, erased_account};
use crate::{drive::Drive, kv::Kv, mail::Mail};

const LOOK_EVERY: Duration = Duration::from_secs(2);
const SECOND_PASS_AFTER_MS: i64 = 24 * 60 * 60 * 1000;
const ACCOUNTS_A_RUN: u32 = 16;

/// The services that keep something for an account.
#[derive(Clone)]
pub struct Erasure {
    pub store: Store,
    pub drive: Drive,
    pub mail: Mail,
    pub kv: Kv,
}

impl Erasure {
    pub fn start(self) {
        self.store.clone().spawn_job("account erasure", move |_| self.clone().run());
    }

    async fn run(self) -> JobResult {
        let ctx = Ctx::strict();
        for DueCell { row, cell } in self.store.due(ERASURE_QUEUE, ACCOUNTS_A_RUN).await? {
            let account = erased_account(&cell.column).ok_or("an erasure names no account")?;
            self.drive.erase(&ctx, account).await?;
            self.mail.of(account).erase(&ctx).await?;
            self.kv.erase(&ctx, account).await?;

            let mut batch = Batch::new();
            batch.expect_version(cell.column.clone(), cell.version);
            if cell.value.is_empty() {
                let due_ms = self.store.now_ms() + SECOND_PASS_AFTER_MS;
                batch.put_due(cell.column, "again", ERASURE_QUEUE, due_ms);
            } else {
                batch.delete(cell.column);
            }
            self.store.write(&ctx, &row, batch).await?;
            tracing::info!(%account, "erased what a deleted account stored");
        }
        Ok(Next::After(LOOK_EVERY))
    }
}
