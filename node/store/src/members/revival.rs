//! Reviving a suspended node from an operator's command, which needs nothing but that node.

use ringbox_proto::pb::store::{Question, SurveyWanted};
use ringbox_ring::{OperatorLink, RingSettings};
use tokio::time::timeout;

use super::{OperatorClient, OrderError};
use crate::limits::REQUEST_WAIT;
use crate::peers::{Answer, Ask};

/// A revived node is asked this afterwards, so that the layers above can record what was done.
pub const REVIVED_TOPIC: &str = "revived by the operator";

/// Gives `false` if the node was not suspended.
pub async fn revive(settings: &RingSettings, name: &str) -> Result<bool, OrderError> {
    let client = match OperatorClient::connect(settings).await {
        Ok(client) => client,
        Err(none_answers) => {
            let seat = settings.seat(name).ok_or(none_answers)?;
            return Err(why_unreached(settings, name, &seat.peer).await);
        }
    };
    let Some(member) = client.layout.named(name) else {
        let names: Vec<_> = client.layout.members().iter().map(|it| it.name.as_str()).collect();
        return Err(OrderError::Refused(format!(
            "no node of this ring is named {name:?}; its nodes are {}",
            names.join(", ")
        )));
    };
    if !client.nodes.contains_key(&member.id) {
        let address = settings.seat(name).map_or(&member.peer, |seat| &seat.peer);
        return Err(why_unreached(settings, name, address).await);
    }
    let survey =
        timeout(REQUEST_WAIT, client.call(member.id, Ask::Survey(SurveyWanted::default()))).await;
    client.call(member.id, Ask::Suspend(false)).await?;
    if matches!(survey, Ok(Ok(Answer::Survey(survey))) if !survey.suspended) {
        return Ok(false);
    }
    // An older node does not know the question, and is revived all the same.
    let question = Question { topic: REVIVED_TOPIC.to_owned(), body: Default::default() };
    let _ = timeout(REQUEST_WAIT, client.call(member.id, Ask::Question(question))).await;
    Ok(true)
}

async fn why_unreached(settings: &RingSettings, name: &str, address: &str) -> OrderError {
    OrderError::Unavailable(match OperatorLink::dial(settings, address).await {
        Ok(_) => format!(
            "what answers at {address} is not yet a member of the ring, so it is not suspended; \
             its log says what it is waiting for"
        ),
        Err(cause) if cause.kind() == std::io::ErrorKind::ConnectionRefused => format!(
            "node {name} is not running at {address}; start it, and then run this command again"
        ),
        Err(cause) => format!(
            "node {name} at {address} cannot be used: {cause}; check its machine and firewall, and \
             that this is its ring's nodes.json and secret"
        ),
    })
}
