//! Freeing the messages of deleted mailboxes, a batch at a time. One that cannot be decoded is
//! left as it is, and all beside it are freed.

use bytes::Bytes;
use ringbox_store::{Batch, Ctx, DueCell, Scan};

use super::columns::{self, CHANGE, COUNTER, MAILBOX, PURGE, STATE};
use super::edit::Edit;
use super::message::Stored;
use super::{Mail, MailError, MailSpace, MailboxId, Result, limits};
use crate::due::Job;
use crate::readable;
use crate::spaces::{Actor, VolumeKind};

pub(super) const JOB: Job = Job {
    name: "free deleted mailboxes",
    queue: "mail-purge",
    cells_a_run: 16,
    rest: limits::PURGE_EVERY,
};

/// Ends a mailbox, and leaves its messages to the job.
pub(super) fn schedule(batch: &mut Batch, mailbox: MailboxId) {
    batch.delete(MAILBOX.at([mailbox.0]));
    batch.put_due(PURGE.at([mailbox.0]), Bytes::new(), JOB.queue, 0);
}

pub(super) async fn step(mail: Mail, due: DueCell) -> Result<()> {
    let id = VolumeKind::Mail.space_in(&due.row).ok_or_else(|| MailError::damaged("row's name"))?;
    let mailbox = MailboxId(columns::number_at(&due.cell.column, 0)?);
    mail.open_as(&Ctx::strict(), Actor::Cleanup, id).await?.purge_some(mailbox).await
}

pub(super) enum Purged {
    Some,
    /// The job has taken the same messages.
    Outrun,
    NoneLeft,
}

impl MailSpace {
    /// Frees some messages of any deleted mailbox, without waiting for the job.
    pub(super) async fn purge_ahead(&self) -> Result<Purged> {
        for cell in self.space.scan(Scan::new(PURGE.all(), limits::PAGE)).await?.cells {
            let edit =
                self.destroying_some(MailboxId(columns::number_at(&cell.column, 0)?)).await?;
            if !edit.batch.is_empty() {
                return Ok(edit.commit(self).await?.map_or(Purged::Outrun, |_| Purged::Some));
            }
        }
        Ok(Purged::NoneLeft)
    }

    async fn destroying_some(&self, mailbox: MailboxId) -> Result<Edit> {
        let (states, step) = (STATE.under([mailbox.0]), limits::BATCH_MESSAGES as u32);
        let mut edit = Edit::default();
        for cell in readable::scan(&self.space, states, step, Stored::decode).await?.cells {
            edit.destroy(mailbox, &Stored::decode(&cell)?);
        }
        Ok(edit)
    }

    /// Frees some messages; when none is left, some of the change log; and then the rest.
    async fn purge_some(&self, mailbox: MailboxId) -> Result<()> {
        let (states, log) = (STATE.under([mailbox.0]), CHANGE.under([mailbox.0]));
        let mut edit = self.destroying_some(mailbox).await?;
        if edit.batch.is_empty() {
            edit.batch.expect_empty(states);
            let scan = Scan::new(log.clone(), limits::PAGE).columns_only();
            let page = self.space.scan(scan).await?;
            match page.cells.last().filter(|_| page.more) {
                Some(last) => edit.batch.delete_range(log.before(&last.column)),
                None => {
                    edit.batch.delete_range(log);
                    edit.batch.delete_range(COUNTER.under([mailbox.0]));
                    edit.batch.delete(PURGE.at([mailbox.0]));
                }
            }
        }
        // A lost race leaves the cell due, so the next run tries again.
        edit.commit(self).await.map(drop)
    }
}
