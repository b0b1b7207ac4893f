//! The `ringbox` program: its arguments and its exit codes. Each module holds a group of commands.
//!
//! Results go to the standard output. Progress, questions, warnings and errors go to the standard
//! error.

mod access;
mod account;
mod addresses;
mod ask;
mod backup;
mod batch;
mod checklist;
mod dns;
mod download;
mod export;
mod files;
mod groups;
mod history;
mod input;
mod kv;
mod lock_out;
mod logout;
mod lookup;
mod mail;
mod output;
mod people;
mod queue;
mod reports;
mod ring;
mod saved;
mod session;
mod settings;
mod share;
mod tasks;
mod upload;

use std::io::{self, ErrorKind};
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};
use serde_json::json;

use self::session::{Options, Session};
use crate::{Error, Result};

const UNMET: u8 = 1;
const BAD_USAGE: u8 = 2;
const FAILED: u8 = 3;

/// Stores, finds and fetches files and mail on a Ringbox ring
#[derive(Parser)]
#[command(
    name = "ringbox",
    version,
    after_help = "\
Start with:
  ringbox --node http://127.0.0.1:8101,http://127.0.0.1:8102 login
  ringbox upload report.pdf --to /work
  ringbox find '*.pdf'

Environment:
  RINGBOX_TOKEN     A token to use in place of the one that `login` saved
  RINGBOX_PASSWORD  The password for `signup` and `login`, in place of asking

Exit codes: 0 done, 1 not found or a condition failed, 2 bad usage, 3 any other failure."
)]
struct Arguments {
    #[command(flatten)]
    options: Options,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    #[command(flatten)]
    Account(account::Command),
    /// Store files, or folders with all they hold
    Upload(upload::Upload),
    /// Fetch a file, or a folder with all it holds
    Download(download::Download),
    #[command(flatten)]
    Lookup(lookup::Command),
    #[command(flatten)]
    Files(files::Command),
    /// List, restore or purge what was deleted
    Trash {
        #[command(subcommand)]
        command: Option<history::Trash>,
    },
    /// List, restore or purge what files held before they were replaced
    #[command(subcommand)]
    Versions(history::Versions),
    /// Make, list or revoke read-only links
    #[command(subcommand)]
    Share(share::Command),
    /// List, read, send, import and export mail, and set the rules for what arrives
    Mail(mail::Mail),
    /// Read and write the account's own tables
    #[command(subcommand)]
    Kv(kv::Command),
    #[command(flatten)]
    Access(access::Command),
    #[command(flatten)]
    Ring(ring::Command),
    /// List, retry or drop the mail that waits to go out (admin)
    Queue {
        #[command(subcommand)]
        command: Option<queue::Command>,
    },
    /// Print the DNS records that mail needs, and check that they are published (admin)
    Dns(dns::Command),
    /// List, add or remove the ring's mail domains (admin)
    Domain {
        #[command(subcommand)]
        command: Option<addresses::Domains>,
    },
    /// List or change mail aliases and catch-alls (admin)
    Alias {
        #[command(subcommand)]
        command: Option<addresses::Aliases>,
    },
    /// List or change groups of accounts, and their shared mailboxes (admin)
    Group {
        #[command(subcommand)]
        command: Option<groups::Command>,
    },
    /// Sum up the DMARC and TLS reports that other mail servers have sent (admin)
    Reports(reports::Command),
    #[command(flatten)]
    Checklist(checklist::Command),
    /// List or change the settings of the whole ring (admin)
    Settings {
        #[command(subcommand)]
        command: Option<settings::Command>,
    },
    /// Show the ring's backup, start one, or restore from it (admin)
    Backup {
        #[command(subcommand)]
        command: Option<backup::Command>,
    },
    /// Show how far restores and hand-overs have come (admin)
    Tasks,
    /// List accounts; rename one, redirect its mail, tie it to a domain, hand it over or export it
    /// (admin)
    #[command(subcommand, name = "account")]
    People(people::Command),
    /// Print a script that completes these commands in a shell
    #[command(after_help = "Example:\n  source <(ringbox completions bash)")]
    Completions { shell: clap_complete::Shell },
}

impl Command {
    async fn execute(self, session: &Session) -> Result<()> {
        match self {
            Self::Account(command) => command.execute(session).await,
            Self::Upload(command) => command.execute(session).await,
            Self::Download(command) => command.execute(session).await,
            Self::Lookup(command) => command.execute(session).await,
            Self::Files(command) => command.execute(session).await,
            Self::Trash { command } => command.unwrap_or_default().execute(session).await,
            Self::Versions(command) => command.execute(session).await,
            Self::Share(command) => command.execute(session).await,
            Self::Mail(command) => command.execute(session).await,
            Self::Kv(command) => command.execute(session).await,
            Self::Access(command) => command.execute(session).await,
            Self::Ring(command) => command.execute(session).await,
            Self::Queue { command } => {
                command.unwrap_or(queue::Command::List).execute(session).await
            }
            Self::Dns(command) => command.execute(session).await,
            Self::Domain { command } => command.unwrap_or_default().execute(session).await,
            Self::Alias { command } => command.unwrap_or_default().execute(session).await,
            Self::Group { command } => command.unwrap_or_default().execute(session).await,
            Self::Reports(command) => command.execute(session).await,
            Self::Checklist(command) => command.execute(session).await,
            Self::Settings { command } => command.unwrap_or_default().execute(session).await,
            Self::Backup { command } => command.unwrap_or_default().execute(session).await,
            Self::Tasks => tasks::list(session).await,
            Self::People(command) => command.execute(session).await,
            Self::Completions { shell } => {
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut Arguments::command(), "ringbox", &mut script);
                output::write(&script)
            }
        }
    }
}

pub fn main() -> ExitCode {
    let Arguments { options, command } = Arguments::parse();
    let session = Session::new(options);
    let outcome = block_on(async {
        let is_logout = matches!(command, Command::Account(account::Command::Logout));
        let outcome = command.execute(&session).await;
        // A logout that got as far as the ring has just tried, and said how that went.
        if !is_logout || outcome.is_err() {
            logout::send_unsent(&session).await;
        }
        outcome
    });
    if session.saw_stale() {
        output::warn("too few nodes are up for a quorum, so this answer may be out of date");
    }
    match outcome {
        // The reader, such as `head`, has all that it wants.
        Ok(()) | Err(Error::Local { kind: ErrorKind::BrokenPipe, .. }) => ExitCode::SUCCESS,
        Err(error) => {
            output::complain(&explain(&error));
            if session.json && !session.has_printed_json() {
                let _ = output::json(&json!({"error": name(&error), "message": error.to_string()}));
            }
            exit_code(&error).into()
        }
    }
}

fn block_on(work: impl Future<Output = Result<()>>) -> Result<()> {
    let runtime = (tokio::runtime::Builder::new_current_thread().enable_all().build())
        .map_err(|cause: io::Error| Error::Failed(format!("cannot start: {cause}")))?;
    let outcome = runtime.block_on(work);
    runtime.shutdown_background();
    outcome
}

fn explain(error: &Error) -> String {
    match error {
        Error::Refused(refusal) if refusal.status == 500 => {
            format!("{error} ({})", refusal.correlation_id.as_deref().unwrap_or("none was given"))
        }
        _ => error.to_string(),
    }
}

/// The `error` of `--json`: the API's own, or one in its manner.
fn name(error: &Error) -> &str {
    match error {
        Error::Refused(refusal) => &refusal.code,
        Error::Unavailable(_) => "unavailable",
        Error::Unknown(_) => "outcome_unknown",
        Error::Invalid(_) => "bad_usage",
        Error::Unmet(_) => "condition_failed",
        Error::Local { .. } => "local_failure",
        Error::Failed(_) => "failed",
    }
}

fn exit_code(error: &Error) -> u8 {
    match error {
        _ if error.is_unmet() => UNMET,
        Error::Refused(refusal) if refusal.status == 400 && refusal.code != "cut_off" => BAD_USAGE,
        Error::Invalid(_) => BAD_USAGE,
        _ => FAILED,
    }
}
