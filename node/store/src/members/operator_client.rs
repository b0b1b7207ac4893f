//! The links of an operator's command, which holds the secret but is no member, to a running ring;
//! and the order to revive, which needs nothing but such a link.

use std::collections::HashMap;

use bytes::Bytes;
use futures_util::future::join_all;
use ringbox_proto::pb::ring::RingTime;
use ringbox_proto::pb::store::{Question, Request, SurveyWanted};
use ringbox_ring::limits::HEARTBEAT;
use ringbox_ring::{Layout, Level, NodeId, OperatorLink, RingSettings, Secret};
use tokio::time::{Instant, sleep, timeout};
use uuid::Uuid;

use super::OrderError;
use crate::limits::{CHUNK_WAIT, LONGEST_ANSWER_WAIT, REQUEST_WAIT};
use crate::peers::{Answer, Ask, unwrap_reply, wrong_answer};
use crate::{Error, Result};

/// Nodes are ranked by their round trips in steps of this.
const ALIKE_MS: u128 = 50;

pub(crate) struct OperatorClient {
    id: Uuid,
    /// The newest that any node had.
    pub layout: Layout,
    /// The members that answered. There is at least one.
    pub nodes: HashMap<NodeId, OperatorLink>,
}

impl OperatorClient {
    /// Calls the nodes of `settings.seats`, and any other members that those name.
    pub async fn connect(settings: &RingSettings) -> Result<Self> {
        let no_answer = || {
            Error::unavailable(
                "no member of the ring answers; start the nodes, and check nodes.json and the secret",
            )
        };
        let listed = settings.seats.iter().map(|seat| seat.peer.clone()).collect();
        let (mut nodes, layout) = visit(settings, listed).await;
        let layout = layout.ok_or_else(no_answer)?;
        let unlisted = layout.members().iter().filter(|member| !nodes.contains_key(&member.id));
        nodes.extend(visit(settings, unlisted.map(|it| it.peer.clone()).collect()).await.0);
        nodes.retain(|id, _| layout.member(*id).is_some());
        if nodes.is_empty() {
            Err(no_answer())
        } else {
            Ok(Self { id: Uuid::new_v4(), layout, nodes })
        }
    }

    /// The ring's feature level when the links were made.
    pub fn level(&self) -> Level {
        self.nodes.values().map(OperatorLink::ring_level).max().unwrap_or_default()
    }

    /// Offers the nodes a ring time, if one is given, and returns the latest that any has now.
    pub async fn trade_times(&self, time: Option<RingTime>) -> Result<Option<RingTime>> {
        let asked = self.nodes.values().map(|it| timeout(CHUNK_WAIT, it.trade_times(time)));
        let answers: Vec<_> = join_all(asked).await.into_iter().flatten().flatten().collect();
        if answers.is_empty() {
            return Err(Error::unavailable("no member of the ring answers any more"));
        }
        Ok(answers.into_iter().flatten().max_by_key(|time| (time.era, time.ms)))
    }

    pub async fn call(&self, to: NodeId, ask: Ask) -> Result<Answer> {
        let link = self.nodes.get(&to).ok_or_else(wrong_answer)?;
        // For these the node waits on its peers, whose links may be slow. It has limits of its own for
        // that, and need only show meanwhile that it is alive.
        let is_passed_on = matches!(
            ask,
            Ask::FetchChunk(_) | Ask::SpreadChunk(_) | Ask::Row(_) | Ask::Question(_)
        );
        let wait = if is_passed_on { LONGEST_ANSWER_WAIT } else { CHUNK_WAIT };
        let silence = async {
            loop {
                sleep(REQUEST_WAIT).await;
                if timeout(CHUNK_WAIT, link.trade_layouts(None)).await.is_err() {
                    return;
                }
            }
        };
        tokio::select! {
            reply = link.call(wait, self.id, Request { kind: Some(ask) }) => {
                unwrap_reply(reply).map_err(Error::harmless)
            }
            () = silence => {
                Err(Error::Unavailable(format!("node {} does not answer", self.layout.name_of(to))))
            }
        }
    }

    /// Tries each node, `first` before the others and near before distant, until one answers; and waits out a failover.
    pub async fn call_any(&self, first: &[NodeId], ask: Ask) -> Result<(NodeId, Answer)> {
        let mut nodes: Vec<_> = self.nodes.keys().copied().collect();
        nodes.sort_by_key(|id| {
            let place = first.iter().position(|it| it == id);
            (place.is_none(), self.nodes[id].round_trip().as_millis() / ALIKE_MS, place)
        });
        let (mut deadline, mut why) = (None, None);
        loop {
            for node in &nodes {
                match self.call(*node, ask.clone()).await {
                    Err(Error::Unavailable(error)) => drop(why.get_or_insert(error)),
                    answer => return Ok((*node, answer?)),
                }
            }
            if Instant::now() >= *deadline.get_or_insert(Instant::now() + REQUEST_WAIT) {
                return Err(Error::Unavailable(why.unwrap_or_default()));
            }
            sleep(HEARTBEAT).await;
        }
    }
}

/// Puts an operator's questions to the layers above the store, all on one node.
pub struct Operator {
    client: OperatorClient,
    node: Option<NodeId>,
}

impl Operator {
    pub async fn connect(settings: &RingSettings) -> Result<Self> {
        Ok(Self { client: OperatorClient::connect(settings).await?, node: None })
    }

    /// The first question goes to any node that can answer it, and the rest to the same.
    pub async fn ask(&mut self, topic: &str, body: Bytes) -> Result<Bytes> {
        let ask = Ask::Question(Question { topic: topic.to_owned(), body });
        let (node, answer) = match self.node {
            Some(node) => (node, self.client.call(node, ask).await?),
            None => self.client.call_any(&[], ask).await?,
        };
        self.node = Some(node);
        told(answer)
    }
}

/// Puts the one question that an invitation allows to the member at `address`.
pub async fn ask_as_guest(address: &str, invitation: &Secret, body: &[u8]) -> Result<Bytes> {
    let reply = ringbox_ring::ask_as_guest(address, invitation, body).await;
    told(unwrap_reply(Ok(reply.map_err(|error| Error::Unavailable(error.to_string()))?))?)
}

fn told(answer: Answer) -> Result<Bytes> {
    match answer {
        Answer::Told(body) => Ok(body),
        _ => Err(wrong_answer()),
    }
}

/// The nodes that answer at these addresses, and the newest layout among them.
async fn visit(
    settings: &RingSettings,
    addresses: Vec<String>,
) -> (HashMap<NodeId, OperatorLink>, Option<Layout>) {
    let dials = addresses.iter().map(|address| async {
        let link = OperatorLink::dial(settings, address).await.ok()?;
        let layout = timeout(CHUNK_WAIT, link.trade_layouts(None)).await.ok()?.ok()??;
        Some(((link.id(), link), layout))
    });
    let (links, layouts): (_, Vec<_>) = join_all(dials).await.into_iter().flatten().unzip();
    (links, layouts.into_iter().max_by_key(|layout| layout.version))
}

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
