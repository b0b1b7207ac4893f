//! Noticing that a data folder is an older copy, or that two processes run on copies of one.
//!
//! A folder cannot tell by itself that it was put back, so its peers remember how far it had come.
//! After a synced write, a node adds a numbered *mark* to its folder's history, and shows the mark in
//! its heartbeats once that is synced too. So no crash or power cut can undo a mark that a peer has
//! seen. Each heartbeat also repeats the last mark seen of its receiver. A node that finds no such
//! mark in its history was rolled back.
//!
//! Each process has a random *run* id, and each heartbeat says which run of its receiver the sender
//! is linked to. A node that hears of another run that keeps answering is one of two copies.
//!
//! A node that is rolled back or turned away is *withheld*: it answers no heartbeat, so every peer,
//! of any release, counts it as dead. It still calls the others, and so tells them why.

use std::collections::{HashMap, HashSet};
use std::time::Duration;

use ringbox_proto::pb::ring::{
    Heartbeat, Hello, History, Mark, Past, Run, Standing, Witnessed, frame::Body,
};
use ringbox_proto::pb::store::{Request, request::Kind};
use tokio::time::Instant;
use uuid::Uuid;

use crate::limits::{COPIED_WITNESS_WAIT, DEAD_AFTER, WITNESS_WAIT};
use crate::ring::State;
use crate::{NodeId, Ring};

/// A witness that has missed more runs than this is taken at its word no longer.
const RUNS_KEPT: usize = 64;
/// A history that starts anew does so this far above every mark that is known of.
const LEAP: u64 = 1 << 24;
/// The link to a process that has died may linger, but it brings no more answers.
const TWIN_ANSWERS: u64 = 4;
/// A withheld node that has not called for this long has stopped.
const CALLS_WITHIN: Duration = Duration::from_secs(5);

/// What a peer last said of its link to this member.
struct Link {
    run: u64,
    /// How often that run had answered it, when it first said so and now.
    answers: (u64, u64),
}

pub(crate) struct Witness {
    run: u64,
    runs: Vec<Run>,
    standing: Standing,
    is_copied: bool,
    /// Every member has had the chance to testify since this node was last alone.
    is_examined: bool,
    first_link: Instant,
    /// The highest mark that a peer has seen and the history lacks.
    lost_mark: Option<u64>,
    /// The witnesses of such a mark that were reached only after this node had taken part.
    late: HashSet<NodeId>,
    links: HashMap<NodeId, Link>,
    /// When each peer last sent a heartbeat to this process, and so to no twin of it.
    callers: HashMap<NodeId, Instant>,

    // The rest is what this node knows of the others.
    marks: HashMap<NodeId, Mark>,
    answers: HashMap<NodeId, u64>,
    copied: HashSet<NodeId>,
    /// When each last called.
    rolled_back: HashMap<NodeId, Instant>,
    clones: HashMap<NodeId, (String, Instant)>,
}

fn last_mark(runs: &[Run]) -> Option<Mark> {
    runs.last().map(|run| Mark { run: run.id, number: run.last })
}

fn contains(runs: &[Run], mark: Mark) -> bool {
    runs.first().is_some_and(|oldest| mark.number < oldest.first)
        || runs.iter().any(|run| run.id == mark.run && mark.number <= run.last)
}

fn with_next_mark(mut runs: Vec<Run>, id: u64) -> Vec<Run> {
    let number = last_mark(&runs).map_or(1, |mark| mark.number + 1);
    match runs.last_mut() {
        Some(run) if run.id == id => run.last = number,
        _ => runs.push(Run { id, first: number, last: number }),
    }
    runs.split_off(runs.len().saturating_sub(RUNS_KEPT))
}

/// The process that said hello, or 0 for release 1.
fn run_of(hello: &Hello) -> u64 {
    hello.past.as_ref().map_or(0, |past| past.run)
}

/// Whether a heartbeat with this `past` is from the process that said this hello.
pub(crate) fn is_same_run(hello: &Hello, past: Option<Past>) -> bool {
    run_of(hello) == past.map_or(0, |past| past.run)
}

impl Witness {
    pub fn new(history: History, is_copied: bool) -> Self {
        let marks = history.witnessed.iter();
        let marks = marks.filter_map(|it| Some((NodeId::from_bytes(&it.node), it.mark?)));
        Self {
            run: Uuid::new_v4().as_u64_pair().1,
            standing: if history.rolled_back { Standing::RolledBack } else { Standing::Sound },
            marks: marks.collect(),
            runs: history.runs,
            is_copied,
            is_examined: false,
            first_link: Instant::now(),
            lost_mark: None,
            late: HashSet::new(),
            links: HashMap::new(),
            callers: HashMap::new(),
            answers: HashMap::new(),
            copied: HashSet::new(),
            rolled_back: HashMap::new(),
            clones: HashMap::new(),
        }
    }

    /// What this node says of itself.
    pub fn own_past(&self) -> Past {
        Past {
            run: self.run,
            mark: last_mark(&self.runs),
            standing: self.standing.into(),
            copied: self.is_copied,
            ..Default::default()
        }
    }
}

impl State {
    /// What the peers that answer say of their links to this member.
    fn links_here(&self) -> impl Iterator<Item = &Link> {
        self.witness.links.iter().filter(|(id, _)| self.peers.contains_key(id)).map(|(_, it)| it)
    }

    fn count_links_to(&self, run: u64) -> usize {
        self.links_here().filter(|link| link.run == run).count()
    }

    fn links_to_twins(&self) -> impl Iterator<Item = &Link> {
        self.links_here().filter(|link| link.run != self.witness.run)
    }

    fn is_heard(&self, id: NodeId) -> bool {
        self.peers.contains_key(&id)
            || self.witness.rolled_back.get(&id).is_some_and(|at| at.elapsed() < CALLS_WITHIN)
    }
}

impl Ring {
    /// Whether this node must neither vote nor count as a copy.
    pub fn is_withheld(&self) -> bool {
        self.standing() != Standing::Sound
    }

    pub fn standing(&self) -> Standing {
        self.state.read().witness.standing
    }

    /// Whether a peer is linked to another process of this member, which may be one that has died.
    pub fn may_have_a_twin(&self) -> bool {
        self.state.read().links_to_twins().next().is_some()
    }

    /// Whether the member answers, or is rolled back and calls.
    pub fn is_heard(&self, id: NodeId) -> bool {
        id == self.id || self.state.read().is_heard(id)
    }

    /// Whether the member is withheld as rolled back, or was when it last called.
    pub fn is_rolled_back(&self, id: NodeId) -> bool {
        let state = self.state.read();
        if id == self.id {
            return state.witness.standing == Standing::RolledBack;
        }
        state.witness.rolled_back.contains_key(&id) && !state.peers.contains_key(&id)
    }

    /// The address of a second process of the member, which has been turned away and still runs.
    pub fn clone_of(&self, id: NodeId) -> Option<String> {
        let state = self.state.read();
        let (address, called) = state.witness.clones.get(&id)?;
        (called.elapsed() < CALLS_WITHIN).then(|| address.clone())
    }

    /// Whether the member has said that it started on files that had been copied into place.
    pub fn is_copied(&self, id: NodeId) -> bool {
        let witness = &self.state.read().witness;
        if id == self.id { witness.is_copied } else { witness.copied.contains(&id) }
    }

    pub fn forget_being_copied(&self) {
        self.state.write().witness.is_copied = false;
    }

    /// Whether this node was found rolled back only after it had gone on taking part, since the
    /// witness could not be reached before. Withholding it would prevent nothing any more.
    pub fn is_found_late(&self) -> bool {
        let witness = &self.state.read().witness;
        witness.standing == Standing::Sound && witness.lost_mark.is_some()
    }

    /// Whether this node has a peer, if the ring has one for it, and every member has had the
    /// chance to say that it is rolled back. Until then it must not vote.
    pub fn is_examined(&self) -> bool {
        let state = self.state.read();
        let Some(layout) = &state.layout else { return false };
        let others = || layout.members().iter().filter(|it| it.id != self.id && !it.replaced);
        if state.peers.is_empty() {
            return others().next().is_none();
        }
        if state.witness.is_examined {
            return true;
        }
        // Folders that were put back together are seldom started in the same second.
        let has_waited = state.witness.first_link.elapsed() >= WITNESS_WAIT
            && (!state.witness.is_copied || self.started.elapsed() >= COPIED_WITNESS_WAIT);
        // A peer that has yet to link to this member may be about to link to a twin.
        let has_testified = |id| match state.peers.contains_key(&id) {
            true => state.witness.callers.get(&id).is_some_and(|at| at.elapsed() < DEAD_AFTER),
            false => state.is_heard(id),
        };
        let is_examined = (has_waited || others().all(|it| has_testified(it.id)))
            && state.links_to_twins().next().is_none();
        drop(state);
        if is_examined {
            self.state.write().witness.is_examined = true;
            self.changed();
        }
        is_examined
    }

    /// Like the opposite of [`is_examined`](Self::is_examined), but false for a node that is alone,
    /// which has nobody to vote with.
    pub fn awaits_witnesses(&self) -> bool {
        let is_alone = self.state.read().peers.is_empty();
        !is_alone && !self.is_examined()
    }

    /// Brings a stored history up to date with what this node has seen and been told.
    pub fn note_testimony(&self, history: &mut History) {
        let state = self.state.read();
        let is_retired = |id| state.layout.as_ref().is_some_and(|it| it.is_retired(id));
        let marks = state.witness.marks.iter().filter(|(id, _)| !is_retired(**id));
        history.witnessed =
            marks.map(|(id, mark)| Witnessed { node: id.to_bytes(), mark: Some(*mark) }).collect();
        history.witnessed.sort_by(|one, other| one.node.cmp(&other.node));
        history.rolled_back |= state.witness.standing == Standing::RolledBack;
    }

    /// The folder's runs with one more mark. Sync them, and then [`show`](Self::show) them.
    pub fn next_runs(&self) -> Vec<Run> {
        let witness = &self.state.read().witness;
        with_next_mark(witness.runs.clone(), witness.run)
    }

    pub fn show(&self, runs: Vec<Run>) {
        self.state.write().witness.runs = runs;
    }

    /// Runs that contain all that any witness has seen. Sync them, and then
    /// [`start_anew`](Self::start_anew).
    pub fn fresh_runs(&self) -> Vec<Run> {
        let witness = &self.state.read().witness;
        let known = last_mark(&witness.runs).map(|mark| mark.number).max(witness.lost_mark);
        let number = known.unwrap_or(0).saturating_add(LEAP);
        vec![Run { id: witness.run, first: number, last: number }]
    }

    /// Lets a node that was rolled back take part again as the same member.
    pub fn start_anew(&self, runs: Vec<Run>) {
        let witness = &mut self.state.write().witness;
        (witness.runs, witness.lost_mark) = (runs, None);
        witness.late.clear();
        if witness.standing == Standing::RolledBack {
            witness.standing = Standing::Sound;
        }
        self.changed();
    }

    /// Adds to a heartbeat what this node knows of its receiver.
    pub(crate) fn testify(&self, to: NodeId, mut heartbeat: Heartbeat) -> Heartbeat {
        let state = self.state.read();
        heartbeat.past = Some(Past {
            witnessed: state.witness.marks.get(&to).copied(),
            linked_run: state.peers.get(&to).map_or(0, |peer| run_of(&peer.hello)),
            answers: state.witness.answers.get(&to).copied().unwrap_or(0),
            ..state.witness.own_past()
        });
        heartbeat
    }

    /// Takes in the answer to a heartbeat that [`testify`](Self::testify) made, before the peer
    /// counts as live. By answering, the peer has said that its history has the mark in it.
    pub(crate) fn witness(&self, from: NodeId, answer: &Heartbeat) -> Result<(), String> {
        if self.check_ring(&answer.ring_id).is_ok() {
            // Or else this node might start a ring time of its own as soon as the peer counts.
            self.follow_time(answer.time);
        }
        let mut state = self.state.write();
        if state.peers.is_empty() {
            (state.witness.is_examined, state.witness.first_link) = (false, Instant::now());
        }
        let witness = &mut state.witness;
        let Some(past) = &answer.past else {
            if witness.marks.contains_key(&from) {
                witness.rolled_back.insert(from, Instant::now());
                return Err("it runs release 1 on a data folder that was rolled back; start it \
                            with an empty one"
                    .into());
            }
            return Ok(());
        };
        witness.rolled_back.remove(&from);
        *witness.answers.entry(from).or_default() += 1;
        if let Some(mark) = past.mark
            && witness.marks.get(&from).is_none_or(|old| old.number < mark.number)
        {
            witness.marks.insert(from, mark);
        }
        match witness.links.get_mut(&from) {
            Some(link) if link.run == past.linked_run => link.answers.1 = past.answers,
            _ if past.linked_run == 0 => drop(witness.links.remove(&from)),
            _ => {
                let link = Link { run: past.linked_run, answers: (past.answers, past.answers) };
                witness.links.insert(from, link);
            }
        }
        self.give_way_to_a_twin(&mut state);
        drop(state);
        self.hear_testimony(from, past);
        Ok(())
    }

    /// Takes in a heartbeat that a peer has sent on its own connection. Tells whether that peer
    /// would answer one.
    pub(crate) fn examine(&self, caller: &Hello, heartbeat: &Heartbeat) -> bool {
        let (from, mut state) = (NodeId::from_bytes(&caller.id), self.state.write());
        state.witness.callers.insert(from, Instant::now());
        let Some(past) = &heartbeat.past else { return true };
        match past.standing() {
            Standing::Sound => {}
            Standing::RolledBack => drop(state.witness.rolled_back.insert(from, Instant::now())),
            Standing::Cloned => {
                state.witness.clones.insert(from, (caller.peer.clone(), Instant::now()));
                return false;
            }
        }
        drop(state);
        self.hear_testimony(from, past);
        past.standing() == Standing::Sound
    }

    /// The answer to a heartbeat, or else why this node is not to count as live.
    pub(crate) fn answer_heartbeat(&self, caller: &Hello, answer: Heartbeat) -> Body {
        match self.turned_away() {
            Err(why) => Body::Refusal(why),
            // An operator's command may still use what the folder holds.
            Ok(()) if self.is_withheld() && !caller.name.is_empty() => {
                Body::Refusal("its data folder was rolled back".into())
            }
            Ok(()) => Body::Heartbeat(self.testify(NodeId::from_bytes(&caller.id), answer)),
        }
    }

    /// Fails if callers should look for this member at another address.
    pub(crate) fn turned_away(&self) -> Result<(), String> {
        let state = self.state.read();
        let is_second = !state.witness.is_examined
            && state.links_to_twins().next().is_some()
            && state.count_links_to(state.witness.run) == 0;
        if is_second || state.witness.standing == Standing::Cloned {
            return Err(format!("another process runs as node {}", self.settings.name));
        }
        Ok(())
    }

    /// Whether the request is part of consensus, and either end may be from the past. A machine
    /// that is resumed with its memory sends such requests before it has heard from anyone.
    pub(crate) fn is_premature(&self, caller: &Hello, request: &Request) -> bool {
        if !matches!(request.kind, Some(Kind::Raft(_))) {
            return false;
        }
        let own = caller.past.as_ref().and_then(|past| past.mark).map_or(0, |mark| mark.number);
        let seen = self.state.read().witness.marks.get(&NodeId::from_bytes(&caller.id)).copied();
        seen.is_some_and(|seen| seen.run != run_of(caller) && seen.number > own)
            || !self.is_examined()
    }

    /// Of two processes, the one that fewer peers are linked to is turned away for good.
    fn give_way_to_a_twin(&self, state: &mut State) {
        let rank = |run| (state.count_links_to(run), run);
        let must_give_way = state.links_to_twins().any(|link| {
            link.answers.1 >= link.answers.0 + TWIN_ANSWERS
                && rank(link.run) > rank(state.witness.run)
        });
        if must_give_way && state.witness.standing != Standing::Cloned {
            tracing::error!(
                "another process runs as node {}, on a copy of this data folder or on its original. \
                 This one is turned away: stop it, or give it a name and an empty folder of its own",
                self.settings.name
            );
            state.witness.standing = Standing::Cloned;
            self.changed();
        }
    }

    fn hear_testimony(&self, from: NodeId, past: &Past) {
        let has_missed_the_start = self.silent_for(from) >= WITNESS_WAIT;
        let mut state = self.state.write();
        let is_late = has_missed_the_start && state.witness.is_examined && !state.peers.is_empty();
        let witness = &mut state.witness;
        if past.copied {
            witness.copied.insert(from);
        }
        // The marks of a twin say nothing until it is known which of the two stays.
        let is_of_a_twin = past.linked_run != 0 && past.linked_run != witness.run;
        let lost = past.witnessed.filter(|mark| !is_of_a_twin && !contains(&witness.runs, *mark));
        let Some(lost) = lost else { return };
        witness.lost_mark = witness.lost_mark.max(Some(lost.number));
        if is_late {
            witness.late.insert(from);
        }
        if witness.standing == Standing::Sound && !witness.late.contains(&from) {
            tracing::error!(
                "this data folder was rolled back: a peer has seen it with writes that it lacks now"
            );
            witness.standing = Standing::RolledBack;
            self.changed();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn after(runs: &[Run], id: u64, marks: usize) -> Vec<Run> {
        (0..marks).fold(runs.to_vec(), |runs, _| with_next_mark(runs, id))
    }

    #[test]
    fn a_history_contains_its_own_marks_and_none_of_a_branch_that_it_has_left() {
        let copy = after(&[], 1, 3);
        let (same_run, later_run) = (after(&copy, 1, 1), after(&copy, 2, 2));
        assert!(contains(&later_run, last_mark(&copy).unwrap()));
        assert!(!contains(&[], last_mark(&copy).unwrap()));

        // The copy cannot hide its past by overtaking what was lost.
        for history in [copy.clone(), after(&copy, 3, 100)] {
            assert!(!contains(&history, last_mark(&same_run).unwrap()));
            assert!(!contains(&history, last_mark(&later_run).unwrap()));
        }
    }

    #[test]
    fn a_witness_that_has_missed_many_runs_accuses_nobody() {
        let first = after(&[], 1, 1);
        let runs = (2..200).fold(first.clone(), |runs, id| after(&runs, id, 2));
        assert_eq!(runs.len(), RUNS_KEPT);
        assert!(contains(&runs, last_mark(&first).unwrap()));
    }
}
