//! The store's side of the peer protocol: which part answers which request.

use std::sync::Arc;

use futures_util::future::BoxFuture;
use prost::Message;
use ringbox_proto::pb::store::{Reply, Request};
use ringbox_ring::{Host, Layout, Level, NodeId};
use uuid::Uuid;

use crate::db::Key;
use crate::folder::cannot_use;
use crate::node::Server;
use crate::peers::{self, Answer, Ask, DONE};
use crate::{Error, Result, Store};

impl Host for Store {
    fn handle(&self, from: NodeId, id: Uuid, request: Request) -> BoxFuture<'static, Reply> {
        let store = self.clone();
        Box::pin(async move {
            peers::wrap_reply(match request.kind {
                Some(ask) => store.answer(from, id, ask).await,
                None => Err(peers::unknown_request()),
            })
        })
    }

    fn keep(&self, layout: Arc<Layout>) -> BoxFuture<'static, bool> {
        let store = self.clone();
        Box::pin(async move {
            if store.ring.layout().is_none() {
                let (folder, ring_id) = (store.folder.clone(), layout.ring_id);
                let marked = tokio::task::spawn_blocking(move || folder.write_marker(ring_id));
                if let Err(error) = marked.await.unwrap_or_else(|stopped| Err(stopped.into())) {
                    store.alarm.raise(cannot_use(&store.folder.blobs(), error));
                    return false;
                }
            }
            // The first replicas come before the layout, so that no crash can leave them out.
            let kept = async {
                store.rows.groups.seed(&layout).await?;
                store.db.remember(Key::Layout, layout.to_pb().encode_to_vec()).await
            };
            kept.await.is_ok()
        })
    }

    fn keep_level(&self, level: Level) -> BoxFuture<'static, bool> {
        let (db, number) = (self.db.clone(), level.number().into());
        Box::pin(async move { db.remember_number(Key::FeatureLevel, number).await.is_ok() })
    }
}

impl Server for Store {
    fn answer(&self, from: NodeId, id: Uuid, ask: Ask) -> BoxFuture<'_, Result<Answer>> {
        let served_while_suspended = matches!(
            ask,
            Ask::Suspend(_) | Ask::Survey(_) | Ask::LookedUp(_) | Ask::Question(_) | Ask::Trace(_)
        );
        if self.is_suspended() && !served_while_suspended {
            let why = format!("node {} is suspended", self.name());
            return Box::pin(async { Err(Error::Unavailable(why)) });
        }
        let needs_no_disk = matches!(ask, Ask::LookedUp(_) | Ask::Trace(_));
        if let Some(failing) = self.failing_disk().filter(|_| !needs_no_disk) {
            return Box::pin(async { Err(failing) });
        }
        self.note_request(id, from, &ask);
        match ask {
            Ask::Raft(message) => Box::pin(self.serve_raft(from, message)),
            Ask::Row(request) => Box::pin(self.serve_row(id, request)),
            Ask::PutChunk(put) => Box::pin(self.serve_put_chunk(from, put)),
            Ask::GetChunk(chunk) => Box::pin(self.serve_get_chunk(chunk)),
            Ask::Offer(offer) => Box::pin(self.serve_offer(from, offer)),
            Ask::Free(free) => Box::pin(async { self.free_blobs(free.blobs).await.and(Ok(DONE)) }),
            Ask::Lookup(lookup) => Box::pin(self.serve_lookup(id, lookup)),
            Ask::LookedUp(lookup) => Box::pin(async { Ok(self.finish_lookup(lookup)) }),
            Ask::Survey(wanted) => Box::pin(self.serve_survey(wanted)),
            Ask::Join(join) => Box::pin(self.serve_join(id, join)),
            Ask::Suspend(suspend) => Box::pin(self.serve_suspend(suspend)),
            Ask::Scrub(_) => Box::pin(async { self.request_scrub().await.and(Ok(DONE)) }),
            Ask::Refound(refound) => Box::pin(self.serve_refound(refound)),
            Ask::Question(question) => Box::pin(self.serve_question(question)),
            Ask::Trace(sought) => Box::pin(async move { Ok(self.serve_trace(&sought)) }),
            Ask::Hold(hold) => Box::pin(async move { self.serve_hold(id, hold) }),
            Ask::Export(export) => Box::pin(self.serve_export(id, export)),
            Ask::FetchChunk(chunk) => Box::pin(self.serve_fetch_chunk(id, chunk)),
            Ask::SpreadChunk(put) => Box::pin(self.serve_spread_chunk(id, put)),
            Ask::Digest(wanted) => Box::pin(self.serve_digest(wanted)),
            Ask::Audit(audit) => Box::pin(self.serve_audit(id, audit)),
        }
    }
}
