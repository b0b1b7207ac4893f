//! Backups that the ring makes by itself (`schedule`), looking into them, and restoring a part of one
//! from an operator's command (`remote`).

mod bucket;
pub mod remote;
mod schedule;

use std::sync::Arc;

use ringbox_node_base::App;
use ringbox_node_base::config::{Backup, BackupPlace};
use ringbox_proto::api::care::SnapshotContents;
use ringbox_services::belongings::{Owner, Selection, Source};
use ringbox_store::{BackupFolder, Ctx, Error, Place, Purpose, Repository, Result, Snapshot};
use serde::{Deserialize, Serialize};

use self::bucket::BucketPlace;
pub(crate) use self::schedule::is_within_reach;
pub use self::schedule::{back_up_now, status};
use crate::{answer, blocking, decode, encode, is_up};

const LOOK_TOPIC: &str = "look into backup";
const PAGE_ENTRIES: usize = 200;

/// What to list of a snapshot.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Look {
    pub snapshot: Option<String>,
    pub account: Option<String>,
    pub path: Option<String>,
    pub after: Option<String>,
    /// In place of a listing, it only checks that this is there.
    pub selection: Option<Selection>,
}

pub(crate) fn start(app: &App) {
    answer(app, LOOK_TOPIC, |app, look| async move { look_here(&app, look).await });
    remote::start(app);
    schedule::start(app);
}

pub async fn open_place(place: &BackupPlace, purpose: Purpose) -> Result<Arc<dyn Place>> {
    Ok(match place.clone() {
        BackupPlace::Folder(path) => {
            Arc::new(blocking(move || BackupFolder::open(&path, purpose)).await??)
        }
        BackupPlace::Bucket(bucket) => Arc::new(
            BucketPlace::open(*bucket)
                .await
                .map_err(|error| Error::Invalid(format!("{error:#}")))?,
        ),
    })
}

fn settings(app: &App) -> Result<Backup> {
    let none = || Error::Invalid("no backup is set up; set backup.folder or backup.s3".into());
    app.settings.get().backup.clone().ok_or_else(none)
}

async fn password_of(backup: &Backup) -> Result<Option<String>> {
    let password = backup.password.clone();
    blocking(move || password.map(|it| it.read()).transpose())
        .await?
        .map_err(|error| Error::Invalid(error.to_string()))
}

/// A snapshot of the ring's own backup, on a node that has it [within reach](is_within_reach).
pub(crate) async fn open_snapshot(
    app: &App,
    wanted: Option<&str>,
    purpose: Purpose,
) -> Result<Snapshot> {
    let backup = settings(app)?;
    let (place, password) =
        (open_place(&backup.place, purpose).await?, password_of(&backup).await?);
    Repository::open(place, password.as_deref()).await?.snapshot(wanted).await
}

/// Gives the snapshot's id too. It is asked of a node that has the backup.
pub async fn look(app: &App, ctx: &Ctx, look: Look) -> Result<(String, SnapshotContents)> {
    if is_within_reach(app).await {
        return look_here(app, look).await;
    }
    let nodes = schedule::nodes_with_backup(app)?;
    let Some(node) = nodes.iter().find(|node| is_up(app, node)) else {
        return Err(match nodes.first() {
            Some(node) => {
                Error::Unavailable(format!("the backup is on node {node}, which is not running"))
            }
            None => Error::Invalid("no backup has been made yet".into()),
        });
    };
    decode(&app.store.ask_node(ctx, node, LOOK_TOPIC, encode(&look)).await?)
}

async fn look_here(app: &App, look: Look) -> Result<(String, SnapshotContents)> {
    let snapshot = open_snapshot(app, look.snapshot.as_deref(), Purpose::Look).await?;
    let (id, mut contents) = (snapshot.id(), SnapshotContents::default());
    let Some(name) = &look.account else {
        contents.accounts = Owner::all_in(&snapshot).await?.into_iter().map(|it| it.name).collect();
        return Ok((id, contents));
    };
    let owner = Owner::named_in(&snapshot, name).await?;
    let source = Source::backed(snapshot, &owner);
    if let Some(selection) = &look.selection {
        return source.check(selection).await.and(Ok((id, contents)));
    }
    contents.mailboxes = source.mailbox_names().await?;
    contents.entries = source
        .list(look.path.as_deref().unwrap_or("/"), look.after.as_deref(), PAGE_ENTRIES)
        .await?;
    contents.next = contents.entries.get(PAGE_ENTRIES - 1).map(|last| last.name.clone());
    Ok((id, contents))
}
