//! `download`: a file, or a folder with all it holds.

use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use jiff::Timestamp;
use ringbox_proto::api::drive::{Entry, Kind};
use serde_json::json;

use super::batch::{Item, Jobs};
use super::output::{count, size};
use super::session::Session;
use crate::{Client, Error, Progress, RemotePath, Request, Result};

/// As a local path, this means the standard output.
pub const STDOUT: &str = "-";

#[derive(clap::Args)]
#[command(after_help = "\
`ringbox download /2025/photos here` makes the folder here a copy of /2025/photos. Local files of \
the same names are replaced, each only once it has come whole.")]
pub struct Download {
    /// A file or a folder in the drive
    path: RemotePath,
    /// Where to put it, or - for the standard output [default: its own name, here]
    local: Option<PathBuf>,
    /// An earlier version of the file, as `ringbox versions ls` names it
    #[arg(long, value_name = "ID")]
    version: Option<String>,
    #[command(flatten)]
    jobs: Jobs,
}

/// A file to fetch.
pub struct Task {
    pub path: RemotePath,
    pub version: Option<String>,
    pub size: u64,
    pub modified: Option<Timestamp>,
    pub local: PathBuf,
}

impl Item for Task {
    const NEEDS_QUORUM: bool = false;

    fn label(&self) -> String {
        self.path.to_string()
    }

    fn size(&self) -> u64 {
        self.size
    }
}

impl Download {
    pub async fn execute(self, session: &Session) -> Result<()> {
        let client = session.client()?;
        let entry: Entry = client.fetch(&Request::get("/stat").path(&self.path)).await?;
        let own_name = Path::new(".").join(self.path.name().unwrap_or_default());
        let mut local = self.local.clone().unwrap_or(own_name);
        let tasks = match entry.kind {
            Kind::File => {
                local = file_in(&local, &self.path);
                let modified = self.version.is_none().then_some(entry.modified);
                let (path, version) = (self.path.clone(), self.version.clone());
                vec![Task { path, version, size: entry.size, modified, local: local.clone() }]
            }
            Kind::Folder => self.prepare_folder(&client, &local).await?,
        };
        let bytes = fetch(&client, &tasks, &self.jobs).await?;
        if local == Path::new(STDOUT) {
            return Ok(());
        }
        let files = tasks.len() as u64;
        let local = local.display().to_string();
        let text = format!("Downloaded {} ({}) to {local}.", count(files, "file"), size(bytes));
        let path = self.path.to_string();
        session.report(json!({"path": path, "local": local, "files": files, "size": bytes}), text)
    }

    /// Makes the local folders, and gives the files that go in them.
    async fn prepare_folder(&self, client: &Client, local: &Path) -> Result<Vec<Task>> {
        if self.version.is_some() || local == Path::new(STDOUT) {
            let path = &self.path;
            return Err(Error::Invalid(format!(
                "{path} is a folder; --version and - are for files"
            )));
        }
        let make = |folder: &Path| {
            fs::create_dir_all(folder)
                .map_err(|cause| Error::local("make the folder", folder, &cause))
        };
        let tree = client.walk(&self.path, |_| true).await?;
        make(local)?;
        let mut tasks = Vec::new();
        for (path, entry) in tree {
            let local = local.join(PathBuf::from_iter(&path.names()[self.path.names().len()..]));
            match entry.kind {
                Kind::Folder => make(&local)?,
                Kind::File => {
                    let (size, modified) = (entry.size, Some(entry.modified));
                    tasks.push(Task { path, version: None, size, modified, local });
                }
            }
        }
        Ok(tasks)
    }
}

/// Where a file goes: into `local` if that is a folder, and else to `local` itself.
pub fn file_in(local: &Path, path: &RemotePath) -> PathBuf {
    match path.name() {
        Some(name) if means_a_folder(local) => local.join(name),
        _ => local.to_owned(),
    }
}

pub fn means_a_folder(local: &Path) -> bool {
    local != Path::new(STDOUT) && (local.is_dir() || local.as_os_str().as_bytes().ends_with(b"/"))
}

/// Gives the number of bytes fetched. Ctrl-C leaves no part of a file behind.
pub async fn fetch(client: &Client, tasks: &[Task], jobs: &Jobs) -> Result<u64> {
    let outcome = tokio::select! {
        outcome = jobs.run(client, tasks, |task, progress| fetch_one(client, task, progress)) => outcome,
        Ok(()) = tokio::signal::ctrl_c() => return Err(Error::Failed("interrupted".to_owned())),
    };
    outcome.check("downloaded")?;
    Ok(outcome.done.iter().sum())
}

async fn fetch_one(client: &Client, task: &Task, progress: Progress) -> Result<u64> {
    let request =
        Request::get("/files").path(&task.path).query_if("version", task.version.as_ref());
    if task.local == Path::new(STDOUT) {
        let sink = (Path::new("to the standard output"), &mut tokio::io::stdout());
        client.download(&request, sink, &progress).await
    } else {
        client.download_to_file(&request, &task.local, task.modified, &progress).await
    }
}
