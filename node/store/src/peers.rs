//! The store's errors on their way through the peer protocol.

use std::pin::pin;
use std::time::Duration;

use ringbox_proto::pb::store::{
    Failure, Nothing, Reply, Request, failure, reply, request, row_request,
};
use ringbox_ring::{CallError, Lane, NodeId, Ring};
use tokio::time::timeout;
use uuid::Uuid;

use crate::limits::MESSAGE_BYTES;
use crate::{Error, Result};

pub(crate) type Ask = request::Kind;
pub(crate) type Answer = reply::Kind;

pub(crate) const DONE: Answer = Answer::Done(Nothing {});
pub(crate) const DOUBT_AFTER: Duration = Duration::from_secs(1);

/// Calls a peer, until it answers, is found dead, or the call has stood still for `wait`.
pub(crate) async fn call(
    ring: &Ring,
    wait: Option<Duration>,
    to: NodeId,
    id: Uuid,
    ask: Ask,
) -> Result<Answer> {
    use ringbox_proto::pb::raft::{Message, message::Kind::Snapshot};
    let lane = match &ask {
        Ask::PutChunk(put) => Lane::Bulk(put.data.len()),
        Ask::GetChunk(chunk) => Lane::Bulk(chunk.size as usize),
        Ask::Raft(Message { kind: Some(Snapshot(_)), .. }) => Lane::Bulk(MESSAGE_BYTES),
        _ => Lane::Control,
    };
    call_on(ring, lane, wait, to, id, ask).await
}

pub(crate) async fn call_on(
    ring: &Ring,
    lane: Lane,
    wait: Option<Duration>,
    to: NodeId,
    id: Uuid,
    ask: Ask,
) -> Result<Answer> {
    let needs_disk = match &ask {
        Ask::Row(request) => !matches!(request.kind, Some(row_request::Kind::Watch(_))),
        ask => matches!(ask, Ask::Raft(_) | Ask::PutChunk(_) | Ask::GetChunk(_) | Ask::Offer(_)),
    };
    let call = ring.call(to, lane, wait, id, Request { kind: Some(ask) });
    unwrap_reply(if needs_disk { while_doubting(ring, to, call).await } else { call.await })
}

/// Waits for a call that needs the peer's disk, and doubts the peer if that takes long.
async fn while_doubting<T>(ring: &Ring, peer: NodeId, call: impl Future<Output = T>) -> T {
    let mut call = pin!(call);
    loop {
        if let Ok(answer) = timeout(DOUBT_AFTER, &mut call).await {
            return answer;
        }
        let id = peer.to_bytes();
        if ring.report(ring.id()).is_some_and(|own| !own.doubts.contains(&id)) {
            ring.update_report(|report| report.doubts.push(id));
        }
    }
}

pub(crate) fn unwrap_reply(reply: Result<Reply, CallError>) -> Result<Answer> {
    match reply.map(|reply| reply.kind) {
        Ok(Some(Answer::Failure(failure))) => Err(match failure.kind() {
            failure::Kind::Unavailable => Error::Unavailable(failure.message),
            failure::Kind::Unknown => Error::Unknown(failure.message),
            failure::Kind::NoSpace => Error::NoSpace(failure.message),
            failure::Kind::Invalid => Error::Invalid(failure.message),
        }),
        Ok(Some(answer)) => Ok(answer),
        Ok(None) => Err(wrong_answer()),
        Err(CallError::NotDone(why)) => Err(Error::Unavailable(why)),
        Err(unanswered) => Err(Error::Unknown(unanswered.to_string())),
    }
}

pub(crate) fn wrap_reply(answer: Result<Answer>) -> Reply {
    let kind = answer.unwrap_or_else(|error| {
        let (kind, message) = match error {
            Error::Unknown(why) => (failure::Kind::Unknown, why),
            Error::NoSpace(why) => (failure::Kind::NoSpace, why),
            Error::Invalid(why) => (failure::Kind::Invalid, why),
            other => (failure::Kind::Unavailable, other.to_string()),
        };
        Answer::Failure(Failure { kind: kind.into(), message })
    });
    Reply { kind: Some(kind) }
}

pub(crate) fn wrong_answer() -> Error {
    Error::unavailable("a peer gave a reply that this release does not know")
}

pub(crate) fn unknown_request() -> Error {
    Error::unavailable("this release does not know the request")
}

pub(crate) fn node_ids(ids: &[bytes::Bytes]) -> Vec<NodeId> {
    ids.iter().map(|id| NodeId::from_bytes(id)).collect()
}
