//! `backup`: the backup that the ring makes by itself, and restoring a part of it.

use ringbox_proto::api::care::{BackupStatus, RestoreRequest};

use super::output::{table, time};
use super::session::Session;
use super::tasks;
use crate::{RemotePath, Request, Result};

const BACKUP: &str = "/admin/backup";

#[derive(clap::Subcommand, Default)]
pub enum Command {
    /// Show how the last run went, and list the snapshots
    #[default]
    Status,
    /// Start a backup now
    Now,
    /// Bring back an account, or a part of one, beside what is there. Nothing is overwritten.
    Restore {
        /// The name that it had when the snapshot was made
        #[arg(long, value_name = "NAME")]
        account: String,
        /// Only this file or folder
        #[arg(long)]
        path: Option<RemotePath>,
        /// Only this mailbox
        #[arg(long)]
        mailbox: Option<String>,
        /// A snapshot's id, or a day such as 2031-05-01 for the last one by then [default: the newest]
        #[arg(long, value_name = "ID|DAY")]
        snapshot: Option<String>,
    },
}

impl Command {
    pub async fn execute(self, session: &Session) -> Result<()> {
        let client = session.client()?;
        match self {
            Self::Status => session.show(client.json(&Request::get(BACKUP)).await?, describe),
            Self::Now => {
                let reply = client.json(&Request::post(BACKUP).repeatable()).await?;
                session.report(reply, "Backing up; `ringbox backup` shows how it stands.")
            }
            Self::Restore { account, path, mailbox, snapshot } => {
                let path = path.map(|path| path.to_string());
                let order = RestoreRequest::new(snapshot, account, path, mailbox);
                tasks::order(session, &Request::post(BACKUP).name("restore").json(&order)).await
            }
        }
    }
}

fn describe(status: BackupStatus) -> String {
    let Some(place) = status.place else {
        return "No backup is set up. To make one every day, run:\n  \
            ringbox settings set backup.node=NAME backup.folder=/mnt/backup backup.password"
            .to_owned();
    };
    let facts = [
        ("Place", Some(place)),
        ("Encrypted", Some(if status.encrypted { "yes" } else { "no" }.to_owned())),
        ("Last success", Some(status.last_success.map_or("never".to_owned(), time))),
        ("Running on", status.running_on),
        ("Error", status.error),
    ];
    let lines =
        facts.into_iter().filter_map(|(label, fact)| Some(format!("{label:<14}{}\n", fact?)));
    let rows = status.snapshots.into_iter().map(|snapshot| [snapshot.id, time(snapshot.time)]);
    String::from_iter(lines) + "\n" + &table(["SNAPSHOT", "TIME"], rows)
}
