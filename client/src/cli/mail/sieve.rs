//! `mail sieve`: the active Sieve script.

use std::path::PathBuf;

use ringbox_proto::api::rules::{SieveFailure, SieveScript, SieveScripts};
use serde_json::json;

use crate::cli::input;
use crate::cli::output::{self, one_line, table};
use crate::cli::session::Session;
use crate::{Error, Request, Result};

const SCRIPT: &str = "/mail/sieve";
const SCRIPTS: &str = "/mail/scripts";

#[derive(clap::Subcommand, Default)]
pub enum Command {
    /// Print the active script, and warn if it has failed on a message
    #[default]
    Get,
    /// Check a script, and make it the active one in place of the last
    Put {
        /// A file, or - for the standard input
        #[arg(default_value = input::STDIN)]
        file: PathBuf,
    },
    /// Delete the active script
    Rm,
    /// List all scripts, with those that a ManageSieve editor has stored
    #[command(alias = "list")]
    Ls,
}

impl Command {
    pub async fn execute(self, session: &Session) -> Result<()> {
        let client = session.client()?;
        let put = |script: String| {
            let request = Request::put(SCRIPT).header("content-type", "text/plain; charset=utf-8");
            request.body(script).repeatable()
        };
        match self {
            Self::Get => {
                let script = client.bytes(&Request::get(SCRIPT)).await?;
                if script.is_empty() {
                    return Err(Error::Unmet("no Sieve script is active".to_owned()));
                }
                let all: SieveScripts = client.fetch(&Request::get(SCRIPTS)).await?;
                match session.json {
                    true => {
                        session.report(json!({"script": String::from_utf8_lossy(&script)}), "")?
                    }
                    false => output::content(&script)?,
                }
                all.failure.iter().for_each(warn_of);
                Ok(())
            }
            Self::Put { file } => {
                let script = input::text(&file)?;
                // The ring takes no text as an order to delete, which a broken pipe must not give.
                if script.trim().is_empty() {
                    return Err(Error::Invalid(format!(
                        "{} is empty; `ringbox mail sieve rm` deletes the script",
                        input::label(&file)
                    )));
                }
                session.report(client.json(&put(script)).await?, "The script is active.")
            }
            Self::Rm => {
                session.report(client.json(&put(String::new())).await?, "No script is active.")
            }
            Self::Ls => session.show(client.json(&Request::get(SCRIPTS)).await?, list),
        }
    }
}

fn list(all: SieveScripts) -> String {
    all.failure.iter().for_each(warn_of);
    let row = |script: SieveScript| {
        let active = if script.active { "yes" } else { "no" };
        [active.to_owned(), output::size(script.size.into()), script.name]
    };
    table(["ACTIVE", ">SIZE", "NAME"], all.scripts.into_iter().map(row))
}

fn warn_of(SieveFailure { line, message, at, .. }: &SieveFailure) {
    let (at, message) = (output::time(*at), one_line(message));
    output::warn(&format!(
        "at {at} the script failed on a message, which was kept in INBOX; line {line}: {message}"
    ));
}
