//! `logout`, which forgets the login whether or not a node can be told.
//!
//! A logout that no node took is kept apart from the login, where nothing signs in with it. It is
//! sent again after each later command that names one of its nodes.

use std::path::PathBuf;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use serde_json::json;
use tokio::time::timeout;

use super::output;
use super::saved::{self, Saved};
use super::session::{Session, TOKEN_VARIABLE, variable};
use crate::{Client, Error, Request, Result};

const FILE_NAME: &str = "logouts.json";
/// How long an earlier logout may hold up another command.
const RETRY_WAIT: Duration = Duration::from_secs(10);

#[derive(Serialize, Deserialize)]
struct Unsent {
    nodes: String,
    ca: Option<PathBuf>,
    token: String,
}

pub async fn log_out(session: &Session) -> Result<()> {
    let client = session.client()?;
    let (saved, given) = (Saved::load()?, variable(TOKEN_VARIABLE));
    let is_pending = match saved
        .token
        .clone()
        .filter(|it| given.as_ref().is_none_or(|given| given == it))
    {
        // This machine has nothing to forget, so only the ring's word counts.
        None => send(&client).await?,
        Some(token) => {
            // It is noted first, so that a command which is cut short has logged out all the same.
            let (nodes, ca) = session.target()?;
            let ca = ca.map(|path| std::path::absolute(&path).unwrap_or(path));
            let mut unsent = load();
            unsent.push(Unsent { nodes: nodes.to_string(), ca, token: token.clone() });
            saved::store(FILE_NAME, &unsent)?;
            Saved { token: None, ..saved }.store()?;
            match send(&client).await {
                Ok(is_pending) => forget(&token).map(|()| is_pending)?,
                Err(error) => {
                    output::warn(&format!(
                        "the ring has not been told, and still takes this login: {error}\nThe next \
                         ringbox command here tells it. From elsewhere, use `ringbox token revoke`."
                    ));
                    return session.report(json!({"pending": true}), "Logged out on this machine.");
                }
            }
        }
    };
    if is_pending {
        output::warn(
            "too few nodes are up for a quorum; those that are up refuse this login, and will end \
             it for good when more are back",
        );
    }
    session.report(if is_pending { json!({"pending": true}) } else { json!({}) }, "Logged out.")
}

/// Sends the earlier logouts of the ring that this command has called.
pub async fn send_unsent(session: &Session) {
    let Some(called) = session.nodes_called() else { return };
    for Unsent { nodes, ca, token } in load() {
        if !nodes.split(',').any(|node| called.split(',').any(|other| other == node)) {
            continue;
        }
        let sending = async {
            send(&Client::new(nodes.parse()?, ca.as_deref())?.with_token(&token)?).await?;
            forget(&token)
        };
        match timeout(RETRY_WAIT, sending).await {
            Ok(Ok(())) => output::complain("the ring has now been told of an earlier logout"),
            _ => output::warn("the ring has still not been told of an earlier logout"),
        }
    }
}

/// Gives whether the ring has yet to store it. A token that the ring does not know has ended too.
async fn send(client: &Client) -> Result<bool> {
    match client.send(&Request::post("/logout").repeatable()).await {
        Ok(reply) => Ok(reply.header("ringbox-pending").is_some()),
        Err(Error::Refused(refusal)) if refusal.status == 401 => Ok(false),
        Err(error) => Err(error),
    }
}

fn load() -> Vec<Unsent> {
    let text = saved::path(FILE_NAME).and_then(|path| std::fs::read(path).ok());
    text.and_then(|text| serde_json::from_slice(&text).ok()).unwrap_or_default()
}

fn forget(token: &str) -> Result<()> {
    let mut unsent = load();
    unsent.retain(|logout| logout.token != token);
    saved::store(FILE_NAME, &unsent)
}
