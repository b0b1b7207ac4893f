//! Who coordinates each partition. One task does for all of a node's groups what their timers
//! would, from the ring's heartbeats, and sleeps while all is well.
//!
//! A leader that can reach its majority claims its partition in its heartbeats. A partition that no
//! live node claims gets an election. None of this bears on safety, which is Raft's.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use ringbox_proto::pb::ring::Claim;
use ringbox_ring::{Layout, NodeId, Partition, Peer};
use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep, timeout};

use super::reseat;
use crate::RowStore;
use crate::patience::{present_cost, usual_cost};
use crate::raft::{Group, View};

const CALM_ROUND: Duration = Duration::from_secs(1);
const BUSY_ROUND: Duration = Duration::from_millis(50);
/// Gathers a burst of changes into one round.
const SHORTEST_ROUND: Duration = Duration::from_millis(5);

/// Each voter leaves this long, and two of their syncs, to each of those before it in the ring.
const ELECTION_STAGGER: Duration = Duration::from_millis(200);
/// Pre-votes are refused until the other voters too have found the old leader dead.
const PRE_VOTE_EVERY: Duration = Duration::from_millis(100);
/// The pause after an election that was lost. It grows while elections keep failing.
const ELECTION_TIME: Duration = Duration::from_millis(400);
/// A leader that is still handing over after this long withdraws its claim.
const HAND_OVER_TIME: Duration = Duration::from_secs(1);
/// A node gets its partitions back only once it has answered for this long.
const STEADY_AFTER: Duration = Duration::from_secs(1);
/// A follower is called each round for this long after its link came back.
const RECENT_RETURN: Duration = Duration::from_secs(5);
/// A voter is passed over as leader if a step of consensus costs more than this on it, and
/// [`SLOW_RATIO`] times what it costs on a majority.
const SLOW_COST: Duration = Duration::from_millis(50);
const SLOW_RATIO: u32 = 3;

/// What is remembered of one group.
#[derive(Default)]
struct Post {
    term: u64,
    next_election: Option<Instant>,
    failed_elections: u32,
    campaign: Option<JoinHandle<()>>,
    /// Since when this node has led in `term`.
    leading: Option<Instant>,
    /// When this node, leading in `term`, began to hand over.
    handing_over: Option<Instant>,
    /// Since when a live follower has been behind, or was last called for it.
    lagging: Option<Instant>,
    chore: Option<JoinHandle<()>>,
}

struct Round<'a> {
    store: &'a RowStore,
    layout: Arc<Layout>,
    /// The nodes that have come back since the last round.
    returned: Vec<NodeId>,
    claims: Vec<Claim>,
    is_calm: bool,
}

pub(super) async fn tend(store: RowStore) {
    let mut changes = store.ring.changes();
    let mut posts: HashMap<Partition, Post> = HashMap::new();
    let mut live: Vec<(NodeId, Instant)> = Vec::new();
    loop {
        changes.mark_unchanged();
        let (mut claims, mut is_calm) = (Vec::new(), true);
        let before = std::mem::take(&mut live);
        if let Ok(layout) = store.layout_if_active() {
            let ids = layout.members().iter().map(|member| member.id);
            let peers = ids.filter_map(|id| Some((id, store.ring.peer(id)?)));
            live.extend(
                peers.filter(|(_, it)| !it.report.suspended).map(|(id, it)| (id, it.since)),
            );
            let returned =
                live.iter().filter(|it| !before.contains(it)).map(|(id, _)| *id).collect();
            let mut round = Round { store: &store, layout, returned, claims, is_calm };
            for group in store.rows.groups.all() {
                round.visit(&group, posts.entry(group.partition).or_default()).await;
            }
            (claims, is_calm) = (round.claims, round.is_calm);
        }
        store.ring.update_report(|report| {
            report.claims = if report.disk_fault.is_none() { claims } else { Vec::new() };
        });
        note_leaderless(&store);
        sleep(SHORTEST_ROUND).await;
        tokio::select! {
            _ = changes.changed() => {}
            () = store.rows.shared.leadership.rest(if is_calm { CALM_ROUND } else { BUSY_ROUND }) => {}
        }
    }
}

fn note_leaderless(store: &RowStore) {
    let mut leaderless = store.rows.leaderless.lock();
    for partition in store.ring.layout().iter().flat_map(|layout| layout.partitions()) {
        if store.ring.coordinator(partition).is_some() {
            leaderless.remove(&partition);
        } else {
            leaderless.entry(partition).or_insert_with(Instant::now);
        }
    }
}

impl Round<'_> {
    async fn visit(&mut self, group: &Arc<Group>, post: &mut Post) {
        if group.stopped().is_some() {
            return;
        }
        let (ring, view) = (&self.store.ring, group.view());
        let is_new_term = std::mem::replace(&mut post.term, view.term) != view.term;
        if is_new_term || !view.leads {
            (post.leading, post.handing_over) = (None, None);
        }
        let has_majority = view.seats.spare(|id| ring.is_live(id)).is_some();
        let is_claimed = ring.coordinator(group.partition).is_some();
        if view.leads && has_majority {
            (post.next_election, post.failed_elections) = (None, 0);
            self.lead(group, &view, post).await;
        } else if !is_claimed && has_majority && view.seats.votes(ring.id()) {
            self.campaign(group, &view, post, is_new_term);
        } else {
            (post.next_election, post.failed_elections) = (None, 0);
        }

        if post.chore.as_ref().is_none_or(JoinHandle::is_finished) {
            let may_change = view.leads && has_majority && post.handing_over.is_none();
            post.chore = reseat::next_chore(self.store, &self.layout, group, &view, may_change);
        }
        let is_in_place = view.seats.voters_are(&self.layout.holders(group.partition));
        let all_live = view.seats.voters.iter().flatten().all(|id| ring.is_live(*id));
        self.is_calm &= post.chore.is_none() && (is_in_place || !all_live);
        group.compact(&view).await;
    }

    fn campaign(&mut self, group: &Arc<Group>, view: &View, post: &mut Post, is_new_term: bool) {
        self.is_calm = false;
        let (ring, now) = (&self.store.ring, Instant::now());
        let is_eager = |id| view.seats.votes(id) && self.is_fit(id) && !self.is_slow(view, id);
        let in_order = self.layout.around(group.partition).map(|member| member.id);
        let before_me = in_order.filter(|id| is_eager(*id)).take_while(|id| *id != ring.id());
        // One whose vote this node needs will refuse it while saving its own, and needs no time for that.
        let is_needed = |id| view.seats.spare(|other| other != id && ring.is_live(other)).is_none();
        let syncs = |id| if is_needed(id) { Duration::ZERO } else { 2 * present_cost(ring, id) };
        let waits = before_me.map(|id| ELECTION_STAGGER + syncs(id));
        let my_turn = now + waits.sum::<Duration>();
        let next = match post.next_election {
            None => my_turn,
            Some(_) if is_new_term => {
                post.failed_elections = (post.failed_elections + 1).min(8);
                my_turn
                    + (ELECTION_TIME * post.failed_elections).mul_f32(1.0 + rand::random::<f32>())
            }
            Some(next) => next,
        };
        post.next_election = Some(next);
        let is_asking = post.campaign.as_ref().is_some_and(|task| !task.is_finished());
        if next <= now && !is_asking && !group.is_electing() {
            let (group, seats) = (group.clone(), view.seats.clone());
            let wait = self.store.patience(CALM_ROUND);
            post.campaign = Some(tokio::spawn(async move {
                let _ = timeout(wait, group.campaign(&seats)).await;
            }));
            post.next_election = Some(now + PRE_VOTE_EVERY);
        }
    }

    async fn lead(&mut self, group: &Group, view: &View, post: &mut Post) {
        let (ring, partition) = (&self.store.ring, group.partition);
        // A rival's claim may mean that this node has been deposed. The followers will say so.
        let has_rival = ring.coordinator(partition).is_some_and(|id| id != ring.id());
        if has_rival || self.returned.iter().any(|id| view.seats.includes(*id)) {
            group.call_followers(self.returned.clone()).await;
        }
        // With no timers, a quiet group does not repeat an append that failed, nor its word of what
        // is committed, which a node that has just come back may have had to turn away.
        let may_be_behind = |id: NodeId| {
            let is_new = |it: Peer| it.report.recovering || it.since.elapsed() < RECENT_RETURN;
            view.matched(id) < view.last || ring.peer(id).is_some_and(is_new)
        };
        let seated = view.seats.voters.iter().flatten().chain(&view.seats.learners).copied();
        let behind: Vec<_> = seated.filter(|id| ring.is_live(*id) && may_be_behind(*id)).collect();
        if behind.is_empty() {
            post.lagging = None;
        } else if post.lagging.get_or_insert_with(Instant::now).elapsed() >= CALM_ROUND {
            post.lagging = Some(Instant::now());
            group.call_followers(behind).await;
        }
        if post
            .handing_over
            .is_none_or(|since| since.elapsed() < self.store.patience(HAND_OVER_TIME))
        {
            self.claims.push(Claim {
                partition: partition.0,
                term: view.term,
                applied: view.applied,
            });
        }
        let is_busy = post.chore.as_ref().is_some_and(|chore| !chore.is_finished());
        // A hand-over is a second election. On slow disks, the requests that waited for the first
        // are served before it, unless this node is what slows them.
        let leading = post.leading.get_or_insert_with(|| {
            tracing::debug!(%partition, view.term, "leading");
            Instant::now()
        });
        let has_served = leading.elapsed() >= 2 * self.store.patience(Duration::ZERO);
        if post.handing_over.is_none()
            && !is_busy
            && (has_served || !self.is_fit(ring.id()) || self.is_slow(view, ring.id()))
            && let Some(heir) = self.heir(group, view)
        {
            tracing::debug!(%partition, view.term, heir = self.layout.name_of(heir), "handing over");
            post.handing_over = Some(Instant::now());
            group.hand_over(heir).await;
        }
        self.is_calm &= post.handing_over.is_none() && self.is_fit(ring.id());
    }

    /// The node that should lead instead of this one, if there is one and it is ready.
    fn heir(&self, group: &Group, view: &View) -> Option<NodeId> {
        let (me, mut holders) = (self.store.id(), self.layout.holders(group.partition));
        // The others can commit without a slow follower, but not without a slow leader.
        holders.sort_by_key(|id| self.is_slow(view, *id));
        let in_a_hurry = !self.is_fit(me);
        let others = view.seats.voters.iter().flatten().filter(|_| in_a_hurry);
        let is_ready = |id: NodeId| {
            let is_steady = |peer: Peer| peer.since.elapsed() >= STEADY_AFTER;
            group.is_close_behind(view, id)
                && (in_a_hurry || self.store.ring.peer(id).is_some_and(is_steady))
        };
        // A node that cannot write at all gives way even to one that is down to its reserve.
        let is_stuck =
            |id| self.store.ring.report(id).is_none_or(|it| it.out_of_room || it.suspended);
        let will_do = |id: &NodeId| self.is_fit(*id) || (is_stuck(me) && !is_stuck(*id));
        let mut fit = holders.iter().chain(others).copied().filter(will_do);
        let heir = fit.find(|id| *id == me || (view.seats.votes(*id) && is_ready(*id)))?;
        (heir != me && view.seats.voters.len() == 1 && view.seats_are_committed).then_some(heir)
    }

    /// Whether a majority of the voters is much quicker than this one.
    fn is_slow(&self, view: &View, id: NodeId) -> bool {
        let ring = &self.store.ring;
        let cost = |id| ring.report(id).filter(|it| !it.suspended).map(|it| usual_cost(&it));
        let Some(own) = cost(id).filter(|own| *own > SLOW_COST) else { return false };
        view.seats.spare(|other| cost(other).is_some_and(|it| it * SLOW_RATIO < own)).is_some()
    }

    /// Whether the node is one to give a partition to.
    fn is_fit(&self, id: NodeId) -> bool {
        let report = self.store.ring.report(id);
        // A leader needs a file for each snapshot that it sends.
        report.is_some_and(|it| !it.suspended && !it.full && !it.out_of_inodes && !it.stepping_down)
    }
}
