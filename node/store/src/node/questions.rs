//! Questions that the layers above put to a given node. They need no quorum, and a suspended node
//! answers them too.

use std::collections::HashMap;
use std::sync::Arc;

use bytes::Bytes;
use futures_util::future::{BoxFuture, join_all};
use parking_lot::Mutex;
use ringbox_proto::pb::store::Question;

use crate::limits::REQUEST_WAIT;
use crate::peers::{Answer, Ask, unknown_request, wrong_answer};
use crate::{Ctx, Error, LocalNode, Result};

type Handler = Arc<dyn Fn(Bytes) -> BoxFuture<'static, Result<Bytes>> + Send + Sync>;

#[derive(Default)]
pub(crate) struct Topics(Mutex<HashMap<String, Handler>>);

impl LocalNode {
    /// Answers the questions on `topic`, from any node, this one too. Of the errors, only
    /// [`Error::Invalid`] and [`Error::NoSpace`] reach another node as they are.
    pub fn answer_peers(
        &self,
        topic: &str,
        handler: impl Fn(Bytes) -> BoxFuture<'static, Result<Bytes>> + Send + Sync + 'static,
    ) {
        self.topics.0.lock().insert(topic.to_owned(), Arc::new(handler));
    }

    /// [`Error::Invalid`] if no member has that name.
    pub async fn ask_node(&self, ctx: &Ctx, node: &str, topic: &str, body: Bytes) -> Result<Bytes> {
        let unknown = || Error::Invalid(format!("no node of this ring is named {node:?}"));
        let id = self.layout()?.named(node).ok_or_else(unknown)?.id;
        let question = Ask::Question(Question { topic: topic.to_owned(), body });
        match self.call_within(REQUEST_WAIT, id, ctx.id(), question).await? {
            Answer::Told(body) => Ok(body),
            _ => Err(wrong_answer()),
        }
    }

    /// Every member's name and answer, in ring order.
    pub async fn ask_nodes(
        &self,
        ctx: &Ctx,
        topic: &str,
        body: Bytes,
    ) -> Vec<(String, Result<Bytes>)> {
        let asked = self.members().into_iter().map(|member| async {
            let answer = self.ask_node(ctx, &member.name, topic, body.clone()).await;
            (member.name, answer)
        });
        join_all(asked).await
    }

    pub(crate) async fn serve_question(&self, question: Question) -> Result<Answer> {
        let handler = self.topics.0.lock().get(&question.topic).cloned();
        handler.ok_or_else(unknown_request)?(question.body).await.map(Answer::Told)
    }
}
