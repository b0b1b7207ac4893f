//! Searching a row's text, from whichever replica has it indexed.

use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::{BoxFuture, select_ok};
use ringbox_proto::pb::store::{RowRequest, Search, row_request::Kind};
use ringbox_ring::Partition;
use uuid::Uuid;

use crate::peers::{Answer, Ask};
use crate::{Ctx, Error, Page, Result, RowStore, Scan, Term, TextSource};

const TERMS: usize = 64;
/// How long a coordinator's own index gets before the other holders are asked too.
const HEAD_START: Duration = Duration::from_millis(200);

impl RowStore {
    /// Starts filling the text index for rows whose names begin with `row_prefix`.
    pub fn index_text(&self, row_prefix: &str, source: Arc<dyn TextSource>) {
        self.rows.text.add_source(row_prefix, source);
    }

    /// The indexed cells in the scan's range that match all `terms`. It never leaves one out: while
    /// no holder has the row indexed, it is [`Error::Unavailable`].
    pub async fn search(&self, ctx: &Ctx, row: &str, terms: Vec<Term>, scan: Scan) -> Result<Page> {
        if terms.len() > TERMS {
            return Err(Error::Invalid(format!("a search may have {TERMS} terms at most")));
        }
        let search = Kind::Search(Search { terms, scan: Some(scan.0) });
        Ok(self.look(ctx, row, search).await?.pages.pop().unwrap_or_default())
    }

    /// This node's `own` answer, or that of another holder whose replica has reached `version`. A node
    /// that was refilled coordinates its partitions long before it has indexed them.
    pub(super) async fn search_any_holder(
        &self,
        own: BoxFuture<'_, Result<Answer>>,
        id: Uuid,
        request: RowRequest,
        version: u64,
    ) -> Result<Answer> {
        let mut others = self.layout()?.holders(Partition(request.partition));
        others.retain(|other| *other != self.id() && self.ring.is_live(*other));
        let request = &RowRequest { stale: true, may_relay: false, ..request };
        let ask = |other| async move {
            tokio::time::sleep(HEAD_START).await;
            match self.call(other, id, Ask::Row(request.clone())).await? {
                Answer::Pages(pages) if pages.version >= version => Ok(Answer::Pages(pages)),
                _ => Err(Error::unavailable("the search index is still being built")),
            }
        };
        let asked = others.into_iter().map(|other| ask(other).boxed());
        select_ok([own].into_iter().chain(asked)).await.map(|(answer, _)| answer)
    }
}
