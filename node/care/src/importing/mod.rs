//! Imports from another IMAP server that the ring runs for a user.
//!
//! A space has one import, which is a record of the ring. Those are hidden from admins and are in
//! no backup. The write that ends an import also drops its password. A node that takes an import
//! over runs it from its start, which adds only what is still lacking.

mod target;

use std::collections::HashSet;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use ringbox_import::{Access, Error as ImportError, Importer, Source};
use ringbox_node_base::App;
use ringbox_node_base::public::is_public;
use ringbox_proto::api::importing::{ImportOrder, ImportProgress, ImportState, ImportTask};
use ringbox_proto::limits::importing::{AT_ONCE, OUTCOME_KEPT, PASSWORD_BYTES};
use ringbox_services::mail::{MailError, MailSpace, MailboxName, Result};
use ringbox_services::spaces::{Denied, SpaceId};
use ringbox_services::{AccountId, Live};
use ringbox_store::{Ctx, JobResult, Level, Next};
use serde::{Deserialize, Serialize};

use self::target::Account;
pub use self::target::fingerprints;
use crate::lease::Lease;
use crate::{LOOK_EVERY, ms, timestamp};

/// A space's id follows it.
const RECORD: &str = "import/";
const REPORT_EVERY: Duration = Duration::from_secs(2);
/// A source that talks and gives nothing must not keep one of the node's places for ever.
const STUCK_AFTER: Duration = Duration::from_secs(60 * 60);
/// An error may quote the source, and every node keeps the record.
const ERROR_CHARS: usize = 500;

#[derive(Clone, Serialize, Deserialize)]
struct Record {
    /// Tells it from an earlier import into the same space.
    id: u64,
    /// Who has ordered it.
    account: AccountId,
    task: ImportTask,
    /// Empty once it has ended.
    password: String,
    lease: Option<Lease>,
    /// In ring time.
    ended_ms: Option<i64>,
}

impl Record {
    fn is_running(&self) -> bool {
        self.task.state == ImportState::Running
    }

    fn is_open_to(&self, app: &App) -> bool {
        self.is_running() && self.lease.as_ref().is_none_or(|it| !it.is_anothers(app))
    }

    fn end(&mut self, app: &App, state: ImportState, error: Option<String>) {
        (self.task.state, self.task.error, self.task.progress.mailbox) = (state, error, None);
        (self.password, self.lease) = (String::new(), None);
        self.ended_ms = Some(app.store.now_ms());
    }
}

fn name_of(space: impl std::fmt::Display) -> String {
    format!("{RECORD}{space}")
}

/// The import that is running in this space, or else the last one.
pub async fn latest(app: &App, ctx: &Ctx, mail: &MailSpace) -> Result<Option<ImportTask>> {
    if app.records.is_writable() {
        app.records.refresh(ctx).await?;
    }
    Ok(app.records.get::<Record>(&name_of(mail.id())).map(|it| it.task))
}

/// `None` if another import is running in this space.
pub async fn order(
    app: &App,
    ctx: &Ctx,
    (account, mail): (AccountId, &MailSpace),
    order: ImportOrder,
) -> Result<Option<ImportTask>> {
    app.store.require_level(Level::SECOND, "an import by the ring")?;
    let source = Source::parse(&order.source).map_err(|why| MailError::Invalid(why.into()))?;
    if !(1..=PASSWORD_BYTES).contains(&order.password.len()) || order.password.contains('\0') {
        let why = format!("the password must have 1 to {PASSWORD_BYTES} bytes, and no NUL");
        return Err(MailError::Invalid(why));
    }
    let mailbox = order.mailbox.as_deref().map(MailboxName::parse).transpose()?;
    let mailbox = mailbox.map(|name| name.to_string());
    let task = ImportTask::new(source.to_string(), mailbox, timestamp(app.store.date_ms()));
    let (id, password) = (rand::random(), order.password);
    let new = Record { id, account, task, password, lease: None, ended_ms: None };
    let put = |record: &mut Option<Record>| {
        if record.as_ref().is_some_and(Record::is_running) {
            return Ok(None);
        }
        Ok(Some(record.insert(new.clone()).task.clone()))
    };
    app.records.change(ctx, &name_of(mail.id()), put).await
}

/// Cancels the import that is running in this space, or forgets one that has ended.
pub async fn cancel(app: &App, ctx: &Ctx, mail: &MailSpace) -> Result<()> {
    let cancel = |record: &mut Option<Record>| {
        match record {
            Some(running) if running.is_running() => running.end(app, ImportState::Cancelled, None),
            _ => *record = None,
        }
        Ok(())
    };
    match app.records.is_writable() {
        true => app.records.change(ctx, &name_of(mail.id()), cancel).await,
        false => Ok(()),
    }
}

/// Drops a deleted account's import, which stops it.
pub(crate) async fn forget(app: &App, ctx: &Ctx, account: AccountId) {
    if app.records.is_writable() {
        // After a failure, a running import ends by itself, and an ended one expires.
        let _ = app.records.delete(ctx, &name_of(SpaceId::home(account))).await;
    }
}

/// The imports that this node is running.
type Busy = Arc<Mutex<HashSet<u64>>>;

pub(crate) fn start(app: &App) {
    let (own, busy) = (app.clone(), Busy::default());
    app.store.spawn_job("imports", move |_| tend(own.clone(), busy.clone()));
}

async fn tend(app: App, busy: Busy) -> JobResult {
    for (space, record) in app.records.all::<Record>(RECORD) {
        let (id, now_ms) = (record.id, app.store.now_ms());
        if record.is_open_to(&app) && busy.lock().len() < AT_ONCE && busy.lock().insert(id) {
            let (app, busy) = (app.clone(), busy.clone());
            tokio::spawn(async move {
                if let Err(error) = attend(&app, &space, id).await {
                    tracing::debug!(%error, "an import is put off");
                }
                busy.lock().remove(&id);
            });
        } else if record.ended_ms.is_some_and(|ended| now_ms - ended > ms(OUTCOME_KEPT))
            && app.records.is_keeper()
        {
            let expire = |record: &mut Option<Record>| {
                record.take_if(|it| it.id == id);
                Ok::<_, ringbox_store::Error>(())
            };
            app.records.change(&Ctx::strict(), &name_of(&space), expire).await?;
        }
    }
    Ok(Next::After(LOOK_EVERY / 2))
}

/// Renews the lease and applies `edit`, unless the import has ended or another node has it.
async fn change(
    app: &App,
    space: &str,
    id: u64,
    edit: impl Fn(&mut Record),
) -> Result<Option<Record>> {
    let change = |record: &mut Option<Record>| {
        Ok(record.as_mut().filter(|it| it.id == id && it.is_open_to(app)).map(|own| {
            own.lease = Some(Lease::new(app));
            edit(own);
            own.clone()
        }))
    };
    app.records.change(&Ctx::strict(), &name_of(space), change).await
}

/// Runs an import until it ends, is cancelled, or must wait for the ring.
async fn attend(app: &App, space: &str, id: u64) -> Result<()> {
    let Some(record) = change(app, space, id, |_| {}).await? else { return Ok(()) };
    tracing::info!(space, "running an import");
    let (ctx, earlier) = (Ctx::strict(), record.task.progress.imported);
    let live = Live::new(ImportProgress::default());
    // What an earlier attempt has imported, this one finds to be there.
    let note_progress = |record: &mut Record| {
        let mut now = live.get();
        if now.total > 0 {
            (now.imported, now.present) =
                (now.imported + earlier, now.present.saturating_sub(earlier));
            (record.task.progress, record.task.error) = (now, None);
        }
    };
    let open = || app.mail.open_for_import(&ctx, record.account, space);
    let work = async {
        let mail = open().await.map_err(target::sorted)?;
        run(app, &record, Account { app: app.clone(), mail, progress: live.clone() }).await
    };
    let watch = async {
        let mut moved = (0, Instant::now());
        loop {
            tokio::time::sleep(REPORT_EVERY).await;
            let done = live.get().done;
            if done != moved.0 {
                moved = (done, Instant::now());
            } else if moved.1.elapsed() > STUCK_AFTER {
                return Some(ImportError::Source("the server gave no message for an hour".into()));
            }
            if let Err(denied @ MailError::Denied(_)) = open().await {
                return Some(target::sorted(denied));
            } else if let Ok(None) = change(app, space, id, &note_progress).await {
                return None;
            }
        }
    };
    let failure = tokio::select! {
        outcome = Box::pin(work) => outcome.err(),
        stopped = watch => match stopped {
            Some(cause) => Some(cause),
            None => return Ok(()),
        },
    };
    let cause = match &failure {
        Some(ImportError::Target(cause)) => cause.downcast_ref::<MailError>(),
        _ => None,
    };
    let error = match cause {
        Some(MailError::Denied(Denied::NoSuchSpace)) => {
            Some("the account that started it is disabled, or has left the group".to_owned())
        }
        _ => failure.as_ref().map(|it| it.to_string().chars().take(ERROR_CHARS).collect()),
    };
    let must_wait = matches!(cause, Some(MailError::Unavailable(_) | MailError::Unknown(_)));
    let conclude = |record: &mut Record| {
        note_progress(record);
        match &error {
            Some(_) if must_wait => record.task.error.clone_from(&error),
            Some(_) => record.end(app, ImportState::Failed, error.clone()),
            None => record.end(app, ImportState::Done, None),
        }
    };
    change(app, space, id, conclude).await?;
    if must_wait {
        tokio::time::sleep(LOOK_EVERY).await;
    }
    Ok(())
}

async fn run(app: &App, record: &Record, account: Account) -> Result<(), ImportError> {
    let source = Source::parse(&record.task.source).map_err(|it| ImportError::Source(it.into()))?;
    let access = Access {
        addresses: addresses_of(app, &source).await.map_err(ImportError::Source)?,
        source,
        password: record.password.clone(),
        ca_file: app.settings.get().mail.ca_file.clone(),
        allow_plaintext: false,
    };
    let (under, progress) = (record.task.mailbox.as_deref(), account.progress.clone());
    let most_bytes = app.mail.settings().max_message_bytes;
    let mut importer = Importer::start(account, most_bytes, under).await?;
    let outcome = ringbox_import::copy(&access, under, &mut importer).await;
    progress.set(importer.progress);
    outcome
}

/// Those that the ring may call. They are looked up once, so a later answer cannot lead elsewhere.
async fn addresses_of(app: &App, source: &Source) -> Result<Vec<IpAddr>, String> {
    let host = source.host();
    let mut addresses = match source.ip() {
        Some(ip) => vec![ip],
        None => {
            app.dns.addresses(&host).await.map_err(|it| format!("cannot look up {host}: {it}"))?
        }
    };
    if addresses.is_empty() {
        return Err(format!("there is no server named {host}"));
    }
    addresses.retain(|ip| app.config.mail.allow_private_targets || is_public(*ip));
    if addresses.is_empty() {
        return Err(format!(
            "{host} is on a private network, which the ring calls only if an admin has set \
             mail.allow_private_targets; `ringbox mail import` reaches it from your own computer"
        ));
    }
    Ok(addresses)
}
