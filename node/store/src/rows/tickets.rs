//! Tickets, which let a write be forwarded any number of times and applied once.
//!
//! A partition remembers the outcome of each ticket until its node says, by a later ticket's floor
//! or by starting again, that it no longer waits for it. A ticket from before that is refused.

use std::collections::BTreeSet;

use parking_lot::Mutex;
use ringbox_proto::pb::raft::{Remembered, Session, Ticket};
use ringbox_proto::pb::rows::{Outcome, outcome};
use ringbox_ring::{NodeId, Partition};

/// The tickets that this node gives out.
pub(crate) struct Tickets {
    node: NodeId,
    boot: u64,
    open: Mutex<(u64, BTreeSet<(Partition, u64)>)>,
}

/// A ticket that is waited for until it is dropped.
pub(crate) struct Issued<'a> {
    tickets: &'a Tickets,
    partition: Partition,
    pub ticket: Ticket,
}

impl Tickets {
    pub fn new(node: NodeId, boot: u64) -> Self {
        Self { node, boot, open: Mutex::default() }
    }

    pub fn issue(&self, partition: Partition) -> Issued<'_> {
        let (last, open) = &mut *self.open.lock();
        *last += 1;
        open.insert((partition, *last));
        let floor = open.range((partition, 0)..).next().map_or(*last, |(_, lowest)| *lowest);
        let ticket = Ticket { node: self.node.to_bytes(), boot: self.boot, number: *last, floor };
        Issued { tickets: self, partition, ticket }
    }
}

impl Drop for Issued<'_> {
    fn drop(&mut self) {
        self.tickets.open.lock().1.remove(&(self.partition, self.ticket.number));
    }
}

/// The outcome to give instead of applying the write, if it must not be applied.
pub(super) fn recall(sessions: &mut Vec<Session>, ticket: &Ticket) -> Option<Outcome> {
    let fresh =
        || Session { node: ticket.node.to_vec().into(), boot: ticket.boot, ..Default::default() };
    let Some(session) = sessions.iter_mut().find(|session| session.node == ticket.node) else {
        sessions.push(fresh());
        return None;
    };
    if ticket.boot > session.boot {
        *session = fresh();
    }
    if (ticket.boot, ticket.number) < (session.boot, session.floor) {
        return Some(Outcome {
            kind: Some(outcome::Kind::Invalid("the write was given up".into())),
        });
    }
    session.outcomes.iter().find(|known| known.number == ticket.number)?.outcome.clone()
}

pub(super) fn remember(sessions: &mut [Session], ticket: &Ticket, outcome: &Outcome) {
    for session in sessions.iter_mut().filter(|session| session.node == ticket.node) {
        if ticket.floor > session.floor {
            session.floor = ticket.floor;
            session.outcomes.retain(|known| known.number >= ticket.floor);
        }
        session.outcomes.push(Remembered { number: ticket.number, outcome: Some(outcome.clone()) });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Whether the write was applied this time.
    fn offer(sessions: &mut Vec<Session>, ticket: &Ticket) -> bool {
        let is_new = recall(sessions, ticket).is_none();
        if is_new {
            remember(sessions, ticket, &Outcome { kind: Some(outcome::Kind::Conflict(7)) });
        }
        is_new
    }

    #[test]
    fn a_ticket_is_applied_once_in_whatever_order_its_copies_come() {
        let (tickets, mut sessions) = (Tickets::new(NodeId::from(1), 1), Vec::new());
        let (first, second) = (tickets.issue(Partition(0)), tickets.issue(Partition(0)));
        assert!(offer(&mut sessions, &second.ticket));
        assert!(offer(&mut sessions, &first.ticket));
        let again = recall(&mut sessions, &first.ticket);
        assert_eq!(again.and_then(|outcome| outcome.kind), Some(outcome::Kind::Conflict(7)));

        let late = first.ticket.clone();
        drop((first, second));
        assert!(offer(&mut sessions, &tickets.issue(Partition(0)).ticket));
        assert_eq!(sessions[0].outcomes.len(), 1, "outcomes that nobody waits for are forgotten");
        assert!(!offer(&mut sessions, &late));
    }

    #[test]
    fn a_ticket_from_before_a_restart_is_refused_after_it() {
        let mut sessions = Vec::new();
        let (before, after) = (Tickets::new(NodeId::from(1), 1), Tickets::new(NodeId::from(1), 2));
        let old = before.issue(Partition(0)).ticket.clone();
        assert!(offer(&mut sessions, &old));
        assert!(offer(&mut sessions, &after.issue(Partition(0)).ticket));
        assert!(!offer(&mut sessions, &old));
    }
}
