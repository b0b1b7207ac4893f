//! Locking a stolen machine out, by changing the ring's secret and all the keys that it held.
//!
//! The new secret is in no row, since the stolen node could read that. It goes straight to each of the
//! others, which keep it in their data folders:
//!
//! | File | Holds |
//! | --- | --- |
//! | `secret.next` | The label of a secret, and the one that the node expects after it |
//! | `secret` | The one that it has switched to |
//! | `secret.former` | The labels of those that it has given up. Given one of these, it uses `secret`. |

use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{fs, io};

use futures_util::future::try_join_all;
use ringbox_node_base::config::read_secret;
use ringbox_node_base::{App, private_file};
use ringbox_proto::api::care::LockedOut;
use ringbox_proto::api::status::{NodeState, Problem, code};
use ringbox_services::Live;
use ringbox_store::{Ctx, Error, JobResult, Level, Next, OrderError, Result, Secret};
use serde::{Deserialize, Serialize};
use tokio::time::{sleep, timeout};

use crate::lease::Lease;
use crate::{LOOK_EVERY, add_problems, answer, blocking, certificates, encode, joining, start_job};

const CURRENT: &str = "secret";
const NEXT: &str = "secret.next";
const FORMER: &str = "secret.former";
const TOPIC: &str = "expect secret";
const RECORD: &str = "key change";
const FINISH_WAIT: Duration = Duration::from_secs(25);

/// It is there from the order until the other keys too have been changed.
#[derive(Serialize, Deserialize)]
struct Change {
    /// Of the new secret.
    label: String,
    lease: Lease,
}

fn read(path: &Path) -> Option<Secret> {
    Secret::new(&read_secret(path).ok()?)
}

/// The secret that has replaced `given` on the node with this data folder, or else `given`. Blocks.
pub fn latest(data: &Path, given: Secret) -> Secret {
    let former = fs::read_to_string(data.join(FORMER)).unwrap_or_default();
    read(&data.join(CURRENT)).filter(|_| former.contains(&given.label())).unwrap_or(given)
}

pub(crate) async fn start(app: &App) {
    let path = app.store.settings().data.join(NEXT);
    // One that was to follow another secret is void, and a stolen node may have it.
    let own = format!("{} ", app.store.secret().label());
    let expected = move || Secret::new(read_secret(&path).ok()?.strip_prefix(&own)?);
    if let Ok(Some(next)) = blocking(expected).await {
        let _ = app.store.expect_secret(&next);
    }
    answer(app, TOPIC, |app, text: String| async move {
        let next =
            Secret::new(&text).ok_or_else(|| Error::Invalid("the secret is too short".into()))?;
        let path = app.store.settings().data.join(NEXT);
        let line = format!("{} {text}", app.store.secret().label());
        blocking(move || private_file::write(&path, &line)).await??;
        Ok(app.store.expect_secret(&next)?)
    });
    start_job(app, "change keys", finish);
}

/// Stores each new secret, also in the `file` that the node was started with if it may write there.
/// `given` is the secret that it was started with.
pub async fn keep(app: &App, given: Secret, file: Option<PathBuf>) {
    let (data, is_outdated) = (app.store.settings().data.clone(), Live::new(false));
    let (noted, source) = (is_outdated.clone(), data.join(CURRENT));
    add_problems(app, move |app| {
        let name = &app.config.node.name;
        let message = format!(
            "Node {name} is still given a former secret, and uses the new one in {}. Copy that over its \
             secret's file, or into RINGBOX_SECRET for its next start: commands and new disks need it.",
            source.display()
        );
        noted
            .get()
            .then(|| Problem::new(code::SECRET_OUTDATED, Some(name), message))
            .into_iter()
            .collect()
    });
    let mut stored = app.store.settings().ring.secret.label();
    loop {
        let (secret, former) = (app.store.secret(), stored.clone());
        let (label, data, file) = (secret.label(), data.clone(), file.clone());
        if label != given.label() {
            match blocking(move || store(&data, &former, &secret, file.as_deref()))
                .await
                .and_then(|it| Ok(it?))
            {
                Ok(is_in_file) => {
                    is_outdated.set(!is_in_file);
                    stored.clone_from(&label);
                }
                Err(error) => tracing::warn!("cannot store the ring's new secret yet: {error}"),
            }
        }
        match is_outdated.get() || stored != label {
            true => sleep(LOOK_EVERY).await,
            false => app.store.until_secret_is_not(&label).await,
        }
    }
}

/// Gives whether `file` has it now.
fn store(data: &Path, former: &str, secret: &Secret, file: Option<&Path>) -> io::Result<bool> {
    let line = format!("{}\n", secret.reveal());
    if former != secret.label() {
        private_file::write(&data.join(CURRENT), &line)?;
        let earlier = fs::read_to_string(data.join(FORMER)).unwrap_or_default();
        private_file::write(&data.join(FORMER), &format!("{earlier}{former}\n"))?;
    }
    let Some(file) = file.filter(|file| file.is_file()) else { return Ok(false) };
    let has_it = || read(file).is_some_and(|it| it.label() == secret.label());
    Ok(has_it() || private_file::write(&file.canonicalize()?, &line).is_ok())
}

/// Removes `node`, if one is named, and changes the secret, the authority and the DKIM keys.
pub async fn lock_out(app: &App, ctx: &Ctx, node: Option<&str>) -> Result<LockedOut, OrderError> {
    app.store.require_level(Level::SECOND, "changing the keys")?;
    let (next, ctx) = (Secret::random(), &Ctx::with_id(ctx.id()));
    let begin = |change: &mut Option<Change>| {
        if change
            .as_ref()
            .is_some_and(|it| it.lease.holds(app) || it.label == app.store.secret().label())
        {
            return Err(OrderError::Refused("the keys are being changed; wait a minute".into()));
        }
        *change = Some(Change { label: next.label(), lease: Lease::new(app) });
        Ok(())
    };
    app.records.change(ctx, RECORD, begin).await?;
    let left_behind = match tell_all(app, ctx, node, &next).await {
        Ok(left_behind) => left_behind,
        Err(error) => {
            let _ = app.records.delete(ctx, RECORD).await;
            return Err(error);
        }
    };
    app.store.switch_secret(&next.label());
    let finished = async {
        while app.records.get::<Change>(RECORD).is_some() {
            sleep(LOOK_EVERY / 20).await;
        }
    };
    let late =
        "the secret has been changed, and the other keys will be as soon as the ring has a quorum";
    timeout(FINISH_WAIT, finished).await.map_err(|_| OrderError::Unavailable(late.into()))?;
    Ok(LockedOut::new(certificates::authority_pem(app).unwrap_or_default(), left_behind))
}

/// Gives the names of the members that are off, and so were not told.
async fn tell_all(
    app: &App,
    ctx: &Ctx,
    node: Option<&str>,
    next: &Secret,
) -> Result<Vec<String>, OrderError> {
    app.store.cast_out(ctx, node).await?;
    joining::withdraw_all(app, ctx).await?;
    let others = app.store.members().into_iter().filter(|it| Some(it.name.as_str()) != node);
    let (off, on): (Vec<_>, Vec<_>) = others.partition(|it| it.state == NodeState::Crashed);
    if let Some(name) = on.iter().find(|it| it.leaving).map(|it| &it.name) {
        return Err(OrderError::Refused(format!(
            "node {name} is leaving, and would get the new secret; name it, or wait until it has gone"
        )));
    }
    try_join_all(
        on.iter().map(|it| app.store.ask_node(ctx, &it.name, TOPIC, encode(&next.reveal()))),
    )
    .await?;
    Ok(off.into_iter().filter(|it| !it.leaving).map(|it| it.name).collect())
}

/// Changes the keys that are in rows, which the stolen node could read until the secret was changed.
async fn finish(app: App) -> JobResult {
    let Some(change) = app.records.get::<Change>(RECORD) else {
        return Ok(Next::After(30 * LOOK_EVERY));
    };
    if change.label != app.store.secret().label() {
        return Ok(Next::After(if change.lease.holds(&app) {
            LOOK_EVERY / 10
        } else {
            LOOK_EVERY
        }));
    }
    if app.records.is_keeper() {
        let ctx = Ctx::strict();
        joining::withdraw_all(&app, &ctx).await?;
        app.outbox.drop_dkim_keys(&ctx).await?;
        certificates::start_anew(&app, &ctx, &change.label).await?;
        app.records.delete(&ctx, RECORD).await?;
    }
    Ok(Next::After(LOOK_EVERY / 10))
}
