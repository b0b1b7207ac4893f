//! `find` and `query`: the lookups that travel the ring.

use std::path::{Path, PathBuf};

use ringbox_proto::api::drive::{FindResults, Match, QueryAnswer};

use super::batch::Jobs;
use super::download::{self, STDOUT, Task};
use super::output::{self, count, size, table};
use super::session::Session;
use crate::{Error, RemotePath, Request, Result, decode};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Find files by name: where each is, which nodes hold it, and the route taken
    Find {
        /// A file's name, or a pattern with * ? [a-z] {one,other}; quote it from the shell
        name: String,
        /// Look only under this folder
        #[arg(long = "in", value_name = "FOLDER")]
        within: Option<RemotePath>,
        /// Also fetch the file. Several go into a folder, each under its path
        #[arg(long, short, value_name = "LOCAL")]
        output: Option<PathBuf>,
    },
    /// Say whether a path exists, in this ring or a linked one; exit 1 if it does not
    Query {
        path: RemotePath,
        /// How many links away to ask [default: 2]
        #[arg(long, value_name = "N")]
        hops: Option<u32>,
    },
}

impl Command {
    pub async fn execute(self, session: &Session) -> Result<()> {
        let client = session.client()?;
        match self {
            Self::Find { name, within, output } => {
                let request =
                    Request::get("/find").query("name", &name).query_if("in", within.as_ref());
                let reply = client.all_pages(&request, "matches").await?;
                let FindResults { matches, .. } = decode(reply.clone())?;
                let is_piped = output.as_deref() == Some(Path::new(STDOUT));
                if !is_piped {
                    session.show(reply, describe)?;
                }
                if matches.is_empty() {
                    return Err(Error::Unmet(format!("no file matches {name:?}")));
                }
                let Some(local) = output else { return Ok(()) };
                let tasks = tasks(&matches, &within.unwrap_or_default(), &local)?;
                let bytes = download::fetch(&client, &tasks, &Jobs::ONE).await?;
                if session.json || is_piped {
                    return Ok(());
                }
                let files = count(tasks.len() as u64, "file");
                output::say(&format!(
                    "Downloaded {files} ({}) to {}.",
                    size(bytes),
                    local.display()
                ))
            }
            Self::Query { path, hops } => {
                let request = Request::get("/query").query("path", &path).query_if("hops", hops);
                let reply = client.json(&request).await?;
                let QueryAnswer { found, ring, .. } = decode(reply.clone())?;
                let place = ring.map(|ring| format!("{path} is in the ring {ring}."));
                session.report(reply, place.filter(|_| found).unwrap_or_default())?;
                if found { Ok(()) } else { Err(Error::Unmet(format!("{path} was not found"))) }
            }
        }
    }
}

fn describe(results: FindResults) -> String {
    let row = |found: Match| {
        let holders = if found.holders.is_empty() {
            "none answered".into()
        } else {
            found.holders.join(", ")
        };
        [found.path, size(found.size), holders]
    };
    let matches = table(["PATH", ">SIZE", "HOLDERS"], results.matches.into_iter().map(row));
    let route = results.route.join(" -> ");
    format!("{matches}\n\nRoute: {route} (correlation id {})", results.correlation_id)
        .trim_start()
        .to_owned()
}

fn tasks(matches: &[Match], within: &RemotePath, local: &Path) -> Result<Vec<Task>> {
    if matches.len() > 1 && !download::means_a_folder(local) {
        return Err(Error::Unmet(format!(
            "{} files match; narrow it with --in, or end --output in / to fetch all into a folder",
            matches.len()
        )));
    }
    let task = |found: &Match| {
        let path: RemotePath = found.path.parse()?;
        let local = match matches {
            [_] => download::file_in(local, &path),
            _ => local.join(PathBuf::from_iter(path.names().iter().skip(within.names().len()))),
        };
        Ok(Task { path, version: None, size: found.size, modified: Some(found.modified), local })
    };
    matches.iter().map(task).collect()
}
