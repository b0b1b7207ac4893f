//! What becomes of a node whose data folder was rolled back.
//!
//! It has forgotten votes and writes that the others count on, so as a rule it is refilled as a new
//! member, once every partition has a quorum without it. That cannot be when the ring needs it, as
//! when most folders were put back. It then waits until it has heard from every member, and rejoins
//! in place, with votes only for the longest log that anyone has. So whatever any folder still holds
//! is kept. Until one of the two is possible, its folder is left as it is, for `recover`.

use std::sync::atomic::Ordering;
use std::time::Duration;

use ringbox_proto::pb::ring::Standing;
use ringbox_proto::pb::store::SurveyWanted;
use ringbox_ring::limits::{COPIED_WITNESS_WAIT, HEARTBEAT};
use ringbox_ring::{Layout, NodeId};
use tokio::time::{Instant, sleep};

use crate::members::{OperatorClient, Surveys, replicas, seats};
use crate::peers::{Answer, Ask, wrong_answer};
use crate::{Ctx, Membership, Result, raft};

/// A verdict must hold for this long, in which the others learn that this node is withheld and
/// withdraw the claims that counted on it.
const STEADY_FOR: Duration = Duration::from_secs(2);
/// A ring that has every member and still lacks a coordinator for this long needs this node.
const STUCK_AFTER: Duration = Duration::from_secs(20);
const LOOK_EVERY: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Verdict {
    #[default]
    Wait,
    Refill,
    Rejoin,
    /// It has taken part since the rollback, so only its chunks can still be put right.
    CarryOn,
}

#[derive(Default)]
pub(super) struct Trial {
    leaning: Verdict,
    since: Option<Instant>,
    /// Since when every member has been sound and linked.
    whole_since: Option<Instant>,
    /// Since when this node has been withheld while every other member was there.
    stuck_since: Option<Instant>,
}

/// The members that the ring counts on.
fn counted(layout: &Layout) -> impl Iterator<Item = NodeId> + Clone {
    layout.members().iter().filter(|member| !member.replaced).map(|member| member.id)
}

impl Trial {
    pub fn judge(&mut self, store: &Membership) -> Verdict {
        let Ok(layout) = store.layout() else { return Verdict::Wait };
        self.note_whole_ring(store, &layout);
        let is_there = |id| store.ring.is_live(id) || store.ring.is_rolled_back(id);
        let is_stuck = store.ring.is_rolled_back(store.id())
            && counted(&layout).all(|id| store.ring.is_heard(id) && is_there(id));
        self.stuck_since = is_stuck.then(|| self.stuck_since.unwrap_or_else(Instant::now));
        let is_stuck = self.stuck_since.is_some_and(|since| since.elapsed() >= STUCK_AFTER);
        let leaning = match store.ring.standing() {
            Standing::Sound if store.ring.is_found_late() => Verdict::CarryOn,
            // The first to rejoin may give the ring its quorum back. That wipes none of the rest.
            Standing::RolledBack if self.leaning == Verdict::Rejoin => Verdict::Rejoin,
            Standing::RolledBack if !store.ring.may_have_a_twin() => match lean(store, &layout) {
                // Its groups may have other voters than the layout says, as after a recovery.
                Verdict::Wait if is_stuck => Verdict::Rejoin,
                verdict => verdict,
            },
            _ => Verdict::Wait,
        };
        if std::mem::replace(&mut self.leaning, leaning) != leaning {
            self.since = Some(Instant::now());
        }
        let is_steady = self.since.is_some_and(|since| since.elapsed() >= STEADY_FOR);
        if is_steady { leaning } else { Verdict::Wait }
    }

    /// After a try at rejoining. If a member has gone meanwhile, the verdict may be another.
    pub fn start_over(&mut self, store: &Membership) {
        let is_everyone_heard = |it: &Layout| counted(it).all(|id| store.ring.is_heard(id));
        if !store.layout().is_ok_and(|layout| is_everyone_heard(&layout)) {
            self.leaning = Verdict::Wait;
        }
        self.since = Some(Instant::now());
    }

    /// Once the ring is whole, a rollback of one node is no part of having put all of them back.
    fn note_whole_ring(&mut self, store: &Membership, layout: &Layout) {
        if !store.ring.is_copied(store.id()) {
            return;
        }
        if store.ring.is_withheld() || counted(layout).any(|id| store.ring.report(id).is_none()) {
            self.whole_since = None;
        } else if self.whole_since.get_or_insert_with(Instant::now).elapsed() >= STEADY_FOR {
            store.ring.forget_being_copied();
        }
    }
}

fn lean(store: &Membership, layout: &Layout) -> Verdict {
    let ring = &store.ring;
    let is_needed = layout.partitions().map(|it| layout.holders(it)).any(|holders| {
        let sound = holders.iter().filter(|id| !ring.is_rolled_back(**id)).count();
        holders.contains(&store.id()) && sound <= holders.len() / 2
    });
    let is_everyone_heard = counted(layout).all(|id| ring.is_heard(id));
    let are_all_copies = counted(layout).all(|id| ring.is_copied(id) || !ring.is_heard(id));
    let has_other_coordinator = |it| ring.coordinator(it).is_some_and(|id| id != store.id());
    if is_everyone_heard && (is_needed || are_all_copies) {
        Verdict::Rejoin
    } else if are_all_copies && store.started.elapsed() < 2 * COPIED_WITNESS_WAIT {
        Verdict::Wait
    } else if layout.partitions().all(has_other_coordinator) {
        Verdict::Refill
    } else {
        Verdict::Wait
    }
}

impl Membership {
    /// Has each replica here refuse its vote, also to itself, to any log but the longest.
    pub(super) async fn defer_to_longest_logs(&self) -> Result<()> {
        let (layout, me) = (self.layout()?, self.id());
        let wanted = SurveyWanted::default();
        let survey_in = |answer| match answer {
            Answer::Survey(survey) => Ok(survey),
            _ => Err(wrong_answer()),
        };
        let mut surveys = Surveys::from([(me, survey_in(self.serve_survey(wanted).await?)?)]);
        let others: Vec<_> = counted(&layout).filter(|id| *id != me).collect();
        if !others.is_empty() {
            // No member has a link to one that is withheld, but an operator's link is let in.
            let client = OperatorClient::connect(&self.settings.ring).await?;
            for id in others {
                if !client.nodes.contains_key(&id) {
                    return Err(self.waiting_for(&format!("node {}", layout.name_of(id))));
                }
                surveys.insert(id, survey_in(client.call(id, Ask::Survey(wanted)).await?)?);
            }
        }
        for partition in layout.partitions() {
            // Only a voter can win the election.
            let longest = replicas(&surveys, partition)
                .filter(|(id, replica)| seats(replica).votes(*id))
                .filter_map(|(_, replica)| replica.last.clone())
                .max_by_key(|last| (last.term, NodeId::from_bytes(&last.leader), last.index));
            let is_seated = replicas(&surveys, partition)
                .any(|(id, replica)| id == me || seats(replica).includes(me));
            if let Some(longest) = longest.filter(|_| is_seated) {
                // Opening it anew also ends the leadership of a machine resumed with its memory.
                let raise = raft::raise_floor(&self.db, partition, longest);
                self.rows.groups.while_closed(partition, raise).await?;
            }
        }
        Ok(())
    }

    /// Makes every holder offer its chunks again, and this node check its own.
    async fn ask_for_chunks_again(&self) -> Result<()> {
        let before = self.layout()?.version;
        let edit = |layout: &mut Layout| {
            // A node that has missed a version owes everything anew, so one is left out.
            layout.version += 1;
            let members = layout.members_mut().iter_mut();
            members.filter(|it| it.id == self.id()).for_each(|me| me.returns += 1);
        };
        self.edit_layout(&Ctx::strict(), edit).await?;
        while self.layout()?.version < before + 2 {
            sleep(HEARTBEAT / 5).await;
        }
        self.request_scrub().await
    }
}

pub(super) async fn finish_rejoining(store: Membership) {
    loop {
        if store.own_state.aftermath.is_rejoining() && store.readiness().is_ok() {
            match store.ask_for_chunks_again().await {
                Ok(()) => store.own_state.aftermath.is_rejoining.store(false, Ordering::Relaxed),
                Err(error) => tracing::debug!("cannot ask for the chunks yet: {error}"),
            }
        }
        sleep(LOOK_EVERY).await;
    }
}

/// Deletes the database that was set aside, once the new member has all that it should.
pub(super) async fn finish_refill(store: Membership) {
    while store.own_state.aftermath.is_refilling() {
        sleep(LOOK_EVERY).await;
        let Ok(layout) = store.layout_if_active() else { continue };
        // A node that is down may owe it chunks, and cannot say so.
        let is_complete = store.ring.report(store.id()).is_some_and(|it| !it.recovering)
            && counted(&layout).all(|id| store.ring.is_live(id));
        // The scrub sorts out the chunk files that the old database named and the new one does not.
        if !is_complete || store.request_scrub().await.is_err() {
            continue;
        }
        let folder = store.folder.clone();
        match tokio::task::spawn_blocking(move || folder.delete_rolled_back()).await {
            Ok(Err(error)) => tracing::warn!("cannot delete the old database: {error}"),
            _ => tracing::info!("the refill is complete, and the old database is deleted"),
        }
        store.own_state.aftermath.is_refilling.store(false, Ordering::Relaxed);
    }
}
