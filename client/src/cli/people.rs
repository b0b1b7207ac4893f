//! `account`: what an admin does to an account when its owner changes name, or leaves.

use std::path::PathBuf;

use ringbox_proto::api::accounts::{NewName, OtherAccount};

use super::session::Session;
use super::{export, tasks};
use crate::{Request, Result};

const ACCOUNTS: &str = "/admin/accounts";

#[derive(clap::Subcommand)]
pub enum Command {
    /// Change the name that an account signs in with and sends from
    Rename { name: String, new_name: String },
    /// Deliver an account's incoming mail to another account
    Redirect {
        name: String,
        #[arg(required_unless_present = "end")]
        to: Option<String>,
        /// Deliver it to the account itself again
        #[arg(long, conflicts_with = "to")]
        end: bool,
    },
    /// Copy an account's files and mail into another account, under "From NAME"
    HandOver { name: String, to: String },
    /// Save all that an account has, as a zip file
    Export {
        name: String,
        /// Where to write, or - for the standard output; it must not exist yet
        file: PathBuf,
    },
}

impl Command {
    pub async fn execute(self, session: &Session) -> Result<()> {
        let (request, done) = match self {
            Self::Rename { name, new_name } => {
                let done = format!("{name} now signs in as {new_name}.");
                let request = Request::post(ACCOUNTS).name(name).name("rename");
                (request.json(&NewName::new(new_name)), done)
            }
            Self::Redirect { name, to, .. } => {
                let done = format!("Mail for {name} now goes to {}.", to.as_ref().unwrap_or(&name));
                let request = Request::put(ACCOUNTS).name(name).name("redirect");
                (request.json(&OtherAccount::new(to)).repeatable(), done)
            }
            Self::HandOver { name, to } => {
                let request = Request::post(ACCOUNTS).name(name).name("hand-over");
                return tasks::order(session, &request.json(&OtherAccount::new(Some(to)))).await;
            }
            Self::Export { name, file } => {
                let request = Request::get(ACCOUNTS).name(name).name("export");
                return export::save(session, &request, &file).await;
            }
        };
        session.report(session.client()?.json(&request).await?, done)
    }
}
