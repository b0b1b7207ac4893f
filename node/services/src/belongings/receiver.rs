//! Adding items to an account, beside what it has.

use bytes::Bytes;
use futures_util::TryStreamExt;
use futures_util::future::BoxFuture;
use jiff::Timestamp;
use jiff::tz::Offset;
use prost::Message;
use ringbox_store::{Ctx, Error, Result};
use serde::{Deserialize, Serialize};

use super::{Body, Item, Outcome, Owner, Sink, Sorted};
use crate::auth::{Account, Auth, AuthError};
use crate::drive::{self, Drive, DrivePath, DriveSpace, NewFile};
use crate::kv::{Kv, Test};
use crate::mail::{
    self, Filing, Flags, Mail, MailError, MailSpace, MailboxId, MailboxName, Received,
    Subscriptions,
};
use crate::rules::{Restored, RuleBook};
use crate::spaces::{Actor, SpaceId};
use crate::{AccountId, composer};

/// Where a run's items go.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Destination {
    pub account: AccountId,
    /// The account whose items they are.
    pub origin: AccountId,
    /// The folder, and the mailbox, that holds them all. With none, each goes where it was.
    pub under: Option<String>,
    /// Goes into the name of what finds its own name taken.
    pub mark: String,
}

/// The services that a [`Receiver`] adds through.
#[derive(Clone)]
pub struct Receivers {
    pub auth: Auth,
    pub drive: Drive,
    pub mail: Mail,
    pub kv: Kv,
}

#[derive(Clone)]
pub struct Receiver {
    to: Destination,
    /// `None` for a shared mailbox.
    account: Option<Account>,
    ctx: Ctx,
    drive: DriveSpace,
    mail: MailSpace,
    kv: Kv,
}

/// What is left to do for an item.
pub enum Step {
    Done(Outcome),
    NeedsBody(Box<dyn FnOnce(Body) -> BoxFuture<'static, Result<Outcome>> + Send>),
}

impl Receivers {
    /// Where a snapshot's account is restored to: itself, under whatever name it has now; else the
    /// account that has its name; else a new one, with its password of that time.
    pub async fn home_of(&self, ctx: &Ctx, owner: &Owner, taken: Timestamp) -> Result<Destination> {
        let mark = format!("from {}", taken.strftime("%Y-%m-%d"));
        if owner.id.is_shared() {
            let account = self.mail.shared_home_of(ctx, owner.id, &owner.name).await?;
            return Ok(Destination { account, origin: owner.id, under: None, mark });
        }
        let mut account = self.auth.account_by_id(ctx, owner.id).await?;
        if account.is_none() {
            account = self.auth.current_by_name(ctx, &owner.name).await?;
        }
        let account = match account {
            Some(account) => account,
            None => {
                let record = Message::decode(&owner.record[..])
                    .map_err(|it| Error::Invalid(it.to_string()))?;
                let made =
                    self.auth.create_again(ctx, record).await.map_err(|error| match error {
                        AuthError::Store(error) => error,
                        other => Error::Invalid(other.to_string()),
                    })?;
                let mail = self.mail.open_as(ctx, Actor::Delivery, SpaceId::home(made.id)).await;
                let mail = mail.map_err(Sorted::sorted)?;
                RuleBook::of(&mail).stand_for(owner.id).await.map_err(Sorted::sorted)?;
                made
            }
        };
        Ok(Destination { account: account.id, origin: owner.id, under: None, mark })
    }

    pub async fn open(&self, ctx: &Ctx, to: Destination) -> Result<Receiver> {
        if !self.auth.owner_exists(ctx, to.account).await? {
            return Err(Error::Invalid("the account that was to get them has been deleted".into()));
        }
        let account = self.auth.account_by_id(ctx, to.account).await?;
        let home = SpaceId::home(to.account);
        let drive = self.drive.open_as(ctx, Actor::Delivery, home).await.map_err(Sorted::sorted)?;
        let mail = self.mail.open_as(ctx, Actor::Delivery, home).await.map_err(Sorted::sorted)?;
        Ok(Receiver { to, account, ctx: ctx.clone(), drive, mail, kv: self.kv.clone() })
    }
}

impl Sink for Receiver {
    fn take(&mut self, item: Item, body: Body) -> BoxFuture<'_, Result<Outcome>> {
        Box::pin(async move {
            match self.begin(item).await? {
                Step::Done(outcome) => Ok(outcome),
                Step::NeedsBody(finish) => finish(body).await,
            }
        })
    }
}

impl Receiver {
    /// Does what needs none of the item's bytes, which is all if the account has it already.
    pub fn begin(&self, item: Item) -> BoxFuture<'_, Result<Step>> {
        Box::pin(async move {
            match item {
                Item::Folder { path, modified_ms } => {
                    self.folder(&path, modified_ms).await.map_err(Sorted::sorted)
                }
                Item::File { path, size, modified_ms, revision } => {
                    let file = NewFile { length: Some(size), modified_ms: Some(modified_ms) };
                    self.file(&path, file, revision).await.map_err(Sorted::sorted)
                }
                Item::Mailbox { name } => self
                    .mailbox(&name)
                    .await
                    .map_err(Sorted::sorted)
                    .and(Ok(Step::Done(Outcome::Added))),
                Item::Message { mailbox, id, flags, received_s, zone_s, .. } => {
                    let at = Timestamp::from_second(received_s).unwrap_or_default();
                    let received =
                        Received { at, zone: Offset::from_seconds(zone_s).unwrap_or(Offset::UTC) };
                    self.message(&mailbox, id, &flags, received).await.map_err(Sorted::sorted)
                }
                Item::Cell { row, column, .. } => {
                    let this = self.clone();
                    Ok(Step::NeedsBody(Box::new(|body| Box::pin(this.cell(row, column, body)))))
                }
                Item::Rules => {
                    let this = self.clone();
                    Ok(Step::NeedsBody(Box::new(|body| Box::pin(this.rules(body)))))
                }
                Item::Identities => {
                    let this = self.clone();
                    Ok(Step::NeedsBody(Box::new(|body| Box::pin(this.identities(body)))))
                }
            }
        })
    }

    fn path(&self, path: &str) -> drive::Result<DrivePath> {
        DrivePath::from_names(self.to.under.as_deref().into_iter().chain(path.split('/')))
    }

    async fn folder(&self, path: &str, modified_ms: i64) -> drive::Result<Step> {
        let spot = self.drive.spot_for(&self.path(path)?, None, &self.to.mark).await?;
        if !spot.is_there_already {
            // A drive's root has no time.
            self.drive.add_folder(&spot.path, Some(modified_ms).filter(|_| path != "/")).await?;
        }
        Ok(Step::Done(Outcome::Added))
    }

    async fn file(&self, path: &str, file: NewFile, revision: u64) -> drive::Result<Step> {
        let spot = self.drive.spot_for(&self.path(path)?, Some(revision), &self.to.mark).await?;
        if spot.is_there_already {
            return Ok(Step::Done(Outcome::AlreadyThere));
        }
        let drive = self.drive.clone();
        Ok(Step::NeedsBody(Box::new(move |body| {
            Box::pin(async move {
                drive.add_file(&spot.path, file, revision, body).await.map_err(Sorted::sorted)?;
                Ok(if spot.is_beside { Outcome::Beside } else { Outcome::Added })
            })
        })))
    }

    async fn mailbox(&self, name: &str) -> mail::Result<MailboxId> {
        let under = self.to.under.iter().map(|under| format!("{under}/"));
        let name = MailboxName::parse(&(String::from_iter(under) + name))?;
        match self.mail.mailbox(&name).await {
            Err(MailError::NoSuchMailbox) => {
                Ok(self.mail.create_mailbox(&name, Subscriptions::Follow).await?.id)
            }
            found => Ok(found?.id),
        }
    }

    async fn message(
        &self,
        mailbox: &str,
        id: (u64, u32),
        flags: &[String],
        received: Received,
    ) -> mail::Result<Step> {
        let key = format!("copy of {} {} {}", self.to.origin, id.0, id.1).into_bytes();
        let is_own = self.to.origin == self.to.account;
        if (is_own && self.mail.still_has(id).await?) || self.mail.has_key(&key).await? {
            return Ok(Step::Done(Outcome::AlreadyThere));
        }
        let (mailbox, flags) = (self.mailbox(mailbox).await?, Flags::parse(flags)?);
        let filing =
            Filing { flags, received: Some(received), key: Some(key), ..Filing::to(mailbox) };
        let mut intake = self.mail.intake();
        Ok(Step::NeedsBody(Box::new(|mut body| {
            Box::pin(async move {
                while let Some(bytes) = body.try_next().await? {
                    intake.write(&bytes).await.map_err(Sorted::sorted)?;
                }
                intake.file(filing).await.map_err(Sorted::sorted).and(Ok(Outcome::Added))
            })
        })))
    }

    async fn rules(self, body: Body) -> Result<Outcome> {
        let json = body.try_collect::<Vec<_>>().await?.concat();
        let rules = serde_json::from_slice(&json).map_err(|it| Error::Invalid(it.to_string()))?;
        let restored =
            RuleBook::of(&self.mail).restore(&rules, self.to.origin, &self.to.mark).await;
        Ok(match restored.map_err(Sorted::sorted)? {
            Restored::AsTheyWere => Outcome::Added,
            Restored::SwitchedOff => Outcome::Beside,
            Restored::AlreadyThere => Outcome::AlreadyThere,
        })
    }

    async fn identities(self, body: Body) -> Result<Outcome> {
        let json = body.try_collect::<Vec<_>>().await?.concat();
        let old = serde_json::from_slice(&json).map_err(|it| Error::Invalid(it.to_string()))?;
        let has_added = composer::restore_identities(&self.mail, old).await;
        Ok(if has_added.map_err(Sorted::sorted)? { Outcome::Added } else { Outcome::AlreadyThere })
    }

    /// A cell that has changed since comes back in a row of its own, which has the mark in its name.
    async fn cell(self, row: String, column: String, body: Body) -> Result<Outcome> {
        let value = Bytes::from(body.try_collect::<Vec<_>>().await?.concat());
        let no_tables = || Error::Invalid("a shared mailbox has no tables".into());
        let account = self.account.as_ref().ok_or_else(no_tables)?;
        let beside = format!("{row} ({})", self.to.mark);
        for (name, outcome) in [(&row, Outcome::Added), (&beside, Outcome::Beside)] {
            let row = self.kv.row(&self.ctx, account, name)?;
            match row.get(&column).await? {
                Some(cell) if cell.value == value => return Ok(Outcome::AlreadyThere),
                Some(_) => {}
                None => {
                    let (absent, write) =
                        ([(column.clone(), Test::Exists(false))], [(column, Some(value))]);
                    return row
                        .write(&absent, &write)
                        .await
                        .map_err(Sorted::sorted)
                        .and(Ok(outcome));
                }
            }
        }
        Err(Error::Invalid(format!("it has another value, and so has that of the row {beside}")))
    }
}
