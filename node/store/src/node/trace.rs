//! The route of a request: each node remembers its last steps by correlation id, in memory.

use std::borrow::Cow;
use std::collections::VecDeque;

use bytes::Bytes;
use futures_util::future::{BoxFuture, join_all};
use parking_lot::Mutex;
use ringbox_proto::pb::store::{self as pb, row_request::Kind};
use ringbox_ring::NodeId;
use uuid::Uuid;

use crate::limits::{REQUEST_WAIT, TRACED_STEPS};
use crate::peers::{Answer, Ask};
use crate::{Ctx, LocalNode, Result};

/// One step of a request.
#[derive(Clone, Debug)]
pub struct Hop {
    pub node: String,
    /// The node that asked for it; `None` for a step that a door noted.
    pub from: Option<String>,
    pub what: String,
    /// By the ring's clock.
    pub at_ms: i64,
}

struct Step {
    id: Uuid,
    from: Option<NodeId>,
    what: Cow<'static, str>,
    at_ms: i64,
}

#[derive(Default)]
pub(crate) struct Steps(Mutex<VecDeque<Step>>);

impl LocalNode {
    /// Notes what a door did under a correlation id. The text must hold no secret.
    pub fn note_step(&self, id: Uuid, what: impl Into<Cow<'static, str>>) {
        self.note(Step { id, from: None, what: what.into(), at_ms: self.date_ms() });
    }

    pub(crate) fn note_request(&self, id: Uuid, from: NodeId, ask: &Ask) {
        let what = match ask {
            Ask::Row(request) => match request.kind {
                Some(Kind::Read(_)) if request.stale => "read a row without a quorum",
                Some(Kind::Read(_)) => "read a row",
                Some(Kind::Write(_)) => "write to a row",
                Some(Kind::Search(_)) => "search a row",
                _ => return,
            },
            Ask::PutChunk(_) => "store a chunk",
            Ask::GetChunk(_) => "send a chunk",
            Ask::Lookup(_) => "pass a lookup on",
            Ask::LookedUp(_) => "take a lookup back",
            Ask::Suspend(true) => "suspend",
            Ask::Suspend(false) => "revive",
            Ask::Scrub(_) => "start a scrub",
            _ => return,
        };
        self.note(Step { id, from: Some(from), what: what.into(), at_ms: self.date_ms() });
    }

    fn note(&self, step: Step) {
        let mut steps = self.steps.0.lock();
        if steps.len() == TRACED_STEPS {
            steps.pop_front();
        }
        steps.push_back(step);
    }

    /// The steps under `id` that the nodes which answer still remember, earliest first.
    pub fn trace<'a>(&'a self, ctx: &'a Ctx, id: Uuid) -> BoxFuture<'a, Result<Vec<Hop>>> {
        Box::pin(async move {
            let (layout, sought) = (self.layout()?, Bytes::copy_from_slice(id.as_bytes()));
            let ask =
                |node| self.call_within(REQUEST_WAIT, node, ctx.id(), Ask::Trace(sought.clone()));
            let answers = join_all(layout.members().iter().map(|member| ask(member.id))).await;
            let mut hops = Vec::new();
            for (member, answer) in layout.members().iter().zip(answers) {
                let Ok(Answer::Trace(trace)) = answer else { continue };
                hops.extend(trace.steps.into_iter().map(|pb::TracedStep { from, what, at_ms }| {
                    let from = from.map(|from| layout.name_of(NodeId::from_bytes(&from)));
                    Hop { node: member.name.clone(), from, what, at_ms }
                }));
            }
            hops.sort_by_key(|hop| (hop.at_ms, hop.from.is_some()));
            Ok(hops)
        })
    }

    pub(crate) fn serve_trace(&self, id: &[u8]) -> Answer {
        let steps = self.steps.0.lock();
        let steps =
            steps.iter().filter(|step| step.id.as_bytes() == id).map(|step| pb::TracedStep {
                from: step.from.map(NodeId::to_bytes),
                what: step.what.to_string(),
                at_ms: step.at_ms,
            });
        Answer::Trace(pb::Trace { steps: steps.collect() })
    }
}
