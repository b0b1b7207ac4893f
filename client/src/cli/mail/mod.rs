//! `mail`: listing, reading and sending, and moving mail in and out as mbox and Maildir.

mod export;
mod import;
mod layout;
mod maildir;
mod mbox;
mod message;
mod read;
mod send;

use super::session::Session;
use crate::{Request, Result};

const INBOX: &str = "INBOX";

#[derive(clap::Subcommand)]
pub enum Command {
    /// List the mailboxes, with their counts
    Boxes,
    /// List or search a mailbox, newest first
    List(read::List),
    /// Print a message, and mark it read
    Read(read::Read),
    /// Send a message
    Send(send::Send),
    /// Add the mail in mbox files, Maildirs, .eml files or folders of those
    Import(import::Import),
    /// Write one mailbox, or all, as mbox or Maildir
    Export(export::Export),
}

impl Command {
    pub async fn execute(self, session: &Session) -> Result<()> {
        match self {
            Self::Boxes => read::mailboxes(session).await,
            Self::List(command) => command.execute(session).await,
            Self::Read(command) => command.execute(session).await,
            Self::Send(command) => command.execute(session).await,
            Self::Import(command) => command.execute(session).await,
            Self::Export(command) => command.execute(session).await,
        }
    }
}

/// A request of a mailbox's messages, to which a UID can be added.
fn messages(start: fn(&str) -> Request, mailbox: &str) -> Request {
    start("/mailboxes").name(mailbox).name("messages")
}
