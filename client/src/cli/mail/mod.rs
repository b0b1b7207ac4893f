//! `mail`: listing, reading, filing and sending; moving mail in and out as mbox and Maildir; and
//! what happens to mail as it arrives. Each command works in a shared mailbox too.

mod export;
mod filing;
mod import;
mod import_imap;
mod import_target;
mod layout;
mod maildir;
mod mbox;
mod message;
mod read;
mod rules;
mod send;
mod shared;
mod sieve;
mod takeout;
mod vacation;
mod writing;

use ringbox_import::names;

use super::session::Session;
use crate::{Request, Result};

const INBOX: &str = "INBOX";

#[derive(clap::Args)]
pub struct Mail {
    /// Work in this shared mailbox, and not in your own mail
    #[arg(
        long,
        global = true,
        value_name = "GROUP|ADDRESS",
        help_heading = "Options of every mail command"
    )]
    shared: Option<String>,
    #[command(subcommand)]
    command: Command,
}

impl Mail {
    pub async fn execute(self, session: &Session) -> Result<()> {
        if let Some(name) = &self.shared {
            session.enter_space(shared::find(&session.client()?, name).await?);
        }
        self.command.execute(session).await
    }
}

#[derive(clap::Subcommand)]
enum Command {
    /// List the mailboxes, with their counts
    Boxes,
    /// List the shared mailboxes of your groups
    Shared,
    /// List or search a mailbox, newest first
    List(read::List),
    /// Print a message, and mark it read
    Read(read::Read),
    /// Send a message
    Send(send::Send),
    #[command(flatten)]
    Writing(writing::Command),
    #[command(flatten)]
    Filing(filing::Command),
    /// Add the mail in mbox files, Maildirs, .eml files or folders of those, or on an IMAP server
    Import(import::Import),
    /// Show or cancel the import that the ring is running
    ImportStatus(import_imap::Status),
    /// Write one mailbox, or all, as mbox or Maildir
    Export(export::Export),
    #[command(flatten)]
    Rules(rules::Command),
    /// Show the holiday reply, or turn it on or off
    Vacation {
        #[command(subcommand)]
        command: Option<vacation::Command>,
    },
    /// Print, replace or delete the Sieve script, which runs after the rules
    Sieve {
        #[command(subcommand)]
        command: Option<sieve::Command>,
    },
}

impl Command {
    async fn execute(self, session: &Session) -> Result<()> {
        match self {
            Self::Boxes => read::mailboxes(session).await,
            Self::Shared => shared::list(session).await,
            Self::List(command) => command.execute(session).await,
            Self::Read(command) => command.execute(session).await,
            Self::Send(command) => command.execute(session).await,
            Self::Writing(command) => command.execute(session).await,
            Self::Filing(command) => command.execute(session).await,
            Self::Import(command) => command.execute(session).await,
            Self::ImportStatus(command) => command.execute(session).await,
            Self::Export(command) => command.execute(session).await,
            Self::Rules(command) => command.execute(session).await,
            Self::Vacation { command } => command.unwrap_or_default().execute(session).await,
            Self::Sieve { command } => command.unwrap_or_default().execute(session).await,
        }
    }
}

/// A request of a mailbox's messages, to which a UID can be added.
fn messages(start: fn(&str) -> Request, mailbox: &str) -> Request {
    start("/mailboxes").name(mailbox).name("messages")
}
