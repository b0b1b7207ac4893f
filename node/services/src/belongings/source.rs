//! Going through an account's files, mail and tables, in the living ring or in a snapshot.

use std::sync::Arc;

use bytes::Bytes;
use futures_util::{StreamExt, TryStreamExt, stream};
use prost::Message;
use ringbox_proto::api::care::{BackupEntry, Progress};
use ringbox_proto::pb::accounts as pb;
use ringbox_store::{Content, ContentExt, Ctx, Error, Result, Snapshot, Store};
use serde::{Deserialize, Serialize};

use super::{Body, Item, Sink, Sorted, count};
use crate::auth::{Account, AuthError, Caller};
use crate::drive::{self, DrivePath, salvage as files};
use crate::mail::{Mail, MailboxName, salvage as mail};
use crate::row_reader::RowReader;
use crate::rules::AllRules;
use crate::spaces::VolumeKind;
use crate::{AccountId, composer, kv};

/// With neither a path nor a mailbox, it is all files, all mail, the rules, the signatures and
/// the tables.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Selection {
    /// A file, or a folder with all that it holds.
    pub path: Option<String>,
    /// A mailbox with those inside it.
    pub mailbox: Option<String>,
    /// Also without the rules and signatures, which would act on the mail of whoever is handed them.
    pub without_tables: bool,
}

/// An account, or a group's shared mailbox, as a snapshot has it.
#[derive(Clone, Serialize, Deserialize)]
pub struct Owner {
    pub id: AccountId,
    pub name: String,
    /// With its secrets.
    pub(super) record: Vec<u8>,
}

pub struct Source {
    rows: Rows,
    owner: AccountId,
}

enum Rows {
    Living(Store, Ctx),
    Backed(Snapshot),
}

/// Is told of a run's progress after each item.
type Report<'a> = &'a (dyn Fn(&Progress) + Sync);

struct Run<'a> {
    sink: &'a mut dyn Sink,
    progress: Progress,
    report: Report<'a>,
}

impl Owner {
    /// In the order of their names.
    pub async fn all_in(snapshot: &Snapshot) -> Result<Vec<Self>> {
        let names: Vec<_> =
            snapshot.row_names().filter(|row| row.starts_with("account/")).collect();
        let mut owners = Vec::new();
        for name in names {
            let cell = match snapshot.row(name).get(b"account").await {
                // One damaged record must not hide the other accounts.
                Err(Error::Invalid(_)) => continue,
                cell => cell?,
            };
            owners.extend(cell.and_then(|cell| {
                let pb::Account { id, name, .. } = Message::decode(cell.clone()).ok()?;
                Some(Self { id: AccountId::from_bytes(&id)?, name, record: cell.to_vec() })
            }));
        }
        let shared = Mail::shared_in(snapshot).await?;
        owners.extend(shared.into_iter().map(|(id, name)| Self { id, name, record: Vec::new() }));
        owners.sort_by(|one, other| one.name.cmp(&other.name));
        Ok(owners)
    }

    pub async fn named_in(snapshot: &Snapshot, name: &str) -> Result<Self> {
        let found =
            Self::all_in(snapshot).await?.into_iter().find(|it| it.name.eq_ignore_ascii_case(name));
        found.ok_or_else(|| {
            Error::Invalid(format!(
                "the snapshot {} has no account that was then named {name:?}",
                snapshot.id()
            ))
        })
    }
}

impl Source {
    /// An account's belongings, for itself or for an admin.
    pub fn living(
        store: &Store,
        ctx: &Ctx,
        caller: &Caller,
        account: &Account,
    ) -> Result<Self, AuthError> {
        if caller.account().id != account.id {
            caller.require_admin()?;
        }
        Ok(Self::for_the_ring(store, ctx, account.id))
    }

    /// For a task that an admin has ordered.
    pub fn for_the_ring(store: &Store, ctx: &Ctx, owner: AccountId) -> Self {
        Self { rows: Rows::Living(store.clone(), Ctx::with_id(ctx.id())), owner }
    }

    pub fn backed(snapshot: Snapshot, owner: &Owner) -> Self {
        Self { rows: Rows::Backed(snapshot), owner: owner.id }
    }

    fn row(&self, name: &str) -> RowReader {
        match &self.rows {
            Rows::Living(store, ctx) => RowReader::Living(store.clone(), ctx.clone(), name.into()),
            Rows::Backed(snapshot) => RowReader::Backed(Arc::new(snapshot.row(name))),
        }
    }

    fn volume(&self, kind: VolumeKind) -> RowReader {
        self.row(&kind.row(self.owner))
    }

    /// Up to `limit` entries of a folder, after the one named `after`.
    pub async fn list(
        &self,
        path: &str,
        after: Option<&str>,
        limit: usize,
    ) -> Result<Vec<BackupEntry>> {
        let row = self.volume(VolumeKind::Drive);
        let listed = async {
            let folder = files::entry_at(&row, &parse_path(path)?).await?;
            let mut is_past = after.is_none();
            let rest = files::children(&row, &folder).try_filter(move |entry| {
                let wanted = is_past;
                is_past |= Some(entry.name()) == after;
                std::future::ready(wanted)
            });
            let entries =
                rest.map_ok(|it| BackupEntry::new(it.name().to_owned(), it.kind(), it.size()));
            entries.take(limit).try_collect().await
        };
        listed.await.map_err(drive::Error::sorted)
    }

    pub async fn mailbox_names(&self) -> Result<Vec<String>> {
        let all = mail::mailboxes(&self.volume(VolumeKind::Mail)).await.map_err(Sorted::sorted)?;
        Ok(all.into_iter().map(|(name, _)| name.to_string()).collect())
    }

    /// Fails if the path or the mailbox is not there.
    pub async fn check(&self, selection: &Selection) -> Result<()> {
        if let Some(path) = &selection.path {
            let path = parse_path(path).map_err(Sorted::sorted)?;
            files::entry_at(&self.volume(VolumeKind::Drive), &path)
                .await
                .map_err(Sorted::sorted)?;
        }
        let Some(name) = &selection.mailbox else { return Ok(()) };
        let name = MailboxName::parse(name).map_err(Sorted::sorted)?.to_string();
        let missing = || Error::Invalid(format!("there is no mailbox {name:?}"));
        self.mailbox_names().await?.contains(&name).then_some(()).ok_or_else(missing)
    }

    /// Gives the sink each item of the selection, a folder or a mailbox before what it holds.
    pub async fn pour(
        &self,
        selection: &Selection,
        sink: &mut dyn Sink,
        report: Report<'_>,
    ) -> Result<Progress> {
        self.check(selection).await?;
        let mut run = Run { sink, progress: Progress::default(), report };
        let is_all = selection.path.is_none() && selection.mailbox.is_none();
        if is_all || selection.path.is_some() {
            let top = selection.path.as_deref().unwrap_or("/");
            self.pour_files(top, &mut run).await.map_err(Sorted::sorted)?;
        }
        if is_all || selection.mailbox.is_some() {
            self.pour_mail(selection.mailbox.as_deref(), &mut run).await?;
        }
        if is_all && !selection.without_tables {
            self.pour_rules(&mut run).await?;
            self.pour_identities(&mut run).await?;
            self.pour_tables(&mut run).await?;
        }
        Ok(run.progress)
    }

    async fn pour_files(&self, top: &str, run: &mut Run<'_>) -> drive::Result<()> {
        let (row, top) = (self.volume(VolumeKind::Drive), parse_path(top)?);
        let first = stream::iter([Ok(files::entry_at(&row, &top).await?)]).boxed();
        let mut open = vec![(top.parent(), first)];
        while let Some((folder, entries)) = open.last_mut() {
            let Some(entry) = entries.try_next().await? else {
                open.pop();
                continue;
            };
            let place = if entry.name().is_empty() {
                DrivePath::root()
            } else {
                folder.join(entry.path_name())
            };
            let (path, modified_ms) = (place.to_string(), entry.modified_ms());
            if entry.is_folder() {
                run.give(Item::Folder { path, modified_ms }, stream::empty().boxed()).await?;
                open.push((place, files::children(&row, &entry)));
            } else if let Some((revision, content)) = files::open(&row, &entry).await? {
                let item = Item::File { path, size: content.size(), modified_ms, revision };
                run.give_content(item, &row, content).await?;
            }
        }
        Ok(())
    }

    async fn pour_mail(&self, top: Option<&str>, run: &mut Run<'_>) -> Result<()> {
        let row = self.volume(VolumeKind::Mail);
        let top = top.map(MailboxName::parse).transpose().map_err(Sorted::sorted)?;
        for (name, id) in mail::mailboxes(&row).await.map_err(Sorted::sorted)? {
            if top.as_ref().is_some_and(|top| name != *top && !name.is_inside(top)) {
                continue;
            }
            run.give(Item::Mailbox { name: name.to_string() }, stream::empty().boxed()).await?;
            let mut messages = mail::messages(&row, id);
            while let Some(message) = messages.try_next().await.map_err(Sorted::sorted)? {
                let content = mail::content(&row, id, message.uid).await.map_err(Sorted::sorted)?;
                let item = Item::Message {
                    mailbox: name.to_string(),
                    id: mail::numbers_of(message.id),
                    size: message.size,
                    flags: message.flags.names().map(str::to_owned).collect(),
                    received_s: message.received.at.as_second(),
                    zone_s: message.received.zone.seconds(),
                };
                match content {
                    Some(content) => run.give_content(item, &row, content).await?,
                    None => count(&mut run.progress, &item, Err(Error::Gone))?,
                }
            }
        }
        Ok(())
    }

    async fn pour_rules(&self, run: &mut Run<'_>) -> Result<()> {
        let rules = AllRules::read(&self.volume(VolumeKind::Mail)).await;
        run.give_json(Item::Rules, rules.map_err(Sorted::sorted)).await
    }

    async fn pour_identities(&self, run: &mut Run<'_>) -> Result<()> {
        let identities = composer::stored_identities(&self.volume(VolumeKind::Mail)).await;
        run.give_json(Item::Identities, identities.map_err(Sorted::sorted)).await
    }

    async fn pour_tables(&self, run: &mut Run<'_>) -> Result<()> {
        for bucket in kv::buckets(self.owner) {
            let mut cells = self.row(&bucket).cells(Bytes::new());
            while let Some(cell) = cells.try_next().await? {
                let key = String::from_utf8_lossy(&cell.column).into_owned();
                let Some((row, column)) = key.split_once('\0').filter(|(row, _)| !row.is_empty())
                else {
                    continue;
                };
                let item = Item::Cell {
                    row: row.into(),
                    column: column.into(),
                    size: cell.value.len() as u64,
                };
                run.give(item, stream::iter([Ok(cell.value)]).boxed()).await?;
            }
        }
        Ok(())
    }
}

impl Run<'_> {
    /// Bytes that cannot be read while their row can are this item's loss, and end no run.
    async fn give_content(&mut self, item: Item, row: &RowReader, content: Content) -> Result<()> {
        let probed = row.clone();
        let judge = move |error| {
            let row = probed.clone();
            async move {
                match error {
                    Error::Unavailable(why) if row.get(Bytes::from_static(b"?")).await.is_ok() => {
                        Err(Error::Invalid(why))
                    }
                    error => Err(error),
                }
            }
        };
        self.give(item, row.body(content).or_else(judge).boxed()).await
    }

    async fn give_json(&mut self, item: Item, read: Result<Option<impl Serialize>>) -> Result<()> {
        let json = match read {
            Ok(None) => return Ok(()),
            Ok(Some(it)) => serde_json::to_vec(&it).map_err(|it| Error::Invalid(it.to_string())),
            Err(error) => return count(&mut self.progress, &item, Err(error)),
        };
        self.give(item, stream::iter([json.map(Bytes::from)]).boxed()).await
    }

    async fn give(&mut self, item: Item, body: Body) -> Result<()> {
        let outcome = self.sink.take(item.clone(), body).await;
        count(&mut self.progress, &item, outcome)?;
        (self.report)(&self.progress);
        Ok(())
    }
}

/// The slash at the start may be left out.
fn parse_path(text: &str) -> drive::Result<DrivePath> {
    DrivePath::from_names(text.split('/'))
}
