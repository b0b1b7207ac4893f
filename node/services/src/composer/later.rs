//! The job that acts on a draft's record when it falls due: it sends what was scheduled, finishes
//! what a dead node began, tells the owner of what could not go, and drops old records.
//!
//! It runs on the node that coordinates the mail row, so another takes over when that one dies.

use std::sync::Arc;

use ringbox_store::{Ctx, DueCell, Store};

use super::record::{QUEUE, Record, Stage, is_discarded};
use super::sending::Audience;
use super::{Drafts, Result, limits};
use crate::auth::Auth;
use crate::delivery::{self, Delivery, Notice};
use crate::due::Job;
use crate::mail::{Mail, MailError};
use crate::spaces::{Actor, VolumeKind};
use crate::{AccountId, later};

const JOB: Job =
    Job { name: "send drafts", queue: QUEUE, cells_a_run: 16, rest: limits::DUE_CHECK_EVERY };

#[derive(Clone)]
struct Services {
    store: Store,
    auth: Auth,
    mail: Mail,
    delivery: Arc<Delivery>,
}

pub fn start(store: &Store, auth: Auth, mail: Mail, delivery: Arc<Delivery>) {
    JOB.start(store, Services { store: store.clone(), auth, mail, delivery }, step);
}

/// Whatever loses a race leaves the record to the winner, who has made it due anew.
async fn step(Services { store, auth, mail, delivery }: Services, due: DueCell) -> Result<()> {
    let unnamed = || MailError::Unavailable("a draft is in a row that is not mail".into());
    let (id, ctx) = (VolumeKind::Mail.space_in(&due.row).ok_or_else(unnamed)?, Ctx::strict());
    let freeing = mail.open_as(&ctx, Actor::Cleanup, id).await?;
    let drafts = Drafts { store: &store, mail: &mail, delivery: &delivery, mailboxes: &freeing };
    let record = Record::decode(&due.cell)?;
    if !auth.owner_exists(&ctx, freeing.space().owner()).await? {
        return drafts.forget(&record).await;
    }
    let mailboxes = mail.open_as(&ctx, Actor::Delivery, id).await?;
    let drafts = Drafts { mailboxes: &mailboxes, ..drafts };
    match record.stage() {
        Stage::Scheduled | Stage::Sending => Box::pin(drafts.send_if_due(record, &auth)).await,
        Stage::Held => Box::pin(drafts.tend_held(record)).await,
        // The record lives as long as its message, and so the quota bounds their number.
        Stage::Open | Stage::Sent => match mailboxes.by_id(record.message).await? {
            Some(_) => drafts.write(record, 0).await.map(drop),
            None => drafts.expire(record).await,
        },
    }
}

impl Drafts<'_> {
    async fn send_if_due(self, record: Record, auth: &Auth) -> Result<()> {
        let listed = self.mailboxes.by_id(record.message).await?;
        if record.stage() == Stage::Scheduled {
            if listed.as_ref().is_none_or(is_discarded) {
                return self.write(record.at(Stage::Open, self.store), 0).await.map(drop);
            } else if record.state.send_ms > self.store.date_ms() {
                return self.write(record, 0).await.map(drop);
            }
        }
        let is_too_late = record.stage() == Stage::Sending
            && self.store.now_ms() > later(record.state.since_ms, limits::SENDING_FOR);
        let why = match (self.sender(&record, auth).await?, listed) {
            (Err(why), _) => why,
            (_, None) => "the draft was deleted while it was being sent",
            _ if is_too_late => "the ring could not hand it over for a whole day",
            (Ok(account), Some(listed)) => {
                return self.send(record, &listed, account, Audience::Owner).await.map(drop);
            }
        };
        self.give_back(record, why, 0, Audience::Owner).await.map(drop)
    }

    /// The account that ordered the sending, or why it may send from here no more.
    async fn sender(self, record: &Record, auth: &Auth) -> Result<Result<AccountId, &'static str>> {
        let (ctx, owner) = (self.mailboxes.space().ctx(), self.mailboxes.space().owner());
        let account = match AccountId::from_bytes(&record.state.account) {
            Some(id) => auth.account_by_id(ctx, id).await?,
            None => None,
        };
        let Some(account) = account else { return Ok(Err("its sender's account was deleted")) };
        Ok(if account.disabled {
            Err("its sender's account was disabled")
        } else if account.id != owner && !auth.shares_in(ctx, account.id, owner).await? {
            Err("its sender has left the group")
        } else {
            Ok(account.id)
        })
    }

    async fn tend_held(self, mut record: Record) -> Result<()> {
        let listed = self.live_message(&record).await?;
        if std::mem::take(&mut record.state.untold) {
            let subject = listed.as_ref().map(|listed| listed.head.header().subject());
            self.tell(&record, subject).await?;
        }
        let record = if listed.is_some() { record } else { record.at(Stage::Open, self.store) };
        self.write(record, 0).await.map(drop)
    }

    /// The notice goes where the draft is, so in a shared mailbox all its members see it.
    async fn tell(self, record: &Record, subject: Option<String>) -> Result<()> {
        let space = self.mailboxes.space();
        let advice = "It is still in Drafts, where you can send it again or discard it.\n";
        let notice = Notice {
            id: format!("draft {} {} {:?}", record.id, record.state.since_ms, record.version),
            subject: format!("Not sent: {}", subject.as_deref().unwrap_or("a deleted draft")),
            text: format!(
                "A message was not sent as planned: {}.\n\n{}",
                record.state.failure,
                if subject.is_some() { advice } else { "" }
            ),
        };
        let addresses = self.mailboxes.addresses().await?;
        let name = addresses.first().and_then(|it| it.split('@').next()).unwrap_or("postmaster");
        match Box::pin(self.delivery.file_notice(space.ctx(), &notice, space.owner(), name)).await {
            Err(error @ (delivery::Error::Store(_) | delivery::Error::Fault(_))) => {
                Err(error.into())
            }
            // A full mailbox takes no notice, and the list of scheduled mail still shows the reason.
            Ok(()) | Err(_) => Ok(()),
        }
    }

    /// Drops the record of a message that is gone, once a second node agrees that it is old.
    async fn expire(self, record: Record) -> Result<()> {
        match self.store.has_passed(later(record.state.since_ms, limits::DRAFT_REMEMBERED)) {
            true => self.forget(&record).await,
            false => self.write(record, 0).await.map(drop),
        }
    }
}
