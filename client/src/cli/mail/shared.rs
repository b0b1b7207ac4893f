//! `mail shared`, and finding the shared mailbox that `--shared` names.

use ringbox_proto::api::groups::{MailSpaces, SharedMailboxInfo};

use crate::cli::output::{share_of_quota, table};
use crate::cli::session::Session;
use crate::{Client, Error, Request, Result};

const SPACES: &str = "/mail/spaces";

pub async fn list(session: &Session) -> Result<()> {
    session.show(session.client()?.json(&Request::get(SPACES)).await?, |all: MailSpaces| {
        let row = |one: SharedMailboxInfo| {
            [one.name, one.address, one.unseen.to_string(), share_of_quota(one.used, one.quota)]
        };
        table(["GROUP", "ADDRESS", ">UNREAD", "USED"], all.spaces.into_iter().map(row))
    })
}

/// The id of the account's shared mailbox that has this group or this address.
pub async fn find(client: &Client, given: &str) -> Result<String> {
    let MailSpaces { spaces, .. } = client.fetch(&Request::get(SPACES)).await?;
    let wanted = given.trim().trim_start_matches('@').to_lowercase();
    if let Some(found) = spaces.iter().find(|it| it.name == wanted || it.address == wanted) {
        return Ok(found.id.clone());
    }
    if client.saw_stale() {
        let why = format!("cannot tell whether you have the shared mailbox {given:?}");
        return Err(Error::Unavailable(why));
    }
    let known = Vec::from_iter(spaces.iter().map(|it| format!("{} ({})", it.name, it.address)));
    let known = if known.is_empty() { "none".to_owned() } else { known.join(", ") };
    Err(Error::Unmet(format!("you have no shared mailbox {given:?}; you have {known}")))
}
