//! Watches: one long poll to the coordinator for each row that anything on this node watches.

use std::collections::HashMap;
use std::time::Duration;

use parking_lot::Mutex;
use ringbox_proto::pb::store::{Changed, row_request::Kind};
use tokio::sync::watch;
use tokio::time::{sleep, timeout};

use crate::peers::Answer;
use crate::raft::Group;
use crate::{Ctx, RowStore};

/// Asks for the partition's version, to watch from there on.
const FROM_NOW: u64 = u64::MAX;
const LONGEST_POLL: Duration = Duration::from_secs(20);
/// A busy row wakes its watchers this often at most.
const SHORTEST_POLL: Duration = Duration::from_millis(10);
const RETRY_AFTER: Duration = Duration::from_millis(500);

/// Tells when a row may have changed.
pub struct Watch(watch::Receiver<()>);

impl Watch {
    /// Returns once the row may have changed since the watch was made or this last returned. It
    /// can return for no change, and never misses one. Cancel-safe.
    pub async fn changed(&mut self) {
        if self.0.changed().await.is_err() {
            std::future::pending::<()>().await;
        }
    }
}

#[derive(Default)]
pub(super) struct Watches(Mutex<HashMap<String, watch::Sender<()>>>);

impl RowStore {
    /// Make the watch first, then read. Watches of one row on one node share their traffic.
    pub fn watch(&self, row: &str) -> Watch {
        let mut watches = self.rows.watches.0.lock();
        if let Some(watchers) = watches.get(row) {
            return Watch(watchers.subscribe());
        }
        let (watchers, first) = watch::channel(());
        watches.insert(row.to_owned(), watchers.clone());
        let (store, row) = (self.clone(), row.to_owned());
        self.spawn(async move {
            tokio::select! {
                () = store.poll(&row, &watchers) => {}
                () = store.until_unwatched(&row, &watchers) => {}
            }
        });
        Watch(first)
    }

    async fn until_unwatched(&self, row: &str, watchers: &watch::Sender<()>) {
        loop {
            watchers.closed().await;
            let mut watches = self.rows.watches.0.lock();
            if watchers.is_closed() {
                watches.remove(row);
                return;
            }
        }
    }

    async fn poll(&self, row: &str, watchers: &watch::Sender<()>) {
        let mut since = FROM_NOW;
        loop {
            let asked = async {
                self.ask(&Ctx::strict(), self.partition_of(row)?, row, &Kind::Watch(since)).await
            };
            let (changed, pause) = match asked.await {
                Ok(Answer::Changed(Changed { version, changed })) => {
                    since = version;
                    (changed, SHORTEST_POLL)
                }
                // The watchers read again, and so learn that the ring cannot answer.
                _ => (true, RETRY_AFTER),
            };
            if changed {
                watchers.send_replace(());
            }
            sleep(pause).await;
        }
    }
}

pub(super) async fn serve(group: &Group, row: &str, since: u64) -> Answer {
    let mut replica = group.replica().clone();
    let change = replica.wait_for(|now| since == FROM_NOW || now.may_have_changed(row, since));
    let _ = timeout(LONGEST_POLL, change).await.map(drop);
    let now = replica.borrow();
    let changed = since == FROM_NOW || now.may_have_changed(row, since);
    Answer::Changed(Changed { version: now.version, changed })
}
