//! Tickets, which let a write be forwarded any number of times and applied once.
//!
//! A partition remembers the outcome of each ticket until its node says, by a later ticket's floor,
//! that it no longer waits for it; such a ticket is then refused. Each start of a node is a run with
//! a random name, so that not even a data folder that was rolled back can repeat a ticket.

use std::collections::BTreeSet;

use parking_lot::Mutex;
use ringbox_proto::pb::raft::{Remembered, Session, Ticket};
use ringbox_proto::pb::rows::{Outcome, outcome};
use ringbox_ring::{NodeId, Partition};

/// Copies of a write may still be on their way after its node has died and started again.
const RUNS_A_NODE: usize = 3;

/// The tickets that this node gives out.
pub(crate) struct Tickets {
    node: NodeId,
    run: u64,
    open: Mutex<(u64, BTreeSet<(Partition, u64)>)>,
}

/// A ticket that is waited for until it is dropped.
pub(crate) struct Issued<'a> {
    tickets: &'a Tickets,
    partition: Partition,
    pub ticket: Ticket,
}

impl Tickets {
    pub fn new(node: NodeId) -> Self {
        Self { node, run: rand::random(), open: Mutex::default() }
    }

    pub fn issue(&self, partition: Partition) -> Issued<'_> {
        let (last, open) = &mut *self.open.lock();
        *last += 1;
        open.insert((partition, *last));
        let floor = open.range((partition, 0)..).next().map_or(*last, |(_, lowest)| *lowest);
        let ticket = Ticket { node: self.node.to_bytes(), run: self.run, number: *last, floor };
        Issued { tickets: self, partition, ticket }
    }
}

impl Drop for Issued<'_> {
    fn drop(&mut self) {
        self.tickets.open.lock().1.remove(&(self.partition, self.ticket.number));
    }
}

/// The ticket's session, which is made the most recent.
pub(super) fn session<'a>(sessions: &'a mut Vec<Session>, ticket: &Ticket) -> &'a mut Session {
    let of_node = |session: &Session| session.node == ticket.node;
    let session = match sessions.iter().position(|it| of_node(it) && it.run == ticket.run) {
        Some(place) => sessions.remove(place),
        None => {
            Session { node: ticket.node.to_vec().into(), run: ticket.run, ..Default::default() }
        }
    };
    if sessions.iter().filter(|it| of_node(it)).count() >= RUNS_A_NODE
        && let Some(oldest) = sessions.iter().position(of_node)
    {
        sessions.remove(oldest);
    }
    sessions.push_mut(session)
}

/// The outcome to give instead of applying the write, if it must not be applied.
pub(super) fn recall(session: &Session, ticket: &Ticket) -> Option<Outcome> {
    if ticket.number < session.floor {
        return Some(Outcome {
            kind: Some(outcome::Kind::Invalid("the write was given up".into())),
        });
    }
    session.outcomes.iter().find(|known| known.number == ticket.number)?.outcome.clone()
}

pub(super) fn remember(session: &mut Session, ticket: &Ticket, outcome: &Outcome) {
    if ticket.floor > session.floor {
        session.floor = ticket.floor;
        session.outcomes.retain(|known| known.number >= ticket.floor);
    }
    session.outcomes.push(Remembered { number: ticket.number, outcome: Some(outcome.clone()) });
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Whether the write was applied this time.
    fn offer(sessions: &mut Vec<Session>, ticket: &Ticket) -> bool {
        let session = session(sessions, ticket);
        let is_new = recall(session, ticket).is_none();
        if is_new {
            remember(session, ticket, &Outcome { kind: Some(outcome::Kind::Conflict(7)) });
        }
        is_new
    }

    #[test]
    fn a_ticket_is_applied_once_in_whatever_order_its_copies_come() {
        let (tickets, mut sessions) = (Tickets::new(NodeId::from(1)), Vec::new());
        let (first, second) = (tickets.issue(Partition(0)), tickets.issue(Partition(0)));
        assert!(offer(&mut sessions, &second.ticket));
        assert!(offer(&mut sessions, &first.ticket));
        let again = recall(&sessions[0], &first.ticket);
        assert_eq!(again.and_then(|outcome| outcome.kind), Some(outcome::Kind::Conflict(7)));

        let late = first.ticket.clone();
        drop((first, second));
        assert!(offer(&mut sessions, &tickets.issue(Partition(0)).ticket));
        assert_eq!(sessions[0].outcomes.len(), 1, "outcomes that nobody waits for are forgotten");
        assert!(!offer(&mut sessions, &late));
    }

    #[test]
    fn runs_of_one_node_neither_share_tickets_nor_pile_up() {
        let mut sessions = Vec::new();
        let first_of_a_run = || Tickets::new(NodeId::from(1)).issue(Partition(0)).ticket.clone();
        let mut before = first_of_a_run();
        assert!(offer(&mut sessions, &before));
        for _ in 0..10 {
            let after = first_of_a_run();
            assert!(offer(&mut sessions, &after));
            assert!(!offer(&mut sessions, &before));
            assert!(!offer(&mut sessions, &after));
            before = after;
        }
        assert_eq!(sessions.len(), RUNS_A_NODE);
    }
}
