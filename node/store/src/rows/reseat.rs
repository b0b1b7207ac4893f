//! Moving a partition's replicas to where the layout wants them, one safe step at a time.
//!
//! A new holder is a learner until it has caught up, and only then votes. A former holder deletes
//! its replica only after the coordinator has confirmed that the group no longer counts on it.

use std::sync::Arc;
use std::time::Duration;

use ringbox_proto::pb::store::{RowRequest, row_request::Kind};
use ringbox_ring::{Layout, NodeId};
use tokio::task::JoinHandle;
use tokio::time::{sleep, timeout};
use uuid::Uuid;

use crate::limits::REQUEST_WAIT;
use crate::peers::{Answer, Ask};
use crate::raft::{Group, View};
use crate::{Error, Result, RowStore};

const RETRY_AFTER: Duration = Duration::from_millis(500);

#[derive(Debug)]
enum Chore {
    AddLearners(Vec<NodeId>),
    RemoveLearners(Vec<NodeId>),
    SetVoters(Vec<NodeId>),
    /// Ask this coordinator whether the replica may go.
    Leave(NodeId),
}

pub(super) fn next_chore(
    store: &RowStore,
    layout: &Layout,
    group: &Arc<Group>,
    view: &View,
    may_change_seats: bool,
) -> Option<JoinHandle<()>> {
    let (me, wanted) = (store.id(), layout.holders(group.partition));
    let chore = if may_change_seats {
        change_of_seats(group, view, me, wanted, |id| store.ring.is_live(id))?
    } else {
        let coordinator = store.ring.coordinator(group.partition).filter(|id| *id != me);
        Chore::Leave(coordinator.filter(|_| !wanted.contains(&me))?)
    };
    let (store, group) = (store.clone(), group.clone());
    Some(tokio::spawn(async move {
        tracing::debug!(partition = %group.partition, "{chore:?}");
        if let Err(error) = carry_out(&store, &group, chore).await {
            tracing::debug!(partition = %group.partition, "not done yet: {error}");
            sleep(RETRY_AFTER).await;
        }
    }))
}

fn change_of_seats(
    group: &Group,
    view: &View,
    me: NodeId,
    mut wanted: Vec<NodeId>,
    is_live: impl Fn(NodeId) -> bool,
) -> Option<Chore> {
    let seats = &view.seats;
    if !view.seats_are_committed {
        return None;
    }
    if let [_, next] = &seats.voters[..] {
        return Some(Chore::SetVoters(next.clone()));
    }
    let unwanted: Vec<_> =
        seats.learners.iter().copied().filter(|id| !wanted.contains(id)).collect();
    if !unwanted.is_empty() {
        return Some(Chore::RemoveLearners(unwanted));
    }
    let new: Vec<_> =
        wanted.iter().copied().filter(|id| !seats.includes(*id) && is_live(*id)).collect();
    if !new.is_empty() {
        return Some(Chore::AddLearners(new));
    }
    // A leader stays until it has handed over, and is then removed by its heir.
    if !wanted.contains(&me) {
        wanted.push(me);
    }
    let is_ready = |id: NodeId| id == me || (is_live(id) && group.is_close_behind(view, id));
    let ready = wanted.iter().filter(|id| is_ready(**id)).count();
    let drops_a_copy = seats.voters.iter().flatten().any(|id| !wanted.contains(id) && is_live(*id));
    let is_safe = wanted.iter().all(|id| is_ready(*id) || (seats.votes(*id) && !drops_a_copy))
        && ready > wanted.len() / 2;
    (is_safe && !seats.voters_are(&wanted)).then_some(Chore::SetVoters(wanted))
}

async fn carry_out(store: &RowStore, group: &Group, chore: Chore) -> Result<()> {
    if let Chore::Leave(coordinator) = chore {
        return leave(store, group, coordinator).await;
    }
    let change = async {
        match chore {
            Chore::AddLearners(ids) => group.add_learners(ids).await,
            Chore::RemoveLearners(ids) => group.remove_learners(ids).await,
            Chore::SetVoters(ids) => group.set_voters(ids).await,
            Chore::Leave(_) => Ok(()),
        }
    };
    timeout(store.patience(REQUEST_WAIT), change)
        .await
        .map_err(|_| Error::unavailable("it took too long"))?
}

async fn leave(store: &RowStore, group: &Group, coordinator: NodeId) -> Result<()> {
    let messages = group.messages();
    let kind = Some(Kind::Released(store.id().to_bytes()));
    let request = RowRequest { partition: group.partition.0, kind, ..Default::default() };
    match store.call_within(REQUEST_WAIT, coordinator, Uuid::new_v4(), Ask::Row(request)).await? {
        Answer::Released(true) => store.rows.groups.drop_replica(group, messages).await,
        _ => Err(Error::unavailable("the group still counts on this replica")),
    }
}
