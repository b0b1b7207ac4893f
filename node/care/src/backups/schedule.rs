//! When the ring backs itself up, and on which node.
//!
//! The node that is named does it, or else the one that did it last. While that is down, any other
//! does that finds the backup at the same place: a bucket, or a folder that it has mounted too.

use std::time::Duration;

use ringbox_node_base::App;
use ringbox_node_base::config::{Backup, BackupPlace};
use ringbox_proto::api::care::{BackupStatus, SnapshotInfo};
use ringbox_proto::api::status::{Problem, code};
use ringbox_store::{Ctx, Error, JobResult, Keep, Next, Purpose, Repository, Result};
use serde::{Deserialize, Serialize};

use super::{open_place, password_of, settings};
use crate::lease::{Lease, RENEW_EVERY};
use crate::{LOOK_EVERY, add_problems, blocking, is_up, ms, start_job, timestamp};

const RETRY_AFTER: Duration = Duration::from_secs(600);
/// However often backups are due, one is not late before this.
const LEAST_DELAY: Duration = Duration::from_secs(5);

/// Its times are ring time.
#[derive(Clone, Default, Serialize, Deserialize)]
struct State {
    /// When the last good run began.
    success_ms: Option<i64>,
    /// When this place was first seen in the settings.
    since_ms: i64,
    /// When the last run failed, why, and under which settings.
    failure: Option<(i64, String, String)>,
    damage: Vec<String>,
    /// An admin has asked for a run.
    is_wanted: bool,
    run: Option<Lease>,
    /// The nodes that have made a backup there, the latest first.
    nodes: Vec<String>,
    snapshots: Vec<SnapshotInfo>,
}

/// Each place has a record of its own, so nodes whose files name different ones do not fight.
fn record_of(backup: &Backup) -> String {
    format!("backup/{}", &blake3::hash(backup.place.to_string().as_bytes()).to_hex()[..16])
}

/// Changes when anything is changed that could mend a failure.
fn stamp_of(app: &App) -> String {
    blake3::hash(app.settings.get().json["backup"].to_string().as_bytes()).to_string()
}

fn state_of(app: &App, backup: &Backup) -> Option<State> {
    app.records.get(&record_of(backup))
}

async fn change<R>(app: &App, backup: &Backup, mut edit: impl FnMut(&mut State) -> R) -> Result<R> {
    let new = || State { since_ms: app.store.now_ms(), ..State::default() };
    app.records
        .change(&Ctx::strict(), &record_of(backup), |state| Ok(edit(state.get_or_insert_with(new))))
        .await
}

pub(super) fn start(app: &App) {
    add_problems(app, problems);
    start_job(app, "backup", tend);
}

pub async fn status(app: &App, ctx: &Ctx) -> Result<BackupStatus> {
    let Ok(backup) = settings(app) else {
        return Ok(BackupStatus::new(None, false, None, None, None, Vec::new()));
    };
    app.records.refresh(ctx).await?;
    let State { success_ms, failure, damage, run, snapshots, .. } =
        state_of(app, &backup).unwrap_or_default();
    Ok(BackupStatus::new(
        Some(backup.place.to_string()),
        backup.password.is_some(),
        run.filter(|it| it.holds(app)).map(|it| it.node),
        success_ms.map(|at_ms| timestamp(app.store.date_of(at_ms))),
        failure.map(|(_, why, _)| why).or((!damage.is_empty()).then(|| damage.join("; "))),
        snapshots,
    ))
}

pub async fn back_up_now(app: &App) -> Result<()> {
    change(app, &settings(app)?, |state| (state.is_wanted, state.failure) = (true, None)).await
}

pub(super) fn nodes_with_backup(app: &App) -> Result<Vec<String>> {
    let backup = settings(app)?;
    let mut nodes = state_of(app, &backup).unwrap_or_default().nodes;
    nodes.extend(backup.node);
    Ok(nodes)
}

/// Whether this node finds the backup, and no node that is more sure to have the newest is up.
pub(crate) async fn is_within_reach(app: &App) -> bool {
    let Ok(backup) = settings(app) else { return false };
    let first =
        nodes_with_backup(app).unwrap_or_default().into_iter().find(|node| is_up(app, node));
    matches!(backup.place, BackupPlace::Bucket(_))
        || (first.is_none_or(|node| node == app.config.node.name) && is_there(&backup).await)
}

async fn is_there(backup: &Backup) -> bool {
    let BackupPlace::Folder(path) = backup.place.clone() else { return true };
    blocking(move || path.join("FORMAT").exists()).await.unwrap_or(false)
}

fn problems(app: &App) -> Vec<Problem> {
    let Ok(backup) = settings(app) else { return Vec::new() };
    let Some(state) = state_of(app, &backup) else { return Vec::new() };
    let (place, mut problems) = (&backup.place, Vec::new());
    let due_ms = state.success_ms.map_or(state.since_ms, |at_ms| at_ms + ms(backup.every));
    let delay =
        if state.failure.is_some() { Duration::ZERO } else { LEAST_DELAY.max(backup.every / 2) };
    if app.store.now_ms() >= due_ms + ms(delay) {
        let why = match (&state.failure, backup.node.iter().chain(&state.nodes).next()) {
            (Some((_, why, _)), _) => format!("The last run failed: {why}."),
            (None, Some(node)) if !is_up(app, node) => {
                format!("Node {node}, which makes it, is not running.")
            }
            _ => "`ringbox backup` shows how it stands.".to_owned(),
        };
        problems.push(Problem::new(
            code::BACKUP_LATE,
            None,
            format!("The backup to {place} is late. {why}"),
        ));
    }
    if let Some(first) = state.damage.first() {
        let message = format!(
            "The backup in {place} has damaged or missing pieces, such as {first}. Check the disks."
        );
        problems.push(Problem::new(code::BACKUP_DAMAGED, None, message));
    }
    problems
}

fn is_due(app: &App, backup: &Backup, state: &State) -> bool {
    let now_ms = app.store.now_ms();
    let rests = state.failure.as_ref().is_some_and(|(at_ms, _, stamp)| {
        now_ms < at_ms + ms(RETRY_AFTER.min(backup.every)) && *stamp == stamp_of(app)
    });
    let is_time = !rests && state.success_ms.is_none_or(|at_ms| now_ms >= at_ms + ms(backup.every));
    (is_time || state.is_wanted) && state.run.as_ref().is_none_or(|run| !run.is_anothers(app))
}

async fn is_my_turn(app: &App, backup: &Backup, state: &State) -> bool {
    match backup.node.as_ref().or(state.nodes.first()) {
        Some(node) if *node == app.config.node.name => true,
        Some(node) => !is_up(app, node) && is_there(backup).await,
        None => app.records.is_keeper() || is_there(backup).await,
    }
}

async fn tend(app: App) -> JobResult {
    let Ok(backup) = settings(&app) else { return Ok(Next::After(LOOK_EVERY)) };
    let (app, backup, rest) = (&app, &backup, Next::After(LOOK_EVERY.min(backup.every / 4)));
    let Some(state) = state_of(app, backup) else {
        return Ok(change(app, backup, |_| rest).await?);
    };
    if !is_due(app, backup, &state) || !is_my_turn(app, backup, &state).await {
        return Ok(rest);
    }
    let take = |state: &mut State| {
        is_due(app, backup, state).then(|| {
            state.run = Some(Lease::new(app));
            std::mem::take(&mut state.is_wanted)
        })
    };
    let Some(was_wanted) = change(app, backup, take).await? else { return Ok(rest) };
    let (name, began_ms) = (&app.config.node.name, app.store.now_ms());
    let hold = async {
        loop {
            tokio::time::sleep(RENEW_EVERY).await;
            let renew = |state: &mut State| {
                let is_own = state.run.as_ref().is_some_and(|run| run.node == *name);
                is_own.then(|| state.run = Some(Lease::new(app))).is_some()
            };
            if change(app, backup, renew).await == Ok(false) {
                return;
            }
        }
    };
    let outcome = tokio::select! {
        outcome = run(app, backup, state.nodes.contains(name) && !was_wanted) => outcome,
        () = hold => return Ok(rest),
    };
    let note = |state: &mut State| {
        state.run = None;
        match outcome.clone() {
            Ok((snapshots, damage)) => {
                (state.success_ms, state.failure, state.snapshots, state.damage) =
                    (Some(began_ms), None, snapshots, damage);
                state.nodes.retain(|node| node != name);
                state.nodes.insert(0, name.clone());
            }
            Err(error) => {
                state.failure =
                    Some((app.store.now_ms(), format!("on node {name}, {error}"), stamp_of(app)))
            }
        }
    };
    change(app, backup, note).await?;
    Ok(rest)
}

/// Gives the snapshots, and some of what is damaged.
async fn run(
    app: &App,
    backup: &Backup,
    was_there: bool,
) -> Result<(Vec<SnapshotInfo>, Vec<String>)> {
    if let BackupPlace::Folder(path) = &backup.place
        && path.starts_with(std::path::absolute(&app.store.settings().data)?)
    {
        return Err(Error::Invalid(
            "the folder is inside the node's data folder; choose another disk".into(),
        ));
    }
    // The folder of a disk that is not mounted would take a whole new backup, on the wrong disk.
    if was_there && !is_there(backup).await {
        return Err(Error::Invalid(format!(
            "{} no longer holds the backup; mount its disk, or start a new one with `ringbox backup now`",
            backup.place
        )));
    }
    let password = password_of(backup).await?;
    let repository =
        Repository::make(open_place(&backup.place, Purpose::BackUp).await?, password.as_deref())
            .await?;
    repository.mark_as_scheduled().await?;
    let keep = Keep { newest: backup.keep, months: backup.keep_months };
    let mut tally =
        ringbox_store::back_up(app.store.operator_settings(), repository.clone(), keep).await?;
    tracing::info!(
        chunks = tally.chunks,
        new = tally.copied_chunks,
        "backed up to {}",
        backup.place
    );
    tally.damage.truncate(ringbox_proto::limits::care::NAMED_FAILURES);
    let snapshots = repository.snapshots().await?;
    Ok((snapshots.iter().map(|it| SnapshotInfo::new(it.id(), it.time())).collect(), tally.damage))
}
