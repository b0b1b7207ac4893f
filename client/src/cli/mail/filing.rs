//! `mail move`, `copy`, `junk` and `not-junk`. A move to or from Junk teaches the spam filter.

use ringbox_proto::api::mail::{Carrying, ChangedMessages, MessageSelection};

use super::{INBOX, shared};
use crate::cli::output::count;
use crate::cli::session::Session;
use crate::{Error, Request, Result, decode};

const JUNK: &str = "Junk";

#[derive(clap::Subcommand)]
pub enum Command {
    /// Move messages to another mailbox
    Move(Carry),
    /// Copy messages to another mailbox
    Copy(Carry),
    /// Move messages to Junk, which teaches the spam filter
    Junk(Selection),
    /// Move messages out of Junk, which teaches the spam filter
    NotJunk {
        /// Their numbers, as `mail list Junk` shows them
        #[arg(required = true, value_name = "UID")]
        uids: Vec<u32>,
        #[arg(long, value_name = "MAILBOX", default_value = INBOX)]
        to: String,
    },
}

#[derive(clap::Args)]
pub struct Selection {
    /// Their numbers, as `mail list` shows them
    #[arg(required = true, value_name = "UID")]
    uids: Vec<u32>,
    /// Where they are now
    #[arg(long, short, default_value = INBOX)]
    mailbox: String,
}

#[derive(clap::Args)]
pub struct Carry {
    #[command(flatten)]
    messages: Selection,
    #[arg(long, value_name = "MAILBOX")]
    to: String,
    /// The target is in this shared mailbox
    #[arg(long, value_name = "GROUP|ADDRESS")]
    to_shared: Option<String>,
    /// With --shared: the target is in your own mail
    #[arg(long, conflicts_with = "to_shared")]
    to_own: bool,
}

impl Command {
    pub async fn execute(self, session: &Session) -> Result<()> {
        let within = |messages, to| Carry { messages, to, to_shared: None, to_own: false };
        let carry = match self {
            Self::Copy(carry) => return carry.send(session, "copy", "copied").await,
            Self::Move(carry) => carry,
            Self::Junk(messages) => within(messages, JUNK.to_owned()),
            Self::NotJunk { uids, to } => within(Selection { uids, mailbox: JUNK.to_owned() }, to),
        };
        carry.send(session, "move", "moved").await
    }
}

impl Carry {
    async fn send(self, session: &Session, route: &str, done: &str) -> Result<()> {
        let Self { messages: Selection { mut uids, mailbox }, to, to_shared, to_own } = self;
        let client = session.client()?;
        let to_space = match to_shared {
            Some(name) => Some(shared::find(&client, &name).await?),
            None => to_own.then(|| "home".to_owned()),
        };
        uids.sort_unstable();
        uids.dedup();
        let wanted = uids.len();
        let body = Carrying { messages: MessageSelection { uids, below: None }, to };
        let request = Request::post("/mailboxes").name(&mailbox).name(route);
        let reply = client.json(&request.query_if("to_space", to_space).json(&body)).await?;
        let carried = decode::<ChangedMessages>(reply.clone())?.uids.len();
        if carried > 0 {
            let messages = count(carried as u64, "message");
            session.report(reply, format!("{done} {messages} to {}", body.to))?;
        }
        match wanted.saturating_sub(carried) {
            0 => Ok(()),
            missing => Err(Error::Unmet(format!("not found in {mailbox}: {missing} of {wanted}"))),
        }
    }
}
