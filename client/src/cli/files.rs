//! `ls`, `mkdir`, `mv`, `cp`, `rm` and `usage`.

use ringbox_proto::api::drive::{
    Entry, Kind, Listing, NewFolder, PlacedEntry, TRASH_ID_HEADER, Transfer, UsageReport,
};
use serde_json::{Value, json};

use super::output::{self, size, table, time};
use super::session::Session;
use crate::{Client, Error, RemotePath, Request, Result};

#[derive(clap::Subcommand)]
pub enum Command {
    /// List a folder
    Ls {
        #[arg(default_value = "/")]
        path: RemotePath,
        /// List what its folders hold too, by whole paths
        #[arg(long, short, short_alias = 'R')]
        recursive: bool,
    },
    /// Make folders, and any above them that are missing
    Mkdir {
        #[arg(required = true, value_name = "PATH")]
        paths: Vec<RemotePath>,
        /// Do not fail if the folder is there already
        #[arg(long, short)]
        parents: bool,
    },
    /// Move or rename a file or a folder
    Mv(Ends),
    /// Copy a file, or a folder with all it holds
    Cp(Ends),
    /// Move files or folders to the trash
    Rm {
        #[arg(required = true, value_name = "PATH")]
        paths: Vec<RemotePath>,
        /// Needed for a folder with contents
        #[arg(long, short, short_alias = 'R')]
        recursive: bool,
        /// Delete for good, past the trash
        #[arg(long)]
        permanent: bool,
    },
    /// Show how much of their quotas the drive and the tables use
    Usage,
}

#[derive(clap::Args)]
pub struct Ends {
    from: RemotePath,
    /// The new path; or the folder to put it in, if that exists or ends in /
    to: String,
    /// Move what is at the new path to the trash, instead of failing
    #[arg(long, short)]
    force: bool,
    /// Accepted out of habit; a folder always goes with all it holds
    #[arg(short, short_alias = 'R', hide = true)]
    recursive: bool,
}

impl Command {
    pub async fn execute(self, session: &Session) -> Result<()> {
        let client = session.client()?;
        match self {
            Self::Ls { path, recursive } => list(session, &client, &path, recursive).await,
            Self::Mkdir { paths, parents } => {
                each(session, &paths, async |path| {
                    let request =
                        Request::post("/folders").json(&NewFolder { path: path.to_string() });
                    if parents {
                        Ok(json!(client.ensure_folder(path).await?))
                    } else {
                        client.json(&request).await
                    }
                })
                .await
            }
            Self::Mv(ends) => session.report(ends.send(&client, "/move").await?, ""),
            Self::Cp(ends) => session.report(ends.send(&client, "/copy").await?, ""),
            Self::Rm { paths, recursive, permanent } => {
                each(session, &paths, async |path| {
                    remove(&client, path, recursive, permanent).await
                })
                .await
            }
            Self::Usage => {
                session.show(client.json(&Request::get("/usage")).await?, describe_usage)
            }
        }
    }
}

impl Ends {
    async fn send(self, client: &Client, route: &str) -> Result<Value> {
        let mut to: RemotePath = self.to.parse()?;
        let is_folder = self.to.ends_with('/')
            || client.stat(&to).await?.is_some_and(|entry| entry.kind == Kind::Folder);
        if let Some(name) = self.from.name().filter(|_| is_folder) {
            to = to.join(name)?;
        }
        let transfer =
            Transfer { from: self.from.to_string(), to: to.to_string(), overwrite: self.force };
        client.json(&Request::post(route).json(&transfer)).await
    }
}

/// Acts on every path though some fail, and then fails with the last error.
async fn each(
    session: &Session,
    paths: &[RemotePath],
    act: impl AsyncFn(&RemotePath) -> Result<Value>,
) -> Result<()> {
    let (mut replies, mut failure) = (Vec::new(), None::<Error>);
    for path in paths {
        match act(path).await {
            Ok(reply) => replies.push(reply),
            Err(error) => {
                let may_go_on = error.is_unmet();
                if let Some(earlier) = failure.replace(error) {
                    output::complain(&earlier.to_string());
                }
                if !may_go_on {
                    break;
                }
            }
        }
    }
    match (failure, paths) {
        (Some(error), _) => Err(error),
        (None, [_]) => session.report(replies.pop().unwrap_or_default(), ""),
        (None, _) => session.report(replies.into(), ""),
    }
}

async fn remove(
    client: &Client,
    path: &RemotePath,
    recursive: bool,
    permanent: bool,
) -> Result<Value> {
    let request = Request::delete("/files").path(path).query("recursive", recursive);
    match client.send(&request.query("permanent", permanent)).await {
        Ok(reply) => Ok(json!({"trash_id": reply.header(TRASH_ID_HEADER)})),
        Err(Error::Refused(mut refusal)) if refusal.code == "not_empty" => {
            refusal.message =
                format!("{path} is not empty; pass -r to delete it with all it holds");
            Err(Error::Refused(refusal))
        }
        Err(error) => Err(error),
    }
}

async fn list(
    session: &Session,
    client: &Client,
    path: &RemotePath,
    recursive: bool,
) -> Result<()> {
    let headings = [">SIZE", "MODIFIED", "NAME"];
    let top: Entry = client.fetch(&Request::get("/stat").path(path)).await?;
    let reply = match top.kind {
        Kind::File => json!(Listing { entries: vec![top], next: None }),
        Kind::Folder if recursive => {
            let mut tree = client.walk(path, |_| true).await?;
            tree.sort_by(|one, other| one.0.cmp(&other.0));
            let place =
                |(path, entry): (RemotePath, _)| PlacedEntry { path: path.to_string(), entry };
            let entries: Vec<_> = tree.into_iter().map(place).collect();
            let text =
                table(headings, entries.iter().map(|placed| row(&placed.path, &placed.entry)));
            return session.report(json!({"entries": entries, "next": null}), text);
        }
        Kind::Folder => client.all_pages(&Request::get("/list").path(path), "entries").await?,
    };
    session.show(reply, |listing: Listing| {
        table(headings, listing.entries.iter().map(|entry| row(&entry.name, entry)))
    })
}

fn row(name: &str, entry: &Entry) -> [String; 3] {
    let (size, name) = size_and_name(entry.kind, entry.size, name);
    [size, time(entry.modified), name]
}

/// A folder has no size, and a slash after its name.
pub fn size_and_name(kind: Kind, bytes: u64, name: &str) -> (String, String) {
    match kind {
        Kind::File => (size(bytes), name.to_owned()),
        Kind::Folder => ("-".to_owned(), format!("{name}/")),
    }
}

fn describe_usage(report: UsageReport) -> String {
    let of = |quota: Option<u64>| {
        quota.map_or(", with no quota".to_owned(), |quota| format!(" of {}", size(quota)))
    };
    let drive = report.drive;
    let tables = report.tables.map_or(String::new(), |tables| {
        let at_least = if tables.complete { "" } else { "at least " };
        format!("\nTables use {at_least}{}{}.", size(tables.used), of(tables.quota))
    });
    format!(
        "Using {}{}. That takes in the trash, and {} of earlier versions.{tables}",
        size(drive.used),
        of(drive.quota),
        size(drive.versions)
    )
}
