//! `account`: what an admin does to an account when its owner changes name or domain, or leaves.

use std::path::PathBuf;

use ringbox_proto::api::accounts::{
    AccountDomain, AccountReport, AccountReports, NewName, OtherAccount,
};

use super::output::table;
use super::session::Session;
use super::{export, tasks};
use crate::{Request, Result};

const ACCOUNTS: &str = "/admin/accounts";

#[derive(clap::Subcommand)]
pub enum Command {
    /// List the accounts, with the domain that each is tied to and where its mail is redirected
    #[command(alias = "list")]
    Ls,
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
    /// Give an account addresses at one mail domain only
    Tie {
        name: String,
        #[arg(required_unless_present = "end")]
        domain: Option<String>,
        /// Give it addresses at every domain again
        #[arg(long, conflicts_with = "domain")]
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
            Self::Ls => {
                let all = session.client()?.all_pages(&Request::get(ACCOUNTS), "accounts").await?;
                return session.show(all, list);
            }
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
            Self::Tie { name, domain, .. } => {
                let at = domain.as_ref().map_or("every domain".into(), |it| format!("{it} only"));
                let done = format!("{name} now has addresses at {at}.");
                let request = Request::put(ACCOUNTS).name(name).name("domain");
                (request.json(&AccountDomain::new(domain)).repeatable(), done)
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

fn list(all: AccountReports) -> String {
    let row = |AccountReport { account, domain, redirected_to, .. }| {
        let notes = [
            account.admin.then(|| "admin".to_owned()),
            account.disabled.then(|| "disabled".to_owned()),
            redirected_to.map(|to| format!("mail goes to {to}")),
        ];
        let notes = Vec::from_iter(notes.into_iter().flatten()).join(", ");
        [account.username, domain.unwrap_or("all".to_owned()), notes]
    };
    table(["ACCOUNT", "DOMAIN", "NOTE"], all.accounts.into_iter().map(row))
}
