//! Long work that an admin has ordered: restoring from the backup, and handing one account's files and
//! mail to another. Each is a record, and a node that takes one over runs it again from its start,
//! which adds only what is still lacking.

use std::time::Duration;

use futures_util::future::BoxFuture;
use ringbox_node_base::App;
use ringbox_proto::api::care::{Progress, RestoreRequest, Task, TaskList, TaskState};
use ringbox_proto::limits::care::TASKS;
use ringbox_services::auth::{AuthError, Caller, require_dispensable};
use ringbox_services::belongings::{Destination, Owner, Selection, Source};
use ringbox_services::{AccountId, Live};
use ringbox_store::{Ctx, Error, JobResult, Next, Purpose, Result};
use serde::{Deserialize, Serialize};

use crate::backups::{self, Look};
use crate::lease::Lease;
use crate::{LOOK_EVERY, importing, receivers, start_job, timestamp};

const RECORD: &str = "tasks";
const REPORT_EVERY: Duration = Duration::from_secs(3);

#[derive(Clone, PartialEq, Serialize, Deserialize)]
enum Order {
    Restore { snapshot: String, account: String, selection: Selection },
    HandOver { from: AccountId, to: AccountId, folder: String },
}

#[derive(Clone, Serialize, Deserialize)]
struct Record {
    task: Task,
    order: Order,
    lease: Option<Lease>,
}

/// Newest first.
type Records = Vec<Record>;

pub(crate) fn start(app: &App) {
    start_job(app, "tasks", tend);
}

fn running(app: &App) -> impl Iterator<Item = Record> + use<> {
    let records: Records = app.records.get(RECORD).unwrap_or_default();
    records.into_iter().rev().filter(|it| it.task.state == TaskState::Running)
}

pub async fn list(app: &App, ctx: &Ctx) -> Result<TaskList> {
    app.records.refresh(ctx).await?;
    Ok(TaskList::new(
        app.records.get::<Records>(RECORD).into_iter().flatten().map(|it| it.task).collect(),
    ))
}

pub async fn restore(app: &App, ctx: &Ctx, request: RestoreRequest) -> Result<Task> {
    let RestoreRequest { snapshot, account, path, mailbox, .. } = request;
    let parts =
        path.iter().cloned().chain(mailbox.iter().map(|name| format!("the mailbox {name}")));
    let what =
        parts.reduce(|one, other| format!("{one} and {other}")).unwrap_or_else(|| "all".to_owned());
    let selection = Selection { path, mailbox, without_tables: false };
    let look = Look {
        snapshot,
        account: Some(account.clone()),
        selection: Some(selection.clone()),
        ..Look::default()
    };
    let (snapshot, _) = backups::look(app, ctx, look).await?;
    let summary = format!("Restore {what} of {account} from the snapshot {snapshot}");
    add(app, ctx, Order::Restore { snapshot, account, selection }, summary).await
}

/// Copies the files and the mail of one account into a folder and a mailbox of another.
pub async fn hand_over(app: &App, ctx: &Ctx, from: &str, to: &str) -> Result<Task, AuthError> {
    let from = app.auth.named(ctx, from).await?;
    let other = app.auth.current_by_name(ctx, to.trim()).await?.filter(|it| it.id != from.id);
    let to =
        other.ok_or_else(|| Error::Invalid(format!("there is no other account named {to:?}")))?;
    let summary = format!("Hand the files and mail of {} to {}", from.name, to.name);
    Ok(add(
        app,
        ctx,
        Order::HandOver { from: from.id, to: to.id, folder: format!("From {}", from.name) },
        summary,
    )
    .await?)
}

/// Deletes an account, unless it is still being handed over. Redirected mail goes on being redirected.
pub async fn delete_account(
    app: &App,
    ctx: &Ctx,
    admin: &Caller,
    name: &str,
) -> Result<(), AuthError> {
    let account = app.auth.named(ctx, name).await?;
    require_dispensable(&account, admin)?;
    if app.records.is_writable() {
        app.records.refresh(ctx).await?;
    }
    if running(app).any(|it| matches!(it.order, Order::HandOver { from, .. } if from == account.id))
    {
        let message =
            "its files and mail are still being handed over; `ringbox tasks` shows how far"
                .to_owned();
        return Err(AuthError::Conflict { code: "being_handed_over", message });
    }
    app.mail
        .pass_addresses_on(ctx, &account)
        .await
        .map_err(|error| Error::Unavailable(error.to_string()))?;
    app.auth.delete_account(ctx, admin, name).await?;
    importing::forget(app, ctx, account.id).await;
    Ok(())
}

/// An order that is already under way is not taken twice.
async fn add(app: &App, ctx: &Ctx, order: Order, summary: String) -> Result<Task> {
    let (id, ordered) = (hex::encode(rand::random::<[u8; 8]>()), timestamp(app.store.date_ms()));
    let task = Task::new(id, summary, ordered, TaskState::Running, Progress::default(), None);
    let add = |records: &mut Option<Records>| {
        let records = records.get_or_insert_default();
        if let Some(same) =
            records.iter().find(|it| it.order == order && it.task.state == TaskState::Running)
        {
            return Ok(same.task.clone());
        }
        if records.len() >= TASKS {
            let full =
                || Error::Invalid(format!("{TASKS} tasks are under way; wait for one to end"));
            records.remove(
                records
                    .iter()
                    .rposition(|it| it.task.state != TaskState::Running)
                    .ok_or_else(full)?,
            );
        }
        records.insert(0, Record { task: task.clone(), order: order.clone(), lease: None });
        Ok(task.clone())
    };
    app.records.change(ctx, RECORD, add).await
}

/// Changes a running task and renews its lease, unless another node has it. Gives whether it did.
async fn change(app: &App, id: &str, edit: impl Fn(&mut Task)) -> Result<bool> {
    let change = |records: &mut Option<Records>| {
        let mut all = records.iter_mut().flatten().filter(|it| it.task.state == TaskState::Running);
        let own = all
            .find(|it| it.task.id == id && it.lease.as_ref().is_none_or(|it| !it.is_anothers(app)));
        let Some(record) = own else { return Ok(false) };
        edit(&mut record.task);
        record.lease = Some(Lease::new(app));
        Ok(true)
    };
    app.records.change(&Ctx::strict(), RECORD, change).await
}

async fn tend(app: App) -> JobResult {
    let app = &app;
    for Record { task, order, lease } in running(app) {
        let can_read =
            || async { app.settings.get().backup.is_none() || backups::is_within_reach(app).await };
        if lease.is_some_and(|it| it.is_anothers(app))
            || (matches!(order, Order::Restore { .. }) && !can_read().await)
            || !change(app, &task.id, |_| {}).await?
        {
            continue;
        }
        let progress = Live::new(Progress::default());
        let report = async {
            loop {
                tokio::time::sleep(REPORT_EVERY).await;
                if change(app, &task.id, |it| (it.progress, it.error) = (progress.get(), None))
                    .await
                    == Ok(false)
                {
                    return;
                }
            }
        };
        let outcome = tokio::select! {
            outcome = run(app, order, &progress) => outcome,
            () = report => continue,
        };
        let state = match &outcome {
            Ok(progress) if progress.failed == 0 => TaskState::Done,
            Err(Error::Unavailable(_) | Error::Unknown(_) | Error::Conflict(_)) => {
                TaskState::Running
            }
            _ => TaskState::Failed,
        };
        let (progress, error) =
            (outcome.clone().unwrap_or(progress.get()), outcome.err().map(|it| it.to_string()));
        change(app, &task.id, |it| {
            (it.state, it.progress, it.error) = (state, progress.clone(), error.clone())
        })
        .await?;
        if state == TaskState::Running {
            tokio::time::sleep(LOOK_EVERY).await;
        }
    }
    Ok(Next::After(LOOK_EVERY))
}

fn run<'a>(
    app: &'a App,
    order: Order,
    progress: &'a Live<Progress>,
) -> BoxFuture<'a, Result<Progress>> {
    Box::pin(async move {
        let (ctx, receivers) = (&Ctx::strict(), receivers(app));
        let report = |so_far: &Progress| progress.set(so_far.clone());
        match order {
            Order::Restore { snapshot, account, selection } => {
                let snapshot =
                    backups::open_snapshot(app, Some(&snapshot), Purpose::Restore).await?;
                let owner = Owner::named_in(&snapshot, &account).await?;
                let to = receivers.home_of(ctx, &owner, snapshot.time()).await?;
                Source::backed(snapshot, &owner)
                    .pour(&selection, &mut receivers.open(ctx, to).await?, &report)
                    .await
            }
            Order::HandOver { from, to, folder } => {
                let to = Destination {
                    account: to,
                    origin: from,
                    under: Some(folder),
                    mark: "handed over".into(),
                };
                let (source, selection) = (
                    Source::for_the_ring(&app.store, ctx, from),
                    Selection { without_tables: true, ..Selection::default() },
                );
                let progress =
                    source.pour(&selection, &mut receivers.open(ctx, to).await?, &report).await?;
                let gone = || {
                    Error::Invalid(
                        "the account was deleted meanwhile, so some of it may be missing".into(),
                    )
                };
                app.auth.account_by_id(ctx, from).await?.map(|_| progress).ok_or_else(gone)
            }
        }
    })
}
