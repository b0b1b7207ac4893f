//! `trash` and `versions`: getting back what was deleted or replaced.

use ringbox_proto::api::drive::{
    ChosenVersion, FileVersion, PlacedEntry, RestoreFromTrash, TrashItem, TrashListing,
    VersionListing,
};

use super::ask;
use super::files::size_and_name;
use super::output::{size, table, time};
use super::session::Session;
use crate::{Client, Error, RemotePath, Request, Result, decode};

#[derive(clap::Subcommand, Default)]
pub enum Trash {
    /// List what is in the trash, newest first
    #[default]
    #[command(alias = "list")]
    Ls,
    /// Put an item back
    Restore {
        /// Its id; or the path that it had, from /, for the last one deleted there
        item: String,
        /// Where to put it, if not where it was
        #[arg(long, value_name = "PATH")]
        to: Option<RemotePath>,
    },
    /// Delete one item for good
    Rm {
        /// Its id; or the path that it had, from /, for the last one deleted there
        item: String,
    },
    /// Delete everything in the trash for good
    Empty {
        /// Go ahead without asking
        #[arg(long, short, alias = "force")]
        yes: bool,
    },
}

#[derive(clap::Subcommand)]
pub enum Versions {
    /// List what a file held before, newest first
    #[command(alias = "list")]
    Ls { path: RemotePath },
    /// Bring a version back; what the file holds now becomes a version
    Restore { path: RemotePath, id: String },
    /// Delete one version for good
    Rm { path: RemotePath, id: String },
    /// Delete the earlier versions of every file for good
    Empty {
        /// Go ahead without asking
        #[arg(long, short, alias = "force")]
        yes: bool,
    },
}

impl Trash {
    pub async fn execute(self, session: &Session) -> Result<()> {
        let client = session.client()?;
        match self {
            Self::Ls => {
                let row = |item: TrashItem| {
                    let (size, path) = size_and_name(item.kind, item.size, &item.path);
                    [item.id, size, time(item.deleted), time(item.expires), path]
                };
                let reply = client.all_pages(&Request::get("/trash"), "items").await?;
                session.show(reply, |trash: TrashListing| {
                    table(
                        ["ID", ">SIZE", "DELETED", "KEPT UNTIL", "PATH"],
                        trash.items.into_iter().map(row),
                    )
                })
            }
            Self::Restore { item, to } => {
                let request =
                    Request::post("/trash").name(id_of(&client, item).await?).name("restore");
                let body = RestoreFromTrash { to: to.map(|to| to.to_string()) };
                session.show(client.json(&request.json(&body)).await?, restored)
            }
            Self::Rm { item } => {
                let request = Request::delete("/trash").name(id_of(&client, item).await?);
                session.report(client.json(&request).await?, "")
            }
            Self::Empty { yes } => {
                if !yes {
                    ask::confirm(
                        "all that is in the trash would be gone for good",
                        "Empty it?",
                        "--yes",
                    )?;
                }
                session.report(client.json(&Request::delete("/trash")).await?, "Emptied the trash.")
            }
        }
    }
}

impl Versions {
    pub async fn execute(self, session: &Session) -> Result<()> {
        let client = session.client()?;
        match self {
            Self::Ls { path } => {
                let row = |old: FileVersion| {
                    [
                        old.id,
                        size(old.size),
                        time(old.modified),
                        time(old.replaced),
                        time(old.expires),
                    ]
                };
                let reply =
                    client.all_pages(&Request::get("/versions").path(&path), "versions").await?;
                session.show(reply, |listing: VersionListing| {
                    let headings = ["ID", ">SIZE", "MODIFIED", "REPLACED", "KEPT UNTIL"];
                    table(headings, listing.versions.into_iter().map(row))
                })
            }
            Self::Restore { path, id } => {
                let request =
                    Request::post("/versions").path(&path).json(&ChosenVersion { version: id });
                session.show(client.json(&request).await?, restored)
            }
            Self::Rm { path, id } => {
                let request = Request::delete("/versions").path(&path).query("version", id);
                session.report(client.json(&request).await?, "")
            }
            Self::Empty { yes } => {
                if !yes {
                    let stake = "the earlier versions of every file would be gone for good";
                    ask::confirm(stake, "Delete them?", "--yes")?;
                }
                let reply = client.json(&Request::delete("/versions")).await?;
                session.report(reply, "Deleted every earlier version.")
            }
        }
    }
}

fn restored(placed: PlacedEntry) -> String {
    format!("Restored {}.", placed.path)
}

async fn id_of(client: &Client, item: String) -> Result<String> {
    if !item.starts_with('/') {
        return Ok(item);
    }
    let path = item.parse::<RemotePath>()?.to_string();
    let trash: TrashListing = decode(client.all_pages(&Request::get("/trash"), "items").await?)?;
    let last = trash.items.into_iter().find(|item| item.path == path);
    last.map(|item| item.id).ok_or_else(|| Error::Unmet(format!("{path} is not in the trash")))
}
