//! `queue`: the admin's view of the mail that waits to go out.

use std::fmt::Write;

use ringbox_proto::api::outbox::{QueuePage, QueuedMessage};

use super::output::{self, count, size};
use super::session::Session;
use crate::{Request, Result};

const QUEUE: &str = "/admin/queue";

#[derive(clap::Subcommand)]
pub enum Command {
    /// List the waiting messages, oldest first, and why each waits
    List,
    /// Try a message now
    Retry { id: String },
    /// Delete a message from the queue, without telling its sender
    Drop { id: String },
}

impl Command {
    pub async fn execute(self, session: &Session) -> Result<()> {
        let client = session.client()?;
        match self {
            Self::List => {
                session.show(client.all_pages(&Request::get(QUEUE), "messages").await?, describe)
            }
            Self::Retry { id } => {
                let reply = client.json(&Request::post(QUEUE).name(id).name("retry")).await?;
                session.report(reply, "Trying it now; see `ringbox queue list`.")
            }
            Self::Drop { id } => {
                session.report(client.json(&Request::delete(QUEUE).name(id)).await?, "Dropped.")
            }
        }
    }
}

fn describe(mut queue: QueuePage) -> String {
    if queue.messages.is_empty() {
        return "The queue is empty.".to_owned();
    }
    queue.messages.sort_by(|one, other| one.queued.cmp(&other.queued));
    Vec::from_iter(queue.messages.iter().map(describe_message)).join("\n")
}

fn describe_message(message: &QueuedMessage) -> String {
    let time = |text: &str| text.parse().map_or_else(|_| text.to_owned(), output::time);
    let next = match (&message.sending_on, &message.next_attempt) {
        (Some(node), _) => format!("node {node} is sending it"),
        (None, Some(at)) => format!("next at {}", time(at)),
        (None, None) => "held since a restore: retry it or drop it".to_owned(),
    };
    let mut text = format!(
        "{}  {} from <{}>\n  queued {}, {}, {next}\n",
        message.id,
        size(message.size),
        message.from,
        time(&message.queued),
        count(message.attempts.into(), "attempt"),
    );
    for recipient in &message.recipients {
        let why = recipient.error.as_deref().unwrap_or("not tried yet");
        let _ = writeln!(text, "  to <{}>: {why}", recipient.address);
    }
    text
}
