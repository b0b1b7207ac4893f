//! Freeing the messages of deleted mailboxes and accounts, a batch at a time.

use bytes::Bytes;
use ringbox_store::{Batch, Ctx, JobResult, Next, Scan};

use super::columns::{self, Family, ROW_PREFIX};
use super::edit::Edit;
use super::message::Stored;
use super::{Mail, MailboxId, Result, UserMail, limits};

const QUEUE: &str = "mail-purge";
/// Deleted mailboxes that one run of the job works on.
const MAILBOXES_A_RUN: u32 = 16;

/// Ends a mailbox, and leaves its messages to the job.
pub(super) fn schedule(batch: &mut Batch, mailbox: MailboxId) {
    batch.delete(Family::Mailbox.at([mailbox.0]));
    batch.put_due(Family::Purge.at([mailbox.0]), Bytes::new(), QUEUE, 0);
}

pub(super) async fn run(mail: Mail) -> JobResult {
    let due = mail.0.store.due(QUEUE, MAILBOXES_A_RUN).await?;
    for due in &due {
        let account = due.row.strip_prefix(ROW_PREFIX).unwrap_or_default().parse()?;
        let mailbox = MailboxId(columns::number_at(&due.cell.column, 0)?);
        mail.of(account).purge_some(&Ctx::strict(), mailbox).await?;
    }
    Ok(if due.is_empty() { Next::After(limits::PURGE_EVERY) } else { Next::Now })
}

impl UserMail {
    /// Has all of a removed account's mail freed in the background. It may be called again.
    pub async fn erase(&self, ctx: &Ctx) -> Result<()> {
        let mut batch = Batch::new();
        for mailbox in self.mailboxes(ctx).await? {
            schedule(&mut batch, mailbox.id);
        }
        batch.delete_range(Family::Name.under([]));
        batch.delete_range(Family::Subscription.under([]));
        self.store().write(ctx, &self.row, batch).await?;
        Ok(())
    }

    /// Frees some messages; when none is left, some of the change log; and then the rest.
    async fn purge_some(&self, ctx: &Ctx, mailbox: MailboxId) -> Result<()> {
        let (states, log) = (Family::State.under([mailbox.0]), Family::Change.under([mailbox.0]));
        let mut edit = Edit::default();
        let scan = Scan::new(states.clone(), limits::BATCH_MESSAGES as u32);
        for cell in self.store().scan(ctx, &self.row, scan).await?.cells {
            edit.destroy(mailbox, &Stored::decode(&cell)?);
        }
        if edit.batch.is_empty() {
            edit.batch.expect_empty(states);
            let scan = Scan::new(log.clone(), limits::PAGE).columns_only();
            let page = self.store().scan(ctx, &self.row, scan).await?;
            match page.cells.last().filter(|_| page.more) {
                Some(last) => edit.batch.delete_range(log.before(&last.column)),
                None => {
                    edit.batch.delete_range(log);
                    edit.batch.delete_range(Family::Counter.under([mailbox.0]));
                    edit.batch.delete(Family::Purge.at([mailbox.0]));
                }
            }
        }
        // A lost race leaves the cell due, so the next run tries again.
        edit.commit(self, ctx).await.map(drop)
    }
}
