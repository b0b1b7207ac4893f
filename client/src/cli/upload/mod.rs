//! `upload`: files, and folders with all they hold.
//!
//! Any question is asked before anything is sent. Without `--force`, each file replaces only the
//! version that was there when it was asked, so that nobody's newer work is replaced unseen.

mod local;

use std::collections::HashMap;
use std::path::PathBuf;

use jiff::SignedDuration;
use ringbox_proto::api::drive::{Entry, Kind, PlacedEntry};
use serde_json::json;

use self::local::{Found, LocalFile};
use super::ask;
use super::batch::{Item, Jobs};
use super::output::{count, size};
use super::session::Session;
use crate::{Client, Error, Progress, RemotePath, Replace, Result, Source};

/// A file written this lately may be someone's work in progress.
const RECENT: SignedDuration = SignedDuration::from_secs(60);

#[derive(clap::Args)]
#[command(after_help = "\
`ringbox upload photos --to /2025` makes /2025/photos. A large file goes on from where it stopped: \
at the next node if one dies, and when the same command is run again.")]
pub struct Upload {
    /// Files and folders on this machine
    #[arg(required = true, value_name = "LOCAL")]
    locals: Vec<PathBuf>,
    /// The folder to put them in; it is made if it is missing
    #[arg(long, value_name = "FOLDER", default_value = "/")]
    to: RemotePath,
    /// Replace even files that were written in the last minute, without asking
    #[arg(long, short)]
    force: bool,
    /// Pass over files that the drive has with the same size and modification time
    #[arg(long)]
    skip_same: bool,
    #[command(flatten)]
    jobs: Jobs,
}

/// A file to store, or an empty folder to make.
struct Task<'a> {
    place: &'a RemotePath,
    file: Option<&'a LocalFile>,
    /// What is there now.
    old: Option<&'a Entry>,
}

impl Item for Task<'_> {
    const NEEDS_QUORUM: bool = true;

    fn label(&self) -> String {
        self.place.to_string()
    }

    fn size(&self) -> u64 {
        self.file.map_or(0, |file| file.size)
    }
}

impl Upload {
    pub async fn execute(self, session: &Session) -> Result<()> {
        let client = session.client()?;
        let found = Found::under(&self.locals, &self.to)?;
        let looks_first = !self.force || self.skip_same;
        let existing = if looks_first { existing(&client, &found).await? } else { HashMap::new() };
        let mut tasks = tasks(&found, &existing);
        let before = tasks.len();
        tasks.retain(|task| !(self.skip_same && task.is_same()));
        let same = (before - tasks.len()) as u64;
        if !self.force {
            ask_about_recent_files(&client, &tasks).await?;
        }

        let mut outcome = self
            .jobs
            .run(&client, &tasks, |task, progress| self.carry_out(&client, task, progress))
            .await;
        outcome.check("uploaded")?;
        outcome.done.sort_by(|one, other| one.path.cmp(&other.path));
        let reply = match outcome.done.as_slice() {
            [only] if self.locals.len() == 1 && !self.locals[0].is_dir() => json!(only),
            all => json!({"entries": all, "skipped": same}),
        };
        session.report(reply, self.summary(&found, &outcome.done, same))?;
        match found.left_out {
            0 => Ok(()),
            number => {
                Err(Error::Failed(format!("{} could not be uploaded", count(number, "item"))))
            }
        }
    }

    async fn carry_out(
        &self,
        client: &Client,
        task: &Task<'_>,
        progress: Progress,
    ) -> Result<PlacedEntry> {
        let placed = |entry| PlacedEntry { path: task.place.to_string(), entry };
        let Some(file) = task.file else {
            return client.ensure_folder(task.place).await.map(placed);
        };
        let replace = match task.old {
            _ if self.force => Replace::Anything,
            Some(old) => Replace::Only(old.etag.clone()),
            None => Replace::Nothing,
        };
        let source = Source::open(&file.path).await?;
        let error = match client.upload(&source, task.place, &replace, progress.clone()).await {
            Err(error) if error.status() == Some(412) => error,
            outcome => return outcome.map(placed),
        };
        // An old file was not in the plan if the drive spells its name in the other Unicode form.
        match client.stat(task.place).await? {
            Some(old) if client.now().await?.duration_since(old.written) < RECENT => {
                let advice = "to replace it, pass --force";
                Err(Error::Unmet(format!("{} was written a moment ago; {advice}", task.place)))
            }
            Some(old) if task.old.is_none() => client
                .upload(&source, task.place, &Replace::Only(old.etag), progress)
                .await
                .map(placed),
            _ => Err(error),
        }
    }

    fn summary(&self, found: &Found, done: &[PlacedEntry], same: u64) -> String {
        let files = done.iter().filter(|placed| placed.entry.kind == Kind::File);
        let bytes = files.clone().map(|placed| placed.entry.size).sum();
        let place = if let [only] = found.tops.as_slice() { only } else { &self.to };
        let files = count(files.count() as u64, "file");
        let same = if same == 0 { String::new() } else { format!("; {same} unchanged") };
        format!("Uploaded {files} ({}) to {place}{same}.", size(bytes))
    }
}

impl Task<'_> {
    fn is_same(&self) -> bool {
        self.file.zip(self.old).is_some_and(|(file, old)| {
            // The drive keeps times to the millisecond.
            let modified = file.modified.map(|time| time.as_millisecond());
            old.kind == Kind::File
                && old.size == file.size
                && modified == Some(old.modified.as_millisecond())
        })
    }
}

/// What the drive has in the folders that the upload goes to.
async fn existing(client: &Client, found: &Found) -> Result<HashMap<RemotePath, Entry>> {
    let is_local_folder = |path: &RemotePath| matches!(found.places.get(path), Some(None));
    let mut existing = HashMap::new();
    for top in &found.tops {
        let Some(entry) = client.stat(top).await? else { continue };
        if entry.kind == Kind::Folder && is_local_folder(top) {
            existing.extend(client.walk(top, is_local_folder).await?);
        }
        existing.insert(top.clone(), entry);
    }
    Ok(existing)
}

/// A folder that holds anything is made along with that.
fn tasks<'a>(found: &'a Found, existing: &'a HashMap<RemotePath, Entry>) -> Vec<Task<'a>> {
    let following = found.places.keys().skip(1).map(Some).chain([None]);
    let leaves = found.places.iter().zip(following).filter(|((place, _), next)| {
        next.is_none_or(|next| !next.names().starts_with(place.names()))
    });
    let task = |((place, file), _): ((&'a RemotePath, &'a Option<LocalFile>), _)| Task {
        place,
        file: file.as_ref(),
        old: existing.get(place),
    };
    leaves.map(task).collect()
}

async fn ask_about_recent_files(client: &Client, tasks: &[Task<'_>]) -> Result<()> {
    let replaced = tasks.iter().filter_map(|task| Some((task.place, task.file.and(task.old)?)));
    let mut replaced: Vec<_> = replaced.filter(|(_, old)| old.kind == Kind::File).collect();
    if !replaced.is_empty() {
        let now = client.now().await?;
        replaced.retain(|(_, old)| now.duration_since(old.written) < RECENT);
    }
    let (subject, question) = match replaced.as_slice() {
        [] => return Ok(()),
        [(place, _)] => (format!("{place} was"), "Replace it?"),
        [(place, _), others @ ..] => (
            format!("{place} and {} were", count(others.len() as u64, "other file")),
            "Replace them?",
        ),
    };
    ask::confirm(&format!("{subject} written in the last minute"), question, "--force")
}
